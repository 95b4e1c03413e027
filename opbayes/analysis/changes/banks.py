"""`compare`: the cells of two banks, paired, split and summed."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from opbayes.analysis import assemble, executors
from opbayes.analysis.bank import Bank, BankCell
from opbayes.analysis.changes import inputs
from opbayes.analysis.changes.causes import CAUSES, CellChange, Version, add, split
from opbayes.analysis.executors import Failure, Progress
from opbayes.analysis.run import useful_workers
from opbayes.basel import cell_key
from opbayes.errors import InputError
from opbayes.messages import at, quoted
from opbayes.records import Json, Record
from opbayes.version import __version__

if TYPE_CHECKING:
    import pandas as pd

_Pairs = Mapping[str, tuple[BankCell | None, BankCell | None]]
_Outcome = tuple[CellChange | float, tuple[str, ...]]


@dataclass(frozen=True)
class Side(Record):
    """One of the two banks. `warnings` are the flags on its input files."""

    title: str
    model_file: str | None
    level: float
    hashes: dict[str, str]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, bank: Bank) -> Side:
        warnings = tuple(bank.inputs.get("warnings", ()))
        return cls(bank.title, bank.inputs.get("model_file"), bank.capital.level, bank.hashes, warnings)


@dataclass(frozen=True)
class TotalChange(Record):
    """Of the sum of the cells' VaRs. The last six add up to `change`; None is a difference of infinite amounts."""

    before: float
    after: float
    change: float | None
    frequency: float
    severity: float
    other: float | None
    added: float
    removed: float
    workshops: float = 0.0


@dataclass(frozen=True)
class BankComparison(Record):
    """`cells` have capital in both banks. `added` and `removed` give the VaR, or None for a cell without capital.

    A cell that could not be computed is in `errors`, and there is then no `total`.
    """

    unit: str
    version: str
    old: Side
    new: Side
    total: TotalChange | None
    cells: dict[str, CellChange]
    added: dict[str, float | None]
    removed: dict[str, float | None]
    inputs: tuple[inputs.Difference, ...]
    notes: dict[str, tuple[str, ...]]
    errors: dict[str, str]

    @property
    def causes(self) -> tuple[str, ...]:
        """Those that tables, charts and JSON show: workshops only where some differ."""
        differ = any(one.input.startswith("workshops.") for one in self.inputs)
        return tuple(cause for cause in CAUSES if differ or cause != "workshops")

    def to_dict(self) -> dict[str, Json]:
        found = super().to_dict()
        if "workshops" not in self.causes:
            for change in filter(None, [found["total"], *found["cells"].values()]):
                del change["workshops"]
        return found

    def to_pandas(self) -> pd.DataFrame:
        """One row for each cell, those that came or went included."""
        import pandas as pd

        columns = ["before", "after", "change", "frequency", "severity", "other", "reason"]
        columns += [cause for cause in self.causes if cause not in columns]
        rows = {name: {key: getattr(cell, key) for key in columns} for name, cell in self.cells.items()}
        rows |= {name: {"after": var, "change": var, "reason": "added"} for name, var in self.added.items()}
        for name, var in self.removed.items():
            rows[name] = {"before": var, "change": var and -var, "reason": "removed"}
        rows |= {name: {"reason": error} for name, error in self.errors.items()}
        return pd.DataFrame(list(rows.values()), list(rows), columns)

    def _headline(self) -> str:
        return "Change in VaR by cause"


def compare(
    old: Bank, new: Bank, *, executor: Executor | None = None, progress: Progress | None = None
) -> BankComparison:
    """Splits each cell's change in VaR into frequency, severity, workshops and the rest, averaged over their orders.

    The VaR is that of `fit`: after any cap, and before insurance.
    """
    _check(old, new)
    pairs = _pair(old, new)
    versions = {
        name: (Version.of(was, old.capital), Version.of(now, new.capital)) for name, (was, now) in pairs.items()
    }
    tasks = {name: partial(_work, *both) for name, both in versions.items() if any(both)}
    done = executors.run_with_progress(tasks, executor, useful_workers_for(old, new), progress)
    cells, notes, errors = {}, {}, {}
    added: dict[str, float | None] = {name: None for name, (was, _) in pairs.items() if not was and name not in done}
    removed: dict[str, float | None] = {name: None for name, (_, now) in pairs.items() if not now and name not in done}
    for name in tasks:
        if isinstance(outcome := done[name], Failure):
            errors[name] = outcome.message
            continue
        found, notes[name] = outcome
        if isinstance(found, CellChange):
            cells[name] = found
        else:
            (removed if versions[name][0] else added)[name] = found
    differences = [one for name, (was, now) in pairs.items() if was and now for one in inputs.of_cell(name, was, now)]
    return BankComparison(
        unit=new.unit,
        version=__version__,
        old=Side.of(old),
        new=Side.of(new),
        total=None if errors else _total(list(cells.values()), added, removed),
        cells=cells,
        added=added,
        removed=removed,
        inputs=(*inputs.of_settings(old, new), *differences),
        notes={name: found for name, found in notes.items() if found},
        errors=errors,
    )


def useful_workers_for(old: Bank, new: Bank) -> int:
    return max(useful_workers(bank, sampling=False) for bank in (old, new))


def _check(old: Bank, new: Bank) -> None:
    for side, bank in (("old", old), ("new", new)):
        with at(f"the {side} model"):
            assemble.check_bank(bank)
    if old.unit.casefold().split() != new.unit.casefold().split():
        was, now = (f"is in {quoted(bank.unit)}" if bank.unit else "states no unit" for bank in (old, new))
        raise InputError(
            f"the units differ: the old model {was}, and the new one {now}; "
            "bring the amounts of both to one unit, and give both that `unit`"
        )


def _pair(old: Bank, new: Bank) -> _Pairs:
    """By name, and failing that as a register tells cells apart. A pair goes by its new name."""
    left = dict(old.cells)
    pairs: dict[str, tuple[BankCell | None, BankCell | None]] = {}
    respelled = {cell_key(name): name for name in old.cells if name not in new.cells}
    for name, cell in new.cells.items():
        earlier = name if name in left else respelled.pop(cell_key(name), name)
        pairs[name] = left.pop(earlier, None), cell
    return pairs | {name: (cell, None) for name, cell in left.items()}


def _work(old: Version | None, new: Version | None) -> _Outcome:
    """The change of a cell, or the VaR of one that has capital in one bank only; and the notes on it."""
    if old and new:
        return split(old, new)
    only = old or new
    assert only is not None
    var = only.value_at_risk()
    return var.value, tuple(filter(None, [var.note, *only.warnings]))


def _total(
    cells: list[CellChange], added: Mapping[str, float | None], removed: Mapping[str, float | None]
) -> TotalChange:
    came, went = (sum((var or 0 for var in found.values()), 0.0) for found in (added, removed))
    return TotalChange(
        before=sum(cell.before for cell in cells) + went,
        after=sum(cell.after for cell in cells) + came,
        change=add([*(cell.change for cell in cells), came, -went]),
        frequency=sum((cell.frequency for cell in cells), 0.0),
        severity=sum((cell.severity for cell in cells), 0.0),
        other=add(cell.other for cell in cells),
        added=came,
        removed=0 - went,
        workshops=sum((cell.workshops for cell in cells), 0.0),
    )
