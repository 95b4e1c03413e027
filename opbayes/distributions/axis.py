"""The map between a parameter's support and the whole real line."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.distributions.base import Distribution
from opbayes.domains import Array


@dataclass(frozen=True)
class Axis:
    """x as an increasing function of an unbounded t: logarithmic towards each finite bound."""

    low: float
    high: float

    @property
    def limit(self) -> float:
        """How far t may go before x, or its square, leaves floating point."""
        return 1e150 if math.isinf(self.low) and math.isinf(self.high) else 340.0

    def value(self, t: Array) -> Array:
        if math.isinf(self.low):
            return t if math.isinf(self.high) else self.high - np.exp(-t)
        if math.isinf(self.high):
            return self.low + np.exp(t)
        return np.minimum(self.low + (self.high - self.low) * special.expit(t), self.high)

    def coordinate(self, x: Array) -> Array:
        if math.isinf(self.low) and math.isinf(self.high):
            return x
        with np.errstate(divide="ignore"):
            above = np.log(x - self.low) if math.isfinite(self.low) else 0
            below = np.log(self.high - x) if math.isfinite(self.high) else 0
        return np.asarray(above - below)

    def log_jacobian(self, t: Array) -> Array:
        if math.isinf(self.low):
            return np.zeros_like(t) if math.isinf(self.high) else -t
        if math.isinf(self.high):
            return t
        return math.log(self.high - self.low) + special.log_expit(t) + special.log_expit(-t)


def log_joint(
    priors: Mapping[str, Distribution],
    log_likelihood: Callable[[dict[str, Array]], Array],
    coordinates: Mapping[str, Array],
) -> Array:
    """Prior × likelihood as a density of the coordinates; −inf beyond what floating point can hold."""
    total, values = np.zeros(()), {}
    with np.errstate(all="ignore"):
        for name, t in coordinates.items():
            axis = Axis(*priors[name].support())
            held = np.fmin(np.fmax(t, -axis.limit), axis.limit)
            values[name] = axis.value(held)
            total = total + np.where(held == t, priors[name].logpdf(values[name]) + axis.log_jacobian(held), -np.inf)
        total = total + log_likelihood(values)
    return np.where(total < np.inf, total, -np.inf)
