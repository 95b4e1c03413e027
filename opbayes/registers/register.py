"""A bank's register of loss events."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from opbayes.analysis.content import JsonDict
from opbayes.basel import BASEL_CELLS, SEPARATOR, cell_key
from opbayes.domains import Array, non_negative
from opbayes.errors import InputError, ModelWarning
from opbayes.messages import quoted, suggest
from opbayes.records import Record
from opbayes.registers.groups import Key
from opbayes.registers.period import Period
from opbayes.tables.table import Mask, Reading

if TYPE_CHECKING:
    import pandas as pd

_STEPS = {
    "sign": "Sign reversed",
    "skipped": "Skipped rows",
    "outside_years": "Outside the years",
    "exchange": "Currencies converted",
    "recoveries": "Recoveries",
    "recovered": "Events that net to less than nothing",
    "inflation": "Inflation",
    "no_cell": "In no cell of the model file",
    "overridden": "Overridden by data in place",
    "below_threshold": "Below the threshold",
}
ROUNDING = 1e-10  # a sum or a product this close below a threshold reaches it


@dataclass(frozen=True)
class Events:
    """One cell's losses within the years, in date order, and the numbers of its rows that are in none of them."""

    amounts: Array
    years: NDArray[np.int64]
    rows: NDArray[np.int64]  # the number in each loss
    left_out: dict[str, int]
    rounding: float = 0  # of amounts that were computed, relative to their size

    def at_or_above(self, threshold: float) -> Mask:
        return self.amounts >= threshold * (1 - self.rounding)

    def above(self, threshold: float) -> Events:
        kept = self.at_or_above(threshold)
        left_out = self.left_out | {"below_threshold": int(self.rows[~kept].sum())}
        return Events(np.maximum(self.amounts[kept], threshold), self.years[kept], self.rows[kept], left_out)

    def counts(self, years: tuple[int, ...]) -> NDArray[np.int64]:
        return np.bincount(self.years - years[0], minlength=len(years))

    def accounting(self) -> dict[str, int]:
        rows = {"used": int(self.rows.sum()), "below_threshold": 0, "outside_years": 0, **self.left_out}
        return {"total": sum(rows.values()), **rows}


NO_EVENTS = Events(np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), {})


@dataclass(frozen=True)
class Floor:
    """The lowest valid threshold, and why."""

    amount: float = 0
    reason: str = ""

    def shown(self) -> str:
        """Rounded up, so that the figure is itself valid."""
        return f"{float(Context(7, ROUND_CEILING).create_decimal(f'{self.amount:.12g}')):.15g}"

    def allows(self, threshold: float) -> bool:
        return threshold >= self.amount * (1 - ROUNDING)

    def require(self, threshold: float) -> None:
        if not self.allows(threshold):
            raise InputError(
                f"a threshold of {threshold:.15g} is too low: {self.reason}, and smaller ones are missing; "
                f"the lowest valid threshold is {self.shown()}"
            )


@dataclass(frozen=True)
class Register(Record):
    """Loss events by cell, as `read_register` returns them.

    `rows` accounts for every row below the header, and `reconciliation` for its money. `shares` holds the part of each
    of `years` that was collected, to pass as a frequency's `volumes`.
    """

    years: tuple[int, ...]
    cells: tuple[str, ...]
    rows: dict[str, int]
    skipped: dict[str, JsonDict]
    footer_rows: list[int | str]
    reading: Reading
    notes: tuple[str, ...]
    sha256: str | None = field(repr=False)
    _events: dict[Key, Events] = field(repr=False, compare=False)
    shares: tuple[float, ...] = ()
    reconciliation: JsonDict | None = None
    _floor: Floor = field(default_factory=Floor, repr=False, compare=False)

    def losses(self, cell: str | None = None, *, threshold: float | None = None) -> Array:
        """The cell's losses at or above `threshold`, in date order. Leave out `cell` if there is no `by`."""
        return self._above(cell, threshold).amounts

    def counts(self, cell: str | None = None, *, threshold: float | None = None) -> NDArray[np.int64]:
        """The cell's number of losses at or above `threshold` in each of `years`."""
        if not self._dated():
            raise InputError("the register has no dates, and so no counts by year; read it with `date`")
        return self._above(cell, threshold).counts(self.years)

    def accounting(self, cell: str | None = None, *, threshold: float | None = None) -> dict[str, int]:
        """What becomes of the cell's rows at `threshold`."""
        return self._above(cell, threshold).accounting()

    def to_pandas(self) -> pd.DataFrame:
        """The number of losses by cell and year."""
        import pandas as pd

        cells = [self._find(cell) for cell in self.cells or (None,)]
        counts = [events.counts(self.years) if self._dated() else [events.amounts.size] for events in cells]
        return pd.DataFrame(counts, self.cells or ["all"], self.years if self._dated() else ["losses"])

    def _headline(self) -> str:
        return "Register rows: " + ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in self.rows.items() if n)

    def _dated(self) -> bool:
        return self.reading.get("dates") is not None

    def _above(self, cell: str | None, threshold: float | None) -> Events:
        events = self._find(cell)
        if threshold is not None:
            self._floor.require(non_negative("threshold", threshold))
        elif events.amounts.size and not self._floor.allows(events.amounts.min()):
            message = (
                f"the register is complete only from {self._floor.shown()}; give that as `threshold` to fit a model"
            )
            warnings.warn(message, ModelWarning, stacklevel=3)
        return events.above(threshold or 0)

    def _find(self, cell: str | None) -> Events:
        key = () if cell is None else cell_key(str(cell))
        if key in self._events:
            return self._events[key]
        if () in self._events:
            raise InputError("the register has no cells; leave out the cell's name, or read it with `by`")
        if SEPARATOR.join(key) in BASEL_CELLS:
            return NO_EVENTS
        problem = "needs the name of a cell" if cell is None else f"has no cell {quoted(cell)}"
        raise InputError(f"the register {problem}; {suggest(str(cell), self.cells)}")


@dataclass(frozen=True)
class Bookings:
    """Each sound row in its own year: in the reporting currency, net of all recoveries, and not inflated.

    A row outside the years that has no rate of exchange is left out.
    """

    years: NDArray[np.int64]
    events: NDArray[np.intp]
    amounts: Array
    whole_years: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Ledger(Register):
    """A register with all that a model file needs of it."""

    reconciliation: JsonDict
    period: Period | None
    bookings: Bookings | None  # None without dates
    alerts: tuple[str, ...]  # those of `notes` by which the figures may be wrong
    hashes: list[str | None]

    def events(self, cell: str) -> Events:
        """What a model file's cell sees: without `by` the whole table, and no loss if the table lacks the cell."""
        return self._events.get(()) or self._events.get(cell_key(cell), NO_EVENTS)

    def require_complete(self, threshold: float) -> None:
        self._floor.require(threshold)

    def register(self) -> Register:
        return Register(*(getattr(self, each.name) for each in dataclasses.fields(Register)))


def reconciled(file_total: float, changes: Mapping[str, float], used: float) -> JsonDict:
    """The way in money from a file's total to what the models saw.

    `used` is summed from the losses themselves, so that the steps can be checked against it.
    """
    total, steps = float(file_total), []
    for step, change in changes.items():
        if change:
            total += float(change)
            steps.append({"step": step, "words": _STEPS[step], "change": float(change), "total": total})
    return {"file_total": float(file_total), "steps": steps, "used": float(used)}
