"""The law of one number: by formula, or from exact draws."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.domains import Array
from opbayes.errors import InputError

_FEWEST_TIES = 0.01  # the share of exact draws that repeat a value, above which their law counts as discrete


class ScalarLaw(Protocol):
    """SciPy's frozen names. A discrete law has `logpmf` in place of `logpdf`, and only it needs `cdf` and `sf`."""

    def logpdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> Array: ...
    def isf(self, q: ArrayLike) -> Array: ...
    def mean(self) -> float: ...
    def std(self) -> float: ...
    def support(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class MarginalLaw:
    """`known_from` is the number of exact draws behind the law, and infinite for a formula."""

    law: ScalarLaw
    discrete: bool = False
    known_from: float = math.inf

    @classmethod
    def from_draws(cls, draws: Array) -> MarginalLaw:
        ordered = np.sort(draws)
        discrete = np.mean(np.diff(ordered) == 0) > _FEWEST_TIES or (ordered == np.round(ordered)).all()
        return cls(_Empirical(ordered), bool(discrete), draws.size)

    def quantiles(self, scores: Array) -> Array:
        """Quantiles at Φ(scores), which must be in increasing order."""
        tail = special.ndtr(-np.abs(scores))
        values = np.concatenate([self.law.ppf(tail[scores <= 0]), self.law.isf(tail[scores > 0])])
        if np.isnan(values).any():
            raise InputError("the posterior returns NaN quantiles; state it as an opbayes distribution")
        return values

    def log_density(self, x: ArrayLike) -> Array:
        """For a discrete law, the log probability."""
        if self.discrete and hasattr(self.law, "logpmf"):
            return self.law.logpmf(x)
        return self.law.logpdf(x)


class _Empirical:
    def __init__(self, ordered: Array) -> None:
        self._ordered, self._size = ordered, ordered.size

    def logpdf(self, x: ArrayLike) -> Array:
        """From the spacing of the nearest draws. It only scales messages and plots."""
        neighbours, place = math.isqrt(self._size), np.searchsorted(self._ordered, x)
        low, high = np.clip([place - neighbours, place + neighbours], 0, self._size - 1)
        width = np.maximum(self._ordered[high], x) - np.minimum(self._ordered[low], x)
        return np.log((high - low) / self._size) - np.log(np.maximum(width, 1e-300))

    def logpmf(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(x) - self.cdf(np.nextafter(x, -np.inf)))

    def cdf(self, x: ArrayLike) -> Array:
        return np.asarray(np.searchsorted(self._ordered, x, side="right") / self._size)

    def sf(self, x: ArrayLike) -> Array:
        return 1 - self.cdf(x)

    def ppf(self, q: ArrayLike) -> Array:
        return self._ordered[np.clip(np.ceil(np.multiply(q, self._size)).astype(int) - 1, 0, self._size - 1)]

    def isf(self, q: ArrayLike) -> Array:
        return self.ppf(np.subtract(1, q))

    def mean(self) -> float:
        return float(self._ordered.mean())

    def std(self) -> float:
        with np.errstate(over="ignore"):
            return float(self._ordered.std())

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf
