"""The keys that say how to read each kind of table, and the rules for their values."""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, Generic, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict, model_validator

from opbayes.domains import finite, non_negative, positive, whole
from opbayes.errors import InputError
from opbayes.messages import quoted
from opbayes.models import Frequency, Model, Severity
from opbayes.models.families import all_families
from opbayes.names import fold
from opbayes.records import Json
from opbayes.registers.faults import Skip
from opbayes.registers.headers import holds_currencies
from opbayes.registers.period import Period
from opbayes.sections import Section
from opbayes.tables import limits
from opbayes.tables.currencies import as_currency
from opbayes.tables.dates import FIRST_YEAR, LAST_YEAR

ByYear = dict[int, float]
Value = TypeVar("Value")


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else list(value) if isinstance(value, tuple) else value


def _distinct(names: list[str]) -> list[str]:
    if len(set(map(fold, names))) < len(names):
        raise InputError("holds a name twice; remove one")
    return names


def _some_files(names: list[str]) -> list[str]:
    if not names:
        raise InputError("names no file; add one")
    return names


def _column_or_false(value: object) -> object:
    if not (value is None or value is False or isinstance(value, str)):
        raise InputError(f"must be the name of a column, or false, not {value!r:.60}")
    return value


def _sign(value: object) -> int:
    if isinstance(value, bool) or value not in (1, -1):
        raise InputError(f"must be 1, or -1 where losses are booked as negative, not {value!r:.60}")
    return 1 if value == 1 else -1


def _month(value: object) -> int:
    if (number := whole("a month", value, 1)) > 12:
        raise InputError(f"must be the first month of the fiscal year, from 1 to 12, not {number}")
    return number


def _years(value: object) -> tuple[int, int]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"must be the first and the last year, such as [2015, 2024], not {value!r:.60}")
    first, last = (whole("a year", year, FIRST_YEAR) for year in value)
    if not first <= last <= LAST_YEAR:
        raise InputError(f"must be the first and the last year, in that order and of four digits, not {value}")
    limits.require_at_most(limits.YEARS, last - first + 1, "years", "give only the years of collection")
    return first, last


def _period(value: object) -> tuple[datetime.date, datetime.date]:
    days = [_day(day) for day in value] if isinstance(value, list | tuple) else []
    if len(days) != 2 or days[0] is None or days[1] is None:
        raise InputError(f"must be the first and the last day, such as [2015-03-01, 2024-06-30], not {value!r:.60}")
    if days[0] > days[1]:
        raise InputError(f"starts on {days[0]}, after its end on {days[1]}; swap them")
    _years((days[0].year, days[1].year))
    return days[0], days[1]


def _day(value: object) -> datetime.date | None:
    with suppress(ValueError):
        if isinstance(value, datetime.date | str):
            return datetime.date.fromisoformat(str(value)[:10])
    return None


def _exchange(value: object) -> dict[str, float | ByYear]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of rates, such as {{ USD = 0.92 }}, not {value!r:.60}")
    rates: dict[str, float | ByYear] = {}
    for name, rate in value.items():
        if as_currency(str(name)) in rates or not str(name).strip():
            raise InputError(f"{quoted(name)} is blank, or a currency that has a rate already; remove it")
        what = f"the rate of {quoted(name)}"
        rates[as_currency(str(name))] = _by_year(what, rate) if hasattr(rate, "items") else positive(what, rate)
    return rates


def _inflation(value: object) -> float | ByYear:
    if hasattr(value, "items"):
        return _by_year("the index", value)
    if not -0.5 < (rate := finite("a yearly rate, unlike an index by year,", value)) < 1:
        raise InputError(
            f"must be a yearly rate such as 0.03 for 3%, not {rate:g}; give an index by year for one so high"
        )
    return rate


def _by_year(what: str, values: Json) -> ByYear:
    by_year = {}
    for year, value in values.items():
        if not (str(year).isdecimal() and len(str(year)) == 4):
            raise InputError(f"{what} must be given by year, such as {{ 2021 = 0.85 }}, and {quoted(year)} is no year")
        by_year[int(year)] = positive(f"{what} in {year}", value)
    return by_year


Names = Annotated[list[str], BeforeValidator(_as_list), AfterValidator(_distinct)]


class TableOptions(Section):
    by: Names = []
    sheet: Names = []
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class AmountOptions(TableOptions):
    amount: str
    amount_in_text: bool = False
    sign: Annotated[int, BeforeValidator(_sign)] = 1
    currency: str | None = None
    currency_column: Annotated[str | bool | None, BeforeValidator(_column_or_false)] = None
    exchange: Annotated[dict[str, float | ByYear], BeforeValidator(_exchange)] = {}
    skip: Annotated[list[Skip], BeforeValidator(_as_list)] = []

    def may_name_currencies(self, column: str, sample: Sequence[object]) -> bool:
        return self.currency_column is None and holds_currencies(column, sample)

    def require_flat_rates(self) -> None:
        if any(isinstance(rate, dict) for rate in self.exchange.values()):
            raise InputError("`exchange` by year needs each row's `date`; without it, give one rate for a currency")


