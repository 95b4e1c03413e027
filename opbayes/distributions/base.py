"""The interface of every distribution: SciPy's frozen names, on scalars and arrays."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions.inversion import FEWEST_FOR_SPLINE, Inversion
from opbayes.distributions.table import DensityTable
from opbayes.domains import Array, Seed
from opbayes.errors import InputError

Size = int | tuple[int, ...] | None


class Distribution(ABC):
    """An immutable continuous law. Where SciPy would return NaN, its methods raise `InputError`."""

    family: ClassVar[str]

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def var(self) -> float: ...

    @abstractmethod
    def _parameters(self) -> dict[str, float]: ...

    @abstractmethod
    def _logpdf(self, x: Array) -> Array:
        """The log density at finite points of the support."""

    @abstractmethod
    def _tail(self, x: Array, upper: bool) -> Array:
        """P(X > x) if `upper`, else P(X ≤ x), strictly inside the support."""

    @abstractmethod
    def _quantile(self, tail: Array, upper: bool) -> Array:
        """The inverse of `_tail`, for 0 < tail ≤ ½."""

    def std(self) -> float:
        return math.sqrt(self.var())

    def mode(self) -> float:
        raise InputError(f"a {self.family} law has no single mode")

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: float) -> tuple[float, float]:
        return float(self.ppf((1 - confidence) / 2)), float(self.isf((1 - confidence) / 2))

    def logpdf(self, x: ArrayLike) -> Any:
        x, (low, high) = np.asarray(x, dtype=float), self.support()
        if x.size > 1 and low < x.min() and x.max() < high:  # the usual case in a quadrature, without masks
            with np.errstate(over="ignore", divide="ignore"):
                return self._logpdf(x)
        x = _points(x)
        return _fill(np.full(x.shape, -np.inf), (x >= low) & (x <= high) & np.isfinite(x), self._logpdf, x)

    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Any:
        return self._probability(_points(x), upper=False)

    def sf(self, x: ArrayLike) -> Any:
        return self._probability(_points(x), upper=True)

    def ppf(self, q: ArrayLike) -> Any:
        q = _probabilities(q)
        return self._invert(np.minimum(q, 1 - q), upper=q > 0.5)

    def isf(self, q: ArrayLike) -> Any:
        q = _probabilities(q)
        return self._invert(np.minimum(q, 1 - q), upper=q < 0.5)

    def from_score(self, z: ArrayLike) -> Any:
        """The quantile at Φ(z), accurate in both tails."""
        z = _points(z)
        return self._invert(np.asarray(special.ndtr(-np.abs(z))), upper=z > 0)

    def rvs(self, size: Size = None, random_state: Seed | np.random.RandomState = None) -> Any:
        """Draws by inversion, so their cost is bounded whatever the parameters."""
        return self.from_score(np.asarray(generator(random_state).standard_normal(size)))

    def truncate(self, low: float | None = None, high: float | None = None) -> Distribution:
        """This law restricted to low ≤ x ≤ high."""
        raise InputError(f"a {self.family} law cannot be truncated; truncate the prior instead")

    def describe(self) -> dict[str, Any]:
        """The family and parameters, as a model file states them."""
        return {"family": self.family, **self._parameters()}

    def _probability(self, x: Array, upper: bool) -> Any:
        low, high = self.support()
        outside = np.array((x <= low) if upper else (x >= high), dtype=float)
        return _fill(outside, (x > low) & (x < high), lambda inside: self._tail(inside, upper), x)

    def _invert(self, tail: Array, upper: Any) -> Any:
        low, high = self.support()
        tail, x = np.asarray(tail), np.where(upper, float(high), float(low))
        _fill(x, (tail > 0) & upper, lambda p: self._quantile(p, True), tail)
        _fill(x, (tail > 0) & ~upper, lambda p: self._quantile(p, False), tail)
        return np.clip(x, low, high)[()]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v:.10g}' for k, v in self._parameters().items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self.describe() == other.describe()

    def __hash__(self) -> int:
        return hash(tuple(self.describe().items()))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"distributions are immutable; make a new {type(self).__name__}")

    def __getstate__(self) -> dict[str, object]:
        """Pickle without the tables, which are larger than they are slow to rebuild."""
        cls = type(self)
        return {k: v for k, v in vars(self).items() if not isinstance(getattr(cls, k, None), cached_property)}


class Tabulated(Distribution):
    """A law whose probabilities come from a table of its density in some increasing coordinate u."""

    @property
    @abstractmethod
    def _table(self) -> DensityTable: ...

    @abstractmethod
    def _to_coordinate(self, x: Array) -> Array: ...

    @abstractmethod
    def _from_coordinate(self, u: Array) -> Array: ...

    def _tail(self, x: Array, upper: bool) -> Array:
        return self._table.tail(self._to_coordinate(x), upper)

    def _quantile(self, tail: Array, upper: bool) -> Array:
        return self._from_coordinate(self._table.quantile(tail, upper))

    def rvs(self, size: Size = None, random_state: Seed | np.random.RandomState = None) -> Any:
        uniform = np.asarray(generator(random_state).random(size))  # its logit is the cheapest score to draw
        return self._in_support(self._by_logit(uniform, lambda p: np.log((p + 2.0**-54) / (1 - p))))

    def from_score(self, z: ArrayLike) -> Any:
        z = _points(z)
        if z.size < FEWEST_FOR_SPLINE or np.abs(z).max() > 30:
            return super().from_score(z)
        return self._in_support(self._by_normal_score(z, np.asarray))

    def _in_support(self, x: Array) -> Any:
        return x.clip(*self.support(), out=x)[()]

    @cached_property
    def _by_logit(self) -> Inversion:
        return Inversion(self._table, self._from_coordinate, special.expit, limit=14)

    @cached_property
    def _by_normal_score(self) -> Inversion:
        return Inversion(self._table, self._from_coordinate, special.ndtr, limit=6)

    def _tabulated_moments(self) -> tuple[float, float]:
        u, weights = self._table.nodes()
        with np.errstate(over="ignore"):
            x = self._from_coordinate(u)
        x, weights = x[np.isfinite(x)], weights[np.isfinite(x)]
        mean = float(weights @ x)
        return mean, float(np.sum((weights * (x - mean)) * (x - mean)))


def generator(random_state: Seed | np.random.RandomState) -> Any:
    return random_state if isinstance(random_state, np.random.RandomState) else np.random.default_rng(random_state)


def _points(x: ArrayLike) -> Array:
    points = np.asarray(x, dtype=float)
    if np.isnan(points).any():
        raise InputError("a distribution cannot be evaluated at NaN")
    return points


def _probabilities(q: ArrayLike) -> Array:
    q = _points(q)
    if (outside := (q < 0) | (q > 1)).any():
        raise InputError(f"a probability must lie between 0 and 1, not {q[outside][0]:g}")
    return q


def _fill(result: Array, where: Any, function: Callable[[Array], Array], x: Array) -> Any:
    if where.any():
        with np.errstate(over="ignore", divide="ignore"):
            result[where] = function(x[where])
    return result[()]
