"""The joint law of some numbers. Points are the rows of an array, with a column for each number."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from opbayes.checks.claims.marginals import MarginalLaw
from opbayes.domains import Array
from opbayes.sampling.elements import Shape

SCORES = np.array([-6, -4, -2.5, -1, 0, 1, 2.5, 4, 6])
POINTS = 24
FEWEST_POINTS = 3
TINY = 1e-150  # nearer to a bound of zero than this, a density's terms underflow
_POOL, _MOST_EXTREMES, _MOST_VALUES = 4000, 32, 1000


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
