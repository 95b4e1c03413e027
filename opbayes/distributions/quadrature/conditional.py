"""The quantiles of many slices of a density, from which the conditional laws are tabulated."""

import numpy as np
from scipy import special

from opbayes.distributions.quadrature.slices import Grids, Slices
from opbayes.domains import Array, Indices
from opbayes.errors import NumericalError

_CHUNK = 16_000  # numbers at a time, to stay in the processor's cache
_FARTHEST = 12.0  # the normal score beyond which a grid point is not used


def quantiles(slices: Slices, grids: Grids, scores: Array, steps: int) -> Array:
    """Each slice's quantiles at Φ(scores), shape (slices, scores). One without a peak stays at its centre."""
    result = np.repeat(grids.centre[:, None], scores.size, axis=1)
    peaked, width = np.flatnonzero(np.isfinite(grids.height)), _CHUNK // steps
    for start in range(0, peaked.size, width):
        rows = peaked[start : start + width]
        points, log_step = grids.points(rows, np.linspace(0, 1, steps + 1))
        known = _inner_scores(slices(rows, points) + log_step)
        result[rows] = _interpolate(known, points[:, 1:-1], scores)
    return result


def _inner_scores(log_density: Array) -> Array:
    """The normal score of the mass below each point of an even grid, but for the two ends."""
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    trapezoids = (density[:, 1:] + density[:, :-1]) / 2
    correction = np.diff(np.gradient(density, axis=1), axis=1) / 12  # Euler–Maclaurin
    pieces = np.maximum(trapezoids - correction, trapezoids / 2)
    pieces /= pieces.sum(axis=1, keepdims=True)
    below, above = np.cumsum(pieces, axis=1)[:, :-1], np.cumsum(pieces[:, ::-1], axis=1)[:, -2::-1]
    return np.copysign(special.ndtri(np.minimum(below, above)), below - above)


def _interpolate(known: Array, points: Array, scores: Array) -> Array:
    """Fritsch and Butland's monotone cubic through each row, level beyond its ends. SciPy's takes one row at a time."""
    usable = np.abs(known) < _FARTHEST
    usable[:, 1:] &= known[:, 1:] > np.maximum.accumulate(known, axis=1)[:, :-1]
    counts = usable.sum(axis=1, keepdims=True)
    if counts.min() < 2:
        raise NumericalError("a conditional law is too narrow for floating point; check the scale of the parameters")
    z, t, last = known[usable], points[usable], np.cumsum(counts, axis=0) - 1
    first, apart = last - counts + 1, 2 * _FARTHEST * np.arange(len(known))[:, None]
    wanted = np.clip(scores, z[first], z[last])
    left = np.clip(np.searchsorted((known + apart)[usable], wanted + apart) - 1, first, last - 1)

    def secant(start: Indices) -> tuple[Array, Array]:
        width = z[start + 1] - z[start]
        return width, (t[start + 1] - t[start]) / width

    def slope_towards(neighbour: Indices) -> Array:
        other_width, other = secant(np.clip(neighbour, first, last - 1))
        return 3 * (width + other_width) / ((width + 2 * other_width) / mean + (2 * width + other_width) / other)

    width, mean = secant(left)
    share = (wanted - z[left]) / width
    bend = (1 - share) * (slope_towards(left - 1) - mean) - share * (slope_towards(left + 1) - mean)
    return t[left] + width * share * (mean + (1 - share) * bend)
