"""A bank's register of loss events."""

from __future__ import annotations

import datetime
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array, non_negative
from opbayes.errors import InputError, ModelWarning
from opbayes.messages import at, listed, quoted, suggest
from opbayes.records import Record
from opbayes.registers.amounts import Fault, currency_columns, read_amounts, settle_faults
from opbayes.registers.groups import Key, group_rows
from opbayes.registers.keys import RegisterOptions
from opbayes.sections import parse
from opbayes.sources.basel import BASEL_CELLS, SEPARATOR, cell_key
from opbayes.tables.dates import UNREADABLE, looks_like_date, read_dates
from opbayes.tables.layout import read_table
from opbayes.tables.numbers import all_readings
from opbayes.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

# A stretch without a loss is flagged where the register's own pace would put this many losses in it.
EXPECTED_IN_GAP = 20
FEW_ROWS = 10


@dataclass(frozen=True)
class Events:
    """One cell's losses within the years, in date order, and the number of its rows outside them."""

    amounts: Array
    years: NDArray[np.int64]
    outside_years: int = 0
    below_threshold: int = 0

    def above(self, threshold: float) -> Events:
        kept = self.amounts >= non_negative("threshold", threshold)
        return Events(self.amounts[kept], self.years[kept], self.outside_years, int((~kept).sum()))

    def counts(self, years: Sequence[int]) -> NDArray[np.int64]:
        return np.bincount(self.years - years[0], minlength=len(years))

    def accounting(self) -> dict[str, int]:
        rows = {"used": self.amounts.size, "below_threshold": self.below_threshold, "outside_years": self.outside_years}
        return {"total": sum(rows.values()), **rows}


NO_EVENTS = Events(np.empty(0), np.empty(0, dtype=np.int64))


@dataclass(frozen=True)
class Register(Record):
    """Loss events by cell, as `read_register` returns them. `rows` accounts for every row below the header."""

    years: tuple[int, ...]
    cells: tuple[str, ...]
    rows: dict[str, int]
    skipped: dict[str, dict[str, Any]]
    footer_rows: list[int]
    reading: dict[str, Any]
    notes: tuple[str, ...]
    sha256: str | None = field(repr=False)
    _events: dict[Key, Events] = field(repr=False, compare=False)

    def losses(self, cell: str | None = None, *, threshold: float = 0) -> Array:
        """The cell's losses at or above `threshold`, in date order. Leave out `cell` if there is no `by`."""
        return self._find(cell).above(threshold).amounts

    def counts(self, cell: str | None = None, *, threshold: float = 0) -> NDArray[np.int64]:
        """The cell's number of losses at or above `threshold` in each of `years`."""
        return self._find(cell).above(threshold).counts(self.years)

    def accounting(self, cell: str | None = None, *, threshold: float = 0) -> dict[str, int]:
        """What becomes of the cell's rows at `threshold`."""
        return self._find(cell).above(threshold).accounting()

    def to_pandas(self) -> pd.DataFrame:
        """The number of losses by cell and year."""
        import pandas as pd

        cells = self.cells or (None,)
        return pd.DataFrame([self.counts(cell) for cell in cells], self.cells or ["all"], self.years)

    def _headline(self) -> str:
        return "Register rows: " + ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in self.rows.items() if n)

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


def events_of(register: Register, cell: str) -> Events:
    """What a model file's cell sees: without `by` the whole table, and no loss if the table lacks the cell."""
    return register._events.get(()) or register._events.get(cell_key(cell), NO_EVENTS)


def read_register(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    amount: str,
    date: str,
    years: tuple[int, int],
    by: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    currency: str | None = None,
    currency_column: str | bool | None = None,
    skip: str | Sequence[str] = (),
) -> Register:
    """Read loss events from a CSV, TSV or Excel file, or from a DataFrame.

    `amount`, `date` and `by` name columns, and `years` is the first and last year of collection. The other arguments
    are the keys of a model file's `[losses]`. Each of the register's `notes` is also raised as a ModelWarning.
    """
    columns = {"amount": amount, "date": date, "years": years, "by": by, "currency_column": currency_column}
    form = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "date_order": date_order}
    options = parse(RegisterOptions, {**columns, **form, "currency": currency, "skip": skip})
    with at(Path(source).name if isinstance(source, str | os.PathLike) else "the table"):
        register = load_register(source, options)
    for note in register.notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    return register


