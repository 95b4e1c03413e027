"""A cell's whole quantile function to about 0.1%, for draws, plots, copulas and bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from opbayes.capital import solver
from opbayes.capital.compound import Compound
from opbayes.capital.parameters import RADIUS
from opbayes.capital.window import FEWEST_TERMS, Resolution
from opbayes.domains import Array

RAREST = 1e-8  # quantiles rarer than this are extrapolated
_LOWEST_SCORE = -3.3
_STRIDE = 1.3
_MAX_KNOTS = 150
_BODY_RADIUS = 5.5
_LOG_LARGEST = math.log(solver.LARGEST)


@dataclass(frozen=True)
class QuantileTable:
    """log(loss − threshold) as a cubic spline in the normal score of a year with a loss, where it is nearly straight."""

    any_loss: float
    threshold: float
    scores: Array
    logs: Array
    slopes: Array
    accurate: bool

    def isf(self, probability: Array) -> Array:
        """The loss that is exceeded with this probability."""
        if not self.scores.size:
            return np.zeros(np.shape(probability))
        score = np.clip(-special.ndtri(np.minimum(probability / self.any_loss, 1)), -9, 9)
        inner = np.clip(score, self.scores[0], self.scores[-1])
        i = np.minimum(np.searchsorted(self.scores, inner, side="right") - 1, self.scores.size - 2)
        width, rise = np.diff(self.scores)[i], np.diff(self.logs)[i]
        t = (inner - self.scores[i]) / width
        bend = (1 - t) * (self.slopes[i] * width - rise) - t * (self.slopes[i + 1] * width - rise)
        logs = self.logs[i] + t * rise + t * (1 - t) * bend
        logs = logs + (score - inner) * np.where(score > inner, self.slopes[-1], self.slopes[0])
        losses = np.where(logs < _LOG_LARGEST, self.threshold + np.exp(np.minimum(logs, _LOG_LARGEST)), np.inf)
        return np.where(probability < self.any_loss, losses, 0.0)


@dataclass(frozen=True)
class _Knot:
    log: float
    score: float
    slope: float
    share: float  # of the loss that lies above the threshold
    accurate: bool
    resolution: Resolution  # for a neighbour to start from


def tabulate(cell: Compound) -> QuantileTable:
    if cell.any_loss < 10 * RAREST:
        return QuantileTable(0.0, cell.threshold, np.empty(0), np.empty(0), np.empty(0), accurate=True)
    top = float(-special.ndtri(RAREST / cell.any_loss))
    median = min(solver.quantile([cell], cell.any_loss / 2, solver.ROUGH).value, solver.LARGEST)
    start = math.log(max(median - cell.threshold, 1e-9 * median))
    first = _knot(cell, start, 0.0, solver.starting_resolution([cell], solver.ROUGH.fineness))
    knots = [*reversed(_march(cell, first, _LOWEST_SCORE)), first, *_march(cell, first, top)]
    while len(knots) < _MAX_KNOTS and (gaps := [pair for pair in pairwise(knots) if _too_far_apart(*pair, top)]):
        for left, right in gaps[::-1][: _MAX_KNOTS - len(knots)]:  # the upper tail first
            start_from = min(left.resolution, right.resolution, key=lambda resolution: resolution.terms)
            knots.append(_knot(cell, (left.log + right.log) / 2, right.score, start_from))
        knots.sort(key=lambda knot: knot.log)
    logs, scores, slopes = (np.array([getattr(knot, name) for knot in knots]) for name in ("log", "score", "slope"))
    scores = np.maximum.accumulate(scores) + 1e-9 * np.arange(scores.size)
    secants = np.diff(logs) / np.diff(scores)
    steepest = 3 * np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))  # keeps the spline monotone
    accurate = len(knots) < _MAX_KNOTS and all(knot.accurate for knot in knots if _LOWEST_SCORE < knot.score < top)
    return QuantileTable(cell.any_loss, cell.threshold, scores, logs, np.minimum(slopes, steepest), accurate)


def _march(cell: Compound, knot: _Knot, goal: float) -> list[_Knot]:
    """Knots about a stride apart in score, out to the score `goal`."""
    direction, longest = math.copysign(1, goal), 1.0
    knots: list[_Knot] = []
    while not knots or (direction * (goal - knot.score) > 0 and len(knots) < _MAX_KNOTS // 3):
        stride = min(_STRIDE, max(abs(goal - knot.score) + 0.3, 0.5))
        length = min(max(stride * knot.slope, longest / 30), 3 * longest) if knots else min(stride * knot.slope, 5)
        log = min(knot.log + direction * length, _LOG_LARGEST + direction)
        knots.append(knot := _knot(cell, log, knot.score + direction * stride, knot.resolution))
        longest = length
        if log >= _LOG_LARGEST or log <= -_LOG_LARGEST or (direction < 0 and knot.share < 1e-4):
            break
    return knots


def _knot(cell: Compound, log: float, expected_score: float, start: Resolution) -> _Knot:
    x = cell.threshold + math.exp(log)
    x = max(x, cell.threshold * (1 + 1e-12))
    tail = max(cell.any_loss * float(special.ndtr(-expected_score)), RAREST)
    start = Resolution(start.terms, start.fineness, _BODY_RADIUS if tail > 3e-3 * cell.any_loss else RADIUS)
    window, accurate = solver.resolve([cell], x, tail, start, solver.ROUGH)
    share = float(np.clip(window.sf(np.array([x]))[0] / cell.any_loss, RAREST / 100 / cell.any_loss, 1 - 1e-5))
    score = float(-special.ndtri(share))
    density = cell.any_loss * math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    slope = density / max(window.slope(x, cell.threshold), 1e-6 * density)
    used = window.resolution
    fineness = tuple(tuple(max(n - 1, solver.ROUGH.fineness) for n in row) for row in used.fineness)
    coarser = Resolution(max(used.terms // 2, FEWEST_TERMS), fineness, used.radius)
    return _Knot(log, score, slope, 1 - cell.threshold / x, accurate, coarser)


def _too_far_apart(left: _Knot, right: _Knot, top: float) -> bool:
    """Whether the slopes at the knots disagree with the line between them, by enough to move the loss."""
    rise, width = right.log - left.log, right.score - left.score
    if right.score < _LOWEST_SCORE or left.score > top or width < 0.005 or rise * right.share < 5e-4:
        return False
    third_order = abs(rise - width * (left.slope + right.slope) / 2) * right.share
    second_order = abs(right.slope - left.slope) * width
    tolerated = min(0.05 * rise, 0.004) + 0.001 * rise
    return third_order > tolerated or (second_order > 0.7 * rise and second_order * right.share > 0.004)
