"""The keys that say how to read each kind of table."""

import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, model_validator

from opbayes.errors import InputError
from opbayes.models import Frequency, Model, Severity
from opbayes.models.families import all_families
from opbayes.names import fold
from opbayes.registers import rules
from opbayes.registers.faults import Skip
from opbayes.registers.period import Period
from opbayes.sections import Section

Names = Annotated[list[str], BeforeValidator(rules.as_list), AfterValidator(rules.distinct)]


class TableOptions(Section):
    by: Names = []
    sheet: Names = []
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class AmountOptions(TableOptions):
    amount: str
    amount_in_text: bool = False
    sign: Annotated[int, BeforeValidator(rules.sign)] = 1
    currency: str | None = None
    currency_column: Annotated[str | bool | None, BeforeValidator(rules.column_or_false)] = None
    exchange: Annotated[dict[str, float | rules.ByYear], BeforeValidator(rules.exchange)] = {}
    skip: Annotated[list[Skip], BeforeValidator(rules.as_list)] = []

    def require_flat_rates(self) -> None:
        if any(isinstance(rate, dict) for rate in self.exchange.values()):
            raise InputError("`exchange` by year needs each row's `date`; without it, give one rate for a currency")


class RegisterOptions(AmountOptions):
    date: str | None = None
    years: Annotated[tuple[int, int] | None, BeforeValidator(rules.years)] = None
    period: Annotated[tuple[datetime.date, datetime.date] | None, BeforeValidator(rules.period)] = None
    year_starts: Annotated[int, BeforeValidator(rules.month)] = 1
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    event: str | None = None
    recoveries: str | None = None
    insurance_recoveries: str | None = None
    inflation: Annotated[float | rules.ByYear | None, BeforeValidator(rules.inflation)] = None
    collected_from: Annotated[float | None, BeforeValidator(rules.amount)] = None

    @property
    def recovery_columns(self) -> list[str]:
        return [name for name in (self.recoveries, self.insurance_recoveries) if name is not None]

    @property
    def collection(self) -> Period | None:
        if self.years:
            return Period.of_years(*self.years, self.year_starts)
        return Period(*self.period, self.year_starts) if self.period else None

    @property
    def span(self) -> tuple[int, int] | None:
        """The first and the last calendar year of collection."""
        return (period.start.year, period.end.year) if (period := self.collection) else None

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


class InFile(Section):
    file: Annotated[list[str], BeforeValidator(rules.as_list), AfterValidator(rules.some_files)]


class TableFile(InFile, TableOptions):
    pass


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


class _WithParameters(Section):
    """Also takes each family's parameters as a key."""

    model_config = ConfigDict(extra="allow")

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *spoken_parameters()]


class Opinions(_WithParameters, TableFile):
    __pydantic_extra__: dict[str, str]
    expert: str | None = None
    once_in: str | None = None
    above: str | None = None
    losses_per_year: str | None = None
    cv: str | None = None
    sd: str | None = None


class Statement(_WithParameters):
    """One opinion as an expert gave it: in a model file's list, or as a row of `[opinions]`."""

    __pydantic_extra__: dict[str, float | None]
    expert: str | None = None
    once_in: float | None = None
    above: float | None = None
    losses_per_year: float | None = None
    cv: float | None = None
    sd: float | None = None


class IndustryCounts(TableFile):
    bank: str
    count: str
    volume: str | None = None


class IndustryLosses(TableFile, AmountOptions):
    bank: str
    threshold: float = 0
