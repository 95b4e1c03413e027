"""The mean and expected shortfall of a cell's annual loss, which may be infinite."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.solver import Quantile
from opbayes.capital.nodes import Nodes
from opbayes.capital.sizes import SizeLaw, Sizes
from opbayes.capital.whole_range import Product
from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.models import LognormalSeverity, Severity
from opbayes.models.parameters import Values

_NODES_ERROR, _WHOLE_RANGE_ERROR, _PADDING = 1e-5, 2e-6, 1e-6
_CAP = "set a cap on one loss"
_PLAUSIBLE_RADIUS = 5.0  # in normal scores; the posterior puts less than 1e-5 beyond it, in one or two dimensions
_MOST_IMPLAUSIBLE, _FAR_COUNT = 0.1, 1e-4


@dataclass(frozen=True)
class Moment:
    value: float
    error: float = 0.0
    cause: str | None = None  # why it is infinite, and the remedy
    implausible: float = 0.0  # the part of the value that comes from very unlikely parameters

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
    count = cell.counts.mean()
    if math.isinf(count):
        cause = "the rate has no finite posterior mean; give it a prior with a lighter tail, or truncate it with high"
        return Moment(math.inf, cause=cause)
    losses = []
    for component in cell.components:
        losses.append(loss := _mean_loss(component.sizes))
        if loss.cause is not None and len(cell.components) > 1:
            model = component.sizes.model
            return Moment(
                math.inf,
                cause=f"the average keeps candidates without a finite mean, such as the {model.family} from "
                f"{model.tail_from:.6g}, and a stated bound binds only those with its parameter; {_CAP}, "
                "or narrow families to those whose priors you bound",
            )
        if loss.cause is not None:
            return loss
    value, error, far = (cell.weights @ [(loss.value, loss.error, loss.implausible) for loss in losses]).tolist()
    if math.isinf(count * value):
        return Moment(math.inf, cause=f"it is too large for floating point; {_CAP}, or truncate the priors")
    plausible = _plausible(cell.counts.parameters, cell.counts.expected) * (value - far)
    return Moment(count * value, count * error, implausible=count * value - plausible)


def expected_shortfall(cell: Compound, tail: float, var: Quantile, whole: Moment) -> Moment:
    """VaR + E(L − VaR)⁺ / tail, which is the mean of the quantiles above VaR. `whole` is the mean."""
    if math.isinf(whole.value):
        return whole
    if math.isinf(var.value):
        return Moment(math.inf, cause="the VaR is too large to compute; truncate the severity's prior")
    if var.window is None:
        return Moment(whole.value / tail, whole.error / tail, implausible=whole.implausible / tail)
    window, (part,) = var.window, var.window.parts
    found, count = np.append(window.capped_excess(var.value), 0), cell.counts.mean()
    enough, others = _NODES_ERROR * var.value * tail / count, count - part.one_loss
    unseen = whole.value - part.capped_mean * window.period
    for weight, sizes in zip(cell.weights, (component.sizes for component in cell.components), strict=True):
        beyond = sizes.mean_share * _tail_excess(sizes, sizes.tail.threshold + window.period, enough)
        found += weight * (part.one_loss * _excess(sizes, var.value, enough) + others * beyond)
        unseen -= weight * count * beyond[0]
    if _plausible(cell.counts.parameters, cell.counts.expected) < (1 - _FAR_COUNT) * count:
        found += unseen, whole.error, unseen  # rates beyond the window's nodes, whose years all exceed the VaR
    excess, error, far = found.tolist()
    return Moment(var.value + max(excess, 0.0) / tail, error / tail, implausible=max(far / tail, whole.implausible))


def log_excess(law: SizeLaw, family: Severity, x: float, p: Values) -> Array:
    """log E(X − x)⁺ given the parameters, also where a lognormal's is finite but beyond floating point."""
    with np.errstate(all="ignore"):
        whole = law.limited_moment(np.inf, 1, p)
        logs = np.log(np.maximum(whole - law.limited_moment(x, 1, p), 0) if x else whole)
        if not isinstance(family, LognormalSeverity) or np.isfinite(whole).all():
            return np.where(np.isinf(whole), np.inf, logs)
        score = (p["mu"] - np.log(family.threshold)) / p["sigma"]
        above = special.log_ndtr(score + p["sigma"]) - special.log_ndtr(score)
        return np.where(np.isfinite(whole), logs, p["mu"] + p["sigma"] ** 2 / 2 + above)


def _mean_loss(sizes: Sizes) -> Moment:
    parameters = sizes.parameters
    if parameters.free and not sizes.bounded and (known := sizes.model.infinite_mean_cause(parameters.fixed)):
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
    found = _tail_excess(sizes, x, enough)
    if sizes.share is None:
        return found
    (amounts, probabilities), share = sizes.body, sizes.mean_share
    return share * found + [(1 - share) * float(probabilities @ np.maximum(amounts - x, 0)), 0, 0]


def _tail_excess(sizes: Sizes, x: float, enough: float) -> Array:
    limited, parameters = sizes.tail.limited_moment, sizes.parameters

    def excess(p: Values) -> Array:
        whole = limited(np.inf, 1, p)
        difference = whole - limited(x, 1, p) if x else whole
        return np.where(difference < 1e-13 * whole, 0.0, difference)  # rounding would never converge

    value, error = parameters.expectation(excess)
    if parameters.free and not parameters.quick:
        value, error = _over_whole_range(sizes, x, value, error, enough)
    return np.array([value, error, value - _plausible(parameters, excess) if value < math.inf else 0.0])


def _over_whole_range(sizes: Sizes, x: float, value: float, error: float, enough: float) -> tuple[float, float]:
    """The nodes' value and error, unless they miss part of E(X − x)⁺."""
    log_mean, log_beyond = (partial(log_excess, sizes.tail, sizes.model.tail, over) for over in (0.0, x))
    whole = Product(sizes.parameters, log_mean)
    rising = whole.rising_axes()
    if not rising and value < math.inf and error <= _NODES_ERROR * value + enough:
        return value, error
    if whole.overflows():
        return math.inf, 0.0
    try:
        found = whole.integral(rising)
        if not x or math.isinf(found):
            return found, _WHOLE_RANGE_ERROR * found
        # A little of the mean keeps the integrand smooth where the excess is lost to rounding.
        padded = Product(sizes.parameters, lambda p: np.logaddexp(log_beyond(p), log_mean(p) + math.log(_PADDING)))
        total = padded.integral(rising)
    except NumericalError:
        return value, max(error, value)
    return max(total - _PADDING * found, 0.0), _WHOLE_RANGE_ERROR * total


def _plausible(nodes: Nodes, function: Callable[[Values], Array]) -> float:
    """The part of a posterior mean that comes from within `_PLAUSIBLE_RADIUS`."""
    rule = nodes.rule((2,) * len(nodes.free))
    with np.errstate(all="ignore"):
        terms = rule.weights * np.ravel(function(rule.values))
    return float(terms[rule.squared_distances < _PLAUSIBLE_RADIUS**2].sum())
