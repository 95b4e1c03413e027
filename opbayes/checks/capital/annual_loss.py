"""Holds one annual loss's figures against its simulated twin."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.capital import AnnualLoss
from opbayes.capital.inversion.solver import LARGEST
from opbayes.capital.simulation.means import Moments
from opbayes.capital.simulation.tail import Tail
from opbayes.capital.simulation.weighted import WeightedYears
from opbayes.capital.simulation.years import Years
from opbayes.checks.capital.estimates import Bounds, Outcome, compare
from opbayes.domains import Array

ALLOWANCE = 2e-4
"""Relative, for what the posteriors' own tables may be off by."""
MOMENT_ALLOWANCE = 1e-3
"""The error up to which a mean or a shortfall is printed without a note."""
TABLE_ERROR = 0.05
"""What a table of quantiles may be off by near a step or a kink, such as twice the threshold."""
_HUGE = 1e300
_EVIDENCE_ERRORS = 6  # standard errors of a sampled marginal likelihood, by which the simulation divides
_MEAN_POINTS = 4  # years for each point at which a mean is sampled


@dataclass(frozen=True)
class PrintedQuantile:
    """P(L > x) should pass through `tail` within `error` of `value`. An infinite one lies beyond LARGEST."""

    tail: float
    value: float
    error: float


@dataclass(frozen=True)
class Means:
    any_loss: float | None
    mean: float
    shortfall: float
    errors: Mapping[str, float | None]  # where they come from weighted points


class LossComparison:
    """The years are aimed at the first quantile, which is the VaR, and at any that is rarer.

    `moments` is the twin of `means`. The mean and the shortfall are compared where the twin finds them finite.
    """

    def __init__(
        self, candidates: list[WeightedYears], quantiles: Sequence[PrintedQuantile], means: Means | None = None
    ) -> None:
        self.quantiles, self.means, var = quantiles, means, quantiles[0]
        self._x = x = min(var.value, LARGEST)
        self.moments = None if means is None else Moments(candidates, x, candidates[0].rng)
        self.compared = self._comparable()
        self._own_error = ALLOWANCE + _EVIDENCE_ERRORS * max(one.evidence_error for one in candidates)
        self._capped = [partial(Years.capped_excess, x=x)] if "expected_shortfall" in self.compared else []
        rarer = [partial(Years.exceedance, x=one.value) for one in quantiles if x < one.value < math.inf]
        self.tail = Tail(candidates, x, var.tail, [*rarer, *(self._capped if x else [])])
        self.errors = [self._error(one) for one in quantiles]

    def run(self, size: int, false_alarm: float) -> list[Outcome]:
        """For each quantile, the probability. Then for each of `compared`, its ratio to the printed value."""
        expected = [self._bounds(one) for one in self.quantiles]
        expected += [Bounds.around(1, self._allowance(name) + self._sampling_error(name)) for name in self.compared]
        return compare(expected, self._sample, size, false_alarm)

    def unseen_errors(self, index: int, outcome: Outcome) -> tuple[float, float]:
        """By how much a quantile would have had to be too low, and too high, to fail."""
        one, (low, high) = self.quantiles[index], outcome.shown
        error = self.errors[index] / one.value
        below, above = max(outcome.sides[0], one.tail), min(outcome.sides[1], one.tail)  # they differ at an atom
        down = self.tail.move(one.value * max(1 - error, 0), high / below) if high > below else 0.0
        up = self.tail.move(one.value * (1 + error), low / above) if low < above else 0.0
        return min(1 - math.exp(-down) + error, 1.0), math.expm1(up) + error

    def _comparable(self) -> dict[str, float]:
        if self.means is None or self.moments is None:
            return {}
        printed = {} if self.means.any_loss is None else {"probability_of_loss": self.means.any_loss}
        if self.moments.extent == "finite":
            printed["mean"] = self.means.mean
            printed |= {"expected_shortfall": self.means.shortfall} if self.quantiles[0].value < math.inf else {}
        return printed

    def _sampling_error(self, name: str) -> float:
        assert self.means is not None
        error = self.means.errors[name]
        return self._own_error - ALLOWANCE + (2 * error / self.compared[name] if error else 0.0)

    def _allowance(self, name: str) -> float:
        if name == "probability_of_loss":
            return ALLOWANCE
        if name == "mean" or not self._x:
            return MOMENT_ALLOWANCE
        assert self.means is not None and self.moments is not None
        unseen = self.moments.unseen_share * min(self.means.mean, _HUGE) / self.quantiles[0].tail
        return MOMENT_ALLOWANCE + (unseen + 2 * self.errors[0]) / max(self.means.shortfall, 1e-300)

    def _error(self, one: PrintedQuantile) -> float:
        if not 0 < one.value < math.inf:
            return 0.0
        return max(one.error, 1e-9 * one.value) + self.tail.approximation_error(one.value)

    def _bounds(self, one: PrintedQuantile) -> Bounds:
        bounds = Bounds.around(one.tail, self._own_error)
        return Bounds(bounds.least if one.value else 0.0, bounds.most if one.value < math.inf else 1.0)

    def _sample(self, replicates: int, size: int) -> Array:
        exceedances = [
            partial(Years.exceedance, x=float(np.clip(one.value + side * error, 0, LARGEST)))
            for one, error in zip(self.quantiles, self.errors, strict=True)
            for side in (-1, 1)
        ]
        found = self.tail.estimates([*exceedances, *self._capped], replicates, size)
        rows = list(found[: len(exceedances)].reshape(-1, 2, replicates))
        if self.moments is not None and self.compared:
            any_loss, mean, excess = self.moments.log_estimates(replicates, size // _MEAN_POINTS)
            # (L − x)⁺ is the single losses' excesses over x, and then that of the sum of what is left of them.
            tail = self.quantiles[0].tail
            shortfall = np.logaddexp(excess, np.log(found[-1] + self._x * tail + 1e-300)) - math.log(tail)
            logs = {"probability_of_loss": any_loss, "mean": mean, "expected_shortfall": shortfall}
            rows += [np.tile(_ratio(logs[name], printed), (2, 1)) for name, printed in self.compared.items()]
        return np.array(rows)


def table_error(loss: AnnualLoss) -> float:
    """What a loss from its table of quantiles may be off by. Infinite for a table that is known to be rough."""
    return TABLE_ERROR if loss.law.table.accurate else math.inf


def _ratio(logs: Array, printed: float) -> Array:
    """A mean beyond floating point is rightly printed as infinite."""
    return np.exp(np.minimum(np.minimum(logs, math.log(_HUGE)) - math.log(np.clip(printed, 1e-300, _HUGE)), 600))
