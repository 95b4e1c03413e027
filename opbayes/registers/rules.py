"""The rules for the values of a table's keys."""

import datetime
from collections.abc import Mapping
from contextlib import suppress

from opbayes.domains import finite, non_negative, positive, whole
from opbayes.errors import InputError
from opbayes.messages import quoted
from opbayes.names import fold
from opbayes.tables import limits
from opbayes.tables.currencies import as_currency
from opbayes.tables.dates import FIRST_YEAR, LAST_YEAR

ByYear = dict[int, float]


def as_list(value: object) -> object:
    return [value] if isinstance(value, str) else list(value) if isinstance(value, tuple) else value


def distinct(names: list[str]) -> list[str]:
    if len(set(map(fold, names))) < len(names):
        raise InputError("holds a name twice; remove one")
    return names


def some_files(names: list[str]) -> list[str]:
    if not names:
        raise InputError("names no file; add one")
    return names


def column_or_false(value: object) -> object:
    if not (value is None or value is False or isinstance(value, str)):
        raise InputError(f"must be the name of a column, or false, not {value!r:.60}")
    return value


def sign(value: object) -> int:
    if isinstance(value, bool) or value not in (1, -1):
        raise InputError(f"must be 1, or -1 where losses are booked as negative, not {value!r:.60}")
    return 1 if value == 1 else -1


def month(value: object) -> int:
    if (number := whole("a month", value, 1)) > 12:
        raise InputError(f"must be the first month of the fiscal year, from 1 to 12, not {number}")
    return number


def years(value: object) -> tuple[int, int]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"must be the first and the last year, such as [2015, 2024], not {value!r:.60}")
    first, last = (whole("a year", year, FIRST_YEAR) for year in value)
    if not first <= last <= LAST_YEAR:
        raise InputError(f"must be the first and the last year, in that order and of four digits, not {value}")
    limits.require_at_most(limits.YEARS, last - first + 1, "years", "give only the years of collection")
    return first, last


def period(value: object) -> tuple[datetime.date, datetime.date]:
    days = [_day(day) for day in value] if isinstance(value, list | tuple) else []
    if len(days) != 2 or days[0] is None or days[1] is None:
        raise InputError(f"must be the first and the last day, such as [2015-03-01, 2024-06-30], not {value!r:.60}")
    if days[0] > days[1]:
        raise InputError(f"starts on {days[0]}, after its end on {days[1]}; swap them")
    years((days[0].year, days[1].year))
    return days[0], days[1]


def _day(value: object) -> datetime.date | None:
    with suppress(ValueError):
        if isinstance(value, datetime.date | str):
            return datetime.date.fromisoformat(str(value)[:10])
    return None


def exchange(value: object) -> dict[str, float | ByYear]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of rates, such as {{ USD = 0.92 }}, not {value!r:.60}")
    rates: dict[str, float | ByYear] = {}
    for name, rate in value.items():
        if as_currency(str(name)) in rates or not str(name).strip():
            raise InputError(f"{quoted(name)} is blank, or a currency that has a rate already; remove it")
        what = f"the rate of {quoted(name)}"
        rates[as_currency(str(name))] = _by_year(what, rate) if hasattr(rate, "items") else positive(what, rate)
    return rates


def inflation(value: object) -> float | ByYear:
    if hasattr(value, "items"):
        return _by_year("the index", value)
    if not -0.5 < (rate := finite("a yearly rate, unlike an index by year,", value)) < 1:
        raise InputError(
            f"must be a yearly rate such as 0.03 for 3%, not {rate:g}; give an index by year for one so high"
        )
    return rate


def amount(value: object) -> float:
    return non_negative("an amount", value)


def _by_year(what: str, values: object) -> ByYear:
    by_year = {}
    for year, value in values.items() if hasattr(values, "items") else ():
        if not (str(year).isdecimal() and len(str(year)) == 4):
            raise InputError(f"{what} must be given by year, such as {{ 2021 = 0.85 }}, and {quoted(year)} is no year")
        by_year[int(year)] = positive(f"{what} in {year}", value)
    return by_year