def load_register(source: Any, options: RegisterOptions, expected: Iterable[str] = ()) -> Register:
    """`expected` are names that the file is likely to hold; they help to find its code page."""
    wanted, optional = currency_columns(options.currency_column)
    table = read_table(
        source,
        [options.date, options.amount, *options.by, *wanted],
        optional=optional,
        dated=True,
        sheet=options.sheet,
        encoding=options.encoding,
        expected=expected,
    )
    _drop_unlabelled_total(table, options)
    column = table.columns[options.date]
    with at(quoted(column.name)):
        epoch = table.reading.get("epoch", 1900)
        dates = read_dates(column.values, column.codes, order=options.date_order, years=options.years, epoch=epoch)
    table.reading["dates"] = dates.format
    amounts, faults = read_amounts(
        table, options.amount, decimal=options.decimal, currency=options.currency, columns=wanted + optional
    )
    form = f"a {dates.format} date" if dates.format.endswith("first") else "a date or a year"
    faults.append(Fault("undated", dates.values == UNREADABLE, options.date, f"is not {form}"))
    faults += [Fault("unassigned", table.columns[name].blank(), name, "is blank") for name in options.by]
    sound, skipped = settle_faults(table, faults, options.skip)

    years = dates.values // 10_000
    first, last = options.years or _span(years[sound])
    within = sound & (years >= first) & (years <= last)
    groups = group_rows(table, options.by, sound)
    events = {}
    for key, group in groups.items():
        rows = group.rows[within[group.rows]]
        rows = rows[np.argsort(dates.values[rows], kind="stable")]
        events[key] = Events(amounts[rows], years[rows], group.rows.size - rows.size)
    notes = [*table.notes, *filter(None, [dates.note]), *_coverage_notes(dates.values[sound], first, last)]
    account = table.account(
        within_years=int(within.sum()), outside_years=int((sound & ~within).sum()), skipped=int((~sound).sum())
    )
    return Register(
        years=tuple(range(first, last + 1)),
        cells=tuple(group.name for group in groups.values() if options.by),
        skipped=skipped,
        notes=tuple(notes),
        sha256=table.sha256,
        _events=events,
        **account,
    )


def _span(years: NDArray[np.int64]) -> tuple[int, int]:
    """The years of a register that is being drafted, and so has none stated."""
    if not years.size:
        raise InputError("holds no row with both a date and an amount above 0; check the file")
    return int(years.min()), int(years.max())


def _drop_unlabelled_total(table: Table, options: RegisterOptions) -> None:
    """A last row whose amount is the sum of the others is a footer, unless it is dated and could be so by chance."""
    dates, amounts = table.columns[options.date], table.columns[options.amount]
    if table.rows.size < 3:
        return
    dated = looks_like_date(dates.values[dates.codes[-1]])
    values = all_readings(amounts)[0]
    if not np.isclose(np.nansum(values[:, :-1], axis=1), values[:, -1], rtol=1e-6 if dated else 1e-4, atol=0).any():
        return
    is_total = not dated or table.rows.size > FEW_ROWS
    if dated:
        fate = "left out as a total" if is_total else "kept as a loss; remove it if it is a total"
        table.notes.append(f"row {table.rows[-1]} has a date, but is the sum of the rows above it; it was {fate}")
    if is_total:
        table.footer_rows = sorted([*table.footer_rows, int(table.rows[-1])])
        table.remove(table.rows == table.rows[-1])


def _coverage_notes(dates: NDArray[np.int64], first: int, last: int) -> list[str]:
    """Flag years that the register seems not to cover: their counts would pull every rate down."""
    within = dates[(dates // 10_000 >= first) & (dates // 10_000 <= last)]
    remedy = "check that `years` holds only whole years of collection"
    if not within.size:
        found = (
            f"its dates run from {dates.min() // 10_000} to {dates.max() // 10_000}" if dates.size else "it is empty"
        )
        return [f"no loss lies in {first} to {last}, so every count is zero: {found}"]
    counts = np.bincount(within // 10_000 - first, minlength=last - first + 1)
    pace = within.size / np.count_nonzero(counts)
    if pace >= EXPECTED_IN_GAP / 2 and not counts.all():
        empty = listed((first + np.flatnonzero(counts == 0)).tolist())
        return [f"no loss lies in {empty}, though other years have about {pace:,.0f}; {remedy}"]
    # Registers that date every loss to a month or a quarter leave gaps by design.
    if np.unique(within % 100).size < 15 or not (within % 100).all():
        return []
    start, end = (datetime.date(day // 10_000, day // 100 % 100, day % 100) for day in (within.min(), within.max()))
    gaps = {f"before {start}": start - datetime.date(first, 1, 1), f"after {end}": datetime.date(last, 12, 31) - end}
    return [
        f"no loss lies {when}, though a year has about {pace:,.0f}; {remedy}"
        for when, gap in gaps.items()
        if gap.days > 45 and gap.days / 365 * pace > EXPECTED_IN_GAP
    ]
