"""Very many quantiles at once, for random draws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from opbayes.distributions.table import DensityTable
from opbayes.domains import Array

Map = Callable[[Array], Array]

_STEPS = 2048
_BLOCK = 16_000  # scores at a time, so that the work stays in the processor's cache
FEWEST_FOR_SPLINE = 10_000
_TOLERANCE = 1e-10  # in the table's coordinate


class Inversion:
    """`to_value` of a table's quantile at cdf(score), for a cdf symmetric about 0.

    It comes from a spline over |score| < `limit` where that is accurate, and is solved exactly elsewhere.
    """

    def __init__(self, table: DensityTable, to_value: Map, cdf: Map, limit: float) -> None:
        self._table, self._to_value, self._cdf, self._limit = table, to_value, cdf, limit

    def __call__(self, given: Array, to_score: Map) -> Array:
        solve = self._exact if given.size < FEWEST_FOR_SPLINE else self._interpolated
        flat, result = given.ravel(), np.empty(given.size)
        with np.errstate(over="ignore", divide="ignore"):
            for start in range(0, flat.size, _BLOCK):
                result[start : start + _BLOCK] = solve(to_score(flat[start : start + _BLOCK]))
        return result.reshape(given.shape)

    def _exact(self, scores: Array) -> Array:
        return self._to_value(self._coordinates(scores))

    def _coordinates(self, scores: Array) -> Array:
        u = np.empty(scores.shape)
        for upper in (False, True):
            if (side := (scores > 0) == upper).any():
                u[side] = self._table.quantile(np.maximum(self._cdf(-np.abs(scores[side])), 1e-300), upper)
        return u

    def _interpolated(self, scores: Array) -> Array:
        cubics, finish = self._spline
        s = (scores + self._limit) * (_STEPS / (2 * self._limit))
        step = np.floor(s)
        s -= step
        cubic = cubics.take(step.astype(np.intp), axis=0, mode="clip").T
        y = cubic[0] * s
        for coefficient in cubic[1:3]:
            y += coefficient
            y *= s
        y += cubic[3]
        x = finish(y)
        if (unsolved := np.isnan(y)).any():
            x[unsolved] = self._exact(scores[unsolved])
        return x

    @cached_property
    def _spline(self) -> tuple[Array, Map]:
        """Cubics, and the map from them to values. Cubics in the values save that map, where they are as accurate."""
        u = self._coordinates((2 * np.arange(-1, _STEPS + 3) / _STEPS - 1) * self._limit)
        with np.errstate(all="ignore"):
            x = self._to_value(u)
            slope = (np.diff(x) / np.diff(u))[1:-2]
            in_coordinate, in_values = _cubics(u, _TOLERANCE), _cubics(x, _TOLERANCE * slope)
        as_accurate = np.isnan(in_values).sum() <= np.isnan(in_coordinate).sum()
        return (in_values, np.asarray) if as_accurate else (in_coordinate, self._to_value)


def _cubics(knots: Array, tolerance: float | Array) -> Array:
    """For each step, the cubic through the four nearest knots; NaN where that is not accurate."""
    windows = np.lib.stride_tricks.sliding_window_view(knots, 4)[:-1]
    cubics = windows @ np.linalg.inv(np.vander([-1.0, 0, 1, 2])).T
    error = np.abs(np.diff(knots, 4)) * 3 / 128  # the error term of cubic interpolation
    cubics[~(np.isfinite(error) & (error < tolerance))] = np.nan
    cubics[[0, -1]] = np.nan  # scores beyond the spline are clipped to these steps
    return cubics
