"""One parameter's marginal law, tabulated from a log density that is costly to evaluate.

The log density is a Chebyshev series on each of some panels, which are halved until its last terms are negligible.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from opbayes.distributions import chebyshev
from opbayes.distributions.axis import Axis
from opbayes.distributions.base import Tabulated
from opbayes.distributions.table import DensityTable
from opbayes.domains import Array
from opbayes.errors import NumericalError

_NEGLIGIBLE = 38.0  # the drop in log density at which the table ends
_TOLERABLE = 16.0  # the least drop accepted where floating point ends the table early
_TOLERABLE_AT_ZERO = 11.0  # an industry without losses leaves about 1e-4 of its mass below the smallest float
_TOLERANCE = 2e-7
_POWER_TAIL_REACH = 60.0  # in log x; beyond it a power tail is extrapolated
_RUNGS = 40
_SPIKE_WIDTH = 0.2  # of a panel, over the range within one normal score of the median

Density = Callable[[Array], Array]
Importance = Callable[[Array, Array], Array]


class Marginal(Tabulated):
    """A marginal posterior from quadrature. Tail probabilities below about 1e-15 are not resolved."""

    family = "quadrature"
    _axis: Axis
    _log_density: chebyshev.Interpolant
    _top: float

    def __init__(self, name: str, axis: Axis, log_density: Density, peaks: Sequence[tuple[float, float]]) -> None:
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

        def in_any_shape(t: Array) -> Array:
            return log_density(t.ravel()).reshape(t.shape)

        def floored(t: Array) -> Array:
            return np.maximum(in_any_shape(t), top - 1000)

        places, widths = np.array(peaks).T
        narrowest, steps = widths.min(), np.outer(widths, [-1, 1]).ravel()
        edges, ends, at_ends = _walk_out(in_any_shape, importance, places.repeat(2), steps)
        too_high = at_ends > top - np.where((steps < 0) & (axis.low == 0), _TOLERABLE_AT_ZERO, _TOLERABLE)
        if too_high.any():
            raise NumericalError(
                f"the posterior of {name} does not fall off towards {axis.value(ends[too_high][0]):.3g}, so it is "
                f"improper or too spread out to integrate; give {name} a prior that rules such values out"
            )
        grid, values = chebyshev.refine(floored, np.union1d(edges, ends), resolved)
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

    def spikes(self) -> Array:
        """Where the density has a far finer scale than its own width, as at a lone opinion of unknown precision."""
        edges, (low, high) = self._log_density.edges, self._to_coordinate(self.from_score(np.array([-1.0, 1.0])))
        found: list[float] = []
        for width, middle in sorted(zip(np.diff(edges), (edges[:-1] + edges[1:]) / 2, strict=True)):
            apart = 30 * width + 1e-3 * (high - low)  # panels widen with their distance from a spike
            if width < _SPIKE_WIDTH * (high - low) and all(abs(middle - other) > apart for other in found):
                found.append(middle)
        return self._from_coordinate(np.sort(found))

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


def _walk_out(log_density: Density, importance: Importance, places: Array, steps: Array) -> tuple[Array, Array, Array]:
    """From each place to where the density no longer matters: the panel edges on the way, the ends, and their values.

    The walks go side by side, since a call of the density costs far more than a point does.
    """
    ladders = places[:, None] + steps[:, None] * np.append(0, 3 * 3.0 ** np.arange(_RUNGS))
    values, matters = np.full(ladders.shape, np.inf), np.ones(ladders.shape, dtype=bool)
    for start in range(1, _RUNGS, 2):
        if not (going := matters.all(axis=1)).any():
            break
        rungs = going, slice(start, start + 2)
        values[rungs] = log_density(ladders[rungs])
        matters[rungs] = importance(ladders[rungs], values[rungs]) > -_NEGLIGIBLE
    inside, ends, at_ends = np.logical_and.accumulate(matters, axis=1), ladders[:, -1].copy(), values[:, -1].copy()
    fallen = np.flatnonzero(~inside[:, -1])
    beyond = inside[fallen].sum(axis=1)
    brackets = ladders[fallen, beyond - 1], ladders[fallen, beyond], values[fallen, beyond]
    ends[fallen], at_ends[fallen] = _cross_floor(log_density, importance, *brackets)
    return ladders[inside], ends, at_ends


def _cross_floor(
    log_density: Density, importance: Importance, inside: Array, outside: Array, at_outside: Array
) -> tuple[Array, Array]:
    """Points just past where the density becomes negligible, or just before floating point gives out."""
    going, at_inside = np.arange(inside.size), np.empty(inside.size)
    for _ in range(8):
        if not going.size:
            break
        points = np.linspace(inside[going], outside[going], 7, axis=1)
        values = np.column_stack([log_density(points[:, :-1]), at_outside[going]])
        weights, each = importance(points, values), np.arange(going.size)
        first = np.maximum(np.argmax(weights <= -_NEGLIGIBLE, axis=1), 1)
        inside[going], at_inside[going] = points[each, first - 1], values[each, first - 1]
        outside[going], at_outside[going] = points[each, first], values[each, first]
        going = going[weights[each, first] <= -4 * _NEGLIGIBLE]
    held = np.isfinite(at_outside)
    return np.where(held, outside, inside), np.where(held, at_outside, at_inside)
