"""A comparison in words and rows, for its page and for the terminal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from opbayes.analysis.changes import BankComparison
from opbayes.analysis.changes.banks import TotalChange
from opbayes.analysis.changes.causes import CAUSES, CellChange
from opbayes.analysis.changes.inputs import Difference
from opbayes.records import Json
from opbayes.report import words

HEADERS = ["Before", "After", "Change", "Frequency", "Severity", "The rest"]
_MOST_ENTRIES = 16  # of a list; of a longer one, only those that differ are shown


@dataclass(frozen=True)
class ChangeRow:
    name: str
    figures: list[str]
    size: float


def measure(comparison: BankComparison) -> str:
    levels = dict.fromkeys(words.level(side.level) for side in (comparison.old, comparison.new))
    return words.with_unit(f"{' and then '.join(levels)} VaR", comparison.unit)


def signed(amount: float | None, *ends: float) -> str:
    """A change between the VaRs `ends`, with no decimal beyond the fifth digit of the larger one."""
    if amount is not None and 0 < (scale := max(ends, default=0)) < math.inf:
        amount = round(amount, max(4 - math.floor(math.log10(scale)), 0))
    return "+" * (amount is not None and amount > 0) + words.number(amount)


def rows(comparison: BankComparison) -> list[ChangeRow]:
    """The cells whose VaR moved, the largest move first, and the others as one row."""
    found = [_row(name, cell) for name, cell in comparison.cells.items() if _has_moved(cell)]
    for name, var in comparison.added.items():
        found.append(ChangeRow(f"{name} (added)", ["–", _capital(var), signed(var), "", "", ""], var or 0))
    for name, var in comparison.removed.items():
        found.append(ChangeRow(f"{name} (removed)", [_capital(var), "–", signed(var and -var), "", "", ""], var or 0))
    found.sort(key=lambda row: -row.size)
    if still := {name: cell.before for name, cell in comparison.cells.items() if not _has_moved(cell)}:
        name = next(iter(still)) if len(still) == 1 else f"{len(still):,} cells"
        found.append(ChangeRow(f"{name} (no change)", [*[words.number(sum(still.values()))] * 2, *"0000"], 0))
    return found


def total_row(comparison: BankComparison) -> list[str] | None:
    return _figures(comparison.total) if comparison.total else None


def turnover(comparison: BankComparison) -> str:
    """What the total's change holds beyond its three causes."""
    if (total := comparison.total) is None or not (total.added or total.removed):
        return ""
    parts = [f"{signed(var)} from {key} cells" for key in ("added", "removed") if (var := getattr(total, key))]
    return f"The change also holds {' and '.join(parts)}."


def remarks(comparison: BankComparison) -> Iterator[str]:
    for name, cell in comparison.cells.items():
        if cell.reason:
            yield f"{name}: the whole change counts as the rest, because {cell.reason}"
    if any(difference.input == "insurance" for difference in comparison.inputs):
        yield "Insurance differs, and moves nothing here: these VaRs are before insurance. fit gives those after it"
    for side, bank in (("Old", comparison.old), ("New", comparison.new)):
        yield from (f"{side} model: {warning}" for warning in bank.warnings)
    for name, notes in comparison.notes.items():
        yield from (f"{name}: {note}" for note in notes)


def inputs(comparison: BankComparison) -> list[Difference]:
    """Those of the whole bank, and then those of the cells, the largest move first."""
    sizes = {None: math.inf} | {name: _size(cell) for name, cell in comparison.cells.items()}
    return sorted(comparison.inputs, key=lambda difference: -sizes.get(difference.cell, 0))


def stated(difference: Difference) -> tuple[str, str]:
    """An input before and after, with enough digits to tell them apart."""
    before, after = difference.before, difference.after
    if isinstance(before, list) and isinstance(after, list) and max(len(before), len(after)) > _MOST_ENTRIES:
        return _part_of(before, after), _part_of(after, before)
    shown = _stated(before, 5), _stated(after, 5)
    return shown if shown[0] != shown[1] else (_stated(before, 15), _stated(after, 15))


def _part_of(entries: list[Json], others: list[Json]) -> str:
    own = [f"no. {i + 1}: {_stated(entry, 10)}" for i, entry in enumerate(entries) if others[i : i + 1] != [entry]]
    listed = ", ".join(own[:4]) + (f" and {len(own) - 4:,} more" if len(own) > 4 else "")
    return words.counted(len(entries), "entry", "entries") + (f" ({listed:.200})" if own else "")


def _stated(value: Json, digits: int) -> str:
    if isinstance(value, dict):
        keys = (key for key in value if key != "family" and value[key] is not None)
        text = ", ".join(f"{words.spoken(key)} {_stated(value[key], digits)}" for key in keys)
        return f"{words.family(value['family'])}({text})" if "family" in value else text
    if isinstance(value, list):
        return f"[{'; '.join(_stated(entry, digits) for entry in value)}]"
    return "none" if value is None else value if isinstance(value, str) else words.number(value, digits)


def _has_moved(cell: CellChange) -> bool:
    return bool(cell.reason or cell.frequency or cell.severity or cell.other)


def _row(name: str, cell: CellChange) -> ChangeRow:
    return ChangeRow(name + " *" * bool(cell.reason), _figures(cell), _size(cell))


def _size(cell: CellChange) -> float:
    return math.inf if cell.change is None else abs(cell.change)


def _figures(change: CellChange | TotalChange) -> list[str]:
    ends = change.before, change.after
    return [*map(words.number, ends), *(signed(getattr(change, key), *ends) for key in ("change", *CAUSES))]


def _capital(var: float | None) -> str:
    return "no capital" if var is None else words.number(var)
