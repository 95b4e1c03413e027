"""Reading a column of dates or years, in one order for the whole column."""

import calendar
import datetime
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, at, quoted
from opbayes.tables.date_forms import Parts, date_readings, without_time
from opbayes.tables.table import Mask, Table

ORDERS = ("day-first", "month-first", "year-first")
FIRST_YEAR, LAST_YEAR = 1000, 2999
UNREADABLE = 0
Days = NDArray[np.int64]  # each yyyymmdd, with zeros for a day or a month that is not given

# What systems write for an unknown date: the start of their calendar, or the end of time.
_PLACEHOLDERS = [
    *(16010101, 17530101, 18000101, 18991230, 18991231, 19000101, 19010101, 19040101, 19600101, 19691231, 19700101),
    *(19800101, 20991231, 21000101, 29991231, 18990000, 19000000, 19700000, 29990000, 19000100, 19700100),
    *(20691231, 20700101),  # the start of 1970, where years have two digits
]
_UNSETTLED = (
    "dates could be day-first or month-first, and were read as {}; this changes the order of losses "
    "within a year and no estimate; `date_order` settles it"
)


def read_dates(
    table: Table,
    name: str,
    *,
    order: str | None = None,
    years: tuple[int, int] | None = None,
    counts_in: Callable[[Days], Days] | None = None,
) -> tuple[Days, str, list[str]]:
    """Each row's date, or UNREADABLE; their format; and notes on them.

    `years` places two-digit years in their century. The order must be settled wherever it changes `counts_in`.
    """
    column, epoch = table.columns[name], table.reading.get("epoch", 1900)
    days: dict[object, int] = {}  # timestamps are many, and their days few
    codes = np.array([days.setdefault(without_time(value), len(days)) for value in column.values], dtype=np.intp)
    codes = codes[column.codes]
    readings = [date_readings(day, 1904 if epoch == 1904 else 1900) for day in days]
    centre = sum(years) // 2 if years else 2018

    def under(reading: str) -> Days:
        found = np.array([_date(options.get(reading), centre) for options in readings], dtype=np.int64)
        return found[codes] if found.any() else np.zeros(codes.size, dtype=np.int64)

    native = np.array([isinstance(day, datetime.date) for day in days], dtype=bool)[codes]
    ordered = np.array([bool(options.keys() & ORDERS) for options in readings], dtype=bool)[codes]
    dates, kind = _unordered(under, native)
    notes = []
    with at(quoted(column.name)):
        if kind == "Excel day numbers" and epoch not in (1900, 1904):
            raise InputError("holds day numbers from 1900 in one file and from 1904 in another; format them as dates")
        if ordered.any():
            candidates = {reading: under(reading)[ordered] for reading in ([order] if order else ORDERS)}
            kind, settled = _choose_order(candidates, years, counts_in, lambda row: list(days)[codes[ordered][row]])
            dates[ordered] = candidates[kind]
            notes += [] if settled else [_UNSETTLED.format(kind)]
    named = under("named months")
    if named.any() and (dates % 10_000).any() and kind != "months":  # among bare years, one is a slip
        dates = dates + named
    outside = years and not np.isin(named[named > 0] // 10_000, range(years[0], years[1] + 1)).all()
    if (read := (named > 0) & (dates == named)).any() and (outside or kind != "months"):
        notes.append(table.describe(read, name, "was read as a month and a year, not a day"))
    return dates, kind, notes


def placeholders(dates: Days) -> Mask:
    """The dates that stand for an unknown one. These lie apart from the rest, and a bare year or month far apart."""
    suspects = np.isin(dates, _PLACEHOLDERS)
    if not suspects.any() or not (real := dates[~suspects & (dates != UNREADABLE)] // 10_000).size:
        return np.zeros_like(suspects)
    apart = np.maximum(real.min() - dates // 10_000, dates // 10_000 - real.max())
    return suspects & (apart > np.where(dates % 100, 1, 10))


def _unordered(under: Callable[[str], Days], native: Mask) -> tuple[Days, str]:
    """The dates that need no order, and their kind. A form that could be a slip counts where most rows have it."""
    dates, serial, fiscal = under("any"), under("serial"), under("fiscal")
    if serial.any() and 2 * ((serial > 0) | native).sum() > dates.size:
        return dates + serial, "Excel day numbers"
    months = under("named months") + under("numbered months")
    if 2 * np.count_nonzero(months) > dates.size:
        return dates + months, "months"
    if not (dates[fiscal == UNREADABLE] % 10_000).any():  # 2011/12 is a month only beside other months
        return dates // 10_000 * 10_000, "years"
    return dates, "dates"


def _choose_order(
    candidates: dict[str, Days],
    years: tuple[int, int] | None,
    counts_in: Callable[[Days], Days] | None,
    text_of: Callable[[np.intp], object],
) -> tuple[str, bool]:
    """The order that reads most rows, and whether the evidence settles it."""
    read = {name: np.count_nonzero(dates) for name, dates in candidates.items()}
    names = [name for name in read if read[name] == max(read.values())]
    if names == ["year-first"]:
        # A slip such as 31/02/21 is a date only when read year-first, which is no evidence for that order.
        others = [name for name in read if name != "year-first" and 2 * read[name] >= read["year-first"]]
        names = [name for name in others if read[name] == max(map(read.__getitem__, others))] + names
    if years:
        within = {name: np.isin(candidates[name] // 10_000, range(years[0], years[1] + 1)).mean() for name in names}
        if (best := max(within.values())) >= 0.9:
            names = [name for name in names if within[name] > best - 0.1]
    names = [name for name in names if _is_sorted(candidates[name])] or names
    chosen = candidates[names[0]]
    for name in names[1:]:
        both = (chosen != UNREADABLE) & (candidates[name] != UNREADABLE)
        other = candidates[name]
        differs = (other // 10_000 != chosen // 10_000) | (
            counts_in(other) != counts_in(chosen) if counts_in else False
        )
        if (differs := differs & both).any():
            row = differs.argmax()
            raise AmbiguityError(
                f"{quoted(text_of(row))} is {_iso(chosen[row])} if dates are {names[0]} and {_iso(other[row])} if "
                f"they are {name}",
                f'set date_order = "{names[0]}" or "{name}"',
                "date_order",
                names,
            )
    return names[0], all(np.array_equal(candidates[name], chosen) for name in names)


def _iso(day: int) -> str:
    return f"{day // 10_000}-{day // 100 % 100:02}-{day % 100:02}"


def _is_sorted(dates: Days) -> bool:
    """Whether the dates run one way, and are too many to do so by chance."""
    steps = np.diff(dates[dates != UNREADABLE])
    return bool(np.count_nonzero(steps) >= 7 and ((steps >= 0).all() or (steps <= 0).all()))


def _date(parts: Parts | None, centre: int) -> int:
    if parts is None or len(parts[0]) not in (2, 4):
        return UNREADABLE
    year, month, day = (int(part or 0) for part in parts)
    if len(parts[0]) == 2:
        year = centre - 49 + (year - centre + 49) % 100
    if not FIRST_YEAR <= year <= LAST_YEAR or (parts[1] and not 1 <= month <= 12):
        return UNREADABLE
    if parts[2] and not 1 <= day <= calendar.monthrange(year, month)[1]:
        return UNREADABLE
    return year * 10_000 + month * 100 + day
