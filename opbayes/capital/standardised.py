"""The standardised approach of the Basel Framework (OPE25), to set beside the model's total."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array, positive
from opbayes.errors import InputError
from opbayes.messages import counted
from opbayes.records import Record

BUCKETS = ((0, 1e9, 0.12), (1e9, 30e9, 0.15), (30e9, math.inf, 0.18))  # from and to in euros, and the marginal rate
SMALLEST_EVENT = 20_000  # euros
FEWEST_YEARS, MOST_YEARS = 5, 10
LOSS_FACTOR, EXPONENT, RWA_FACTOR = 15, 0.8, 12.5
ROUNDING = 1e-10  # a sum or a product this close to a limit is at it


class BookedRows(Protocol):
    """A register's rows: each one's year, the number of its event, and its amount net of all recoveries."""

    @property
    def years(self) -> NDArray[np.int64]: ...
    @property
    def events(self) -> NDArray[np.intp]: ...
    @property
    def amounts(self) -> Array: ...
    @property
    def whole_years(self) -> tuple[int, ...]: ...


@dataclass(frozen=True)
class StandardisedCapital(Record):
    """Amounts are in the bank's unit. `yearly_losses` are those of the qualifying `events` in each of `years`.

    `loss_component` is None under five years. `reason` says why the multiplier is 1, where a rule makes it so.
    """

    business_indicator: float
    euros_per_unit: float
    bic: float
    loss_component: float | None
    multiplier: float
    capital: float
    rwa: float
    reason: str | None
    years: tuple[int, ...]
    yearly_losses: tuple[float, ...]
    events: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Standardised:
    """Capital = BIC × ln(e − 1 + (LC / BIC)^0.8), where the loss component LC is 15 times the mean yearly loss.

    `business_indicator` is in the bank's unit. `multiplier` is "losses", or 1 where the supervisor has set it so.
    """

    business_indicator: float
    euros_per_unit: float
    multiplier: str | float = "losses"
    rows: BookedRows | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("business_indicator", "euros_per_unit"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        if not 1e-6 <= (euros := self.business_indicator * self.euros_per_unit) <= 1e15:
            raise InputError(
                f"business_indicator × euros_per_unit is €{euros:.3g}, which no bank has; "
                "give the indicator in the unit of the losses"
            )
        if isinstance(self.multiplier, bool) or self.multiplier not in ("losses", 1):
            raise InputError(
                f'multiplier must be "losses", or 1 where the supervisor has set it so, not {self.multiplier!r:.60}'
            )

    @property
    def smallest_event(self) -> float:
        """In the bank's unit."""
        return SMALLEST_EVENT / self.euros_per_unit

    def compute(self) -> StandardisedCapital:
        euros = self.business_indicator * self.euros_per_unit
        bic = sum(rate * max(min(euros, high) - low, 0) for low, high, rate in BUCKETS) / self.euros_per_unit
        years, yearly, events = self._yearly_losses()
        loss_component = LOSS_FACTOR * float(yearly.mean()) if len(years) >= FEWEST_YEARS else None
        reason, multiplier, warnings = self._why_one(euros, len(years)), 1.0, self.warnings
        if reason is None and loss_component is not None:
            multiplier = math.log(math.e - 1 + (loss_component / bic) ** EXPONENT)
            if not events:
                warnings += (f"no event reaches €{SMALLEST_EVENT:,}, so the loss component is 0; check euros_per_unit",)
        return StandardisedCapital(
            business_indicator=self.business_indicator,
            euros_per_unit=self.euros_per_unit,
            bic=bic,
            loss_component=loss_component,
            multiplier=multiplier,
            capital=bic * multiplier,
            rwa=RWA_FACTOR * bic * multiplier,
            reason=reason,
            years=years,
            yearly_losses=tuple(yearly.tolist()),
            events=events,
            warnings=warnings,
        )

    def _yearly_losses(self) -> tuple[tuple[int, ...], Array, int]:
        """The years that count, what the qualifying events cost in each, and the number of those events."""
        if (rows := self.rows) is None or not (years := rows.whole_years[-MOST_YEARS:]):
            return (), np.empty(0), 0
        within = np.isin(rows.years, years)
        events, amounts = rows.events[within], rows.amounts[within]
        qualifies = np.bincount(events, amounts) >= self.smallest_event * (1 - ROUNDING)
        yearly = np.bincount(rows.years[within] - years[0], amounts * qualifies[events], minlength=len(years))
        return years, yearly.astype(float), int(qualifies.sum())

    def _why_one(self, euros: float, years: int) -> str | None:
        if self.multiplier != "losses":
            return "the supervisor has set it so"
        if euros <= BUCKETS[0][1] * (1 + ROUNDING):
            return "the business indicator is at most €1bn"
        if self.rows is None:
            return "there is no register of dated losses"
        if years < FEWEST_YEARS:
            return f"the register has {counted(years, 'whole year')}, and the loss component needs {FEWEST_YEARS}"
        return None
