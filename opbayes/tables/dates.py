"""Reading a column of dates or years, in one order for the whole column. A date is the integer yyyymmdd."""

import calendar
import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opbayes.messages import AmbiguityError, quoted

ORDERS = ("day-first", "month-first", "year-first")
FIRST_YEAR, LAST_YEAR = 1000, 2999
UNREADABLE = 0

# English, German, French, Italian, Spanish and Dutch. A word that starts the name of just one month is that month.
_MONTHS = (
    "january januar jänner janvier gennaio enero januari",
    "february februar février fevrier febbraio febrero februari",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril aprile abril",
    "may mai maggio mayo mei",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august août aout agosto augustus",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember décembre decembre dicembre diciembre",
)
_TIME = re.compile(
    r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]\.?m\.?)?(?: ?[a-z]{1,4})?(?: ?[+-]\d\d:?(?:\d\d)?)?\s*", re.IGNORECASE
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-./ ]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_NUMBER = re.compile(r"\d{4,8}(?:[.,]\d+)?")

Parts = tuple[str, str, str]  # year, month and day; month and day are "" where the value has none


@dataclass(frozen=True)
class Dates:
    values: NDArray[np.int64]  # one for each row; UNREADABLE where there is none
    format: str
    note: str | None = None


def looks_like_date(value: Any) -> bool:
    return bool(_readings(value))


def read_dates(
    values: Sequence[Any],
    codes: NDArray[np.intp],
    *,
    order: str | None = None,
    years: tuple[int, int] | None = None,
    epoch: int = 1900,
) -> Dates:
    """Dates of the rows `values[codes]`. `years` places two-digit years in their century."""
    days: dict[Any, int] = {}  # timestamps are many, and their days few
    codes = np.array([days.setdefault(_without_time(value), len(days)) for value in values], dtype=np.intp)[codes]
    readings = [_readings(day, epoch) for day in days]
    centre = sum(years) // 2 if years else 2018

    def under(name: str) -> NDArray[np.int64]:
        return np.array([_date(options.get(name), centre) for options in readings], dtype=np.int64)[codes]

    dates, kind = under("any"), "dates"
    # Among years or written dates, a lone five-digit number is a slip and not a day count.
    serial = under("serial")
    native = np.array([isinstance(day, datetime.date) for day in days], dtype=bool)[codes]
    if serial.any() and 2 * ((serial > 0) | native).sum() > codes.size:
        dates, kind = dates + serial, "Excel day numbers"
    elif not (dates % 10_000).any():
        kind = "years"
    ordered = np.array([bool(options.keys() & ORDERS) for options in readings], dtype=bool)[codes]
    if not ordered.any():
        return Dates(dates, kind)
    candidates = {name: under(name)[ordered] for name in ([order] if order else ORDERS)}
    chosen, settled = _choose_order(candidates, years, lambda row: list(days)[codes[ordered][row]])
    dates[ordered] = candidates[chosen]
    note = (
        f"dates could be day-first or month-first, and were read as {chosen}; this changes the order of losses "
        "within a year and no estimate; `date_order` settles it"
    )
    return Dates(dates, chosen, None if settled else note)


def _choose_order(
    candidates: dict[str, NDArray[np.int64]], years: tuple[int, int] | None, text_of: Callable[[Any], Any]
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
        if (differs := both & (candidates[name] // 10_000 != chosen // 10_000)).any():
            row = differs.argmax()
            raise AmbiguityError(
                f"{quoted(text_of(row))} lies in {chosen[row] // 10_000} if dates are {names[0]} and in "
                f'{candidates[name][row] // 10_000} if they are {name}; set date_order = "{names[0]}" or "{name}"',
                "date_order",
                names,
            )
    return names[0], all(np.array_equal(candidates[name], chosen) for name in names)


def _is_sorted(dates: NDArray[np.int64]) -> bool:
    """Whether the dates run one way, and are too many to do so by chance."""
    steps = np.diff(dates[dates != UNREADABLE])
    return bool(np.count_nonzero(steps) >= 7 and ((steps >= 0).all() or (steps <= 0).all()))


def _without_time(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, str):
        colon = value.find(":")
        start = colon - 1 - value[colon - 2 : colon - 1].isdigit()
        if colon > 5 and not value[start - 1].isdigit() and _TIME.fullmatch(value, start):
            return value[:start].rstrip(" ,_T\xa0").removesuffix(" at")
        return value
    return int(value) if isinstance(value, float) and 10_000 <= value < 100_000 else value


def _readings(value: Any, epoch: int = 1900) -> dict[str, Parts]:
    """What `value` means: under "any" order, as a "serial" day number, or under each of ORDERS."""
    value = _without_time(value)
    if isinstance(value, datetime.date):
        return {"any": (f"{value.year:04}", str(value.month), str(value.day))}
    text = f"{value:.15g}" if isinstance(value, Real) else " ".join(str(value).casefold().lstrip("'").split())
    if _NUMBER.fullmatch(text):
        return _number_readings(text, epoch)
    if match := _THREE_NUMBERS.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4:
            return {"any": (a, b, c)}
        return {"day-first": (c, b, a), "month-first": (c, a, b), "year-first": (a, b, c)}
    if match := re.fullmatch(r"(\d{4})[-/](\d\d?)|(\d\d?)[-/.](\d{4})", text):
        return {"any": (match[1] or match[4], match[2] or match[3], "")}
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return {"any": (match[1] or match[4], str(3 * int(match[2] or match[3]) - 2), "")}
    if match := re.fullmatch(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]", text):
        return {"any": (match[1], match[2], match[3])}
    return _named_month_readings(text)


def _number_readings(text: str, epoch: int) -> dict[str, Parts]:
    digits, _, fraction = text.replace(",", ".").partition(".")
    if len(digits) == 5:
        start = datetime.date(1904, 1, 1) if epoch == 1904 else datetime.date(1899, 12, 30)
        return {"serial": _readings(start + datetime.timedelta(int(digits)))["any"]}
    if fraction.strip("0") or (len(digits) > 4 and not (len(digits) == 8 and digits[:2] in ("19", "20"))):
        return {}
    return {"any": (digits[:4], digits[4:6], digits[6:])}


def _named_month_readings(text: str) -> dict[str, Parts]:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", _WEEKDAY.sub("", text))
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or any(len(number) > 4 for number in numbers):
        return {}
    months = [str(number) for number, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
    if len(months) != 1 or len(numbers) not in (1, 2):
        return {}
    if len(numbers[0]) == 4:
        return {"any": (numbers[0], months[0], "".join(numbers[1:]))}
    return {"any": (numbers[1], months[0], numbers[0])} if len(numbers) == 2 else {}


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
