"""One parameter's marginal law, tabulated from a log density that is costly to evaluate."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from opbayes.distributions import chebyshev
from opbayes.distributions.base import Tabulated
from opbayes.distributions.quadrature.axis import Axis
from opbayes.distributions.table import DensityTable
from opbayes.domains import Array
from opbayes.errors import NumericalError

_NEGLIGIBLE = 38.0  # the drop in log density at which the table ends
_TOLERABLE = 16.0  # the least drop accepted where floating point ends the table early
_TOLERABLE_AT_ZERO = 11.0  # an industry without losses leaves about 1e-4 of its mass below the smallest float
_TOLERANCE = 2e-7
_POWER_TAIL_REACH = 60.0  # in log x; beyond it a power tail is extrapolated


class Marginal(Tabulated):
    """A marginal posterior from quadrature. Tail probabilities below about 1e-15 are not resolved."""

    family = "quadrature"
    _axis: Axis
    _log_density: chebyshev.Interpolant
    _top: float

    def __init__(
        self, name: str, axis: Axis, log_density: Callable[[Array], Array], peaks: Sequence[tuple[float, float]]
    ) -> None:
        """`log_density` takes the axis's coordinate; `peaks` are its modes' places and widths, the highest first."""
        centre = peaks[0][0]
        top = float(log_density(np.array([place for place, _ in peaks])).max())
        logarithmic_tail = math.isfinite(axis.low) and math.isinf(axis.high)

        def importance(t: Array, values: Array) -> Array:
            """Log density relative to the top, raised where the variance gives a far tail more weight."""
            if math.isfinite(axis.high - axis.low):
                return values - top + 2 * np.maximum(special.log_expit(t) - special.log_expit(centre), 0)
            if not logarithmic_tail:
                return values - top
            return values - top + np.where(t - centre < _POWER_TAIL_REACH, 2 * np.maximum(t - centre, 0), 0)

        def resolved(t: Array, values: Array) -> NDArray[np.bool_]:
            weight = importance(t, values).max(axis=1)
            allowed = np.minimum(_TOLERANCE * np.exp(np.maximum(-weight - 3, 0)), 0.1) + 1e-14 * abs(top)
            return (chebyshev.truncation_error(values - top) < allowed) | (np.ptp(t, axis=1) < 1e-7 * narrowest)

        def floored(t: Array) -> Array:
            return np.maximum(log_density(t.ravel()).reshape(t.shape), top - 1000)

        narrowest = min(width for _, width in peaks)
        edges = [np.array([place for place, _ in peaks])]
        for place, width in peaks:
            for step in (-width, width):
                ladder, last = _walk_out(log_density, importance, place, step)
                if last > top - (_TOLERABLE_AT_ZERO if step < 0 and axis.low == 0 else _TOLERABLE):
                    raise NumericalError(
                        f"the posterior of {name} does not fall off towards {axis.value(ladder[-1]):.3g}, so it is "
                        f"improper or too spread out to integrate; give {name} a prior that rules such values out"
                    )
                edges.append(ladder)
        grid, values = chebyshev.refine(floored, np.unique(np.concatenate(edges)), resolved)
        vars(self).update(_axis=axis, _log_density=chebyshev.Interpolant(grid, values - top), _top=top)

    @property
    def log_area(self) -> float:
        return self._top + self._table.log_area

    def support(self) -> tuple[float, float]:
        return self._axis.low, self._axis.high

    def mean(self) -> float:
        return self._moments[0]

    def var(self) -> float:
        return self._moments[1]

    def mode(self) -> float:
        x = np.unique(self._from_coordinate(self._table.nodes()[0]))
        for _ in range(8):
            best = int(np.argmax(self._logpdf(x)))
            # Two to each side, since a panel's edge can stand twice, apart only by rounding.
            x = np.linspace(x[max(best - 2, 0)], x[min(best + 2, x.size - 1)], 33)
        return float(x[16])

    @cached_property
    def _moments(self) -> tuple[float, float]:
        mean, variance = self._tabulated_moments()
        if math.isinf(self._axis.low) or math.isfinite(self._axis.high):
            return mean, variance
        end = float(self._table.edges[-1])
        before, last = self._log_density(np.array([end - 1e-2, end])) - self._table.log_area
        slope = float(last - before) / 1e-2
        if end - self._axis.coordinate(np.array(self.median())) < _POWER_TAIL_REACH / 2:
            return mean, variance
        first, second = (math.exp(last + k * end) / -(slope + k) if slope + k < -1e-4 else math.inf for k in (1, 2))
        return mean + first, second if math.isinf(second) else variance + second - first * (2 * mean + first)

    @cached_property
    def _table(self) -> DensityTable:
        return DensityTable.from_interpolant(self._log_density)

    def _parameters(self) -> dict[str, float]:
        return {"mean": self.mean(), "sd": self.std()}

    def _logpdf(self, x: Array) -> Array:
        t, edges = self._to_coordinate(x), self._log_density.edges
        inside = np.clip(t, edges[0], edges[-1])
        logpdf = self._log_density(inside) - self._table.log_area - self._axis.log_jacobian(inside)
        return np.where((t == inside) | (np.isinf(t) & (x != 0)), logpdf, -np.inf)

    def _to_coordinate(self, x: Array) -> Array:
        return self._axis.coordinate(x)

    def _from_coordinate(self, u: Array) -> Array:
        return self._axis.value(u)


def _walk_out(
    log_density: Callable[[Array], Array], importance: Callable[[Array, Array], Array], place: float, step: float
) -> tuple[Array, float]:
    """Panel edges from a peak out to where the density no longer matters, and the log density at the last."""
    edges: list[float] = []
    inside, value = place, math.inf
    for rungs in (3 * 3.0 ** np.arange(40)).reshape(-1, 2):
        points = place + step * rungs
        values = log_density(points)
        for point, at_point, weight in zip(points, values, importance(points, values), strict=True):
            if weight <= -_NEGLIGIBLE:
                end, at_end = _cross_floor(log_density, importance, inside, point, at_point)
                return np.array([*edges, end]), at_end
            edges.append(point)
            inside, value = point, at_point
    return np.array(edges), value


def _cross_floor(
    log_density: Callable[[Array], Array],
    importance: Callable[[Array, Array], Array],
    inside: float,
    outside: float,
    value: float,
) -> tuple[float, float]:
    """A point just past where the density becomes negligible, or just before floating point gives out."""
    for _ in range(8):
        points = np.linspace(inside, outside, 7)
        values = np.append(log_density(points[:-1]), value)
        weights = importance(points, values)
        first = max(int(np.argmax(weights <= -_NEGLIGIBLE)), 1)
        inside, outside, value = points[first - 1], points[first], values[first]
        if weights[first] > -4 * _NEGLIGIBLE:
            return outside, value
    return (outside, value) if math.isfinite(value) else (inside, values[first - 1])
