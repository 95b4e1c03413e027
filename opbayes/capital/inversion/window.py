"""The survival function of a sum of independent cells near one point, by Fourier inversion of its transform.

The damped survival function is a Fourier series over a period of twice the point. A smooth filter cuts the series
off, so that what happens far from the point needs no resolution. The years with exactly one loss carry the sharpest
features; they are taken out of the series and added exactly. So are the atoms that a cap or insurance makes.

P(L > x) = Re Σ filter(k) · (1 − E exp(−ζL/T)) / ζ · exp(ζx/T), over ζ = damping + 2πik, with the period T. Terms with
k > 0 count twice (Abate and Whitt 1992).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.panels import DAMPING, complex_exp, frequencies
from opbayes.capital.inversion.steps import Steps
from opbayes.capital.inversion.transform import Probe, Transform
from opbayes.domains import Array, ComplexArray

NumberT = TypeVar("NumberT", np.float64, np.complex128)

FEWEST_TERMS = 48
SPAN = 0.88, 1.1  # a window holds between these multiples of its centre
ROUNDING = 1e-11  # of a probability, after the damping is undone
FILTER_DROOP = 1e-6  # the share of a probability that the series' error shows however many terms there are
_WIDTHS = 17.5  # the series' length in widths of the filter's edge
_CUT, _ROUGH_CUT = 10, 5  # where the filter, and the one it is compared with, fall to a half


@dataclass(frozen=True)
class Resolution:
    terms: int
    fineness: tuple[tuple[int, ...], ...]  # by cell and free parameter, the frequency's first
    radius: float
    hopeful: bool = False  # estimate the nodes' error, in place of bounding it


@dataclass(frozen=True)
class Survival:
    probability: float  # P(L > x)
    slope: float  # −dP / d log x, between atoms
    series_error: float


class Window:
    """P(L > x) for x near `centre`, with what is known of its error."""

    def __init__(
        self,
        cells: Sequence[Compound],
        centre: float,
        resolution: Resolution,
        tail: float,
        probed: bool,
        previous: Window | None = None,
    ) -> None:
        """`probed` also measures the error of the quadrature over the parameters, at the centre.

        `previous` is a window on the same cells. Where it had the same centre and terms, its work is reused.
        """
        self.cells, self.centre, self.period, self.resolution = cells, centre, 2 * centre, resolution
        self.least_loss = min(cell.threshold for cell in cells)
        self._zeta, self._filter, self._bands = _filters(resolution.terms)
        if previous is not None and (previous.centre, previous.resolution.terms) != (centre, resolution.terms):
            previous = None
        if previous is None and probed and len(cells) > 1:  # a probe of one cell needs the transforms of the others
            previous = Window(cells, centre, resolution, tail, probed=False)
        self.parts: list[Transform] = []
        weights = self._filter * np.exp(self._zeta / 2)
        for i, (cell, fineness) in enumerate(zip(cells, resolution.fineness, strict=True)):
            probe = None
            if probed and cell.dimensions:
                others, empty = (previous._others[i], previous._empty[i]) if previous else (1.0, 1.0)
                probe = Probe(centre, weights * others, weights, empty, hopeful=resolution.hopeful)
            earlier = previous.parts[i] if previous is not None and (probe is None or previous.probed) else None
            if earlier is None or earlier.fineness != fineness:
                earlier = cell.transform(
                    self.period, resolution.terms, fineness, resolution.radius, tail, probe, earlier
                )
            self.parts.append(earlier)
        self.probed: bool = probed
        self._left_out = sum(cell.left_out(resolution.radius) for cell in cells)
        self.node_errors = [part.node_errors for part in self.parts]
        self._empty: Array = products_of_others(np.array([part.no_loss for part in self.parts]))
        self._others: ComplexArray = products_of_others(np.array([part.annual for part in self.parts]))
        empty, annual = self._empty, self._others[0] * self.parts[0].annual
        self.node_error = sum(float(errors.sum()) for errors in self.node_errors)
        self.sampling_error = sum(part.sampling_error for part in self.parts)
        self._lone = [(empty[i], part) for i, part in enumerate(self.parts) if empty[i] * part.one_loss > 1e-16]
        self._remainder = 1 - annual + sum(chance * part.lone for chance, part in self._lone)
        self.steps: Steps | None = None
        self._shared_steps: Steps | None = None  # of the years that are not lone ones
        if any(cell.has_atoms for cell in cells):
            self.steps = Steps.of_sum((part.steps for part in self.parts), self.period)
            self._shared_steps = Steps.weighted([(1, self.steps), *((-p, one.lone_steps) for p, one in self._lone)])
            self._remainder -= self._series_of(self._shared_steps)
        self._series = self._filter * self._remainder

    def sf(self, x: Array) -> Array:
        result = (self._waves(x) @ self._series).real
        for chance, part in self._lone:
            result += chance * part.lone_survival(x)
        return result if self._shared_steps is None else result + self._shared_steps.sf(x)

    def by_component(self, x: float) -> Array:
        """P(L > x) under each severity of a single cell."""
        (whole,), at = self.parts, np.array([x])
        waves, parts = self._waves(at)[0] * self._filter, whole.components or (whole,)
        found = np.array([(waves @ (1 - part.annual + part.lone)).real + part.lone_survival(at)[0] for part in parts])
        if self.steps is not None:
            shared = (Steps.weighted([(1, part.steps), (-1, part.lone_steps)]) for part in parts)
            found += [steps.sf(at)[0] - (waves @ self._series_of(steps)).real for steps in shared]
        return found

    def at(self, x: float) -> Survival:
        step = min(0.05 / self.resolution.terms, max(1e-3 * (1 - self.least_loss / x), 1e-14))
        points = np.array([x * (1 - step), x, x * (1 + step)])
        below, probability, above = self.sf(points).tolist()
        jump = 0.0 if self.steps is None else float(self.steps.sf(points) @ [1, 0, -1])
        slope = max(below - above - jump, 0.0) / (2 * step)
        return Survival(min(max(probability, 0.0), 1.0), slope, float(self.series_error(points[1:2])[0]))

    def atom_near(self, x: float, within: float) -> float | None:
        """Within this relative distance of x, an atom that is added exactly: a cover's, or a lone loss of a body."""
        bodies = [sizes.body[0] for cell in self.cells for sizes in cell.sizes if sizes.share is not None]
        places = np.concatenate([np.empty(0) if self.steps is None else self.steps.places, *bodies])
        found = places[np.abs(places - x) <= within * x]
        return float(found[0]) if found.size else None

    def series_error(self, x: Array) -> Array:
        """The amplitude of the series' upper half. Unlike the change that it makes, it cannot vanish by chance."""
        return self._amplitude(self._waves(x) * self._remainder)

    def hidden_steps(self) -> float:
        """The relative error in x from a staircase whose steps are too close together for the series to notice."""
        noticed = self.resolution.terms * _CUT / _WIDTHS
        return sum(error for cell in self.cells for steps, error in cell.ripples(self.centre) if 2 * steps > noticed)

    def lasting_error(self, probability: float) -> float:
        """What more terms or nodes do not cure: rounding, aliasing, parameters beyond the radius, and sampling."""
        return ROUNDING + self._left_out + self.sampling_error + 2 * math.exp(-DAMPING) * probability

    def capped_excess(self, x: float) -> tuple[float, float]:
        """E(L − x)⁺ of a single cell, over its years of two or more capped losses, and the series' error in it."""
        (part,) = self.parts
        mean = part.capped_mean - (part.lone_mean if self._lone else 0)
        steps = self._shared_steps
        whole, beyond = (0.0, 0.0) if steps is None else (steps.excess(0), steps.excess(x))
        value, error = self.invert((mean - self._remainder / self._zeta) * self.period - whole, x)
        return float(value) + beyond, float(error)

    def invert(self, transforms: ComplexArray, x: float) -> tuple[Array, Array]:
        """At x, the functions whose Laplace transforms are these over s, and the series' errors in them."""
        series = self._waves(np.array([x]))[0] * transforms
        return (series @ self._filter).real, self._amplitude(series)

    def _series_of(self, steps: Steps) -> ComplexArray:
        return steps.masses.sum() - steps.transform(self._zeta / self.period)

    def _amplitude(self, series: ComplexArray) -> Array:
        even, odd = self._bands
        return np.hypot((series @ even).real, (series @ odd).imag)

    def _waves(self, x: Array) -> ComplexArray:
        return complex_exp((x / self.period)[:, None] * self._zeta)


@lru_cache(maxsize=16)
def _filters(terms: int) -> tuple[ComplexArray, ComplexArray, tuple[ComplexArray, ComplexArray]]:
    """The frequencies, the filter, and the even and odd parts of its excess over a rougher one, ready to invert."""
    zeta, k = frequencies(0, terms), np.arange(terms) * _WIDTHS / terms
    fine = special.ndtr(_CUT - k) - special.ndtr(-_CUT - k)
    band, mirrored = (special.ndtr(side - _ROUGH_CUT) - special.ndtr(side - _CUT) for side in (k, -k))
    factor = np.where(k > 0, 2, 1) / zeta
    return zeta, fine * factor, ((band + mirrored) * factor, (band - mirrored) * factor)


def products_of_others(rows: NDArray[NumberT]) -> NDArray[NumberT]:
    ones = np.ones_like(rows[:1])
    if len(rows) == 1:
        return ones
    before = np.cumprod(np.concatenate([ones, rows[:-1]]), axis=0)
    return before * np.cumprod(np.concatenate([ones, rows[:0:-1]]), axis=0)[::-1]
