"""Holds one annual loss's figures against its simulated twin, and says what that shows of each."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.audit import Covered, Held, not_covered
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

CHECK = "capital check"
LARGEST_UNSEEN_FACTOR = 2.0
"""A figure counts as covered only if a probability, or a mean, wrong by this factor would have shown."""
_NAMES = {"mean": "mean", "expected_shortfall": "expected shortfall", "probability_of_loss": "probability of a loss"}
_TOO_NOISY = f"the simulation is too noisy to show an error of a factor of {LARGEST_UNSEEN_FACTOR:g}"


@dataclass(frozen=True)
class PrintedQuantile:
    """P(L > x) should pass through `tail` within `error` of `value`. An infinite one lies beyond LARGEST."""

    tail: float
    value: float
    error: float


Means = Mapping[str, tuple[float, float | None]]
"""By key, as in `_NAMES`: a printed mean, and its error if it comes from weighted points."""


class LossComparison:
    """The years are aimed at the first quantile, which is the VaR, and at any that is rarer.

    `moments` is the twin of `means`. The mean and the shortfall are compared where the twin finds them finite.
    """

    outcomes: list[Outcome]

    def __init__(
        self, candidates: list[WeightedYears], quantiles: Sequence[PrintedQuantile], means: Means | None = None
    ) -> None:
        self.quantiles, self.means, var = quantiles, means or {}, quantiles[0]
        self._x = x = min(var.value, LARGEST)
        self.moments = None if means is None else Moments(candidates, x, candidates[0].rng)
        self.compared = self._comparable()
        self._own_error = ALLOWANCE + _EVIDENCE_ERRORS * max(one.evidence_error for one in candidates)
        self._capped = [partial(Years.capped_excess, x=x)] if "expected_shortfall" in self.compared else []
        rarer = [partial(Years.exceedance, x=one.value) for one in quantiles if x < one.value < math.inf]
        self.tail = Tail(candidates, x, var.tail, [*rarer, *(self._capped if x else [])])
        self.errors = [self._error(one) for one in quantiles]

    def run(self, size: int, false_alarm: float) -> None:
        """Sets `outcomes`: each quantile's probability, then each of `compared` over its printed value."""
        expected = [self._bounds(one) for one in self.quantiles]
        expected += [Bounds.around(1, self._allowance(name) + self._sampling_error(name)) for name in self.compared]
        self.outcomes = compare(expected, self._sample, size, false_alarm)

    def unseen_errors(self, index: int) -> tuple[float, float]:
        """By how much a quantile would have had to be too low, and too high, to fail."""
        one, outcome = self.quantiles[index], self.outcomes[index]
        error, (low, high) = self.errors[index] / one.value, outcome.shown
        below, above = max(outcome.sides[0], one.tail), min(outcome.sides[1], one.tail)  # they differ at an atom
        down = self.tail.move(one.value * max(1 - error, 0), high / below) if high > below else 0.0
        up = self.tail.move(one.value * (1 + error), low / above) if low < above else 0.0
        return min(1 - math.exp(-down) + error, 1.0), math.expm1(up) + error

    def hold_quantile(self, index: int, key: str, name: str) -> Held:
        one, outcome = self.quantiles[index], self.outcomes[index]
        if not outcome.passed:
            side = "low" if outcome.estimate > outcome.highest else "high"
            return Held(Covered(key, name, CHECK), f"{in_words(one, outcome, name)}; the {name} is too {side}")
        if not 0 < one.value < math.inf:
            return Held(Covered(key, name, CHECK, note=f"it is {one.value:g}, which the simulation confirms"))
        # Where the VaR sits on an atom or a cliff, the probability may be noisy and the VaR still sharp.
        smallest = max(self.unseen_errors(index))
        if _unseen_factor(one.tail, outcome) > LARGEST_UNSEEN_FACTOR and smallest > LARGEST_UNSEEN_FACTOR - 1:
            return not_covered(key, name, f"for the {name}, {_TOO_NOISY}")
        return Held(Covered(key, name, CHECK, smallest))

    def hold_means(self) -> list[Held]:
        ratios = dict(zip(self.compared, self.outcomes[len(self.quantiles) :], strict=True))
        return [
            self._hold_compared(key, value, ratios[key]) if key in ratios else self._hold_uncompared(key, value)
            for key, (value, _) in self.means.items()
        ]

    def hold_curve(self) -> list[Held]:
        key, name = "capital.exceedance", "exceedance curve"
        each = [self.hold_quantile(i, key, "tabulated loss") for i in range(1, len(self.quantiles))]
        if not each:
            return [not_covered(key, name, "its table is rough, or has no loss between 0 and infinity")]
        note = f"at {len(each)} points; not at the posterior means"
        return as_one_figure(each, key, name, "on the exceedance curve, ", note)

    def least_probability_error(self) -> float:
        printed = [one.tail for one in self.quantiles] + [1.0] * ("probability_of_loss" in self.compared)
        return min(_unseen_factor(*pair) for pair in zip(printed, self.outcomes, strict=False)) - 1

    def _hold_compared(self, key: str, value: float, ratio: Outcome) -> Held:
        place, name = f"capital.{key}", _NAMES[key]
        if math.isinf(value) and not ratio.passed and self.moments and self.moments.may_hide_a_tail:
            return not_covered(place, name, "it is infinite, by a tail that the simulation may never draw")
        if not ratio.passed:
            second = f"{ratio.estimate * value:.6g}" if 0 < value < math.inf else "a finite value above 0"
            return Held(Covered(place, name, CHECK), f"the {name} is {value:.6g}, but simulation gives {second}")
        if (factor := _unseen_factor(1, ratio)) > LARGEST_UNSEEN_FACTOR:
            return not_covered(place, name, f"for the {name}, {_TOO_NOISY}")
        return Held(Covered(place, name, CHECK, factor - 1 if value < math.inf else None))

    def _hold_uncompared(self, key: str, value: float) -> Held:
        assert self.moments is not None
        place, name = f"capital.{key}", _NAMES[key]
        if self.moments.extent == "unknown":
            return not_covered(place, name, "it rests on parameters beyond floating point")
        if math.isinf(value):
            return Held(Covered(place, name, CHECK, note="it is infinite, which the second route confirms"))
        cause = "the VaR is infinite" if self.moments.extent == "finite" else "over the priors' range it is infinite"
        return Held(Covered(place, name, CHECK), f"the {name} is {value:.6g}, but {cause}")

    def _comparable(self) -> dict[str, float]:
        is_finite = self.moments is not None and self.moments.extent == "finite"
        has_shortfall = is_finite and self.quantiles[0].value < math.inf
        comparable = {"probability_of_loss": True, "mean": is_finite, "expected_shortfall": has_shortfall}
        return {name: self.means[name][0] for name in comparable if comparable[name] and name in self.means}

    def _sampling_error(self, name: str) -> float:
        value, error = self.means[name]
        return self._own_error - ALLOWANCE + (2 * error / value if error else 0.0)

    def _allowance(self, name: str) -> float:
        if name == "probability_of_loss":
            return ALLOWANCE
        if name == "mean" or not self._x:
            return MOMENT_ALLOWANCE
        assert self.moments is not None
        unseen = self.moments.unseen_share * min(self.compared["mean"], _HUGE) / self.quantiles[0].tail
        return MOMENT_ALLOWANCE + (unseen + 2 * self.errors[0]) / max(self.compared[name], 1e-300)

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


