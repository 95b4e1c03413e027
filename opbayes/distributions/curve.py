"""A law whose density is costly, tabulated once over all of its range that floating point can tell from nothing."""

from __future__ import annotations

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opbayes.distributions import chebyshev
from opbayes.distributions.base import Tabulated
from opbayes.distributions.frames import View, link_of
from opbayes.distributions.table import DensityTable
from opbayes.domains import Array, Mask
from opbayes.errors import NumericalError

_DEPTH, _DEEPEST = 750.0, 5000.0  # a curve ends where its log density has dropped by between these two
_FARTHEST, _SHORTEST_STEP, _DROP_PER_STEP = 16.0, 0.01, 60.0
_MOST_PANELS = 64  # that are still unresolved
_TOLERANCE, _EXACT_TO = 1e-7, 60.0  # below this drop, the tolerance grows with the square of the drop


@dataclass(frozen=True, eq=False)
class Curve:
    """The log density of v, where a link is centre + width · sinh(v). Past its ends it goes on straight in sinh(v)."""

    centre: float
    width: float
    edges: Array
    coefficients: Array

    @classmethod
    def of(cls, log_density: Callable[[Array], Array], view: View) -> Curve:
        """From the normalised log density of the link."""
        centre, width = float(view.centre), float(view.precision) ** -0.5

        def along(v: Array) -> Array:
            return log_density(centre + width * np.sinh(v.ravel())).reshape(v.shape) + np.log(width * np.cosh(v))

        def resolved(_: Array, values: Array) -> Mask:
            if len(values) > _MOST_PANELS or not np.isfinite(values).all():
                raise NumericalError("the density cannot be tabulated; check that the priors and the data share a unit")
            drop = np.maximum(-values.max(axis=1) / _EXACT_TO, 1)
            return np.asarray(chebyshev.truncation_error(values) < _TOLERANCE * drop**2)

        ends = [_reach(along, sign) for sign in (-1, 1)]
        inner = np.sinh(np.linspace(-3, 3, 9)) * 2
        edges, values = chebyshev.refine(
            along, np.union1d(ends, inner[(inner > ends[0]) & (inner < ends[1])]), resolved
        )
        return cls(centre, width, edges, (values @ chebyshev.TO_COEFFICIENTS).T.copy())

    def __call__(self, v: Array) -> Array:
        found = chebyshev.series_at(self.coefficients, *chebyshev.locate(self.edges, v))
        if v.size and (v.min() < self.edges[0] or v.max() > self.edges[-1]):
            held = np.clip(v, self.edges[0], self.edges[-1])
            return found - np.where(v < 0, *self._slopes) * np.abs(np.sinh(v) - np.sinh(held))
        return found

    @cached_property
    def _slopes(self) -> Array:
        ends, inside = self.edges[[0, -1]], self.edges[[0, -1]] + [1e-3, -1e-3]
        return np.abs((self(ends) - self(inside)) / (np.sinh(ends) - np.sinh(inside)))

    def coordinate(self, link: Array) -> Array:
        return np.arcsinh((link - self.centre) / self.width)

    def link(self, v: Array) -> Array:
        return self.centre + self.width * np.sinh(v)

    def stretched(self, about: float, factor: float) -> Curve:
        return dataclasses.replace(self, centre=about + factor * (self.centre - about), width=factor * self.width)


def _reach(along: Callable[[Array], Array], sign: int) -> float:
    """Where to end on one side. The steps shorten as the density falls faster, since a far overshoot is costly."""
    v, value, step = 0.0, 0.0, 2.0
    while value > -_DEPTH and v < _FARTHEST and step > _SHORTEST_STEP:
        found = float(along(np.array([sign * (v + step)]))[0])
        if found > -_DEEPEST:
            drop = max(value - found, 1.0)
            v, value, step = v + step, found, min(max(step * _DROP_PER_STEP / drop, 0.5), 2 * step, 1 + v)
        else:
            step /= 2
    return sign * v


class Curved(Tabulated):
    """The law of a `curve`, between the bounds `low` and `high`."""

    positive: bool
    low: float
    high: float

    @property
    @abstractmethod
    def curve(self) -> Curve: ...

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def log_mass(self) -> float:
        """The log of the probability that the whole law gives to the bounds."""
        return self._table.log_area

    def mean(self) -> float:
        return self._tabulated_moments()[0]

    def var(self) -> float:
        return self._tabulated_moments()[1]

    def mode(self) -> float:
        """The highest peak, leaving aside a rise far towards 0, where there is next to no mass."""
        x = self.from_score(np.linspace(-3, 3, 61))
        x = np.unique(np.concatenate([x, [end for end in self.support() if end and math.isfinite(end)]]))
        for _ in range(8):
            best = int(np.argmax(self._logpdf(x)))
            x = np.linspace(x[max(best - 1, 0)], x[min(best + 1, x.size - 1)], 33)
        return float(x[16])

    def _logpdf(self, x: Array) -> Array:
        link = link_of(np.maximum(x, 5e-324) if self.positive else x, self.positive)
        v = self.curve.coordinate(link)
        found = self.curve(v) - np.log(self.curve.width * np.cosh(v)) - self.log_mass
        return found - link if self.positive else found

    @cached_property
    def _table(self) -> DensityTable:
        edges, (low, high) = self.curve.edges, self._to_coordinate(np.array(self.support()))
        low, high = low if math.isfinite(low) else edges[0], high if math.isfinite(high) else edges[-1]
        if low >= edges[-1] or high <= edges[0]:
            raise NumericalError(f"{self!r} has no mass that floating point can hold; move low or high")
        low, high = max(low, edges[0]), min(high, edges[-1])
        return DensityTable(self.curve, np.unique(np.clip(edges, low, high)), tolerance=1e-10)

    def _to_coordinate(self, x: Array) -> Array:
        return self.curve.coordinate(link_of(x, self.positive))

    def _from_coordinate(self, u: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.curve.link(u)) if self.positive else self.curve.link(u)


class Stretched(Curved):
    """A law made wider about its median, in logs if it is positive. It has no twin."""

    family = "stretched"
    _curve: Curve

    def __init__(self, whole: Curved, factor: float, bounds: tuple[float, float]) -> None:
        curve = whole.curve.stretched(float(link_of(whole.median(), whole.positive)), factor)
        vars(self).update(_curve=curve, positive=whole.positive, low=bounds[0], high=bounds[1])

    @property
    def curve(self) -> Curve:
        return self._curve

    def _parameters(self) -> dict[str, float]:
        return {"centre": self.curve.centre, "width": self.curve.width}
