"""The law of one number, by formula or from exact draws; and the joint law of some.

Points are the rows of an array, with a column for each number.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.inference.weighted_marginal import WeightedMarginal
from opbayes.sampling.elements import Shape

_FEWEST_TIES = 0.01  # the share of exact draws that repeat a value, above which their law counts as discrete

SCORES = np.array([-6, -4, -2.5, -1, 0, 1, 2.5, 4, 6])
POINTS = 24
FEWEST_POINTS = 3
TINY = 1e-150  # nearer to a bound of zero than this, a density's terms underflow
_POOL, _MOST_EXTREMES, _MOST_VALUES = 4000, 32, 1000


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
    def of(cls, law: ScalarLaw) -> MarginalLaw:
        size = law.effective_size if isinstance(law, WeightedMarginal) else math.inf
        return cls(law, not hasattr(law, "logpdf"), size)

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


class JointLaw(ABC):
    """`shapes` are those of its variables, in the order of the columns. `marginals` has None where none is known."""

    shapes: tuple[Shape, ...]
    marginals: Sequence[MarginalLaw | None]
    costly = False
    """Whether `logpdf` is too slow to evaluate at every draw."""
    worth = 1.0
    """How many independent draws each point of `sample` is worth, in the mean of a smooth function."""

    @abstractmethod
    def logpdf(self, points: Array) -> Array:
        """Up to a constant, and −∞ outside the support."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """About `count` exact draws."""

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def test_points(self, rng: np.random.Generator) -> Array:
        """Points of the support, some far out, for the identity. None if floating point cannot hold enough."""
        pool = self.sample(_POOL, rng)
        pool = pool[(np.isfinite(pool) & ((np.abs(pool) > TINY) | (pool == 0))).all(axis=1)]
        if not len(pool):
            return pool
        columns = rng.permutation(self.size)[:_MOST_EXTREMES]
        _, each_value = np.unique(pool[:, _whole(pool)], axis=0, return_index=True)
        chosen = [*range(min(POINTS, len(pool))), *pool[:, columns].argmin(axis=0), *pool[:, columns].argmax(axis=0)]
        points = pool[np.unique([*chosen, *rng.permutation(each_value)[: 10 * POINTS]])]
        return points[np.isfinite(self.logpdf(points))]

    def inward(self, points: Array) -> Array:
        """A direction from each point that stays within the support: towards the others, as on a simplex."""
        steps = np.where(_whole(points), 0, points.mean(axis=0) - points)
        signed = (points > 0).all(axis=0) | (points < 0).all(axis=0)
        relative = np.abs(steps[:, signed] / points[:, signed]).max(axis=1, initial=1)
        return steps / relative[:, None]

    def beyond(self, points: Array) -> list[tuple[int, float]]:
        """Columns, each with a value just outside its range."""
        return []

    def swapped(self, point: Array, other: Array) -> Array:
        """`point`, with one column after another taken from `other`."""
        return np.where(np.eye(self.size, dtype=bool), other, point)


def _whole(points: Array) -> NDArray[np.bool_]:
    return np.asarray((points == np.round(points)).all(axis=0))


class Scalar(JointLaw):
    shapes = ((),)

    def __init__(self, marginal: MarginalLaw) -> None:
        self._marginal, self.marginals = marginal, [marginal]

    def logpdf(self, points: Array) -> Array:
        return self._marginal.log_density(points[:, 0])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        law = self._marginal.law
        draws = law.rvs(size=count, random_state=rng) if hasattr(law, "rvs") else law.ppf(rng.random(count))
        return np.asarray(draws, dtype=float)[:, None]

    def test_points(self, rng: np.random.Generator) -> Array:
        if self._marginal.discrete:
            values = self._values()
            return values[self._marginal.log_density(values) > math.log(TINY), None]
        x = self._marginal.quantiles(SCORES)
        x = x[self.inside(x)]
        return x[: x.size * (x.size >= FEWEST_POINTS), None]

    def inside(self, x: Array) -> NDArray[np.bool_]:
        """A far quantile can round onto a bound, or underflow."""
        low, high = self._marginal.law.support()
        return np.asarray((x > low) & (x < high) & ((np.abs(x) > TINY) | (low < 0)))

    def inward(self, points: Array) -> Array:
        length = 0 if self._marginal.discrete else np.minimum(np.ptp(points), np.abs(points))
        return np.copysign(length, points.mean() - points)

    def beyond(self, points: Array) -> list[tuple[int, float]]:
        if self._marginal.discrete:
            near = np.unique(self._values()[:, None] + [-1, 0, 1])
            return [(0, x) for x in near[self._marginal.log_density(near) == -np.inf]]
        bounds = filter(np.isfinite, self._marginal.law.support())
        return [(0, x) for bound in bounds if (x := bound + 1e-3 * (bound - float(np.median(points)))) != bound]

    def _values(self) -> Array:
        """Every value of a discrete law with few, since each probability may be a parameter of its own."""
        low, high = self._marginal.law.support()
        spread = self._marginal.quantiles(np.linspace(-4, 4, 17))
        low, high = (low, high) if high - low < _MOST_VALUES else spread[[0, -1]]
        return np.union1d(spread, np.arange(low, high + 1) if high - low < _MOST_VALUES else [])


class ProductLaw(JointLaw):
    """Independent laws, side by side."""

    def __init__(self, factors: Sequence[JointLaw], shape: Shape | None = None) -> None:
        edges = [0, *itertools.accumulate(factor.size for factor in factors)]
        self._factors = [(law, slice(*ends)) for law, ends in zip(factors, itertools.pairwise(edges), strict=True)]
        self.shapes = ((edges[-1],) if shape is None else shape,)
        self.marginals = [marginal for factor in factors for marginal in factor.marginals]
        self.costly = any(factor.costly for factor in factors)

    def logpdf(self, points: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.sum([law.logpdf(points[:, columns]) for law, columns in self._factors], axis=0)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return np.hstack([law.sample(count, rng) for law, _ in self._factors])

    def test_points(self, rng: np.random.Generator) -> Array:
        parts = [law.test_points(rng) for law, _ in self._factors]
        if not all(map(len, parts)):
            return np.empty((0, self.size))
        count = max(POINTS, *map(len, parts))
        return np.hstack([part[rng.permutation(count) % len(part)] for part in parts])

    def inward(self, points: Array) -> Array:
        return np.hstack([law.inward(points[:, columns]) for law, columns in self._factors])

    def beyond(self, points: Array) -> list[tuple[int, float]]:
        return [(columns.start + i, x) for law, columns in self._factors for i, x in law.beyond(points[:, columns])]

    def swapped(self, point: Array, other: Array) -> Array:
        points = np.tile(point, (self.size, 1))
        for law, columns in self._factors:
            points[columns, columns] = law.swapped(point[columns], other[columns])
        return points
