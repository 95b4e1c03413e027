"""The tables beside the register, such as volumes and industry data: finding a cell's rows, and accounting for all."""

import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np
from numpy.typing import NDArray

from opbayes.analysis.content import JsonDict
from opbayes.basel import basel_name, cell_key
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, at, listed, nearest, quoted
from opbayes.names import fold
from opbayes.registers.amounts import read_amounts, size_faults
from opbayes.registers.faults import Fault, copies, settle_faults
from opbayes.registers.groups import group_rows, label
from opbayes.registers.keys import IndustryCounts, IndustryLosses, TableFile, Volumes
from opbayes.registers.period import Period
from opbayes.tables.dates import UNREADABLE, read_dates
from opbayes.tables.layout import Request
from opbayes.tables.numbers import require_numbers
from opbayes.tables.reading import read_table
from opbayes.tables.table import Codes, Mask, Table

BY_HAND = "state the cell's prior by hand"


@dataclass(frozen=True)
class Context:
    """What a table needs to know of the model file that names it."""

    folder: Path
    names: Sequence[str]  # the cells that the model file names
    by: Sequence[str]  # the columns of the register that name a cell

    def paths(self, files: Sequence[str]) -> list[Path]:
        if any("\0" in file for file in files):
            raise InputError("the file's name holds a null character; correct `file`")
        names = [file if os.path.exists(self.folder / file) else file.replace("\\", "/") for file in files]
        return [self.folder / name for name in names]

    def expected(self) -> Iterable[str]:
        return [part for name in self.names for part in name.split(" / ")]


def shown_name(file: str) -> str:
    """A file as results name it: never by an absolute path."""
    path = PureWindowsPath(file)  # this flavour splits at either slash
    return path.name if path.anchor or ".." in path.parts else path.as_posix()


class SideTable:
    section: str

    def __init__(self, spec: TableFile, context: Context, request: Request) -> None:
        self.files, self._by, self._context = spec.file, spec.by, context
        self.file = ", ".join(map(shown_name, spec.file))
        self.skipped: dict[str, JsonDict] = {}
        with self.at():
            self.table = read_table(
                context.paths(spec.file),
                replace(request, wanted=[*request.wanted, *spec.by]),
                sheets=spec.sheet,
                encoding=spec.encoding,
                expected=context.expected(),
            )
            sound = self._read()
            self.groups = group_rows(self.table, spec.by, sound)
        self.used = np.zeros(self.table.rows.size, dtype=bool)

    def _read(self) -> Mask | None:
        """Parse the columns, and return the rows to keep if that is not all."""
        raise NotImplementedError

    def at(self) -> AbstractContextManager[None]:
        return at(f"{self.section}: {', '.join(self.files)}")

    def rows_for(self, cell: str) -> NDArray[np.intp] | None:
        """The cell's rows. A table by business line alone serves every cell of that line."""
        key = cell_key(cell)
        if key in self.groups:
            return self.groups[key].rows
        parts, columns = set(key), [fold(name) for name in self._context.by]
        if len(key) == len(columns) and all(fold(name) in columns for name in self._by):
            # Codes such as "2" can occur in several columns, so they count only in their own.
            parts = {key[columns.index(fold(name))] for name in self._by} | set(filter(basel_name, key))
        matches = [group for other, group in self.groups.items() if len(other) < len(key) and parts.issuperset(other)]
        if len(matches) > 1:
            names = listed(quoted(group.name) for group in matches)
            raise InputError(f"the rows of {names} all match cell {quoted(cell)}; name its columns as in [losses]")
        return matches[0].rows if matches else None

    def require_rows(self, cell: str, remedy: str) -> NDArray[np.intp]:
        if (rows := self.rows_for(cell)) is None:
            similar = nearest(cell, (group.name for group in self.groups.values()), cutoff=0.8)
            hint = f" (the nearest is {quoted(similar)})" if similar else ""
            raise InputError(f"has no rows for cell {quoted(cell)}{hint}; add them, or {remedy}")
        return rows

    def account(self) -> JsonDict:
        table = self.table
        return {
            "reading": table.reading,
            "rows": table.tally(**{fate: int(rows.sum()) for fate, rows in self._fates().items()}),
            "skipped": self.skipped,
            "footer_rows": table.numbers(table.footer_rows),
        }

    def _fates(self) -> dict[str, Mask]:
        return {"used": self.used, "unused": ~self.used}


