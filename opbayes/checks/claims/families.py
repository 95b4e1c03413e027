"""The joint laws that can be put to the test.

Of our own posteriors, and of SciPy's multivariate normal, t and Dirichlet, the marginals are known. Any other is known
only by its log density and by exact draws.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from opbayes.checks.claims.joint import FEWEST_POINTS, POINTS, JointLaw, MarginalLaw, ProductLaw, Scalar, ScalarLaw
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.inference import Posterior
from opbayes.inference.posterior import factors
from opbayes.messages import quoted

_FURTHEST_SCORE = 4.5
_SOBOL_POWER = 15
_BATCH = 256  # points at a time, since a likelihood may have a term for each loss at each
_OFF_SIMPLEX = 1e-5  # allows draws in single precision

_PROBES = (13, 11)  # two numbers of points, so that no axis of a variable passes for theirs
_OUTSIDE = (ValueError, IndexError, ArithmeticError)  # what a density may raise outside its support


class Multivariate(Protocol):
    def logpdf(self, x: Array) -> Array: ...
    def rvs(self, size: int, random_state: np.random.Generator) -> Array: ...


class OwnPosterior(JointLaw):
    costly = True
    worth = 16.0  # the points are Sobol's

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self.shapes = posterior, ((),) * len(posterior)
        self._scalars = [Scalar(MarginalLaw.of(law)) for law in posterior.values()]
        self.worth = 1.0 if any(part.points for part in factors(posterior)) else self.worth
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


@dataclass(frozen=True, kw_only=True)
class JointPosterior:
    """Any joint posterior, to hold a model or draws against.

    logpdf(values): the log density, up to a constant, at values by name. It is given many points at once, along
        a leading axis; one that takes a single point works too, more slowly.
    rvs(size, rng): independent exact draws by name, each of shape (size, ...).
    """

    logpdf: Callable[[dict[str, Array]], ArrayLike]
    rvs: Callable[[int, np.random.Generator], Mapping[str, ArrayLike]]

    def __post_init__(self) -> None:
        for name in ("logpdf", "rvs"):
            if not callable(getattr(self, name)):
                raise InputError(f"a JointPosterior's {name} must be a function, not {quoted(getattr(self, name))}")


class Sampled(JointLaw):
    def __init__(self, posterior: JointPosterior) -> None:
        self._posterior = posterior
        first = self._draw(_PROBES[0], np.random.default_rng(0))
        self.names, self._dtypes = tuple(first), [values.dtype for values in first.values()]
        self.shapes = tuple(values.shape[1:] for values in first.values())
        self.marginals = [None] * self.size
        points = self._flat(first)
        self.costly = not self._takes_batches(points)
        if self.costly:
            try:
                self._at_one(points[0])
            except (*_OUTSIDE, TypeError, KeyError) as error:
                raise InputError(f"the posterior's logpdf gives no number at a draw of its rvs: {error!r}") from error
        if not (self.logpdf(points) > -np.inf).any():
            raise InputError("the posterior's logpdf is NaN or −∞ at the draws of its own rvs")

    def logpdf(self, points: Array) -> Array:
        values = self._by_name(points)
        valid = (self._flat(values) == points).all(axis=1)  # not so where a whole number was given a fraction
        with np.errstate(all="ignore"):
            if not self.costly:
                with suppress(*_OUTSIDE):
                    return np.where(valid, np.reshape(self._posterior.logpdf(values), len(points)), -np.inf)
            found = np.full(len(points), -np.inf)
            for row in np.flatnonzero(valid):
                with suppress(*_OUTSIDE):
                    found[row] = self._at_one(points[row])
        return found

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        draws = self._draw(count, rng)
        if {name: x.shape[1:] for name, x in draws.items()} != dict(zip(self.names, self.shapes, strict=True)):
            raise InputError("the posterior's rvs must give the same names and shapes each time")
        return self._flat(draws)

    def _draw(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        given = self._posterior.rvs(count, rng)
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"the posterior's rvs must return draws by name, not {type(given).__name__}")
        draws = {name: np.asarray(values) for name, values in given.items()}
        for name, values in draws.items():
            if values.shape[:1] != (count,):
                raise InputError(f"asked for {count} draws, the posterior's rvs gave {name} the shape {values.shape}")
            if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
                raise InputError(f"the posterior's rvs gave draws of {name} that are not finite numbers")
        return {name: x.astype(float) if x.dtype.kind == "f" else x for name, x in draws.items()}

    def _takes_batches(self, points: Array) -> bool:
        """A function of one point can return the right shape by chance, but not the same values in another batch."""
        try:
            with np.errstate(all="ignore"):
                many, few = (np.reshape(self._posterior.logpdf(self._by_name(points[-n:])), n) for n in _PROBES)
        except (*_OUTSIDE, TypeError, KeyError):
            return False
        return np.allclose(many[-few.size :], few, equal_nan=True)

    def _at_one(self, point: Array) -> float:
        values = {name: x[0] if self.costly else x for name, x in self._by_name(point[None]).items()}
        return np.asarray(self._posterior.logpdf(values), dtype=float).item()

    def _by_name(self, points: Array) -> dict[str, Array]:
        parts = np.split(points, np.cumsum([math.prod(shape) for shape in self.shapes])[:-1], axis=1)
        return {
            name: part.reshape(len(points), *shape).astype(dtype)
            for name, part, shape, dtype in zip(self.names, parts, self.shapes, self._dtypes, strict=True)
        }

    def _flat(self, values: Mapping[str, Array]) -> Array:
        parts = zip(self.names, self.shapes, strict=True)
        return np.hstack([values[n].reshape(len(values[n]), math.prod(shape)) for n, shape in parts], dtype=float)
