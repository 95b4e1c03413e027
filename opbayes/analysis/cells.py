"""The work on one cell. It runs in any process, and depends on nothing but its arguments."""

from __future__ import annotations

import dataclasses
import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from opbayes.analysis import describe, warnings
from opbayes.analysis.bank import PARTS, BankCell
from opbayes.analysis.content import JsonDict, Part
from opbayes.analysis.workshops import add_workshops
from opbayes.audit import Held, guarded
from opbayes.capital import CapitalSettings, CellCapital, summarise
from opbayes.checks.capital.cell import check_cell_capital
from opbayes.checks.cross_check import cross_check
from opbayes.checks.figures import check_figures
from opbayes.checks.inputs import check_inputs
from opbayes.checks.workshops import check_joint_figures, read_statements
from opbayes.criticism.cell import review
from opbayes.criticism.study import TailStudy
from opbayes.criticism.study import study as tail_study
from opbayes.criticism.subject import CriticisedCell
from opbayes.errors import NumericalError
from opbayes.models import Model
from opbayes.models.averaging.candidates import FEWEST_LOSSES
from opbayes.models.joint import ROUGH, Joint, joint_of
from opbayes.records import jsonable
from opbayes.sampling.runs import Run


@dataclass(frozen=True)
class Plan:
    """How to validate a cell. The false-alarm rates are one check's, and one cell's, share of the run's."""

    seed: int
    draws: int
    calibrate: int
    false_alarm: float
    findings_false_alarm: float


@dataclass(frozen=True)
class CellOutcome:
    record: JsonDict
    capital: CellCapital | None = None
    runs: dict[str, Run] = field(default_factory=dict)


def derive_seed(seed: int, *labels: str) -> int:
    """A seed that depends on names and not on order, so that one cell's draws do not change with the others."""
    return int.from_bytes(hashlib.sha256(ascii((seed, *labels)).encode()).digest()[:4], "big")


def provenance(cell: BankCell) -> JsonDict:
    """The part of a cell's record that needs no computation."""
    return jsonable({"years": cell.years, "inputs": cell.inputs})


def fit_cell(cell: BankCell, settings: CapitalSettings, study: bool = False) -> CellOutcome:
    return _fit(cell, settings, study)[0]


def _fit(cell: BankCell, settings: CapitalSettings, study: bool) -> tuple[CellOutcome, TailStudy | None]:
    record, capital = provenance(cell), None
    for part, model in cell.models.items():
        record[part] = describe.describe(model)
    add_workshops(record, cell)
    if priced := cell.priced:
        capital = summarise(priced, settings)
        record["capital"] = jsonable(capital)
        record["capital"]["past_years"] = describe.past_years(cell)
    if found := warnings.find(cell, record):
        record["warnings"] = found
    return CellOutcome(record, capital), _add_study(record, cell, settings, asked=study)


def _add_study(record: JsonDict, cell: BankCell, settings: CapitalSettings, asked: bool) -> TailStudy | None:
    """An average that sets the capital is explained by its study, so it has one unasked."""
    averaged = cell.average is not None
    if cell.severity is None or not (asked or averaged) or cell.severity.losses.size < FEWEST_LOSSES:
        return None
    var = float(record["capital"]["var"]) if "capital" in record else None
    try:
        found = tail_study(cell.severity, cell.priced, cell.families, settings, var)
    except NumericalError as error:
        if averaged:
            raise
        record["notes"] = [f"the tail study could not be computed: {error}"]
        return None
    record["study"] = jsonable(found)
    return found


