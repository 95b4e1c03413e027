"""Quantiles and probabilities of a sum of independent cells, refining terms and nodes until the error is small.

The quantile is the root of P(L > x) = tail, by Brent's method. Its relative error is that of P over −dP/d log x.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from opbayes.capital.inversion import refinement
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import PRECISE, Effort, starting_resolution
from opbayes.capital.inversion.steps import SAME
from opbayes.capital.inversion.window import ROUNDING, SPAN, Resolution, Survival, Window
from opbayes.capital.nodes import RADIUS
from opbayes.errors import NumericalError

SMALLEST, LARGEST = 1e-150, 1e150
_LEAST_ERROR = 1e-6  # covers the severity's panels
_SCAN = np.geomspace(*SPAN, 12)
_MAX_MOVES = 200
_UNSEEN_CLIFF = 4  # a cliff too steep for the series puts it off by up to 2.3 times the error that it shows


@dataclass(frozen=True)
class Quantile:
    value: float
    error: float
    window: Window | None = None


@dataclass(frozen=True)
class Probability:
    window: Window
    survival: Survival
    accurate: bool
    work: float


def quantile(cells: Sequence[Compound], tail: float, effort: Effort = PRECISE) -> Quantile:
    """The least x with P(L > x) ≤ tail, and its error. Infinite above `LARGEST`, and exact on an atom."""
    if _any_loss(cells) <= tail:
        return Quantile(0.0, 0.0)
    radius = min(math.sqrt(special.chdtri(4, effort.tolerance * tail / 4)), RADIUS) if effort.quick else RADIUS
    resolution, recentred = starting_resolution(cells, effort.fineness, radius), 0
    x, window = (_first_guess(cells, tail), None) if effort.quick else rough_quantile(cells, tail)
    uncertain = any(cell.dimensions for cell in cells)
    while True:
        centre = x if window is None or _off_centre(window, tail) else window.centre
        x, window = _locate(cells, tail, centre, resolution, uncertain, window)
        if x == math.inf:
            return Quantile(math.inf, math.inf)
        survival = window.at(x)
        survival = replace(survival, slope=max(survival.slope, 1e-6 * tail))
        error, finer = 0.0 if _on_step(window, x, tail, survival) else _quantile_error(window, x, tail, survival), None
        if error > effort.tolerance:
            allowed = max(effort.tolerance * survival.slope, window.lasting_error(tail))
            if (curable := refinement.curable_error(window, survival, effort)) <= 0.8 * allowed:
                # Either the slope does not hold as far as the error reaches, or the error is one that lasts.
                allowed = max(curable / 2, window.lasting_error(tail), _LEAST_ERROR * survival.slope)
            finer = refinement.finer(window, survival, allowed, effort)
        if finer is not None:
            resolution, recentred = finer, 0
        elif uncertain and recentred < 2 and _off_centre(window, tail):
            recentred += 1
        else:
            return Quantile(float(x), float(error * x), window)


def rough_quantile(cells: Sequence[Compound], tail: float) -> tuple[float, Window | None]:
    """A start for the search. Few nodes are enough to get near."""
    x = _first_guess(cells, tail)
    if not any(cell.dimensions for cell in cells):
        return x, None
    x, window = _locate(cells, tail, x, starting_resolution(cells, 0), probed=False, window=None)
    return min(x, LARGEST), window


def _first_guess(cells: Sequence[Compound], tail: float) -> float:
    ordinary, bad = zip(*(cell.rough_quantile(tail) for cell in cells), strict=True)
    x = sum(ordinary) + max(bad)
    return LARGEST if math.isnan(x) else min(max(x, SMALLEST), LARGEST)


def probability(cell: Compound, x: float, tail: float, resolution: Resolution, effort: Effort) -> Probability:
    """P(L > x), from a window centred on x. `tail` is about the probability to be found, or less."""
    work = 0.0
    while True:
        window = Window([cell], x, resolution, tail, probed=True)
        survival, work = window.at(x), work + refinement.work([cell], resolution)
        allowed = refinement.allowance(window, survival, effort)
        accurate = refinement.curable_error(window, survival, effort) <= allowed
        if accurate or (finer := refinement.finer(window, survival, allowed, effort)) is None:
            return Probability(window, survival, accurate, work)
        resolution = finer


def for_excess(window: Window, x: float, tail: float, allowed: float) -> Window:
    """A window with the terms to give E(L − x)⁺ within `allowed`. A VaR on an atom is exact with far fewer."""
    while window.capped_excess(x)[1] > allowed:
        finer = replace(window.resolution, terms=2 * window.resolution.terms)
        if not refinement.affordable(window.cells, finer, PRECISE):
            break
        window = Window(window.cells, window.centre, finer, tail, probed=False)
    return window


def reuse(found: Probability, x: float) -> Survival | None:
    """P(L > x) from a window that was made for another point, if it is precise at x too."""
    window, there = found.window, found.survival.probability
    if not (found.accurate and SPAN[0] < x / window.centre < SPAN[1]):
        return None
    survival = window.at(x)
    alike = abs(survival.probability - there) <= 0.3 * min(there, 1 - there) + ROUNDING
    precise = refinement.curable_error(window, survival, PRECISE) <= refinement.allowance(window, survival, PRECISE)
    return survival if alike and precise else None


def _off_centre(window: Window, tail: float) -> bool:
    """The nodes' error is measured at the centre, and says little of a point with another probability."""
    return bool(abs(window.sf(np.array([window.centre]))[0] / tail - 1) > 0.3)


