"""What experts say in workshops, and its conversion to an opinion on one parameter, which never sees the losses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from scipy.special import log_ndtr, ndtri

from opbayes.domains import non_negative, positive
from opbayes.errors import InputError
from opbayes.messages import figure

_FORMS = [{"typical"}, *({loss, rarity} for loss in ("above", "between") for rarity in ("once_in", "one_loss_in"))]


def once_in(years: float, *, volume: float = 1) -> float:
    """The opinion on the rate in "a loss once in `years` years", said of a business with this `volume`."""
    return positive("the rate", 1 / positive("once_in", years) / positive("volume", volume))


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """One statement: a loss `above` an amount, or `between` two, occurs `once_in` so many years or is `one_loss_in` so
    many. `above="any"` speaks of every recorded loss, and `typical` is the median loss.

    A `Workshop` makes it evidence on the whole cell. `tail_index` and `mu` turn it into an opinion on one parameter,
    which is right only where the severity has no other unknown. Take their `rate` from the prior or from experts.
    """

    above: float | Literal["any"] | None = None
    once_in: float | None = None
    between: Sequence[float] | None = None
    one_loss_in: float | None = None
    typical: float | None = None

    def __post_init__(self) -> None:
        if set(given := self.given()) not in _FORMS:
            raise InputError(
                "a statement takes above or between, with once_in or one_loss_in; or typical alone. "
                f"This one has {' and '.join(given) or 'nothing'}"
            )
        if self.between is not None:
            if isinstance(self.between, str) or not hasattr(self.between, "__len__") or len(self.between) != 2:
                raise InputError(f"between must be two amounts, such as [5000, 25000], not {self.between!r:.60}")
            low, high = non_negative("between", self.between[0]), positive("between", self.between[1])
            if low >= high:
                raise InputError(f"between must rise, but is [{low:g}, {high:g}]")
            vars(self)["between"] = low, high
        is_any = isinstance(self.above, str) and self.above == "any"
        vars(self).update({k: positive(k, x) for k, x in given.items() if k not in ("between", "above" * is_any)})
        if self.one_loss_in is not None and (is_any or self.one_loss_in <= 1):
            raise InputError("one_loss_in must exceed 1, and speak of some of the losses and not of any")

    def given(self) -> dict[str, object]:
        """The keys that were stated."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def band(self) -> tuple[float, float]:
        """It speaks of the losses above the first amount and up to the second."""
        if self.between is not None:
            return self.between[0], self.between[1]
        return self.typical or (self.above if isinstance(self.above, float) else 0.0), math.inf

    @property
    def rarity(self) -> float:
        """One such loss in this many years, or losses."""
        return self.once_in or self.one_loss_in or 2.0

    @property
    def words(self) -> str:
        low, high = self.band
        if self.typical:
            return f"the typical loss is {figure(low)}"
        loss = f"above {figure(low)}" if low else "of any size"
        loss = f"between {figure(low)} and {figure(high)}" if self.between else loss
        if self.once_in is None:
            return f"one loss in {figure(self.rarity)} is {loss}"
        return f"a loss {loss} once in {figure(self.rarity)} {'year' if self.rarity == 1 else 'years'}"

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{name}={value!r}' for name, value in self.given().items())})"

    def tail_index(self, *, rate: float, threshold: float, scale: float | None = None) -> float:
        """The opinion on the tail index of a Pareto severity, or with `scale` of a generalised Pareto."""
        surprise = log_rarity(self, rate, threshold)
        if scale is None:
            return surprise / math.log(self.band[0] / positive("threshold", threshold))
        excess = (self.band[0] - threshold) / positive("scale", scale)
        if surprise >= excess * (1 - 1e-9):
            raise InputError(
                f"at scale {scale:g}, even the lightest tail has a loss above {self.band[0]:g} once in "
                f"{math.exp(excess) / rate:.3g} years, more often than once in {self.rarity:g}; "
                "revise the scenario or the scale"
            )
        return math.exp(_root(lambda t: math.exp(t) * math.log1p(excess * math.exp(-t)) - surprise, 0))

    def mu(self, *, rate: float, sigma: float, threshold: float = 0) -> float:
        """The opinion on μ of a lognormal severity, truncated if `threshold` is above 0."""
        surprise, sigma = log_rarity(self, rate, threshold), positive("sigma", sigma)
        score = float(ndtri(math.exp(-surprise)))  # (μ − log above) / σ
        if threshold > 0:
            gap = math.log(self.band[0] / threshold) / sigma
            score = _root(lambda z: log_ndtr(z) - log_ndtr(z + gap) + surprise, score)
        return math.log(self.band[0]) + sigma * score


def log_rarity(scenario: Scenario, rate: float, threshold: float) -> float:
    """−log P(X > above)."""
    if scenario.above is None or scenario.once_in is None:
        raise InputError(f"only above with once_in converts to an opinion; put {scenario!r} in a Workshop")
    if scenario.band[0] <= non_negative("threshold", threshold):
        raise InputError(
            f"a scenario's loss must lie above the threshold {threshold:g}, but is {scenario.band[0]:g}; "
            "check that both are in the same unit"
        )
    if positive("rate", rate) * scenario.rarity <= 1:
        raise InputError(
            f"a loss above {scenario.band[0]:g} once in {scenario.rarity:g} years is no rarer than a loss of any size, "
            f"at {rate:.4g} a year; revise the scenario, or the rate that it is converted at"
        )
    return math.log(rate) + math.log(scenario.rarity)


def _root(increasing: Callable[[float], float], start: float) -> float:
    from scipy.optimize import brentq

    for width in (2.0**power for power in range(10)):
        if increasing(start - width) <= 0 <= increasing(start + width):
            return float(brentq(increasing, start - width, start + width, xtol=1e-14))
    raise InputError("no plausible severity of this family gives the scenario; revise it, or check its unit")
