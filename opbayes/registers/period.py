"""The period of collection, in calendar or fiscal years, and whether the losses fill it."""

import calendar
import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import listed
from opbayes.tables.dates import Days
from opbayes.tables.table import Mask

# A stretch without a loss is flagged where the register's own pace would put this many losses in it.
EXPECTED_IN_GAP = 20
# A draft ends its period early where the pace would put this many there, which leaves it to chance once in 1,000.
EXPECTED_IN_DRAFTS_GAP = 7
SHORT_GAP = datetime.timedelta(45)
_DAY = datetime.timedelta(1)


@dataclass(frozen=True)
class Period:
    """From `start` to `end`, both included. A fiscal year is named for the year in which it starts."""

    start: datetime.date
    end: datetime.date
    year_starts: int = 1

    @classmethod
    def of_years(cls, first: int, last: int, year_starts: int = 1) -> "Period":
        return cls(datetime.date(first, year_starts, 1), datetime.date(last + 1, year_starts, 1) - _DAY, year_starts)

    @cached_property
    def years(self) -> tuple[int, ...]:
        first, last = self.year_of(np.array([_number(self.start), _number(self.end)]))
        return tuple(range(first, last + 1))

    @property
    def shares(self) -> Array:
        """Of each year's days."""
        start, end = self._covered()
        return end - start

    @property
    def midpoints(self) -> Array:
        """Of the days that are covered, as a fraction of their year."""
        start, end = self._covered()
        return (start + end) / 2

    def year_of(self, days: Days) -> NDArray[np.int64]:
        """A bare year is the name of its fiscal year."""
        if self.year_starts == 1:
            return days // 10_000
        months = days // 100 % 100
        return days // 10_000 - ((months > 0) & (months < self.year_starts))

    def holds(self, days: Days) -> Mask:
        """A month or a year counts if any of its days does."""
        years, dated = self.year_of(days), days % 10_000 > 0
        inside = (days + 99 * (days % 100 == 0) >= _number(self.start)) & (days <= _number(self.end))
        return np.where(dated, inside, (years >= self.years[0]) & (years <= self.years[-1]))

    def counts_in(self, days: Days) -> NDArray[np.int64]:
        """The year in which each day counts; 0 if in none."""
        return self.year_of(days) * self.holds(days)

    def _covered(self) -> tuple[Array, Array]:
        starts = np.array(
            [datetime.date(year, self.year_starts, 1).toordinal() for year in (*self.years, self.years[-1] + 1)]
        )
        edges = np.clip(starts, self.start.toordinal(), self.end.toordinal() + 1)
        return (edges[:-1] - starts[:-1]) / np.diff(starts), (edges[1:] - starts[:-1]) / np.diff(starts)


def coverage_alerts(period: Period, days: Days, key: str) -> list[str]:
    """Flag what the register seems not to cover: its counts would pull every rate down."""
    years, within = period.years, days[period.holds(days)]
    remedy = "check that `years` holds only whole years of collection, or give `period`"
    if key == "period":
        remedy = "check that `period` is that of collection"
    if not within.size:
        found = f"its dates run from {days.min() // 10_000} to {days.max() // 10_000}" if days.size else "it is empty"
        return [f"no loss lies in {years[0]} to {years[-1]}, so every count is zero: {found}"]
    counts = np.bincount(period.year_of(within) - years[0], minlength=len(years))
    pace = within.size / period.shares[counts > 0].sum()
    if (empty := (counts == 0) & (pace * period.shares >= EXPECTED_IN_GAP / 2)).any():
        return [
            f"no loss lies in {listed(np.array(years)[empty])}, though other years have about {pace:,.0f}; {remedy}"
        ]
    if not (span := _span(within)):
        return []
    gaps = {f"before {span[0]}": span[0] - period.start, f"after {span[1]}": period.end - span[1]}
    return [
        f"no loss lies {when}, though a year has about {pace:,.0f}; {remedy}"
        for when, gap in gaps.items()
        if gap > SHORT_GAP and gap.days / 365 * pace > EXPECTED_IN_GAP
    ]


def apparent_period(days: Days) -> Period:
    """The years in which the losses lie, less the months at either end that plainly were not collected."""
    if not days.size:
        raise InputError("holds no row with both a date and an amount above 0; check the file")
    years = np.unique(days // 10_000)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 10) + 1)  # a slip such as 2201 lies far from the rest
    busy = [run for run in runs if np.isin(days // 10_000, run).mean() > min(0.02, 0.5 / len(runs))]
    whole = Period.of_years(int(busy[0][0]), int(busy[-1][-1]))
    within = days[whole.holds(days)]
    if not (span := _span(within)):
        return whole
    least = max(SHORT_GAP, (span[1] - span[0]) / within.size * EXPECTED_IN_DRAFTS_GAP)
    start = span[0].replace(day=1) if span[0] - whole.start > least else whole.start
    return Period(start, _end_of_month(span[1]) if whole.end - span[1] > least else whole.end)


def _span(days: Days) -> tuple[datetime.date, datetime.date] | None:
    """The first and the last day. Losses dated to their quarter or year leave gaps by design, and have none."""
    months, day_numbers = (np.flatnonzero(np.bincount(part)) for part in (days // 100 % 100, days % 100))
    exact = day_numbers.size >= 15 and day_numbers[0] > 0
    if months[0] == 0 or not (exact or months.size > 4):
        return None
    first, last = (datetime.date(day // 10_000, day // 100 % 100, day % 100 or 1) for day in (days.min(), days.max()))
    return (first, last) if exact else (first.replace(day=1), _end_of_month(last))


def _end_of_month(day: datetime.date) -> datetime.date:
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def _number(day: datetime.date) -> int:
    return day.year * 10_000 + day.month * 100 + day.day
