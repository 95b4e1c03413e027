"""What experts say in workshops, as opinions on a parameter. No conversion sees the bank's own losses."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.special import log_ndtr, ndtri

from opbayes.domains import non_negative, positive
from opbayes.errors import InputError


def once_in(years: float, *, volume: float = 1) -> float:
    """The opinion on the rate in "a loss once in `years` years", said of a business with this `volume`."""
    return positive("the rate", 1 / positive("once_in", years) / positive("volume", volume))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A loss above `above` occurs once in `once_in` years.

    With `rate` losses a year at or above the threshold, that says P(X > above) = 1 / (rate × once_in). Take `rate`
    from the prior or from experts. One fitted to the bank's counts would use those twice.
    """

    above: float
    once_in: float

    def __post_init__(self) -> None:
        for name in ("above", "once_in"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))

    def tail_index(self, *, rate: float, threshold: float, scale: float | None = None) -> float:
        """The opinion on the tail index of a Pareto severity, or with `scale` of a generalised Pareto."""
        surprise = log_rarity(self, rate, threshold)
        if scale is None:
            return surprise / math.log(self.above / positive("threshold", threshold))
        excess = (self.above - threshold) / positive("scale", scale)
        if surprise >= excess * (1 - 1e-9):
            raise InputError(
                f"at scale {scale:g}, even the lightest tail has a loss above {self.above:g} once in "
                f"{math.exp(excess) / rate:.3g} years, more often than once in {self.once_in:g}; "
                "revise the scenario or the scale"
            )
        return math.exp(_root(lambda t: math.exp(t) * math.log1p(excess * math.exp(-t)) - surprise, 0))

    def mu(self, *, rate: float, sigma: float, threshold: float = 0) -> float:
        """The opinion on μ of a lognormal severity, truncated if `threshold` is above 0."""
        surprise, sigma = log_rarity(self, rate, threshold), positive("sigma", sigma)
        score = float(ndtri(math.exp(-surprise)))  # (μ − log above) / σ
        if threshold > 0:
            gap = math.log(self.above / threshold) / sigma
            score = _root(lambda z: log_ndtr(z) - log_ndtr(z + gap) + surprise, score)
        return math.log(self.above) + sigma * score


def log_rarity(scenario: Scenario, rate: float, threshold: float) -> float:
    """−log P(X > above)."""
    if scenario.above <= non_negative("threshold", threshold):
        raise InputError(
            f"a scenario's loss must lie above the threshold {threshold:g}, but is {scenario.above:g}; "
            "check that both are in the same unit"
        )
    if positive("rate", rate) * scenario.once_in <= 1:
        raise InputError(
            f"a loss above {scenario.above:g} once in {scenario.once_in:g} years is no rarer than a loss of any size, "
            f"at {rate:.4g} a year; revise the scenario, or the rate that it is converted at"
        )
    return math.log(rate) + math.log(scenario.once_in)


def _root(increasing: Callable[[float], float], start: float) -> float:
    from scipy.optimize import brentq

    for width in (2.0**power for power in range(10)):
        if increasing(start - width) <= 0 <= increasing(start + width):
            return float(brentq(increasing, start - width, start + width, xtol=1e-14))
    raise InputError("no plausible severity of this family gives the scenario; revise it, or check its unit")
