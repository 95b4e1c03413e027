"""The Beta law, for a share."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from opbayes import domains
from opbayes.distributions.truncated import LogConcave
from opbayes.domains import Array


class Beta(LogConcave):
    """Density ∝ x^(a − 1) · (1 − x)^(b − 1) between 0 and 1."""

    family = "beta"
    a: float
    b: float

    def __init__(self, *, a: float, b: float) -> None:
        vars(self).update(a=domains.positive("a", a), b=domains.positive("b", b))

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def mean(self) -> float:
        return self.a / (self.a + self.b)

    def var(self) -> float:
        return self.a * self.b / (self.a + self.b) ** 2 / (self.a + self.b + 1)

    def mode(self) -> float:
        """Without a peak inside, the end at which the density is higher."""
        return (self.a - 1) / (self.a + self.b - 2) if min(self.a, self.b) > 1 else float(self.a > self.b)

    def _parameters(self) -> dict[str, float]:
        return {"a": self.a, "b": self.b}

    def _logpdf(self, x: Array) -> Array:
        return special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x) - special.betaln(self.a, self.b)

    def _tail(self, x: Array, upper: bool) -> Array:
        return (special.betaincc if upper else special.betainc)(self.a, self.b, x)

    def _quantile(self, tail: Array, upper: bool) -> Array:
        return (special.betainccinv if upper else special.betaincinv)(self.a, self.b, tail)

    # The coordinate is the logit, less its value at the mean.

    def _to_coordinate(self, x: Array) -> Array:
        return special.logit(x) - math.log(self.a / self.b)

    def _from_coordinate(self, u: Array) -> Array:
        return special.expit(u + math.log(self.a / self.b))

    def _log_shape(self, u: Array) -> Array:
        mean, log_mean, log_rest = self.mean(), math.log(self.mean()), math.log(self.b / (self.a + self.b))
        near = np.log1p(mean * np.expm1(np.clip(u, -1, 1)))  # keeps its digits where a and b are large
        return self.a * u - (self.a + self.b) * np.where(np.abs(u) < 1, near, np.logaddexp(log_rest, log_mean + u))

    def _log_area(self) -> float:
        total = self.a + self.b
        return special.betaln(self.a, self.b) - self.a * math.log(self.a / total) - self.b * math.log(self.b / total)

    def _width(self) -> float:
        return min(1.0, math.sqrt(1 / self.a + 1 / self.b))
