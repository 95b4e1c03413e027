"""A comparison in words, rows and the steps of its waterfalls, for its page and for the terminal."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from opbayes.analysis.changes import BankComparison
from opbayes.analysis.changes.banks import TotalChange
from opbayes.analysis.changes.causes import CellChange
from opbayes.analysis.changes.inputs import Difference
from opbayes.records import Json
from opbayes.report import words

_CAUSE_NAMES = {"frequency": "Frequency", "severity": "Severity", "workshops": "Workshops", "other": "The rest"}
_MOST_ENTRIES = 16  # of a list; of a longer one, only those that differ are shown
_MOST_CELLS = 10
_VISIBLE = 0.2  # of the largest amount; where the steps span less, the axis is cut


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


def headers(comparison: BankComparison) -> list[str]:
    return ["Before", "After", "Change", *(_CAUSE_NAMES[cause] for cause in comparison.causes)]


def rows(comparison: BankComparison) -> list[ChangeRow]:
    """The cells whose VaR moved, the largest move first, and the others as one row."""
    moved = {name: cell for name, cell in comparison.cells.items() if _has_moved(cell)}
    causes, blank = comparison.causes, [""] * len(comparison.causes)
    found = [ChangeRow(name + " *" * bool(c.reason), _figures(c, causes), _size(c)) for name, c in moved.items()]
    for name, var in comparison.added.items():
        found.append(ChangeRow(f"{name} (added)", ["–", _capital(var), signed(var), *blank], var or 0))
    for name, var in comparison.removed.items():
        found.append(ChangeRow(f"{name} (removed)", [_capital(var), "–", signed(var and -var), *blank], var or 0))
    found.sort(key=lambda row: -row.size)
    if still := {name: cell.before for name, cell in comparison.cells.items() if name not in moved}:
        name = next(iter(still)) if len(still) == 1 else f"{len(still):,} cells"
        figures = [words.number(sum(still.values()))] * 2 + ["0"] * (1 + len(causes))
        found.append(ChangeRow(f"{name} (no change)", figures, 0))
    return found


def total_row(comparison: BankComparison) -> list[str] | None:
    return _figures(comparison.total, comparison.causes) if comparison.total else None


def turnover(comparison: BankComparison) -> str:
    """What the total's change holds beyond its causes."""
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
    return bool(cell.reason or cell.frequency or cell.severity or cell.workshops or cell.other)


def _size(cell: CellChange) -> float:
    return math.inf if cell.change is None else abs(cell.change)


def _figures(change: CellChange | TotalChange, causes: tuple[str, ...]) -> list[str]:
    ends = change.before, change.after
    return [*map(words.number, ends), *(signed(getattr(change, key), *ends) for key in ("change", *causes))]


def _capital(var: float | None) -> str:
    return "no capital" if var is None else words.number(var)


@dataclass(frozen=True)
class Waterfall:
    title: str
    label: str
    before: float
    steps: list[tuple[str, float]]
    after: float

    @property
    def levels(self) -> list[float]:
        return list(itertools.accumulate((step for _, step in self.steps), initial=self.before))

    @property
    def limits(self) -> tuple[float, float]:
        low, high = min(self.levels), max(self.levels)
        if 1e-9 * high < (span := high - low) < _VISIBLE * high:
            return low - span / 2, high + span / 20
        return min(low, 0), 1.02 * high or 1


def waterfalls(comparison: BankComparison) -> list[Waterfall]:
    """By cause, and by cell where several moved. They leave out the cells with an infinite VaR."""
    cells = {name: cell for name, cell in comparison.cells.items() if math.isfinite(cell.before + cell.after)}
    added, removed = _finite(comparison.added), _finite(comparison.removed)
    moves = {name: cell.after - cell.before for name, cell in cells.items() if cell.change}
    moves |= {f"{name} (added)": var for name, var in added.items()}
    moves |= {f"{name} (removed)": -var for name, var in removed.items()}
    causes = [
        (_CAUSE_NAMES[cause], sum(getattr(cell, cause) or 0 for cell in cells.values())) for cause in comparison.causes
    ]
    causes += [("Added cells", sum(added.values()))] * bool(added)
    causes += [("Removed cells", -sum(removed.values()))] * bool(removed)
    if comparison.total is None or not (cells or added or removed):
        return []
    before = sum(cell.before for cell in cells.values()) + sum(removed.values())
    after = sum(cell.after for cell in cells.values()) + sum(added.values())
    label = measure(comparison)
    apart = (
        "" if math.isfinite(comparison.total.before + comparison.total.after) else ", without those that are infinite"
    )
    found = [Waterfall(f"The sum of the VaRs by cause{apart}", label, before, causes, after)]
    if len(moves) > 1:
        found.append(Waterfall(f"The sum of the VaRs by cell{apart}", label, before, _largest(moves), after))
    return found


def _finite(cells: Mapping[str, float | None]) -> dict[str, float]:
    return {name: var for name, var in cells.items() if var and math.isfinite(var)}


def _largest(moves: Mapping[str, float]) -> list[tuple[str, float]]:
    """The largest moves, rises before falls, and then the others as one."""
    ordered = sorted(moves.items(), key=lambda move: -abs(move[1]))
    shown = len(ordered) if len(ordered) <= _MOST_CELLS + 1 else _MOST_CELLS
    steps, others = sorted(ordered[:shown], key=lambda move: -move[1]), ordered[shown:]
    return steps + [(f"{len(others):,} other cells", sum(step for _, step in others))] * bool(others)
