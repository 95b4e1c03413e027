"""The mean and expected shortfall of a cell's annual loss, which may be infinite."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.solver import Quantile


@dataclass(frozen=True)
class Moment:
    value: float
    error: float = 0.0
    cause: str | None = None  # why it is infinite, and the remedy


def mean(cell: Compound) -> Moment:
    count = _mean_count(cell)
    if math.isinf(count):
        cause = "the rate has no finite posterior mean; give it a prior with a lighter tail, or truncate it with high"
        return Moment(math.inf, cause=cause)
    if (known_cause := _infinite_loss_cause(cell)) is not None:
        return Moment(math.inf, cause=known_cause)
    loss, error = _excess(cell, 0.0)
    if math.isinf(loss):
        cause = "a loss's mean is infinite, or too large for floating point"
        if cell.severity.fixed:
            fixed = ", ".join(f"{name} = {value:.6g}" for name, value in cell.severity.fixed.items())
            return Moment(math.inf, cause=f"with {fixed}, {cause}; fix values that give a lighter tail")
        return Moment(math.inf, cause=f"{cause}, at parameters that the posterior allows; truncate the prior")
    return Moment(count * loss, count * error)


def expected_shortfall(cell: Compound, tail: float, var: Quantile, whole: Moment) -> Moment:
    """VaR + E(L − VaR)⁺ / tail, which is the mean of the quantiles above VaR. `whole` is the mean."""
    if math.isinf(whole.value):
        return whole
    if math.isinf(var.value):
        return Moment(math.inf, cause="the VaR is too large to compute; truncate the severity's prior")
    if var.window is None:
        return Moment(whole.value / tail, whole.error / tail)
    window, (part,) = var.window, var.window.parts
    capped, capped_error = window.capped_excess(var.value)
    lone, lone_error = _excess(cell, var.value)
    beyond, beyond_error = _excess(cell, cell.threshold + window.period)
    others = _mean_count(cell) - part.one_loss
    excess = capped + part.one_loss * lone + others * beyond
    error = capped_error + part.one_loss * lone_error + others * beyond_error
    return Moment(var.value + max(excess, 0.0) / tail, error / tail)


def _mean_count(cell: Compound) -> float:
    return float(cell.expected_counts({**cell.frequency.constants, **cell.frequency.means()}))


def _infinite_loss_cause(cell: Compound) -> str | None:
    severity = cell.severity
    return severity.model.infinite_mean_cause(severity.fixed) if severity.free else None


def _excess(cell: Compound, x: float) -> tuple[float, float]:
    """E(X − x)⁺ of one loss, and its error."""
    limited = cell.severity.model.limited_moment

    def excess(p: dict[str, Any]) -> Any:
        whole = limited(np.inf, 1, p)
        difference = whole - limited(x, 1, p) if x else whole
        return np.where(difference < 1e-13 * whole, 0.0, difference)  # rounding would never converge

    return cell.severity.expectation(excess)
