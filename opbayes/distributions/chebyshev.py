"""Piecewise Chebyshev series, refined by halving the panels that need it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from opbayes.domains import Array, Indices, Mask
from opbayes.errors import NumericalError

DEGREE = 16
POINTS = chebyshev.chebpts2(DEGREE + 1)
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(POINTS, DEGREE)).T
_MAX_HALVINGS = 60
_MAX_PANELS = 20_000
_FEW_POINTS = 150  # for so few, cosines cost less than the calls of the recurrence


def panel_points(left: Array, right: Array) -> Array:
    return (left + right)[:, None] / 2 + (right - left)[:, None] / 2 * POINTS


def basis(s: Array, degree: int) -> Array:
    """The polynomials up to `degree`, along a new first axis, at each s in [−1, 1]."""
    if s.size > _FEW_POINTS:
        return np.moveaxis(np.asarray(chebyshev.chebvander(s, degree), dtype=float), -1, 0)
    return np.cos(np.multiply.outer(np.arange(degree + 1.0), np.arccos(s)))


def truncation_error(values: Array) -> Array:
    """The size of the last terms of the series through each row of values."""
    return np.abs(values @ TO_COEFFICIENTS[:, -2:]).sum(axis=1)


def refine(
    function: Callable[[Array], Array], edges: Array, resolved: Callable[[Array, Array], Mask]
) -> tuple[Array, Array]:
    """Halve panels until `resolved(points, values)` holds for each. Returns the edges and each panel's values."""
    left, right = edges[:-1], edges[1:]
    lefts, tables = [], []
    for _ in range(_MAX_HALVINGS):
        points = panel_points(left, right)
        with np.errstate(all="ignore"):
            values = function(points)
            done = resolved(points, values) | (right - left <= 64 * np.spacing(np.abs(left)))
        lefts.append(left[done])
        tables.append(values[done])
        if done.all():
            starts = np.concatenate(lefts)
            order = np.argsort(starts)
            return np.append(starts[order], edges[-1]), np.concatenate(tables)[order]
        middle = (left + right)[~done] / 2
        left, right = np.concatenate([left[~done], middle]), np.concatenate([middle, right[~done]])
        if left.size > _MAX_PANELS:
            break
    raise NumericalError("the density is too irregular to tabulate; check the scale of the parameters")


def series_at(coefficients: Array, panel: Indices, s: Array) -> Array:
    """Evaluate, at each s in [−1, 1], the series in column `panel` of `coefficients`."""
    if s.size <= _FEW_POINTS:
        return np.einsum("k...,k...", coefficients[:, panel], basis(s, len(coefficients) - 1))
    twice, later, last = 2 * s, np.zeros_like(s), np.zeros_like(s)  # Clenshaw's recurrence
    for row in coefficients[:0:-1]:
        later, last = row[panel] + twice * later - last, later
    return coefficients[0][panel] + s * later - last


def locate(edges: Array, x: Array) -> tuple[Indices, Array]:
    """The panel of each x, and its position there in [−1, 1]."""
    panel = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, edges.size - 2)
    left, right = edges[panel], edges[panel + 1]
    return panel, np.clip(((x - left) + (x - right)) / (right - left), -1, 1)


def condense(x: Array, width: float) -> tuple[Array, Array]:
    """Points and weights that stand for all x in the sum of any function that is smooth over `width`."""
    distinct, repeats = np.unique(x, return_counts=True)
    panels = int(np.ptp(x) / width) + 1 if x.size else 0
    if distinct.size <= panels * POINTS.size:
        return distinct, repeats.astype(float)
    edges = np.linspace(distinct[0], distinct[-1], panels + 1)
    panel, s = locate(edges, distinct)
    moments, term, following = [], repeats * 1.0, repeats * s
    for _ in POINTS:
        moments.append(np.bincount(panel, term, panels))
        term, following = following, 2 * s * following - term
    return panel_points(edges[:-1], edges[1:]).ravel(), (TO_COEFFICIENTS @ np.array(moments)).T.ravel()


@dataclass(frozen=True)
class Interpolant:
    edges: Array
    values: Array

    def __call__(self, x: Array) -> Array:
        return series_at((self.values @ TO_COEFFICIENTS).T.copy(), *locate(self.edges, x))


class Memo:
    """Stands in for a costly function that is analytic within π/2 of the real line, tabulating it as needed."""

    _PANEL_WIDTH = 0.5
    _REACH = 1500  # covers the logarithm of any product of two floats

    def __init__(self, function: Callable[[Array], Array]) -> None:
        """`function` takes a column of arguments, and gives a value for each."""
        self._function = function
        self._known = np.zeros(int(2 * self._REACH / self._PANEL_WIDTH) + 1, dtype=bool)
        self._coefficients = np.zeros((DEGREE + 1, self._known.size))

    def __call__(self, x: Array) -> Array:
        position = np.minimum(np.maximum(x, -self._REACH), self._REACH) / self._PANEL_WIDTH
        start = np.floor(position)
        panel = start.astype(int) + self._known.size // 2
        if not (known := self._known[panel]).all():
            new = np.unique(panel[~known])
            points = (new[:, None] - self._known.size // 2 + (POINTS + 1) / 2) * self._PANEL_WIDTH
            values = self._function(points.reshape(-1, 1)).reshape(points.shape)
            self._coefficients[:, new], self._known[new] = (values @ TO_COEFFICIENTS).T, True
        return series_at(self._coefficients, panel, 2 * (position - start) - 1)
