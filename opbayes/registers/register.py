"""A bank's register of loss events."""

from __future__ import annotations

import dataclasses
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from opbayes.analysis.content import JsonDict
from opbayes.basel import BASEL_CELLS, SEPARATOR, cell_key
from opbayes.domains import Array, non_negative
from opbayes.errors import InputError, ModelWarning
from opbayes.messages import quoted, suggest
from opbayes.records import Record
from opbayes.registers.events import NO_EVENTS, Events
from opbayes.registers.groups import Key
from opbayes.registers.period import Period
from opbayes.registers.prices import Floor
from opbayes.tables.table import Reading

if TYPE_CHECKING:
    import pandas as pd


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
