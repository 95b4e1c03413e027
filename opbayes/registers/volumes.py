"""The table of volumes by year."""

from collections.abc import Sequence

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import listed, name_rows, quoted
from opbayes.registers.keys import Volumes
from opbayes.registers.side_table import Context, SideTable
from opbayes.tables.dates import UNREADABLE, read_dates
from opbayes.tables.numbers import require_numbers


class VolumeTable(SideTable):
    section = "volumes"

    def __init__(self, spec: Volumes, context: Context, years: Sequence[int]) -> None:
        self._spec, self._span = spec, years
        super().__init__(spec, context, [spec.year, spec.volume], dated=True)

    def _read(self) -> None:
        spec, table = self._spec, self.table
        column = table.columns[spec.year]
        dates = read_dates(column.values, column.codes, years=(self._span[0], self._span[-1] + 1)).values
        table.refuse(dates == UNREADABLE, spec.year, "is not a year")
        self._years = dates // 10_000
        self._volumes = require_numbers(table, spec.volume, spec.decimal)
        table.refuse(self._volumes <= 0, spec.volume, "is not above 0")

    def volumes(self, cell: str) -> tuple[list[float], float | None]:
        """The cell's volume in each of the register's years, and in the year after them if the table has it."""
        with self.at():
            rows = self.require_rows(cell, "give the cell `volumes` in place")
            rows = rows[(self._years[rows] >= self._span[0]) & (self._years[rows] <= self._span[-1] + 1)]
            years, uses = np.unique(self._years[rows], return_counts=True)
            if (uses > 1).any():
                year = years[uses.argmax()]
                twice = name_rows(self.table.rows[rows[self._years[rows] == year]].tolist())
                raise InputError(f"{twice} all give cell {quoted(cell)} a volume for {year}; keep one, or set `by`")
            by_year = dict(zip(self._years[rows].tolist(), self._volumes[rows].tolist(), strict=True))
            if missing := [year for year in self._span if year not in by_year]:
                raise InputError(f"has no volume for cell {quoted(cell)} in {listed(missing)}; add a row for each year")
        self.used[rows] = True
        return [by_year[year] for year in self._span], by_year.get(self._span[-1] + 1)
