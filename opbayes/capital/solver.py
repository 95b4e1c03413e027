"""Quantiles and probabilities of a sum of independent cells, refining terms and nodes until the error is small."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from opbayes.capital.compound import Compound
from opbayes.capital.parameters import RADIUS
from opbayes.capital.window import FEWEST_TERMS, REACH, ROUNDING, Resolution, Window
from opbayes.domains import Array
from opbayes.errors import NumericalError

ACCURACY = 1e-4  # the relative error of a VaR that counts as accurate
SMALLEST, LARGEST = 1e-290, 1e290
_LEAST_ERROR = 1e-6  # covers the severity's panels
_SCAN = np.geomspace(*REACH, 12)
_MAX_MOVES = 200


@dataclass(frozen=True)
class Effort:
    """The error to aim for, the fineness of the nodes to start from, and where to give up."""

    tolerance: float
    fineness: int
    max_terms: int
    max_work: float  # of one cell in one window: nodes × terms
    max_nodes: float


PRECISE = Effort(ACCURACY / 2, fineness=2, max_terms=FEWEST_TERMS * 2**11, max_work=4e8, max_nodes=25_000)
ROUGH = Effort(5e-3, fineness=1, max_terms=FEWEST_TERMS * 2**6, max_work=1e7, max_nodes=4_000)


@dataclass(frozen=True)
class Quantile:
    value: float
    error: float
    window: Window | None = None


def starting_resolution(cells: Sequence[Compound], fineness: int, radius: float = RADIUS) -> Resolution:
    return Resolution(FEWEST_TERMS, tuple((fineness,) * cell.dimensions for cell in cells), radius)


def any_loss(cells: Sequence[Compound]) -> float:
    """The probability that some cell has a loss."""
    if len(cells) == 1:
        return cells[0].any_loss
    return 1 - math.prod(1 - cell.any_loss for cell in cells)


def quantile(cells: Sequence[Compound], tail: float, effort: Effort = PRECISE) -> Quantile:
    """The least x with P(L > x) ≤ tail, and its error. Infinite where it is beyond floating point."""
    if any_loss(cells) <= tail:
        return Quantile(0.0, 0.0)
    ordinary, bad = zip(*(cell.rough_quantile(tail) for cell in cells), strict=True)
    x = sum(ordinary) + max(bad)
    x = min(max(x, SMALLEST), LARGEST) if not math.isnan(x) else LARGEST
    uncertain = any(cell.dimensions for cell in cells)
    if uncertain:  # few nodes are enough to get near
        x = min(_locate(cells, tail, x, starting_resolution(cells, 0), probed=False)[0], LARGEST)
    resolution, recentred = starting_resolution(cells, effort.fineness), 0
    while True:
        x, window = _locate(cells, tail, x, resolution, probed=uncertain)
        if x == math.inf:
            return Quantile(math.inf, math.inf)
        slope = max(window.slope(x), 1e-6 * tail)
        error = _quantile_error(window, x, tail, slope)
        # The nodes' error was measured at the centre, and says little of a point with another probability.
        off_centre = uncertain and abs(window.sf(np.array([window.centre]))[0] / tail - 1) > 0.3
        finer = None
        if error > effort.tolerance:
            finer = _refine(window, x, effort.tolerance * slope, slope, effort)
            if finer is None and error > 10 * _first_order_error(window, x, tail) / slope + ACCURACY:
                finer = _affordable(cells, replace(resolution, terms=2 * resolution.terms), effort)
        if finer is not None:
            resolution, recentred = finer, 0
        elif off_centre and recentred < 2:
            recentred += 1
        else:
            return Quantile(x, error * x, window)


def resolve(
    cells: Sequence[Compound], x: float, tail: float, resolution: Resolution, effort: Effort
) -> tuple[Window, bool]:
    """A window centred on x, and whether it is accurate there. `tail` is about the probability to be found."""
    while True:
        window = Window(cells, x, resolution, tail, probed=True)
        slope, allowed = _allowance(window, x, effort)
        if _holds(window, x, effort):
            return window, True
        if (finer := _refine(window, x, allowed, slope, effort)) is None:
            return window, False
        resolution = finer


def serves(window: Window, x: float) -> bool:
    """Whether a window that was made for another point is precise at x too."""
    if not REACH[0] < x / window.centre < REACH[1]:
        return False
    there, here = window.sf(np.array([window.centre, x]))
    return abs(there - here) <= 0.3 * min(there, 1 - there) + ROUNDING and _holds(window, x, PRECISE)


def _holds(window: Window, x: float, effort: Effort) -> bool:
    """Whether P(L > x) is right, to the tolerance, for some point within the tolerance of x."""
    slope, allowed = _allowance(window, x, effort)
    error = _curable_error(window, np.array([x]))[0] + window.hidden_steps() * slope
    return bool(error <= allowed)


def _allowance(window: Window, x: float, effort: Effort) -> tuple[float, float]:
    probability, slope = float(np.clip(window.sf(np.array([x]))[0], 0, 1)), max(window.slope(x), 0.0)
    smaller = min(probability, max(1 - probability, 0.01))
    return slope, effort.tolerance * max(slope, 0.1 * smaller) + 2 * window.lasting_error(probability)


def _locate(
    cells: Sequence[Compound], tail: float, x: float, resolution: Resolution, probed: bool
) -> tuple[float, Window]:
    """Move a window until it holds the point where the survival function first falls to `tail`."""
    low, high, stride = min(cell.threshold for cell in cells), math.inf, 2.0
    last_look = False
    for _ in range(_MAX_MOVES):
        window = Window(cells, x, resolution, tail, probed)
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
            power = math.log(sf[0] / sf[-1]) / math.log(REACH[1] / REACH[0])
            along = math.log(sf[-1 if first else 0] / tail) / power + math.log(REACH[1 if first else 0])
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
        return float(optimize.brentq(excess, low, high, xtol=1e-9 * low))
    except ValueError:  # one end is the crossing, to within rounding
        return min(low, high, key=lambda x: abs(excess(x)))


def _curable_error(window: Window, x: Array) -> Array:
    return window.series_error(x) + sum(errors.sum() for errors in window.node_errors)


def _first_order_error(window: Window, x: float, tail: float) -> float:
    return float(_curable_error(window, np.array([x]))[0]) + window.lasting_error(tail)


def _quantile_error(window: Window, x: float, tail: float, slope: float) -> float:
    """The relative distance within which the survival function crosses `tail`, whatever its errors."""
    error = _first_order_error(window, x, tail) / slope
    if error * window.resolution.terms > 0.01:  # the slope may not hold that far
        distances = np.geomspace(min(error, 1 / window.resolution.terms), 0.1, 16)
        bracketed = np.ones(distances.size, dtype=bool)
        for side in (-1, 1):
            points = x * (1 + side * distances)
            margin = side * (tail - window.sf(points)) - _curable_error(window, points)
            bracketed &= margin > window.lasting_error(tail)
        error = float(distances[bracketed.argmax()]) if bracketed.any() else max(min(error, 1.0), 0.1)
    return error + window.hidden_steps() + 2 * sum(part.unresolved for part in window.parts) + _LEAST_ERROR


def _refine(window: Window, x: float, allowed: float, slope: float, effort: Effort) -> Resolution | None:
    """A resolution that should bring the error in probability under `allowed`. None if there is none to afford."""
    resolution = window.resolution
    series = float(window.series_error(np.array([x]))[0]) + window.hidden_steps() * slope
    errors = np.concatenate(window.node_errors)
    nodes, candidates = float(errors.sum()), []
    if nodes > 0.4 * allowed:
        ranked = np.sort(errors)
        least = ranked[np.argmax(np.cumsum(ranked) > 0.2 * allowed)]  # smaller errors than this can stay
        fineness = tuple(
            tuple(n + int(error >= least) + int(error > 30 * allowed) for n, error in zip(old, found, strict=True))
            for old, found in zip(resolution.fineness, window.node_errors, strict=True)
        )
        candidates.append(replace(resolution, fineness=fineness))
    # Too few nodes make a comb, which more terms would only sharpen.
    if series > 0.4 * allowed and (series > nodes or not candidates):
        base = candidates[0] if candidates else resolution
        factors = (4, 2) if series > 100 * allowed and not candidates else (2,)
        candidates[:0] = [replace(base, terms=factor * base.terms) for factor in factors]
    return next((finer for finer in candidates if _affordable(window.cells, finer, effort)), None)


def _affordable(cells: Sequence[Compound], resolution: Resolution, effort: Effort) -> Resolution | None:
    if resolution.terms > effort.max_terms or resolution.terms * len(cells) > 10 * effort.max_terms + 1e6:
        return None
    for cell, fineness in zip(cells, resolution.fineness, strict=True):
        counts, sizes = cell.size(fineness, resolution.radius)
        if counts * sizes * resolution.terms > effort.max_work or max(counts, sizes) > effort.max_nodes:
            return None
    return resolution
