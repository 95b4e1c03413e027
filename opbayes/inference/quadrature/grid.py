"""A posterior as weighted nodes, for comparing many models: a tenth of the full quadrature's cost, and fewer digits.

Each axis zooms in on the stretch that holds its mass, separately for each node of the axes before it.

The weights are the trapezoid rule's. Its error shows as the difference between the odd and the even nodes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions.axis import Axis, log_joint
from opbayes.distributions.base import Distribution
from opbayes.domains import Array
from opbayes.errors import NumericalError

DEPTH = 30.0  # the drop in log density at which a grid ends
_SEARCH_POINTS, _FIRST_POINTS, _MOST_POINTS, _MOST_NODES = 17, 33, 1025, 1_500_000
_MOST_MOVES = 40
_ALIASING = 4e-3  # between the odd and the even nodes; the error of all together is near its square, or smaller
_TOLERABLE_ALIASING = 0.05
_REFINEMENT = 8
_SCORES = np.linspace(-7, 7, 57)


@dataclass(frozen=True)
class _Tier:
    """One axis: for each node of the axes before it, a row of coordinates and the log density there."""

    points: Array
    values: Array

    def log_integrals(self) -> Array:
        return _log_sum(self.values) + np.log(self.points[:, 1] - self.points[:, 0])

    def quantiles(self, scores: Array, rows: ArrayLike) -> Array:
        """Each row's coordinate at Φ(scores)."""
        from scipy.interpolate import CubicSpline

        points, values = self.points[np.asarray(rows)], self.values[np.asarray(rows)]
        last = points.shape[1] - 1
        places = (np.arange(last * _REFINEMENT) + 0.5) / _REFINEMENT
        relative = np.maximum(values - values.max(axis=1, keepdims=True), -3 * DEPTH)
        mass = np.exp(np.minimum(CubicSpline(np.arange(last + 1), relative, axis=1)(places), 1))
        mass /= mass.sum(axis=1, keepdims=True)
        below, above = np.cumsum(mass, axis=1)[:, :-1], np.cumsum(mass[:, ::-1], axis=1)[:, -2::-1]
        known = special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)
        found = np.array([np.interp(scores, row, places[1:] - 0.5 / _REFINEMENT) for row in known])
        return points[:, :1] + found * (points[:, 1:2] - points[:, :1])


