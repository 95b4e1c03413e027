"""The mean and expected shortfall of a cell's annual loss, which may be infinite.

E L = E N · E X, and the shortfall is VaR + E(L − VaR)⁺ / (1 − level) (Acerbi and Tasche 2002). That excess comes from
the inversion for losses up to a cap far above the VaR, and from the law of one loss beyond it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from opbayes.capital.counts import AnnualCount
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import ACCURACY
from opbayes.capital.inversion.solver import Quantile
from opbayes.capital.parameters import PairedParameters, Parameters
from opbayes.capital.sizes import Sizes
from opbayes.capital.whole_range import WeightedDensity
from opbayes.domains import Array, Numbers, Values
from opbayes.errors import NumericalError
from opbayes.laws.base import SizeLaw, along_new_axis

_NODES_ERROR, _POINTS_ERROR, _PADDING = 1e-5, 5e-3, 1e-6
_NOTABLE_POINTS_ERROR = 0.05
_CAP = "set a cap on one loss"
_MOST_IMPLAUSIBLE, _FAR_COUNT = 0.1, 1e-4

Terms = Sequence[tuple[float, Callable[[Values], Numbers]]]


@dataclass(frozen=True)
class Moment:
    value: float
    error: float = 0.0
    cause: str | None = None  # why it is infinite, and the remedy
    implausible: float = 0.0  # the part of the value that comes from very unlikely parameters
    notable_error: float = 10 * ACCURACY  # relative; a larger one gets a note

    @property
    def caution(self) -> str | None:
        """Why a finite value should not be relied on, and the remedy."""
        if not _MOST_IMPLAUSIBLE * self.value < self.implausible < math.inf:
            return None
        share = self.implausible / self.value
        return (
            f"{'nearly all' if share > 0.99 else f'about {share:.0%}'} of it comes from values of the parameters that "
            "have a posterior probability below 1e-5, so the far end of a prior sets it and the data does not; "
            "truncate that prior where its values stop being plausible"
        )


def mean(cell: Compound) -> Moment:
    if math.isinf(cell.mean_count):
        cause = "the rate has no finite posterior mean; give it a prior with a lighter tail, or truncate it with high"
        return Moment(math.inf, cause=cause)
    found = np.zeros(3)
    for weight, (_, counts, sizes) in zip(cell.weights.tolist(), cell.parts, strict=True):
        if (loss := _mean_loss(sizes)).cause is not None and len(cell.parts) > 1:
            return Moment(
                math.inf,
                cause=f"the average keeps candidates without a finite mean, such as the {sizes.family.family} from "
                f"{sizes.family.threshold:.6g}, and a stated bound binds only those with its parameter; {_CAP}, "
                "or narrow families to those whose priors you bound",
            )
        if loss.cause is not None:
            return loss
        if parameters := _paired(counts, sizes):
            value, error, far = _law_excess(sizes.whole, parameters, [(0.0, counts.expected)], 0.0)
            found += weight * np.array([value, error, value - far if value < math.inf else 0.0])
            continue
        count, parameters = counts.mean(), counts.parameters
        count_error = parameters.expectation(counts.expected)[1] if parameters.is_sampled else 0.0
        plausible = parameters.plausible(counts.expected) * (loss.value - loss.implausible)
        found += [weight * x for x in (count * loss.value, count * loss.error + count_error * loss.value, plausible)]
    value, error, plausible = found.tolist()
    if math.isinf(value):
        return Moment(math.inf, cause=f"it is too large for floating point; {_CAP}, or truncate the priors")
    found_mean = Moment(value, error, implausible=value - plausible)
    return replace(found_mean, notable_error=_NOTABLE_POINTS_ERROR) if cell.is_sampled else found_mean


def expected_shortfall(cell: Compound, tail: float, var: Quantile, whole: Moment) -> Moment:
    """The mean of the quantiles above the VaR. `whole` is the mean."""
    if math.isinf(whole.value):
        return whole
    if math.isinf(var.value):
        return Moment(math.inf, cause="the VaR is too large to compute; truncate the severity's prior")
    if var.window is None:
        return replace(whole, value=whole.value / tail, error=whole.error / tail, implausible=whole.implausible / tail)
    window, (part,) = var.window, var.window.parts
    found = np.append(window.capped_excess(var.value), 0)
    found[1] += window.sampling_error / tail * abs(found[0]) + cell.is_sampled * var.error * tail
    enough, unseen = _NODES_ERROR * var.value * tail / cell.mean_count, whole.value - part.capped_mean * window.period
    plausible = 0.0
    for weight, (_, counts, sizes), own in zip(cell.weights, cell.parts, part.components or (part,), strict=True):
        count, cap = counts.mean(), sizes.tail.threshold + window.period
        plausible += weight * counts.parameters.plausible(counts.expected)
        if parameters := _paired(counts, sizes):
            terms = [(var.value, partial(_lone, counts)), (cap, partial(_not_lone, counts))]
            found += weight * _law_excess(sizes.whole, parameters, terms, enough * cell.mean_count)
            continue
        beyond = sizes.mean_share * _law_excess(sizes.tail, sizes.parameters, [(cap, _one)], enough)
        found += weight * (own.one_loss * _excess(sizes, var.value, enough) + (count - own.one_loss) * beyond)
        unseen -= weight * count * beyond[0]
    if plausible < (1 - _FAR_COUNT) * cell.mean_count and not cell.is_sampled:
        found += unseen, whole.error, unseen  # rates beyond the window's nodes, whose years all exceed the VaR
    excess, error, far = found.tolist()
    value = var.value + max(excess, 0.0) / tail
    return replace(whole, value=value, error=error / tail, implausible=max(far / tail, whole.implausible))


def _mean_loss(sizes: Sizes) -> Moment:
    parameters, why = sizes.parameters, sizes.fitted.infinite_mean_cause
    if parameters.free and not sizes.bounded and why and (known := why(parameters.fixed)):
        reason, _, remedy = known.partition("; ")
        return Moment(math.inf, cause=f"{reason}; {_CAP}, or {remedy}" if remedy else f"{reason}; {_CAP}")
    loss, error, far = _excess(sizes, 0.0).tolist()
    if math.isfinite(loss):
        return Moment(loss, error, implausible=far)
    cause = "a loss's mean is infinite, or too large for floating point"
    if parameters.fixed:
        fixed = ", ".join(f"{name} = {value:.6g}" for name, value in parameters.fixed.items())
        return Moment(math.inf, cause=f"with {fixed}, {cause}; {_CAP}, or fix values that give a lighter tail")
    return Moment(math.inf, cause=f"{cause}, at parameters that the posterior allows; {_CAP}, or truncate the prior")


def _excess(sizes: Sizes, x: float, enough: float = 0.0) -> Array:
    """E(X − x)⁺ of one loss, its error, and its implausible part. An error below `enough` does no harm."""
    found = _law_excess(sizes.tail, sizes.parameters, [(x, _one)], enough)
    if sizes.share is None:
        return found
    (amounts, probabilities), share = sizes.body, sizes.mean_share
    return share * found + [(1 - share) * float(probabilities @ np.maximum(amounts - x, 0)), 0, 0]


def _paired(counts: AnnualCount, sizes: Sizes) -> Parameters | None:
    """Where the count and the size depend on each other, E(N · X) is no product."""
    sides = [side for side in (sizes.parameters, sizes.share, counts.parameters) if side is not None]
    return PairedParameters(sides) if sizes.fitted.is_joint and any(side.free for side in sides) else None


def _lone(counts: AnnualCount, p: Values) -> Array:
    """P(N = 1), in the shape of the parameters."""
    return np.exp(counts.law.count_log_pmf(np.ones(1), counts.volume, along_new_axis(p)))[..., 0]


def _not_lone(counts: AnnualCount, p: Values) -> Array:
    return np.maximum(counts.expected(p) - _lone(counts, p), 0)


def _one(p: Values) -> float:
    return 1.0


def _law_excess(law: SizeLaw, parameters: Parameters, terms: Terms, enough: float) -> Array:
    """The same for the sum of factor × E(X − x)⁺ over the `terms`, under one law."""

    def excess(p: Values) -> Array:
        whole, total = law.limited_moment(np.inf, 1, p), np.zeros(())
        for x, factor in terms:
            difference = whole - law.limited_moment(x, 1, p) if x else whole
            total = total + factor(p) * np.where(difference < 1e-13 * whole, 0.0, difference)  # else only rounding
        return total

    value, error = parameters.expectation(excess)
    if parameters.free and not parameters.quick:
        value, error = _over_whole_range(law, parameters, terms, value, error, enough)
    return np.array([value, error, value - parameters.plausible(excess) if value < math.inf else 0.0])


def _over_whole_range(
    law: SizeLaw, parameters: Parameters, terms: Terms, value: float, error: float, enough: float
) -> tuple[float, float]:
    """The nodes' value and error, unless they miss part of it."""

    def log_mean(p: Values) -> Array:
        return law.log_mean_excess(0.0, p) + np.log(sum(factor(p) for _, factor in terms))

    def log_beyond(p: Values) -> Array:
        return reduce(np.logaddexp, (law.log_mean_excess(x, p) + np.log(factor(p)) for x, factor in terms))

    whole = WeightedDensity(parameters, log_mean)
    rising = whole.rising_axes()
    if (
        not rising
        and value < math.inf
        and error <= (_POINTS_ERROR if parameters.is_sampled else _NODES_ERROR) * value + enough
    ):
        return value, error
    if whole.overflows():
        return math.inf, 0.0
    try:
        found, relative = whole.integral(rising)
        if not terms[0][0] or math.isinf(found):
            return found, relative * found
        # A little of the mean keeps the integrand smooth where the excess is lost to rounding.
        padded = WeightedDensity(parameters, lambda p: np.logaddexp(log_beyond(p), log_mean(p) + math.log(_PADDING)))
        total, relative = padded.integral(rising)
    except NumericalError:
        return value, max(error, value)
    return max(total - _PADDING * found, 0.0), relative * total
