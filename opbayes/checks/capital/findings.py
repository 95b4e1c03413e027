"""What a comparison of an annual loss with its twin says of each figure, in words."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

from opbayes.audit import Held, not_covered
from opbayes.checks.capital.annual_loss import LossComparison, PrintedQuantile
from opbayes.checks.capital.estimates import Outcome
from opbayes.covered import Covered

CHECK = "capital check"
LARGEST_UNSEEN_FACTOR = 2.0
"""A figure counts as covered only if a probability, or a mean, wrong by this factor would have shown."""
_NAMES = {"mean": "mean", "expected_shortfall": "expected shortfall", "probability_of_loss": "probability of a loss"}
_TOO_NOISY = f"the simulation is too noisy to show an error of a factor of {LARGEST_UNSEEN_FACTOR:g}"


def quantile(comparison: LossComparison, outcomes: Sequence[Outcome], index: int, key: str, name: str) -> Held:
    one, outcome = comparison.quantiles[index], outcomes[index]
    if not outcome.passed:
        side = "low" if outcome.estimate > outcome.highest else "high"
        return Held(Covered(key, name, CHECK), f"{in_words(one, outcome, name)}; the {name} is too {side}")
    if not 0 < one.value < math.inf:
        return Held(Covered(key, name, CHECK, note=f"it is {one.value:g}, which the simulation confirms"))
    # Where the VaR sits on an atom or a cliff, the probability may be noisy and the VaR still sharp.
    smallest = max(comparison.unseen_errors(index, outcome))
    if _unseen_factor(one.tail, outcome) > LARGEST_UNSEEN_FACTOR and smallest > LARGEST_UNSEEN_FACTOR - 1:
        return not_covered(key, name, f"for the {name}, {_TOO_NOISY}")
    return Held(Covered(key, name, CHECK, smallest))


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


def means(comparison: LossComparison, outcomes: Sequence[Outcome]) -> list[Held]:
    assert comparison.means is not None
    ratios = dict(zip(comparison.compared, outcomes[len(comparison.quantiles) :], strict=True))
    printed = {"mean": comparison.means.mean, "expected_shortfall": comparison.means.shortfall} | comparison.compared
    return [
        _compared(comparison, key, value, ratios[key]) if key in ratios else _not_compared(comparison, key, value)
        for key, value in printed.items()
    ]


def curve(comparison: LossComparison, outcomes: Sequence[Outcome]) -> list[Held]:
    key, name = "capital.exceedance", "exceedance curve"
    each = [quantile(comparison, outcomes, i, key, "tabulated loss") for i in range(1, len(comparison.quantiles))]
    if not each:
        return [not_covered(key, name, "its table is rough, or has no loss between 0 and infinity")]
    return as_one_figure(
        each, key, name, "on the exceedance curve, ", f"at {len(each)} points; not at the posterior means"
    )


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


def least_probability_error(comparison: LossComparison, outcomes: Sequence[Outcome]) -> float:
    printed = [one.tail for one in comparison.quantiles] + [1.0] * ("probability_of_loss" in comparison.compared)
    return min(_unseen_factor(*pair) for pair in zip(printed, outcomes, strict=False)) - 1


def _compared(comparison: LossComparison, key: str, value: float, ratio: Outcome) -> Held:
    place, name = f"capital.{key}", _NAMES[key]
    if math.isinf(value) and not ratio.passed and comparison.moments and comparison.moments.may_hide_a_tail:
        return not_covered(place, name, "it is infinite, by a tail that the simulation may never draw")
    if not ratio.passed:
        second = f"{ratio.estimate * value:.6g}" if 0 < value < math.inf else "a finite value above 0"
        return Held(Covered(place, name, CHECK), f"the {name} is {value:.6g}, but simulation gives {second}")
    if (factor := _unseen_factor(1, ratio)) > LARGEST_UNSEEN_FACTOR:
        return not_covered(place, name, f"for the {name}, {_TOO_NOISY}")
    return Held(Covered(place, name, CHECK, factor - 1 if value < math.inf else None))


def _not_compared(comparison: LossComparison, key: str, value: float) -> Held:
    assert comparison.moments is not None
    place, name = f"capital.{key}", _NAMES[key]
    if comparison.moments.extent == "unknown":
        return not_covered(place, name, "it rests on parameters beyond floating point")
    if math.isinf(value):
        return Held(Covered(place, name, CHECK, note="it is infinite, which the second route confirms"))
    cause = "the VaR is infinite" if comparison.moments.extent == "finite" else "over the priors' range it is infinite"
    return Held(Covered(place, name, CHECK), f"the {name} is {value:.6g}, but {cause}")


def _unseen_factor(printed: float, outcome: Outcome) -> float:
    low, high = outcome.shown
    return max(high / printed, printed / low) if low > 0 else math.inf
