"""The tail study in the results: a cell's, and the sums over the bank."""

from collections.abc import Iterable, Mapping

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict, Number
from opbayes.capital import CapitalSettings
from opbayes.criticism.study import TailStudy, study
from opbayes.errors import NumericalError
from opbayes.models.averaging.candidates import FEWEST_LOSSES
from opbayes.records import jsonable
from opbayes.sections import key_path


def add_study(record: JsonDict, cell: BankCell, settings: CapitalSettings, asked: bool) -> TailStudy | None:
    """An average that sets the capital is explained by its study, so it has one unasked."""
    averaged = cell.average is not None
    if cell.severity is None or not (asked or averaged) or cell.severity.losses.size < FEWEST_LOSSES:
        return None
    var = float(record["capital"]["var"]) if "capital" in record else None
    try:
        found = study(cell.severity, cell.priced, cell.families, settings, var)
    except NumericalError as error:
        if averaged:
            raise
        record["notes"] = [f"the tail study could not be computed: {error}"]
        return None
    record["study"] = jsonable(found)
    return found


def name_the_table(record: JsonDict, cell: str) -> None:
    """Say where in the model file the advice's lines belong."""
    if record["advice"]:
        prose, _, lines = record["advice"].partition("\n")
        header = f"[{key_path('cells', cell, 'severity')}]  # leave this line out where the file has it already"
        record["advice"] = "\n".join((prose, header, lines))


def sums(cells: Mapping[str, JsonDict]) -> JsonDict | None:
    """None where no cell with capital has a study."""
    priced = [cell for cell in cells.values() if "capital" in cell]
    studies = [cell["study"] for cell in priced if "study" in cell]
    rest = sum(float(cell["capital"]["var"]) for cell in priced if "study" not in cell)

    def total(figures: Iterable[Number | None]) -> Number | None:
        known = [float(figure) for figure in figures if figure is not None]
        return jsonable(rest + sum(known)) if len(known) == len(studies) else None

    if not studies:
        return None
    return {
        "stated_var": total(one["stated_var"] for one in studies),
        "averaged_var": total(one["averaged_var"] for one in studies),
        "low": total(one["low"] for one in studies),
        "high": total(one["high"] for one in studies),
        "studied": len(studies),
        "unstudied": len(priced) - len(studies),
        "averaged": sum(one["sets_capital"] for one in studies),
    }
