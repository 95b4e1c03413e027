"""One parameter's marginal law, from weighted points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions import Distribution
from opbayes.distributions.axis import Axis
from opbayes.distributions.special import LOG_ROOT_TWO_PI
from opbayes.domains import Array
from opbayes.inference.points import standard_error

_KNOTS, _SCORES = np.linspace(-7, 7, 57), np.linspace(-40, 40, 8001)
_FEWEST_BEYOND = 20  # points, for a quantile to become a knot
_MODE_STEP = 0.3  # in normal scores; a density over narrower steps is mostly noise


class WeightedMarginal(Distribution):
    """Moments and quantiles are the points' own. The density is that of a smooth law near them: a spline of the
    unbounded coordinate t in the normal score z, which gives φ(z) · dz/dt · dt/dx. Past the points it is straight.
    """

    family = "weighted points"
    prior: Distribution
    _axis: Axis
    t: Array
    weights: Array

    def __init__(self, prior: Distribution, t: Array, weights: Array) -> None:
        """Coordinates and weights, by replicate and point."""
        vars(self).update(prior=prior, _axis=Axis(*prior.support()), t=t, weights=weights / weights.sum())

    @classmethod
    def mixed(cls, weights: Sequence[float], laws: Sequence[WeightedMarginal]) -> WeightedMarginal:
        """Of one parameter under one prior."""
        shares = [weight * law.weights for weight, law in zip(weights, laws, strict=True)]
        return cls(laws[0].prior, np.hstack([law.t for law in laws]), np.hstack(shares))

    @cached_property
    def _replicates(self) -> list[WeightedMarginal]:
        return [WeightedMarginal(self.prior, *pair) for pair in zip(self.t, self.weights, strict=True)]

    @property
    def effective_size(self) -> float:
        """(Σ w)² / Σ w²: how many equally weighted points these are worth (Kish 1965)."""
        return float(1 / np.sum(self.weights**2))

    def error(self, figure: Callable[[Distribution], ArrayLike]) -> Array:
        """The standard error of a figure, from its spread over the replicates."""
        return standard_error(np.array([figure(law) for law in self._replicates]))

    def support(self) -> tuple[float, float]:
        return self.prior.support()

    def mean(self) -> float:
        with np.errstate(over="ignore"):
            return self._moment(self._axis.value(self.t), self.prior.mean())

    def var(self) -> float:
        with np.errstate(over="ignore"):
            return self._moment((self._axis.value(self.t) - self.mean()) ** 2, self.prior.var())

    def mode(self) -> float:
        """The top of the density over wide steps."""
        z = np.linspace(-4, 4, 801)
        low, high = self.from_score(z + _MODE_STEP * np.array([[-1], [1]]))
        best = np.argmax((special.ndtr(z + _MODE_STEP) - special.ndtr(z - _MODE_STEP)) / np.maximum(high - low, 1e-300))
        return float(low[best] + high[best]) / 2

    def _moment(self, values: Array, of_prior: float) -> float:
        """Points always give a finite mean. Where the prior has none and the largest terms carry it, there is none."""
        terms = self.weights[self.weights > 0] * values[self.weights > 0]
        if not np.isfinite(terms).all() or (math.isinf(of_prior) and pareto_k(np.abs(terms)) > 1):
            return math.inf
        return float(terms.sum())

    def smoothly(self, z: Array) -> Array:
        """The quantiles at Φ(z) of the law that has this density."""
        return self._axis.value(np.interp(z, _SCORES, self._curve[0]))

    @cached_property
    def _ordered(self) -> tuple[Array, Array, Array]:
        """The points' scores and coordinates in rising order, and the knots that enough of them lie beyond."""
        order = np.argsort(self.t, axis=None)
        order = order[self.weights.ravel()[order] > 1e-300]
        scores = normal_scores(self.weights.ravel()[order])
        knots = _KNOTS[(scores[_FEWEST_BEYOND] < _KNOTS) & (scores[-_FEWEST_BEYOND] > _KNOTS)]
        return scores, self.t.ravel()[order], knots

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """t and dt/dz at `_SCORES`."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        scores, t, knots = self._ordered
        at_knots, inner = np.interp(knots, scores, t), np.clip(_SCORES, knots[0], knots[-1])
        if (spline := CubicSpline(knots, at_knots, bc_type="natural"))(inner, 1).min() <= 0:
            spline = PchipInterpolator(knots, at_knots)
        slopes = np.maximum(spline(inner, 1), 0.1 * np.min(np.diff(at_knots) / np.diff(knots)))
        return spline(inner) + slopes * (_SCORES - inner), slopes

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """z and t: the points' own between the outer knots, and the spline's beyond."""
        scores, t, knots = self._ordered
        own, outer = (scores > knots[0]) & (scores < knots[-1]), (knots[0] >= _SCORES) | (knots[-1] <= _SCORES)
        return np.sort(np.append(scores[own], _SCORES[outer])), np.sort(np.append(t[own], self._curve[0][outer]))

    def _parameters(self) -> dict[str, float]:
        return {"mean": self.mean(), "sd": self.std()}

    def _logpdf(self, x: Array) -> Array:
        curve, slopes = self._curve
        t = np.clip(self._axis.coordinate(x), curve[0], curve[-1])
        z = np.interp(t, curve, _SCORES)
        return -(z**2) / 2 - LOG_ROOT_TWO_PI - np.log(np.interp(z, _SCORES, slopes)) - self._axis.log_jacobian(t)

    def _tail(self, x: Array, upper: bool) -> Array:
        z = np.interp(self._axis.coordinate(x), *self._table[::-1])
        return special.ndtr(-z if upper else z)

    def _quantile(self, tail: Array, upper: bool) -> Array:
        return self._axis.value(np.interp(-special.ndtri(tail) if upper else special.ndtri(tail), *self._table))


def normal_scores(weights: Array) -> Array:
    """Φ⁻¹ of the weight below the middle of each of some ordered points. Each tail keeps its own digits."""
    below, above = np.cumsum(weights) - weights / 2, np.cumsum(weights[::-1])[::-1] - weights / 2
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def pareto_k(weights: Array) -> float:
    """The shape of a generalised Pareto law fitted to the 3√n largest weights (Vehtari and others 2024)."""
    from scipy import stats

    largest = np.sort(weights)[-int(3 * math.sqrt(weights.size)) - 1 :]
    excess = (largest[1:] - largest[0])[largest[1:] > largest[0]]
    return (
        float(stats.genpareto.fit(excess / np.median(excess), 0.5, floc=0, scale=1)[0])
        if excess.size > 20
        else math.inf
    )