def validate_cell(name: str, cell: BankCell, settings: CapitalSettings, plan: Plan) -> CellOutcome:
    fitted, study = _fit(cell, settings, study=True)
    record = fitted.record
    if study and study.sets_capital:
        _check_candidates(record["study"], study, cell, name, plan)
    found = {part: _check_model(model, record[part], (name, part), plan) for part, model in cell.models.items()}
    statements: Iterable[Held] = ()
    if joint := cell.joint:
        found = _check_joint(joint, record, name, plan, is_printed=cell.average is None)
        volume = cell.given["frequency"].next_volume if cell.frequency else None
        read = read_statements(tuple(cell.workshops), volume or 1, joint, record)
        statements = guarded("workshops", "The workshops", read)
    runs: dict[str, Run] = {
        part: dataclasses.replace(run, statistics={"diverging": run.statistics["diverging"]})
        for part, run in found.items()
        if run is not None
    }
    if fitted.capital is not None:
        seed = derive_seed(plan.seed, name, "capital")
        record["capital"]["check"] = jsonable(
            check_cell_capital(fitted.capital, seed=seed, false_alarm=plan.false_alarm)
        )
    record["inputs_check"] = jsonable(check_inputs(cell.given, cell.models, record, cell.average, statements))
    var = fitted.capital.var if fitted.capital else None
    subject = CriticisedCell(cell.frequency, cell.severity, settings, var, cell.cap, cell.workshops)
    criticism = review(subject, plan.findings_false_alarm, derive_seed(plan.seed, name, "criticism"), cell.years)
    record["criticism"] = jsonable(criticism)
    return CellOutcome(record, fitted.capital, runs)


def _check_model(model: Model, record: JsonDict, labels: tuple[str, str], plan: Plan) -> Run | None:
    """By itself, without any workshops."""
    check = cross_check(model, draws=plan.draws, seed=derive_seed(plan.seed, *labels), false_alarm=plan.false_alarm)
    record["check"], seed = jsonable(check), derive_seed(plan.seed, *labels, "figures")
    printed = {**record, "parameters": record.get("before_workshops", record["parameters"])}
    record["figures_check"] = jsonable(check_figures(model, printed, seed=seed, false_alarm=plan.false_alarm))
    for row in record["figures_check"]["covers"] if "before_workshops" in record else ():
        row["key"] = re.sub("^parameters", "before_workshops", row["key"])
        row["figure"] += ", without the workshops"
    record["sources"] = describe.sources(model)
    if others := [panel["on"] for panel in record["panels"] if panel["on"] != model.parameter]:
        record["other_sources"] = {on: describe.sources(model, on) for on in others}
    record["estimator_path"] = describe.estimator_path(model)
    return check.run


def _check_joint(joint: Joint, record: JsonDict, name: str, plan: Plan, is_printed: bool) -> dict[Part, Run | None]:
    """Returns each part's share of the joint draws, which go in pairs."""
    seed, other_seed = (derive_seed(plan.seed, name, "workshops", kind) for kind in ("draws", "figures"))
    check = cross_check(joint, draws=plan.draws, seed=seed, false_alarm=plan.false_alarm)
    record["workshops"]["check"] = jsonable(check)
    if is_printed:
        figures = check_joint_figures(joint, record, other_seed, plan.false_alarm)
        record["workshops"]["figures_check"] = jsonable(figures)
    if (run := check.run) is None:
        return {}
    shares = {part: {own: run.values[name] for own, name in names.items()} for part, names in joint.names.items()}
    return {part: dataclasses.replace(run, values=shares[part]) for part in PARTS if part in shares}


def _check_candidates(record: JsonDict, study: TailStudy, cell: BankCell, name: str, plan: Plan) -> None:
    """Those that matter to an average's capital. Together they spend the budget of one model."""
    pairs = zip(study.candidates, record["candidates"], strict=True)
    chosen = [(one, entry) for one, entry in pairs if one.matters and not one.stated]
    for one, entry in chosen:
        labels, false_alarm = (name, f"{one.family} from {one.tail_from!r}"), plan.false_alarm / len(chosen)
        subject = joint_of(cell.frequency, one.model, tuple(cell.workshops), ROUGH) if cell.workshops else one.model
        check = cross_check(subject, draws=plan.draws, seed=derive_seed(plan.seed, *labels), false_alarm=false_alarm)
        entry["check"] = jsonable(dataclasses.replace(check, plots={}))
        seed = derive_seed(plan.seed, *labels, "figures")
        entry["figures_check"] = jsonable(check_figures(one.model, seed=seed, false_alarm=false_alarm))
