"""Normal, lognormal, half-normal, uniform and Beta laws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import special

from opbayes import domains
from opbayes.distributions.base import Distribution
from opbayes.distributions.special import LOG_ROOT_TWO_PI
from opbayes.distributions.statements import Stated
from opbayes.distributions.truncated import LogConcave, intersect
from opbayes.domains import Array, Numbers
from opbayes.errors import InputError


class _Gaussian(LogConcave):
    """A law whose coordinate is standard normal."""

    def _log_shape(self, u: Array) -> Array:
        return -0.5 * u * u

    def _log_area(self) -> float:
        return LOG_ROOT_TWO_PI

    def _tail(self, x: Array, upper: bool) -> Array:
        return special.ndtr(self._to_coordinate(x) * (-1 if upper else 1))

    def _quantile(self, tail: Array, upper: bool) -> Array:
        return self._from_coordinate(special.ndtri(tail) * (-1 if upper else 1))


def _line_through_scores(levels: Sequence[float], values: Sequence[float]) -> tuple[float, float]:
    low, high = special.ndtri(levels)
    slope = (values[1] - values[0]) / (high - low)
    return values[0] - slope * low, slope


class Normal(Stated, _Gaussian):
    """The normal law with this mean and standard deviation."""

    family = "normal"
    _positive = False
    _mean: float
    sd: float

    def __init__(self, *, mean: float, sd: float) -> None:
        vars(self).update(_mean=domains.finite("mean", mean), sd=domains.positive("sd", sd))

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def mean(self) -> float:
        return self._mean

    def mode(self) -> float:
        return self._mean

    def var(self) -> float:
        return self.sd * self.sd

    def _parameters(self) -> dict[str, float]:
        return {"mean": self._mean, "sd": self.sd}

    def _logpdf(self, x: Array) -> Array:
        return self._log_shape(self._to_coordinate(x)) - LOG_ROOT_TWO_PI - math.log(self.sd)

    def _to_coordinate(self, x: Array) -> Array:
        return (x - self._mean) / self.sd

    def _from_coordinate(self, u: Array) -> Array:
        return self._mean + self.sd * u

    @classmethod
    def _with_mean(cls, mean: float, spread: float) -> Self:
        return cls(mean=mean, sd=spread)

    @classmethod
    def _cdf_with_mean(cls, x: float, mean: float, spread: Numbers) -> Array:
        return special.ndtr((x - mean) / spread)

    @classmethod
    def _through(cls, levels: Sequence[float], values: Sequence[float]) -> Self:
        return cls._with_mean(*_line_through_scores(levels, values))


class LogNormal(Stated, _Gaussian):
    """The law of X where log X is normal with mean `mu` and standard deviation `sigma`."""

    family = "lognormal"
    mu: float
    sigma: float

    def __init__(self, *, mu: float, sigma: float) -> None:
        vars(self).update(mu=domains.finite("mu", mu), sigma=domains.positive("sigma", sigma))
        if abs(self.mu) + self.sigma**2 > 350:
            raise InputError(f"{self!r} lies beyond the range of floating point; mu and sigma describe log x, not x")

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def mean(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    def mode(self) -> float:
        return math.exp(self.mu - self.sigma**2)

    def var(self) -> float:
        return self.mean() ** 2 * math.expm1(self.sigma**2)

    def _parameters(self) -> dict[str, float]:
        return {"mu": self.mu, "sigma": self.sigma}

    def _logpdf(self, x: Array) -> Array:
        u = self._to_coordinate(x)
        return -u * (u / 2 + self.sigma) - self.mu - LOG_ROOT_TWO_PI - math.log(self.sigma)

    def _to_coordinate(self, x: Array) -> Array:
        return (np.log(x) - self.mu) / self.sigma

    def _from_coordinate(self, u: Array) -> Array:
        return np.exp(self.mu + self.sigma * u)

    @classmethod
    def _with_mean(cls, mean: float, spread: float) -> Self:
        variance = math.log1p(spread**2)
        return cls(mu=math.log(mean) - variance / 2, sigma=math.sqrt(variance))

    @classmethod
    def _cdf_with_mean(cls, x: float, mean: float, spread: Numbers) -> Array:
        variance = np.log1p(spread**2)
        return special.ndtr((np.log(x / mean) + variance / 2) / np.sqrt(variance))

    @classmethod
    def _through(cls, levels: Sequence[float], values: Sequence[float]) -> Self:
        mu, sigma = _line_through_scores(levels, [math.log(value) for value in values])
        return cls(mu=mu, sigma=sigma)


class HalfNormal(_Gaussian):
    """The law of |X| where X is normal with mean 0 and standard deviation `sigma`."""

    family = "half-normal"
    sigma: float

    def __init__(self, *, sigma: float) -> None:
        vars(self).update(sigma=domains.positive("sigma", sigma))

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def mean(self) -> float:
        return self.sigma * math.sqrt(2 / math.pi)

    def mode(self) -> float:
        return 0.0

    def var(self) -> float:
        return self.sigma**2 * (1 - 2 / math.pi)

    def _parameters(self) -> dict[str, float]:
        return {"sigma": self.sigma}

    def _logpdf(self, x: Array) -> Array:
        return self._log_shape(x / self.sigma) - self._log_area() - math.log(self.sigma)

    def _tail(self, x: Array, upper: bool) -> Array:
        return (special.erfc if upper else special.erf)(x / self.sigma / math.sqrt(2))

    def _quantile(self, tail: Array, upper: bool) -> Array:
        return (special.erfcinv if upper else special.erfinv)(tail) * self.sigma * math.sqrt(2)

    def _log_area(self) -> float:
        return LOG_ROOT_TWO_PI - math.log(2)

    def _to_coordinate(self, x: Array) -> Array:
        return x / self.sigma

    def _from_coordinate(self, u: Array) -> Array:
        return u * self.sigma


class Uniform(Distribution):
    """A constant density between `low` and `high`."""

    family = "uniform"
    low: float
    high: float

    def __init__(self, *, low: float, high: float) -> None:
        vars(self).update(low=domains.finite("low", low), high=domains.finite("high", high))
        if self.low >= self.high:
            raise InputError(f"low ({self.low:g}) must be below high ({self.high:g})")

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def mean(self) -> float:
        return (self.low + self.high) / 2

    def var(self) -> float:
        return (self.high - self.low) ** 2 / 12

    def truncate(self, low: float | None = None, high: float | None = None) -> Uniform:
        low, high = intersect(self, low, high)
        return Uniform(low=low, high=high)

    def _parameters(self) -> dict[str, float]:
        return {"low": self.low, "high": self.high}

    def _logpdf(self, x: Array) -> Array:
        return np.full(x.shape, -math.log(self.high - self.low))

    def _tail(self, x: Array, upper: bool) -> Array:
        return (self.high - x if upper else x - self.low) / (self.high - self.low)

    def _quantile(self, tail: Array, upper: bool) -> Array:
        offset = tail * (self.high - self.low)
        return self.high - offset if upper else self.low + offset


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