class Grid:
    """Priors × likelihood on nested grids, the first parameter outermost. Its moments are those of the first."""

    def __init__(self, priors: Mapping[str, Distribution], log_likelihood: Callable[[dict[str, Array]], Array]) -> None:
        self.order = tuple(priors)
        self._priors, self._log_likelihood = priors, log_likelihood
        self._axes = [Axis(*prior.support()) for prior in priors.values()]
        with np.errstate(all="ignore"):
            self._starts = [self._prior_range(axis, law) for axis, law in zip(self._axes, priors.values(), strict=True)]
            self._tiers = self._settle()
        self.log_marginal_likelihood = float(self._tiers[0].log_integrals()[0])

    def nodes(self, count: int) -> tuple[dict[str, Array], Array, Array]:
        """Values of the first `count` parameters, their log weights, and how far each lies below the densest."""
        tiers = self._tiers[:count]
        size = tiers[-1].values.size
        steps = sum(_spread(np.log(tier.points[:, 1] - tier.points[:, 0]), size) for tier in tiers)
        weights = tiers[-1].values.ravel() + steps - self.log_marginal_likelihood
        kept = weights > weights.max() - DEPTH - 5
        values = {
            name: axis.value(_spread(tier.points, size)[kept])
            for name, axis, tier in zip(self.order, self._axes, tiers, strict=False)
        }
        return values, weights[kept], weights.max() - weights[kept]

    def from_scores(self, z: Array) -> dict[str, Array]:
        """The first parameter, or the first two, at normal scores of shape (n, 1) or (n, 2)."""
        first = self._tiers[0].quantiles(z[:, 0], [0])[0]
        values = {self.order[0]: self._axes[0].value(first)}
        if z.shape[1] > 1:
            values[self.order[1]] = self._axes[1].value(self._second(first, z[:, 1]))
        return values

    def from_score(self, z: ArrayLike) -> Array:
        return self.from_scores(np.reshape(z, (-1, 1)))[self.order[0]]

    def support(self) -> tuple[float, float]:
        return self._priors[self.order[0]].support()

    def mean(self) -> float:
        values, weights, _ = self.nodes(1)
        return float(np.exp(weights) @ values[self.order[0]])

    def std(self) -> float:
        values, weights, _ = self.nodes(1)
        return math.sqrt(np.exp(weights) @ (values[self.order[0]] - self.mean()) ** 2)

    @cached_property
    def _second(self) -> Callable[[Array, Array], Array]:
        from scipy.interpolate import RectBivariateSpline

        (points,), (values,) = self._tiers[0].points, self._tiers[0].values
        rows = np.flatnonzero(values > values.max() - 2 * DEPTH)
        return RectBivariateSpline(points[rows], _SCORES, self._tiers[1].quantiles(_SCORES, rows)).ev

    @staticmethod
    def _prior_range(axis: Axis, prior: Distribution) -> Array:
        return np.clip(axis.coordinate(prior.from_score(np.array([-5.0, 5.0]))), -axis.limit, axis.limit)

    def _settle(self) -> list[_Tier]:
        """Find the mass, then add points to each axis until its odd and even ones agree."""
        self._zoom([], [_SEARCH_POINTS] * len(self.order))
        counts = [_FIRST_POINTS] * len(self.order)
        while True:
            tiers = self._zoom([], counts)
            if not np.isfinite(tiers[0].log_integrals()[0]):
                raise NumericalError(f"the posterior of {', '.join(self.order)} lies beyond floating point")
            errors = _aliasing(tiers)
            worst = int(np.argmax(errors))
            if errors[worst] <= _ALIASING:
                return tiers
            counts[worst] = 2 * counts[worst] - 1
            if counts[worst] > _MOST_POINTS or math.prod(counts) > _MOST_NODES:
                if errors[worst] <= _TOLERABLE_ALIASING:
                    return tiers
                raise NumericalError(f"the posterior of {self.order[worst]} is too irregular for a grid")

    def _zoom(self, outer: list[Array], counts: list[int]) -> list[_Tier]:
        """The next axis and those within it, for each row of the `outer` coordinates."""
        depth, last = len(outer), counts[len(outer)] - 1
        limit = self._axes[depth].limit
        ends = np.tile(self._starts[depth], (outer[0].size if outer else 1, 1))
        for _ in range(_MOST_MOVES):
            points = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (np.arange(last + 1) / last)
            values, inner = self._evaluate(outer, points, counts)
            top = values.max(axis=1)
            held = values > top[:, None] - DEPTH
            first, final = held.argmax(axis=1), last - held[:, ::-1].argmax(axis=1)
            is_open = np.stack([first == 0, final == last], axis=1) & (np.abs(ends) < limit)
            matters = top > top.max() - 2 * DEPTH
            step = points[:, 1:2] - points[:, :1]
            closer = ends[:, :1] + step * np.stack([first - 1, final + 1], axis=1)
            moved = np.clip(closer + is_open * step * [-last / 2, last / 2], -limit, limit)
            unsettled = np.isfinite(top) & (is_open.any(axis=1) | (final - first < last / 2))
            # The best rows settle first, since a row that is still far from its peak only seems not to matter.
            if not (unsettled & (matters | (final - first < 2) | is_open.any(axis=1))).any():
                break
            ends = np.where(unsettled[:, None], moved, ends)
        if matters.any():
            self._starts[depth] = np.array([moved[matters, 0].min(), moved[matters, 1].max()])
        if (unsettled & matters).any() and not outer:
            raise NumericalError(f"the posterior of {self.order[depth]} does not fall off; narrow its prior")
        return [_Tier(points, values), *inner]

    def _evaluate(self, outer: list[Array], points: Array, counts: list[int]) -> tuple[Array, list[_Tier]]:
        if len(outer) + 1 < len(self.order):
            inner = self._zoom([*(_spread(t, points.size) for t in outer), points.ravel()], counts)
            return inner[0].log_integrals().reshape(points.shape), inner
        coordinates = dict(zip(self.order, [*(t[:, None] for t in outer), points], strict=True))
        return log_joint(self._priors, self._log_likelihood, coordinates), []


def _spread(values: Array, size: int) -> Array:
    """Each of the values for every node within it."""
    return np.repeat(values.ravel(), size // values.size)


def _log_sum(values: Array) -> Array:
    top = np.maximum(values.max(axis=1), -1e300)
    return top + np.log(np.exp(values - top[:, None]).sum(axis=1))


def _aliasing(tiers: list[_Tier]) -> list[float]:
    """By axis, the relative difference between the sums over its odd and its even nodes, averaged over its rows."""
    errors, weights = [], np.ones(1)
    for tier in tiers:
        shares = np.nan_to_num(np.exp(tier.values - _log_sum(tier.values)[:, None]))
        errors.append(float(weights @ np.abs(shares[:, ::2].sum(axis=1) - shares[:, 1::2].sum(axis=1))))
        weights = (weights[:, None] * shares).ravel()
    return errors
