"""The table of volumes by year."""

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, listed, quoted
from opbayes.registers.keys import Volumes
from opbayes.registers.period import Period
from opbayes.registers.side_table import Context, SideTable
from opbayes.tables.dates import UNREADABLE, read_dates
from opbayes.tables.layout import Request
from opbayes.tables.numbers import require_numbers


class VolumeTable(SideTable):
    section = "volumes"

    def __init__(self, spec: Volumes, context: Context, period: Period) -> None:
        self._spec, self._period, self._span = spec, period, period.years
        super().__init__(spec, context, Request([spec.year, spec.volume], dated=True))

    def _read(self) -> None:
        spec, table = self._spec, self.table
        try:
            span = self._span[0], self._span[-1] + 1
            dates = read_dates(table, spec.year, years=span, counts_in=self._period.year_of).values
        except AmbiguityError as error:
            raise InputError(f"{str(error).rpartition(';')[0]}; write the years alone") from None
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
