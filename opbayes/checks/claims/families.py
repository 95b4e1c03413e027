"""Joint laws whose marginals are known: our own posteriors, and SciPy's multivariate normal, t and Dirichlet."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import linalg, special

from opbayes.checks.claims.joint import FEWEST_POINTS, POINTS, JointLaw, ProductLaw, Scalar
from opbayes.checks.claims.marginals import MarginalLaw, ScalarLaw
from opbayes.domains import Array
from opbayes.inference import Posterior
from opbayes.inference.posterior import factors

_FURTHEST_SCORE = 4.5
_SOBOL_POWER = 15
_BATCH = 256  # points at a time, since a likelihood may have a term for each loss at each
_OFF_SIMPLEX = 1e-5  # allows draws in single precision


class Multivariate(Protocol):
    def logpdf(self, x: Array) -> Array: ...
    def rvs(self, size: int, random_state: np.random.Generator) -> Array: ...


class OwnPosterior(JointLaw):
    costly = True
    worth = 16.0  # the points are Sobol's

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self.shapes = posterior, ((),) * len(posterior)
        sizes = {name: part.points.effective_size for part in factors(posterior) if part.points for name in part}
        self._scalars = [
            Scalar(MarginalLaw(law, known_from=sizes.get(name, math.inf))) for name, law in posterior.items()
        ]
        self.worth = 1.0 if sizes else self.worth
        self._box = ProductLaw(self._scalars)
        self.marginals = self._box.marginals

    def logpdf(self, points: Array) -> Array:
        batches = np.split(points, range(_BATCH, len(points), _BATCH))
        return np.concatenate([self._posterior.logpdf(dict(zip(self._posterior, x.T, strict=True))) for x in batches])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        uniforms = qmc.Sobol(self.size, seed=rng).random_base2(_SOBOL_POWER)
        return self._at_scores(special.ndtri(np.maximum(uniforms, 1e-10)))

    def test_points(self, rng: np.random.Generator) -> Array:
        if self.size == 1:
            return self._scalars[0].test_points(rng)
        primes = (n for n in itertools.count(2) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
        steps = np.outer(np.arange(POINTS), np.sqrt(list(itertools.islice(primes, self.size))))
        points = self._at_scores(_FURTHEST_SCORE * (2 * ((steps + 0.5) % 1) - 1))
        points = points[np.all([law.inside(x) for law, x in zip(self._scalars, points.T, strict=True)], axis=0)]
        return points if len(points) >= FEWEST_POINTS else points[:0]

    def inward(self, points: Array) -> Array:
        return self._box.inward(points)

    def beyond(self, points: Array) -> list[tuple[int, float]]:
        return self._box.beyond(points)

    def _at_scores(self, scores: Array) -> Array:
        values = self._posterior.from_scores(scores, any_order=True)
        return np.column_stack([values[name] for name in self._posterior])


class Elliptical(JointLaw):
    def __init__(self, law: Multivariate, centre: Array, matrix: Array, marginals: Sequence[ScalarLaw]) -> None:
        self._centre, self._matrix = centre, matrix
        self._law, self.shapes, self.marginals = law, ((len(marginals),),), list(map(MarginalLaw, marginals))

    def logpdf(self, points: Array) -> Array:
        return np.reshape(self._law.logpdf(points), len(points))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return np.reshape(self._law.rvs(size=count, random_state=rng), (count, self.size))

    def test_points(self, rng: np.random.Generator) -> Array:
        """SciPy's draws of a singular law miss its subspace by 1e-8, which is too far for PyMC's ZeroSumNormal."""
        points, null = super().test_points(rng), linalg.null_space(self._matrix)
        return points - (points - self._centre) @ null @ null.T


class Dirichlet(JointLaw):
    """SciPy's density raises off the simplex, and on its edges."""

    def __init__(self, alpha: Array) -> None:
        from scipy import stats

        self._alpha, self.shapes = alpha, (alpha.shape,)
        self.marginals = [MarginalLaw(stats.beta(a, np.delete(alpha, i).sum())) for i, a in enumerate(alpha)]

    def logpdf(self, points: Array) -> Array:
        inside = (points >= 0).all(axis=1) & (np.abs(points.sum(axis=1) - 1) < _OFF_SIMPLEX)
        kernel = special.xlogy(self._alpha - 1, np.maximum(points, 1e-300)).sum(axis=1)
        return np.where(
            inside, kernel + special.gammaln(self._alpha.sum()) - special.gammaln(self._alpha).sum(), -np.inf
        )

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return rng.dirichlet(self._alpha, count)

    def test_points(self, rng: np.random.Generator) -> Array:
        """From a law ten times as spread out in variance, but for the elements that would underflow."""
        return rng.dirichlet(np.maximum(self._alpha / 10, 0.5), POINTS)

    def swapped(self, point: Array, other: Array) -> Array:
        points = super().swapped(point, other)
        return points / points.sum(axis=1, keepdims=True)
