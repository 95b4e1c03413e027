"""Integrals and quantiles of many one-dimensional densities at once, each on a grid that it finds for itself.

A slice is the joint density along one axis, with the outer parameters fixed. Giving each slice its own centre and
width is what follows a curved ridge or a funnel. ∫ f(t) dt is the trapezoid rule in z, for t = centre + scale · sinh z.
For a smooth f that falls off at both ends, its error falls exponentially (Trefethen and Weideman 2014).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.domains import Array, Indices
from opbayes.errors import NumericalError

Slices = Callable[[Indices, Array], Array]
"""Takes row numbers and points of shape (rows, n), and returns the log density there."""

_PROBES = np.sinh(np.linspace(-3.2, 3.2, 9))
_LADDER = np.array([1.5, 2.2, 2.7, 3.3, 4.0, 5.0, 6.5, 8.5, 12.0])
_NEGLIGIBLE = 34.0  # a drop in log density, 2e-15
_FIRST_STEPS, _MAX_STEPS = 32, 2048
_TOLERANCE = 2e-5  # between two grids; the finer one's error is near the square of this
_CHUNK = 16_000  # numbers at a time, to stay in the processor's cache
_FARTHEST = 12.0  # the normal score beyond which a grid point is not used


def find_peaks(slices: Slices, centre: Array, width: Array) -> tuple[Array, Array, Array]:
    """Climb from each centre. Returns the peak's place, width and height; the height is −inf if none is resolved."""
    centre, width = centre.astype(float), width.astype(float)
    height, rows = np.full(centre.size, -np.inf), np.arange(centre.size)
    for _ in range(60):
        points = centre[rows, None] + width[rows, None] * _PROBES
        values = slices(rows, points)
        each, best = np.arange(rows.size), values.argmax(axis=1)
        inner = np.minimum(np.maximum(best, 1), _PROBES.size - 2)
        top = values[each, best]
        lost = top == -np.inf
        drop = top - np.minimum(values[each, inner - 1], values[each, inner + 1])
        spacing = (points[each, inner + 1] - points[each, inner - 1]) / 2
        widen = lost | (best != inner) | (drop < 0.02)
        narrow = ~widen & (drop > 5 + 1e-9 * np.abs(top))
        found = ~widen & ~narrow
        centre[rows] = np.where(lost, centre[rows], points[each, best])
        settled = spacing / np.sqrt(2 * np.clip(drop, 0.1, 5))
        width[rows] = np.where(widen, 3 * width[rows], np.where(narrow, spacing / 7, settled))
        height[rows[found]] = top[found]
        hopeless = (width[rows] < 4 * np.spacing(np.abs(centre[rows]))) | (lost & (width[rows] > 100))
        rows = rows[~found & ~hopeless]
        if rows.size == 0:
            break
    return centre, width, height


@dataclass(frozen=True)
class Grids:
    """For each slice, the points centre + scale · sinh(z) for z from `start` to `end`: dense at the peak."""

    centre: Array
    scale: Array
    start: Array
    end: Array
    height: Array

    def points(self, rows: Indices, fractions: Array) -> tuple[Array, Array]:
        """The points at these fractions of each grid, and the log of dt / d(fraction)."""
        span, scale = (self.end - self.start)[rows, None], self.scale[rows, None]
        z = self.start[rows, None] + span * fractions
        return self.centre[rows, None] + scale * np.sinh(z), np.log(span * scale * np.cosh(z))


def cover(slices: Slices, count: int, starts: Sequence[tuple[float, float]]) -> Grids:
    """Grids that hold the mass around every peak that can be climbed from `starts`."""
    every = np.arange(count)
    peaks = np.array([find_peaks(slices, np.full(count, c), np.full(count, w)) for c, w in starts])
    centre, width, height = peaks[peaks[:, 2].argmax(axis=0), :, every].T
    low, high = centre - width, centre + width
    for peak_centre, peak_width, peak_height in peaks:
        if (rows := np.flatnonzero(peak_height > height - _NEGLIGIBLE)).size:
            scales = np.outer(2 * peak_width[rows], [-1, 1]).ravel()
            reached = _descend(slices, rows.repeat(2), peak_centre, scales, height - _NEGLIGIBLE)
            low[rows], high[rows] = np.minimum(low[rows], reached[::2]), np.maximum(high[rows], reached[1::2])
    scale = 2 * width
    return Grids(centre, scale, np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale), height)


def _descend(slices: Slices, rows: Indices, centre: Array, scales: Array, floor: Array) -> Array:
    """For each of `rows` and its scale, the first point of the ladder at which the density is below the floor."""
    reached, going = np.empty(rows.size), np.arange(rows.size)
    for rungs in _LADDER.reshape(3, 3):
        active = rows[going]
        points = centre[active, None] + scales[going, None] * np.sinh(rungs)
        last_above = ((slices(active, points) > floor[active, None]) * [1, 2, 3]).max(axis=1)
        reached[going] = points[np.arange(going.size), np.minimum(last_above, 2)]
        going = going[last_above == 3]
        if going.size == 0:
            break
    return reached


def log_integrals(slices: Slices, grids: Grids, summit: float) -> Array:
    """The trapezoid rule, doubled until it settles. Slices far below `summit` need fewer digits."""
    result = np.full(grids.height.size, -np.inf)
    rows = np.flatnonzero(np.isfinite(grids.height))

    def log_mean(fractions: Array) -> Array:
        points, log_step = grids.points(rows, fractions)
        values = slices(rows, points) + log_step
        top = np.maximum(values.max(axis=1), -1e300)
        return top + np.log(np.exp(values - top[:, None]).mean(axis=1))

    depth = summit - grids.height
    tolerance = np.where(depth > 300, np.inf, _TOLERANCE * np.exp(np.clip(depth - 20, 0, 6)))
    steps = _FIRST_STEPS // 2
    if rows.size:
        result[rows] = log_mean(np.arange(steps) / steps)
    while rows.size and steps < _MAX_STEPS:
        finer = np.logaddexp(result[rows], log_mean((np.arange(steps) + 0.5) / steps)) - np.log(2)
        unsettled = np.abs(finer - result[rows]) > tolerance[rows] + 1e-13 * np.abs(finer)
        result[rows] = finer
        rows, steps = rows[unsettled], 2 * steps
    return result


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