class RegisterOptions(AmountOptions):
    date: str | None = None
    years: Annotated[tuple[int, int] | None, BeforeValidator(_years)] = None
    period: Annotated[tuple[datetime.date, datetime.date] | None, BeforeValidator(_period)] = None
    year_starts: Annotated[int, BeforeValidator(_month)] = 1
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    event: str | None = None
    recoveries: str | None = None
    insurance_recoveries: str | None = None
    inflation: Annotated[float | ByYear | None, BeforeValidator(_inflation)] = None
    collected_from: Annotated[float | None, BeforeValidator(partial(non_negative, "an amount"))] = None

    @property
    def recovery_columns(self) -> list[str]:
        return [name for name in (self.recoveries, self.insurance_recoveries) if name is not None]

    @property
    def collection(self) -> Period | None:
        if self.years:
            return Period.of_years(*self.years, self.year_starts)
        return Period(*self.period, self.year_starts) if self.period else None

    @model_validator(mode="after")
    def _keys_agree(self) -> "RegisterOptions":
        columns = [self.amount, *self.recovery_columns, self.date, self.event, *self.by]
        names = [fold(name) for name in columns if name is not None]
        for key in ("amount", "recoveries", "insurance_recoveries", "event"):
            if (name := getattr(self, key)) is not None and names.count(fold(name)) > 1:
                raise InputError(f"`{key}` must name a column of its own, which no other key names")
        if self.years and self.period:
            raise InputError("has both `years` and `period`; keep one")
        if self.date is not None and not self.collection:
            raise InputError("needs the key `years`, or `period` for part years; add it")
        if self.inflation is not None and self.collected_from is None:
            raise InputError(
                "`inflation` needs `collected_from`, the amount from which losses were recorded at the time (0 if all "
                "were): inflating old losses raises the amount from which the register is complete"
            )
        if self.date is None:
            self.require_flat_rates()
            if self.inflation is not None:
                raise InputError("`inflation` needs each row's `date`; add it")
        return self


class TableFile(TableOptions):
    file: Annotated[list[str], BeforeValidator(_as_list), AfterValidator(_some_files)]


class Losses(TableFile, RegisterOptions):
    pass


class Volumes(TableFile):
    year: str
    volume: str


def spoken_parameters(kind: type = Model) -> list[str]:
    """What experts can speak of. Families can be added at any time."""
    families = [family for family in all_families().values() if issubclass(family, kind)]
    further = ["trend"] * issubclass(Frequency, kind) + ["tail_share"] * issubclass(Severity, kind)
    names = [*(family.parameter for family in families), *(n for family in families for n in family.law_parameters)]
    return list(dict.fromkeys([*names, *further]))


class _OpinionKeys(Section, Generic[Value]):
    """Also takes each family's parameters as a key."""

    model_config = ConfigDict(extra="allow")

    expert: str | None = None
    once_in: Value | None = None
    above: Value | None = None
    losses_per_year: Value | None = None
    cv: Value | None = None
    sd: Value | None = None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *spoken_parameters()]


class Opinions(_OpinionKeys[str], TableFile):
    __pydantic_extra__: dict[str, str]


class Statement(_OpinionKeys[float]):
    """One opinion as an expert gave it: in a model file's list, or as a row of `[opinions]`."""

    __pydantic_extra__: dict[str, float | None]


def _column_or_number(value: object) -> object:
    return value if isinstance(value, str) else non_negative("a value that names no column", value)


class _WorkshopErrors(TableFile):
    cv: Annotated[str | float | None, BeforeValidator(_column_or_number)] = None
    shared: Annotated[str | float | None, BeforeValidator(_column_or_number)] = None


class Workshops(_WorkshopErrors):
    workshop: str | None = None
    above: str | None = None
    up_to: str | None = None
    once_in: str | None = None
    one_loss_in: str | None = None
    typical: str | None = None


class Scenarios(_WorkshopErrors):
    name: str
    once_in: str
    typical: str
    worst: str
    worst_once_in: str | None = None
    worst_one_loss_in: str | None = None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [key for key in cls.model_fields if key != "by"]


class IndustryCounts(TableFile):
    bank: str
    count: str
    volume: str | None = None


class IndustryLosses(TableFile, AmountOptions):
    bank: str
    threshold: float = 0
