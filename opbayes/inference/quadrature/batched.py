"""One integral for each entry of some arrays, in logs. An integrand may itself be such an integral."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from opbayes.distributions.axis import Axis
from opbayes.distributions.frames import Frame, View
from opbayes.domains import Array, Numbers
from opbayes.inference.quadrature import slices
from opbayes.inference.quadrature.marginal import Marginal


def over_link(density: Callable[..., Array], axis: Axis, view: View, *columns: Array) -> Array:
    """log ∫ exp(`density(link, *columns)`) over the axis's range, for each entry of the columns."""

    def by_score(score: Array, centre: Array, width: Array, *columns: Array) -> Array:
        t = centre + width * score
        return density(axis.value(t), *columns) + axis.log_jacobian(t) + np.log(width)

    return log_integral(by_score, *Frame.of(axis).place(view, axis.low, axis.high), *columns, summed=True)


def log_integral(density: Callable[..., Array], *columns: Numbers, summed: bool = False) -> Array:
    """log ∫ exp(`density(score, *columns)`), which peaks near a score of 0, for each entry of the columns.

    Results that are to be `summed` along the last axis need fewer digits where they are far below the largest.
    """
    shape = np.broadcast_shapes(*map(np.shape, columns))
    flat = [np.broadcast_to(column, shape).reshape(-1, 1) for column in columns]

    def along(rows: NDArray[np.intp], score: Array) -> Array:
        values = density(score, *(column[rows] for column in flat))
        return np.where(values < np.inf, values, -np.inf)

    with np.errstate(all="ignore"):
        grids, summit = slices.cover(along, math.prod(shape), [(0.0, 1.0)]), np.full(shape, -np.inf)
        if summed and len(shape) > 1:
            summit[:] = grids.height.reshape(shape).max(axis=-1, keepdims=True)
        return slices.log_integrals(along, grids, summit.ravel()).reshape(shape)  # type: ignore[arg-type]


def climb(density: Callable[[Array], Array], place: float, width: float) -> tuple[float, float]:
    places, widths, _ = slices.find_peaks(lambda _, t: density(t), np.array([place]), np.array([width]))
    return float(places[0]), float(widths[0])


def marginal_of(name: str, axis: Axis, density: Callable[[Array], Array], place: float, width: float) -> Marginal:
    def finite(t: Array) -> Array:
        values = density(t.ravel()).reshape(t.shape)
        return np.where(values < np.inf, values, -np.inf)

    with np.errstate(all="ignore"):
        return Marginal(name, axis, finite, [climb(finite, place, width)])
