"""The survival function of a sum of independent cells near one point, by Fourier inversion of its transform.

The damped survival function is a Fourier series over a period of twice the point. A smooth filter cuts the series
off, so that what happens far from the point needs no resolution. The years with exactly one loss carry the sharpest
features; they are taken out of the series and added exactly.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from opbayes.capital.compound import Compound, Probe, Transform
from opbayes.capital.panels import DAMPING, ComplexArray, complex_exp, frequencies
from opbayes.capital.parameters import quadrature_errors
from opbayes.domains import Array

FEWEST_TERMS = 48
REACH = 0.88, 1.1  # a window holds between these multiples of its centre
ROUNDING = 1e-11  # of a probability, after the damping is undone
_WIDTHS = 17.5  # the series' length in widths of the filter's edge
_CUT, _ROUGH_CUT = 10, 5  # where the filter, and the one it is compared with, fall to a half


@dataclass(frozen=True)
class Resolution:
    terms: int
    fineness: tuple[tuple[int, ...], ...]  # by cell and free parameter, the frequency's first
    radius: float


class Window:
    """P(L > x) for x near `centre`, with what is known of its error."""

    def __init__(
        self, cells: Sequence[Compound], centre: float, resolution: Resolution, tail: float, probed: bool
    ) -> None:
        """`probed` also measures the error of the quadrature over the parameters, at the centre."""
        self.cells, self.centre, self.period, self.resolution = cells, centre, 2 * centre, resolution
        self._zeta, self._filter, self._bands = _filters(resolution.terms)

        def transform(i: int, probe: Probe | None) -> Transform:
            fineness = resolution.fineness[i]
            return cells[i].transform(self.period, resolution.terms, fineness, resolution.radius, tail, probe)

        weights = self._filter * np.exp(self._zeta / 2)
        self.node_errors = [np.zeros(cell.dimensions) for cell in cells]
        if len(cells) == 1:
            self.parts = [transform(0, Probe(centre, weights, 1.0, 1.0) if probed and cells[0].dimensions else None)]
            self.node_errors, empty, annual = [_node_errors(self.parts[0])], np.ones(1), self.parts[0].annual
        else:
            self.parts = [transform(i, None) for i in range(len(cells))]
            empty = _products_of_others(np.array([part.no_loss for part in self.parts]))
            others = _products_of_others(np.array([part.annual for part in self.parts]))
            annual = others[0] * self.parts[0].annual
            for i, cell in enumerate(cells):
                if probed and cell.dimensions:
                    self.node_errors[i] = _node_errors(transform(i, Probe(centre, weights, others[i], empty[i])))
        lone = [(part.one_loss * empty[i], cells[i], part) for i, part in enumerate(self.parts)]
        self._lone = [entry for entry in lone if entry[0] > 1e-16]
        self._remainder = 1 - annual + sum(chance * part.single for chance, _, part in self._lone)
        self._series = self._filter * self._remainder

    def sf(self, x: Array) -> Array:
        result = (self._waves(x) @ self._series).real
        for chance, cell, part in self._lone:
            result += chance * (part.severity_rule.weights @ cell.survival(x, part.severity_rule))
        return result

    def slope(self, x: float, origin: float = 0.0) -> float:
        """−dP(L > x) / d log(x − origin)."""
        step = min(0.05 * x / self.resolution.terms / (x - origin), 1e-3)
        below, above = self.sf(x + (x - origin) * np.array([-step, step]))
        return float(below - above) / (2 * step)

    def series_error(self, x: Array) -> Array:
        """The amplitude of the series' upper half. Unlike the change that it makes, it cannot vanish by chance."""
        return self._amplitude(self._waves(x) * self._remainder)

    def hidden_steps(self) -> float:
        """The relative error in x from a staircase whose steps are too close together for the series to notice."""
        noticed = self.resolution.terms * _CUT / _WIDTHS
        return sum(error for steps, error in (cell.ripple(self.centre) for cell in self.cells) if 2 * steps > noticed)

    def lasting_error(self, probability: float) -> float:
        """What more terms or nodes do not cure: rounding, aliasing, and parameters beyond the radius."""
        radius = self.resolution.radius
        beyond = {0: 0.0, 1: math.erfc(radius / math.sqrt(2))}
        sides = [len(side.free) for cell in self.cells for side in (cell.frequency, cell.severity)]
        left_out = sum(beyond.get(free, math.exp(-(radius**2) / 2)) for free in sides)
        return ROUNDING + left_out + 2 * math.exp(-DAMPING) * probability

    def capped_excess(self, x: float) -> tuple[float, float]:
        """E(L − x)⁺ of a single cell, over its years of two or more capped losses, and the series' error in it."""
        (part,) = self.parts
        mean = (part.mean_count - (part.one_loss if self._lone else 0)) * part.capped_mean
        series = self._waves(np.array([x]))[0] * (mean - self._remainder / self._zeta) * self.period
        return float((series @ self._filter).real), float(self._amplitude(series))

    def _amplitude(self, series: ComplexArray) -> Any:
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


def _node_errors(part: Transform) -> Array:
    if part.conditional is None:
        return np.zeros(len(part.frequency_rule.axes) + len(part.severity_rule.axes))
    return quadrature_errors(part.conditional, (part.frequency_rule, part.severity_rule))


def _products_of_others(rows: Any) -> Any:
    ones = np.ones_like(rows[:1])
    before = np.cumprod(np.concatenate([ones, rows[:-1]]), axis=0)
    return before * np.cumprod(np.concatenate([ones, rows[:0:-1]]), axis=0)[::-1]
