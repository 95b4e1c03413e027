"""The keys that say how to read each kind of table."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, model_validator

from opbayes.domains import whole
from opbayes.errors import InputError
from opbayes.names import fold
from opbayes.registers.amounts import Skip
from opbayes.sections import Section
from opbayes.tables import limits
from opbayes.tables.dates import FIRST_YEAR, LAST_YEAR


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else list(value) if isinstance(value, tuple) else value


def _distinct(names: list[str]) -> list[str]:
    if len(set(map(fold, names))) < len(names):
        raise InputError("names a column twice; remove one")
    return names


def _years(value: Any) -> tuple[int, int]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"must be the first and the last year, such as [2015, 2024], not {value!r:.60}")
    first, last = (whole("a year", year, FIRST_YEAR) for year in value)
    if not first <= last <= LAST_YEAR:
        raise InputError(f"must be the first and the last year, in that order and of four digits, not {value}")
    limits.require_at_most(limits.YEARS, last - first + 1, "years", "give only the years of collection")
    return first, last


def _column_or_false(value: Any) -> Any:
    if not (value is None or value is False or isinstance(value, str)):
        raise InputError(f"must be the name of a column, or false, not {value!r:.60}")
    return value


Names = Annotated[list[str], BeforeValidator(_as_list), AfterValidator(_distinct)]


class TableOptions(Section):
    by: Names = []
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class AmountOptions(TableOptions):
    amount: str
    currency: str | None = None
    currency_column: Annotated[str | bool | None, BeforeValidator(_column_or_false)] = None
    skip: Annotated[list[Skip], BeforeValidator(_as_list)] = []


class RegisterOptions(AmountOptions):
    date: str
    years: Annotated[tuple[int, int], BeforeValidator(_years)]
    date_order: Literal["day-first", "month-first", "year-first"] | None = None

    @model_validator(mode="after")
    def _separate_columns(self) -> "RegisterOptions":
        if fold(self.amount) in map(fold, [self.date, *self.by]):
            raise InputError("`amount` must name a column of its own, apart from `date` and `by`")
        return self


class InFile(Section):
    file: str


class TableFile(InFile, TableOptions):
    pass


class Losses(TableFile, RegisterOptions):
    pass


class Volumes(TableFile):
    year: str
    volume: str


class Opinions(TableFile):
    expert: str | None = None
    once_in: str | None = None
    above: str | None = None
    losses_per_year: str | None = None
    rate: str | None = None
    tail_index: str | None = None
    mu: str | None = None
    cv: str | None = None
    sd: str | None = None


class Statement(Section):
    """One opinion as an expert gave it: in a model file's list, or as a row of `[opinions]`."""

    expert: str | None = None
    once_in: float | None = None
    above: float | None = None
    losses_per_year: float | None = None
    rate: float | None = None
    tail_index: float | None = None
    mu: float | None = None
    cv: float | None = None
    sd: float | None = None


class IndustryCounts(TableFile):
    bank: str
    count: str
    volume: str | None = None


class IndustryLosses(TableFile, AmountOptions):
    bank: str
    threshold: float = 0
