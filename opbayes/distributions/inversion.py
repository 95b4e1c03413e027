"""Very many quantiles at once, for random draws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from opbayes.distributions.table import DensityTable
from opbayes.domains import Array

_STEPS = 2048
_BLOCK = 8192  # scores at a time, so that the work stays in the processor's cache
_FEWEST_FOR_SPLINE = 10_000


class Inversion:
    """A table's quantile at cdf(score), for a cdf symmetric about 0.

    It comes from a spline over |score| < `limit` where that is right to 1e-10, and is solved exactly elsewhere.
    """

    def __init__(self, table: DensityTable, cdf: Callable[[Array], Array], limit: float) -> None:
        self._table, self._cdf, self._limit = table, cdf, limit

    def __call__(self, given: Array, to_score: Callable[[Array], Array], finish: Callable[[Array], Array]) -> Array:
        """`finish` of the quantile at `to_score` of each given value."""
        solve = self._exact if given.size < _FEWEST_FOR_SPLINE else self._interpolated
        flat, result = given.ravel(), np.empty(given.size)
        with np.errstate(over="ignore", divide="ignore"):
            for start in range(0, flat.size, _BLOCK):
                result[start : start + _BLOCK] = finish(solve(to_score(flat[start : start + _BLOCK])))
        return result.reshape(given.shape)[()]

    def _exact(self, scores: Array) -> Array:
        u = np.empty(scores.shape)
        for upper in (False, True):
            if (side := (scores > 0) == upper).any():
                u[side] = self._table.quantile(np.maximum(self._cdf(-np.abs(scores[side])), 1e-300), upper)
        return u

    def _interpolated(self, scores: Array) -> Array:
        s = (scores + self._limit) * (_STEPS / (2 * self._limit))
        step = np.floor(s)
        s -= step
        cubic = self._cubics.take(step.astype(np.intp), axis=0, mode="clip").T
        u = cubic[0] * s
        for coefficient in cubic[1:3]:
            u += coefficient
            u *= s
        u += cubic[3]
        if np.isnan(u.sum()):
            u[np.isnan(u)] = self._exact(scores[np.isnan(u)])
        return u

    @cached_property
    def _cubics(self) -> Array:
        """For each step, the cubic through the four nearest knots; NaN where that is not accurate."""
        knots = self._exact((2 * np.arange(-1, _STEPS + 3) / _STEPS - 1) * self._limit)
        windows = np.lib.stride_tricks.sliding_window_view(knots, 4)[:-1]
        cubics = windows @ np.linalg.inv(np.vander([-1.0, 0, 1, 2])).T
        cubics[np.abs(np.diff(knots, 4)) * 3 / 128 >= 1e-10] = np.nan  # the error term of cubic interpolation
        cubics[[0, -1]] = np.nan  # scores beyond the spline are clipped to these steps
        return cubics