class VolumeTable(SideTable):
    section = "volumes"

    def __init__(self, spec: Volumes, context: Context, period: Period) -> None:
        self.spec, self._period, self._span = spec, period, period.years
        super().__init__(spec, context, Request([spec.year, spec.volume], dated=True))

    def _read(self) -> None:
        spec, table = self.spec, self.table
        try:
            span = self._span[0], self._span[-1] + 1
            dates, _, _ = read_dates(table, spec.year, years=span, counts_in=self._period.year_of)
        except AmbiguityError as error:
            raise InputError(f"{error.problem}; write the years alone") from None
        table.refuse(dates == UNREADABLE, spec.year, "is not a year")
        self.years = self._period.year_of(dates)
        self.amounts = require_numbers(table, spec.volume, spec.decimal, scales=True)
        table.refuse(self.amounts <= 0, spec.volume, "is not above 0")

    def volumes(self, cell: str) -> tuple[list[float], float | None]:
        """The cell's volume in each of the register's years, and in the year after them if the table has it."""
        with self.at():
            rows = self.require_rows(cell, "give the cell `volumes` in place")
            rows = rows[(self.years[rows] >= self._span[0]) & (self.years[rows] <= self._span[-1] + 1)]
            years, uses = np.unique(self.years[rows], return_counts=True)
            if (uses > 1).any():
                year = years[uses.argmax()]
                twice = self.table.name(self.table.rows[rows[self.years[rows] == year]])
                raise InputError(f"{twice} all give cell {quoted(cell)} a volume for {year}; keep one, or set `by`")
            by_year = dict(zip(self.years[rows].tolist(), self.amounts[rows].tolist(), strict=True))
            if missing := [year for year in self._span if year not in by_year]:
                raise InputError(f"has no volume for cell {quoted(cell)} in {listed(missing)}; add a row for each year")
        self.used[rows] = True
        return [by_year[year] for year in self._span], by_year.get(self._span[-1] + 1)


def _banks(table: Table, name: str) -> Codes:
    """A number for each row's bank, however its name is spelt."""
    column = table.columns[name]
    return np.unique([fold(label(value)) for value in column.values], return_inverse=True)[1][column.codes]


class CountTable(SideTable):
    section = "industry.counts"

    def __init__(self, spec: IndustryCounts, context: Context) -> None:
        self.spec = spec
        columns = [spec.bank, spec.count, *filter(None, [spec.volume])]
        super().__init__(spec, context, Request(columns, money=[spec.count]))

    def _read(self) -> None:
        spec, table = self.spec, self.table
        table.refuse(table.columns[spec.bank].missing(), spec.bank, "is blank")
        self._banks = _banks(table, spec.bank)
        self._counts = require_numbers(table, spec.count, spec.decimal)
        table.refuse((self._counts < 0) | (self._counts % 1 != 0), spec.count, "is not a whole number, 0 or more")
        self._volumes = np.ones(table.rows.size)
        if spec.volume:
            self._volumes = require_numbers(table, spec.volume, spec.decimal, scales=True)
            table.refuse(self._volumes <= 0, spec.volume, "is not above 0")

    def take(self, cell: str) -> tuple[Array, Array, NDArray[np.intp]]:
        """The counts of the cell's rows, their volumes, and a number for each row's bank."""
        rows = self.require_rows(cell, BY_HAND)
        self.used[rows] = True
        return self._counts[rows], self._volumes[rows], self._banks[rows]


class LossTable(SideTable):
    section = "industry.losses"

    def __init__(self, spec: IndustryLosses, context: Context) -> None:
        self.spec = spec
        columns = [name for name in (spec.bank, spec.amount, spec.currency_column) if isinstance(name, str)]
        super().__init__(spec, context, Request(columns, money=[spec.amount], also=spec.may_name_currencies))

    def _read(self) -> Mask:
        spec, table = self.spec, self.table
        spec.require_flat_rates()
        amounts = read_amounts(table, spec)
        self._banks = _banks(table, spec.bank)
        faults = [*size_faults(table, spec, amounts), *amounts.faults]
        faults += [Fault("unassigned", table.columns[key].missing(), key, "is blank") for key in (spec.bank, *spec.by)]
        faults.append(copies(table, spec.amount, spec.skip))
        self._sound, self.skipped = settle_faults(table, faults, spec.skip, amounts.values[spec.amount])
        self._amounts = amounts.converted(table, spec.amount, np.zeros_like(table.rows), self._sound)
        self._below = np.zeros(table.rows.size, dtype=bool)
        return self._sound

    def take(self, cell: str, threshold: float) -> tuple[Array, NDArray[np.intp]]:
        """The cell's losses at or above `threshold`, and a number for each one's bank."""
        rows = self.require_rows(cell, BY_HAND)
        self._below[rows[self._amounts[rows] < threshold]] = True
        rows = rows[self._amounts[rows] >= threshold]
        self.used[rows] = True
        return self._amounts[rows], self._banks[rows]

    def _fates(self) -> dict[str, Mask]:
        below = self._below & ~self.used
        unused = self._sound & ~self.used & ~below
        return {"used": self.used, "below_threshold": below, "unused": unused, "skipped": ~self._sound}
