"""Integrals of a density along one variable, by Gauss panels that are halved until two rules agree."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from opbayes.distributions.axis import Axis
from opbayes.domains import Array

_ROUGH, _FINE = (np.polynomial.legendre.leggauss(order) for order in (5, 8))
_NODES = np.append(_ROUGH[0], _FINE[0])
_ORDERS = np.arange(3)[:, None, None]
_ACCURACY, _RAREST = 1e-7, 1e-12
_MOST_ROUNDS, _MOST_PANELS = 10, 600
_NEAREST = 1e-10  # to a bound, relative to it; beyond that a value has too few digits of its own


def log_slope(x: Array, low: float, high: float) -> Array:
    """log dx/dt on the `Axis` of these bounds. It is worked out anew, so that the quadrature does not share it."""
    distances = [np.log(np.abs(x - bound)) for bound in (low, high) if math.isfinite(bound)]
    return sum(distances, np.zeros_like(x)) - (math.log(high - low) if len(distances) == 2 else 0)


class Line:
    """`parts[k, i]` is ∫ |x − origin|^k · density over the i-th stretch, over exp(`log_area`), give or take `errors`.

    `ends` divide the stretches, and include the `marks`, which should be spread over the mass. The first and the last
    stretch lie beyond floating point, and are taken to be powers; where they are not, their error is infinite.
    """

    def __init__(
        self, log_density: Callable[[Array], Array], support: tuple[float, float], marks: Array, origin: float
    ) -> None:
        self._log_density, self._axis, self.origin = log_density, Axis(*support), origin
        low, high = support
        limit = [-self._axis.limit, self._axis.limit]
        with np.errstate(all="ignore"):
            if math.isinf(low) and math.isinf(high):
                limit = [marks.min() - 1e6 * np.ptp(marks), marks.max() + 1e6 * np.ptp(marks)]
            for side, (bound, inward) in enumerate(((low, 1), (high, -1))):
                if math.isfinite(bound) and bound:
                    step = min(_NEAREST * abs(bound), 1e-3 * (high - low))
                    limit[side] = float(self._axis.coordinate(np.array(bound + inward * step)))
            self.range = self._axis.value(np.array(limit))
            inner = self._axis.coordinate(np.append(marks[self.reaches(marks)], np.clip(origin, *self.range)))
            self._integrate(_extended(np.unique(np.clip(inner, limit[0], limit[1])), *limit))

    def reaches(self, x: Array) -> NDArray[np.bool_]:
        return (x > self.range[0]) & (x < self.range[1])

    def below(self, x: Array, order: int = 0) -> tuple[Array, Array]:
        """The integral up to each of the marks `x`, and its error."""
        place = self._place(x)
        return np.cumsum(self.parts[order])[place], np.cumsum(self.errors[order])[place]

    def above(self, x: Array, order: int = 0) -> tuple[Array, Array]:
        place = -2 - self._place(x)
        return np.cumsum(self.parts[order, ::-1])[place], np.cumsum(self.errors[order, ::-1])[place]

    def _place(self, x: Array) -> NDArray[np.intp]:
        return np.abs(self._edges - self._axis.coordinate(x)[:, None]).argmin(axis=1)

    def _integrands(self, t: Array) -> Array:
        """Their logs, by order, at a table of coordinates."""
        x = self._axis.value(t)
        logs = self._log_density(x.ravel()).reshape(x.shape) + log_slope(x, self._axis.low, self._axis.high)
        logs = np.where(logs < np.inf, logs, -np.inf)
        return logs + _ORDERS * np.log(np.maximum(np.abs(x - self.origin), 1e-300))

    def _integrate(self, edges: Array) -> None:
        steps = min(1.0, np.ptp(edges) / 8) * np.arange(_NODES.size) / 4
        probes = np.array([edges[0] + steps, edges[-1] - steps])
        start, end = edges[:-1], edges[1:]
        first = self._integrands(np.vstack([probes, _nodes(start, end)]))
        beyond, logs = first[:, :2, :9:4], first[:, 2:]
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            top = logs[0].max() if np.isfinite(logs[0].max()) else 0.0
            values = np.exp(np.minimum(logs - top, 700)) * ((end - start) / 2)[:, None]
            parts = values[..., _ROUGH[0].size :] @ _FINE[1]
            errors = np.abs(parts - values[..., : _ROUGH[0].size] @ _ROUGH[1])
            tails = np.minimum(np.cumsum(parts, axis=1), np.cumsum(parts[:, ::-1], axis=1)[:, ::-1])
            rough = (errors > _ACCURACY * np.maximum(tails, _RAREST * parts.sum(axis=1, keepdims=True))).any(axis=0)
            if not (rough.any() and rounds_left) or start.size + rough.sum() > _MOST_PANELS:
                break
            middle = (start + end)[rough] / 2
            halves = np.append(start[rough], middle), np.append(middle, end[rough])
            start, end = np.append(start[~rough], halves[0]), np.append(end[~rough], halves[1])
            order = np.argsort(start)
            logs = np.concatenate([logs[:, ~rough], self._integrands(_nodes(*halves))], axis=1)[:, order]
            start, end = start[order], end[order]
        outer, outer_errors = _extrapolated(beyond - top, steps[4], parts.sum(axis=1, keepdims=True))
        area = parts[0].sum() + outer[0].sum()
        self._edges, self.log_area = np.append(start, end[-1]), float(top + np.log(area))
        self.ends = self._axis.value(self._edges)
        self.parts = np.hstack([outer[:, :1], parts, outer[:, 1:]]) / area
        self.errors = np.hstack([outer_errors[:, :1], errors, outer_errors[:, 1:]]) / area


def _nodes(start: Array, end: Array) -> Array:
    return ((start + end) / 2)[:, None] + ((end - start) / 2)[:, None] * _NODES


def _extended(edges: Array, first: float, last: float) -> Array:
    """With ever wider panels out to the two ends."""
    widths = max(np.ptp(edges) / edges.size, 1e-12) * 3.0 ** np.arange(40) if edges.size > 1 else 3.0 ** np.arange(7)
    edges = np.concatenate([edges[0] - widths[::-1], edges, edges[-1] + widths])
    return np.unique(np.clip(edges, first, last))


def _extrapolated(logs: Array, step: float, inside: Array) -> tuple[Array, Array]:
    """The integrals beyond each end, and their errors, from the log integrands at three places from there inward."""
    decay, inner_decay = (logs[..., 1] - logs[..., 0]) / step, (logs[..., 2] - logs[..., 1]) / step
    height, bend = np.exp(logs[..., 0]), np.abs(decay - inner_decay) + 1e-12
    parts = np.where(decay > 0, height / decay, np.inf)
    errors = np.where(decay > 0, 10 * parts * bend * (1 + decay) / decay**2, np.where(bend < 1e-6, 0, np.inf))
    errors = np.where(np.abs(decay) < 1e-3, np.where(decay > 1e-6, errors, np.inf), errors)
    gone = ~(height > 0) | ((height < 1e-30 * inside) & ~((decay <= 0) & (bend < 1e-6)))
    return np.where(gone, 0, parts), np.where(gone, 0, errors)
