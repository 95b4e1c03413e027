"""The mean and expected shortfall of a cell's annual loss, which may be infinite."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.solver import Quantile
from opbayes.capital.sizes import SizeLaw, Sizes
from opbayes.domains import Array
from opbayes.models import LognormalSeverity, Severity
from opbayes.models.parameters import Values


@dataclass(frozen=True)
class Moment:
    value: float
    error: float = 0.0
    cause: str | None = None  # why it is infinite, and the remedy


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
                f"{model.tail_from:.6g}, and a stated bound binds only those with its parameter; set a cap on one "
                "loss, or narrow families to those whose priors you bound",
            )
        if loss.cause is not None:
            return loss
    value, error = cell.weights @ [(loss.value, loss.error) for loss in losses]
    return Moment(count * float(value), count * float(error))


def expected_shortfall(cell: Compound, tail: float, var: Quantile, whole: Moment) -> Moment:
    """VaR + E(L − VaR)⁺ / tail, which is the mean of the quantiles above VaR. `whole` is the mean."""
    if math.isinf(whole.value):
        return whole
    if math.isinf(var.value):
        return Moment(math.inf, cause="the VaR is too large to compute; truncate the severity's prior")
    if var.window is None:
        return Moment(whole.value / tail, whole.error / tail)
    window, (part,) = var.window, var.window.parts
    found, others = np.array(window.capped_excess(var.value)), cell.counts.mean() - part.one_loss
    for weight, sizes in zip(cell.weights, (component.sizes for component in cell.components), strict=True):
        beyond = sizes.mean_share * np.array(_tail_excess(sizes, sizes.tail.threshold + window.period))
        found += weight * (part.one_loss * np.array(_excess(sizes, var.value)) + others * beyond)
    excess, error = found.tolist()
    return Moment(var.value + max(excess, 0.0) / tail, error / tail)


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
    if parameters.free and (known_cause := sizes.model.infinite_mean_cause(parameters.fixed)) is not None:
        return Moment(math.inf, cause=known_cause)
    loss, error = _excess(sizes, 0.0)
    if math.isfinite(loss):
        return Moment(loss, error)
    cause = "a loss's mean is infinite, or too large for floating point"
    if parameters.fixed:
        fixed = ", ".join(f"{name} = {value:.6g}" for name, value in parameters.fixed.items())
        return Moment(math.inf, cause=f"with {fixed}, {cause}; fix values that give a lighter tail")
    return Moment(math.inf, cause=f"{cause}, at parameters that the posterior allows; truncate the prior")


def _excess(sizes: Sizes, x: float) -> tuple[float, float]:
    """E(X − x)⁺ of one loss, and its error."""
    value, error = _tail_excess(sizes, x)
    if sizes.share is None:
        return value, error
    (amounts, probabilities), share = sizes.body, sizes.mean_share
    return share * value + (1 - share) * float(probabilities @ np.maximum(amounts - x, 0)), share * error


def _tail_excess(sizes: Sizes, x: float) -> tuple[float, float]:
    limited = sizes.tail.limited_moment

    def excess(p: Values) -> Array:
        whole = limited(np.inf, 1, p)
        difference = whole - limited(x, 1, p) if x else whole
        return np.where(difference < 1e-13 * whole, 0.0, difference)  # rounding would never converge

    return sizes.parameters.expectation(excess)