def _any_loss(cells: Sequence[Compound]) -> float:
    return cells[0].any_loss if len(cells) == 1 else 1 - math.prod(1 - cell.any_loss for cell in cells)


def _locate(
    cells: Sequence[Compound], tail: float, x: float, resolution: Resolution, probed: bool, window: Window | None
) -> tuple[float, Window]:
    """Move a window until it holds the point where the survival function first falls to `tail`."""
    low, high, stride = min(cell.threshold for cell in cells), math.inf, 2.0
    last_look = False
    for _ in range(_MAX_MOVES):
        window = Window(cells, x, resolution, tail, probed, window)
        points = x * _SCAN
        sf = window.sf(points)
        first = int(np.argmax(sf <= tail)) if (sf <= tail).any() else sf.size
        if 0 < first < sf.size:
            return _crossing(window, tail, points[first - 1], points[first]), window
        if (x >= LARGEST and first) or (x <= SMALLEST and not first):
            return (math.inf if first else x), window
        low, high = (points[-1], high) if first else (low, points[0])
        if high <= low * 1.001:  # windows disagree: look between them once, and leave the rest to the error estimate
            if last_look:
                return x, window
            x, last_look = high, True
            continue
        move = stride if first else -stride
        if sf[0] > sf[-1] > 0:  # continue the straight line on log scales
            power = math.log(sf[0] / sf[-1]) / math.log(SPAN[1] / SPAN[0])
            along = math.log(sf[-1 if first else 0] / tail) / power + math.log(SPAN[1 if first else 0])
            move = min(max(along, -stride), stride)
        stride = min(2 * stride, 100.0)
        x = min(max(x * math.exp(move), SMALLEST), LARGEST)
        if not low < x < high:
            x = min(math.sqrt(low) * math.sqrt(high), LARGEST)
    raise NumericalError("the search for the quantile of the annual loss did not settle")


def _crossing(window: Window, tail: float, low: float, high: float) -> float:
    def excess(x: float) -> float:
        return float(window.sf(np.array([x]))[0]) - tail

    try:
        x = float(optimize.brentq(excess, low, high, xtol=1e-9 * low))
    except ValueError:  # one end is the crossing, to within rounding
        x = min(low, high, key=lambda x: abs(excess(x)))
    return window.atom_near(x, 1e-8) or x


def _on_step(window: Window, x: float, tail: float, survival: Survival) -> bool:
    """Whether the survival function jumps over `tail` at x, whatever its errors."""
    if window.atom_near(x, SAME) is None:
        return False
    doubt = _UNSEEN_CLIFF * survival.series_error + window.hidden_steps() * survival.slope
    doubt += window.node_error + window.lasting_error(tail)
    return bool(survival.probability + doubt < tail < window.sf(np.array([x * (1 - 1e-9)]))[0] - doubt)


def _quantile_error(window: Window, x: float, tail: float, survival: Survival) -> float:
    """The relative distance within which the survival function crosses `tail`, whatever its errors."""
    others = window.node_error + window.lasting_error(tail)
    error = (survival.series_error + others + abs(survival.probability - tail)) / survival.slope
    if error * window.resolution.terms > 0.01:  # the slope may not hold that far
        distances = np.geomspace(min(error, 1 / window.resolution.terms), 0.1, 24)
        bracketed = np.ones(distances.size, dtype=bool)
        for side in (-1, 1):
            points = x * (1 + side * distances)
            bracketed &= side * (tail - window.sf(points)) > window.series_error(points) + others
        error = float(distances[bracketed.argmax()]) if bracketed.any() else max(min(error, 1.0), 0.1)
    return error + window.hidden_steps() + 2 * sum(part.unresolved for part in window.parts) + _LEAST_ERROR
