"""A joint law that is known only by its log density and by exact draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from opbayes.checks.claims.joint import JointLaw
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import quoted

_PROBES = (13, 11)  # two numbers of points, so that no axis of a variable passes for theirs
_OUTSIDE = (ValueError, IndexError, ArithmeticError)  # what a density may raise outside its support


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