def in_words(one: PrintedQuantile, outcome: Outcome, name: str) -> str:
    if 0 < one.value < math.inf:
        return (
            f"simulated years exceed the {name} of {one.value:.6g} with probability {outcome.estimate:.4g}, where "
            f"{one.tail:.4g} is expected and {outcome.lowest:.4g} to {outcome.highest:.4g} would agree"
        )
    if outcome.passed:
        event = "exceed every computable loss more" if one.value else "have a loss less"
        return f"the {name} is {one.value:g}, and simulated years do {event} often than {one.tail:.4g}"
    event = "exceed every computable loss" if one.value else "have a loss"
    return f"the {name} is {one.value:g}, but simulated years {event} with probability {outcome.estimate:.4g}"


def as_one_figure(comparisons: Iterable[Held], key: str, name: str, where: str, note: str = "") -> list[Held]:
    """Under one key, so that the audit covers them as well as it covers the worst. `where` opens each problem."""
    return [
        Held(
            dataclasses.replace(
                one.covered, key=key, figure=name, note=note if one.covered.check else one.covered.note
            ),
            one.problem and where + one.problem,
        )
        for one in comparisons
    ]


def _unseen_factor(printed: float, outcome: Outcome) -> float:
    low, high = outcome.shown
    return max(high / printed, printed / low) if low > 0 else math.inf
