"""The rows that cannot be used: what to advise, and what leaving them out costs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from opbayes.analysis.content import JsonDict
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import counted, figure
from opbayes.tables.table import UNSAVED, Mask, NoValue, Table

Skip = Literal["blank", "unreadable", "zero", "negative", "other-currency", "undated", "unassigned", "duplicate"]
SKIPS: tuple[Skip, ...] = get_args(Skip)
MUCH_SKIPPED = 0.05  # of the rows, or of the amount


@dataclass(frozen=True)
class Fault:
    kind: Skip
    rows: Mask
    column: str
    problem: str
    remedy: str = ""  # what reads the rows, in place of leaving them out

    def among(self, rows: Mask) -> "Fault":
        return replace(self, rows=self.rows & rows)


def missing_values(table: Table, name: str, kind: Skip) -> list[Fault]:
    """A workbook's errors, and its formulas without a value."""
    column = table.columns[name]
    unsaved = column.where(lambda value: value is UNSAVED)
    save = "Open the workbook in a spreadsheet program and save it, which stores the values"
    return [
        Fault(kind, unsaved, name, "is a formula with no saved value", save),
        Fault(kind, column.where(lambda value: isinstance(value, NoValue)) & ~unsaved, name, "shows an error"),
    ]


def copies(table: Table, name: str, skip: Collection[Skip]) -> Fault:
    """Identical rows can be separate losses, so they are a fault only for `skip`."""
    return Fault("duplicate", np.isin(table.rows, table.copies) & ("duplicate" in skip), name, "repeats an earlier row")


def settle_faults(
    table: Table, faults: Sequence[Fault], skip: Collection[Skip], amounts: Array
) -> tuple[Mask, dict[str, JsonDict]]:
    """The sound rows, and the skipped ones by kind. One error lists every fault that `skip` does not allow."""
    sound = np.ones(table.rows.size, dtype=bool)
    found: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: fault.kind not in skip):
        if (fault := fault.among(sound)).rows.any():
            sound &= ~fault.rows
            found.append(fault)
    if refused := [fault for fault in found if fault.kind not in skip]:
        raise InputError(_refusal(table, refused, skip, sound, amounts))
    if found and not sound.any():
        raise nothing_left(table, found)
    skipped: dict[str, JsonDict] = {}
    for kind in dict.fromkeys(fault.kind for fault in found):
        rows = np.any([fault.rows for fault in found if fault.kind == kind], axis=0)
        amount = None if np.isnan(amounts[rows]).all() else float(np.nansum(amounts[rows]))
        skipped[kind] = {"count": int(rows.sum()), "rows": table.numbers(table.rows[rows]), "amount": amount}
        worth = "" if amount is None else f", with amounts of {figure(amount)}"
        table.notes.append(
            f"skipped {counted(int(rows.sum()), 'row')} as {kind} ({table.name(table.rows[rows])}){worth}"
        )
    if found and max(_shares(~sound, amounts)) > MUCH_SKIPPED:
        warning = f"`skip` leaves out {_cost(~sound, amounts)}, which no model sees"
        table.alerts.insert(0, ". ".join([warning, *remedies_for(found)]))
    return sound, skipped


def nothing_left(table: Table, faults: Sequence[Fault]) -> InputError:
    remedies = remedies_for(faults) or ["Correct these rows, or check that the keys name the right columns"]
    return InputError(". ".join([f"`skip` leaves not a single loss. {_problems(table, faults)}", *remedies]))


def _refusal(table: Table, refused: Sequence[Fault], skip: Collection[Skip], sound: Mask, amounts: Array) -> str:
    remedies = remedies_for(refused)
    readable = sum(int(fault.rows.sum()) for fault in refused if fault.remedy)
    correct = "Otherwise correct these rows" if remedies else "Correct these rows"
    if sound.any() and 2 * readable <= sound.size:
        kinds = ", ".join(f'"{kind}"' for kind in dict.fromkeys([*skip, *(fault.kind for fault in refused)]))
        remedies.append(f"{correct}, or leave them out with skip = [{kinds}], which drops {_cost(~sound, amounts)}")
    elif not all(fault.remedy for fault in refused):
        remedies.append(f"{correct}, or check that the keys name the right columns")
    return ". ".join([_problems(table, refused), *remedies])


def _problems(table: Table, faults: Sequence[Fault]) -> str:
    return "; ".join(table.describe(fault.rows, fault.column, fault.problem) for fault in faults if fault.rows.any())


def remedies_for(faults: Sequence[Fault]) -> list[str]:
    return list(dict.fromkeys(fault.remedy for fault in faults if fault.remedy and fault.rows.any()))


def _shares(rows: Mask, amounts: Array) -> tuple[float, float]:
    """Of all rows, and of the size of all amounts that are known."""
    sizes = np.abs(np.nan_to_num(amounts))
    return float(rows.mean()), float(sizes[rows].sum() / (sizes.sum() or 1))


def _cost(rows: Mask, amounts: Array) -> str:
    of_rows, of_amount = _shares(rows, amounts)
    cost = f"{rows.sum():,} of {counted(rows.size, 'row')} ({of_rows:.1%})"
    if unknown := int(np.isnan(amounts[rows]).sum()):
        cost += ", of unknown amount" if unknown == rows.sum() else f", {unknown:,} of them of unknown amount,"
    if unknown < rows.sum():
        cost += f" and amounts of {figure(np.nansum(np.abs(amounts[rows])))} ({of_amount:.1%})"
    return cost
