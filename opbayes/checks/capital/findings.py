"""What a comparison of an annual loss with its twin says of each figure, in words."""

from __future__ import annotations

import math
from collections.abc import Sequence

from opbayes.checks.capital.annual_loss import Comparison
from opbayes.checks.capital.estimates import Finding, Outcome, summary
from opbayes.covered import Covered

CHECK = "capital check"
LARGEST_UNSEEN_FACTOR = 2.0
"""A figure counts as covered only if a probability, or a mean, wrong by this factor would have shown."""
_NAMES = {"mean": "mean", "expected_shortfall": "expected shortfall", "probability_of_loss": "probability of a loss"}
_TOO_NOISY = f"the simulation is too noisy to show an error of a factor of {LARGEST_UNSEEN_FACTOR:g}"


def quantile(comparison: Comparison, outcomes: Sequence[Outcome], index: int, key: str, name: str) -> Finding:
    one, outcome = comparison.quantiles[index], outcomes[index]
    ordinary, side = 0 < one.value < math.inf, "low" if outcome.estimate > outcome.highest else "high"
    if ordinary:
        words = (
            f"simulated years exceed the {name} of {one.value:.6g} with probability {outcome.estimate:.4g}, where "
            f"{one.tail:.4g} is expected and {outcome.lowest:.4g} to {outcome.highest:.4g} would agree"
        )
    elif outcome.passed:
        event = "exceed every computable loss more" if one.value else "have a loss less"
        words = f"the {name} is {one.value:g}, and simulated years do {event} often than {one.tail:.4g}"
    else:
        event = "exceed every computable loss" if one.value else "have a loss"
        words = f"the {name} is {one.value:g}, but simulated years {event} with probability {outcome.estimate:.4g}"
    if not outcome.passed:
        return Finding(Covered(key, name, CHECK), "fail", f"{words}; the {name} is too {side}")
    if not ordinary:
        return Finding(
            Covered(key, name, CHECK, note=f"it is {one.value:g}, which the simulation confirms"), reason=words
        )
    # Where the VaR sits on an atom or a cliff, the probability may be noisy and the VaR still sharp.
    smallest = max(comparison.unseen_errors(index, outcome))
    if _unseen_factor(one.tail, outcome) > LARGEST_UNSEEN_FACTOR and smallest > LARGEST_UNSEEN_FACTOR - 1:
        return Finding(Covered(key, name, note=f"for the {name}, {_TOO_NOISY}"))
    return Finding(Covered(key, name, CHECK, smallest), reason=words)


def means(comparison: Comparison, outcomes: Sequence[Outcome]) -> list[Finding]:
    assert comparison.means is not None
    ratios = dict(zip(comparison.compared, outcomes[len(comparison.quantiles) :], strict=True))
    claimed = {"mean": comparison.means.mean, "expected_shortfall": comparison.means.shortfall} | comparison.compared
    return [
        _compared(comparison, key, value, ratios[key]) if key in ratios else _not_compared(comparison, key, value)
        for key, value in claimed.items()
    ]


def curve(comparison: Comparison, outcomes: Sequence[Outcome]) -> Finding:
    key, name = "capital.exceedance", "exceedance curve"
    each = [quantile(comparison, outcomes, i, key, "tabulated loss") for i in range(1, len(comparison.quantiles))]
    if not each:
        return Finding(Covered(key, name, note="its table is rough, or has no loss between 0 and infinity"))
    return joined(each, key, name, "on the exceedance curve, ", f"at {len(each)} points; not at the posterior means")


def joined(findings: Sequence[Finding], key: str, name: str, where: str, note: str = "") -> Finding:
    """One finding for several figures, which covers them as well as it covers the worst."""
    verdict, reason = summary(findings)
    if missed := [finding.covered for finding in findings if finding.covered.check is None]:
        return Finding(Covered(key, name, note=missed[0].note), verdict, where + reason)
    sizes = [finding.covered.smallest for finding in findings if finding.covered.smallest is not None]
    return Finding(Covered(key, name, CHECK, max(sizes, default=None), note=note), verdict, where + reason)


def required(finding: Finding) -> Finding:
    """Without this figure there is no pass."""
    return finding if finding.covered.check else Finding(finding.covered, "inconclusive", finding.covered.note)


def least_probability_error(comparison: Comparison, outcomes: Sequence[Outcome]) -> float:
    claimed = [one.tail for one in comparison.quantiles] + [1.0] * ("probability_of_loss" in comparison.compared)
    return min(_unseen_factor(*pair) for pair in zip(claimed, outcomes, strict=False)) - 1


def _compared(comparison: Comparison, key: str, value: float, ratio: Outcome) -> Finding:
    place, name = f"capital.{key}", _NAMES[key]
    if math.isinf(value) and not ratio.passed and comparison.moments and comparison.moments.may_hide_a_tail:
        return Finding(Covered(place, name, note="it is infinite, by a tail that the simulation may not reach"))
    if not ratio.passed:
        second = f"{ratio.estimate * value:.6g}" if 0 < value < math.inf else "a finite value above 0"
        return Finding(Covered(place, name, CHECK), "fail", f"the {name} is {value:.6g}, but simulation gives {second}")
    if (factor := _unseen_factor(1, ratio)) > LARGEST_UNSEEN_FACTOR:
        return Finding(Covered(place, name, note=f"for the {name}, {_TOO_NOISY}"))
    return Finding(Covered(place, name, CHECK, factor - 1 if value < math.inf else None))


def _not_compared(comparison: Comparison, key: str, value: float) -> Finding:
    assert comparison.moments is not None
    place, name = f"capital.{key}", _NAMES[key]
    if comparison.moments.extent == "unknown":
        return Finding(Covered(place, name, note="it rests on parameters beyond floating point"))
    if math.isinf(value):
        return Finding(Covered(place, name, CHECK, note="it is infinite, which the second route confirms"))
    cause = "the VaR is infinite" if comparison.moments.extent == "finite" else "over the priors' range it is infinite"
    return Finding(Covered(place, name, CHECK), "fail", f"the {name} is {value:.6g}, but {cause}")


def _unseen_factor(claimed: float, outcome: Outcome) -> float:
    low, high = outcome.shown
    return max(high / claimed, claimed / low) if low > 0 else math.inf
