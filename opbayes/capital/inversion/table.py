"""A cell's whole quantile function to about 0.1%, for draws, plots, copulas and bounds.

Each knot is one inversion. Between knots, log loss is a monotone cubic in the normal score (Fritsch and Carlson 1980).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from opbayes.capital.inversion import refinement, solver
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import ROUGH
from opbayes.capital.inversion.window import FEWEST_TERMS, Resolution
from opbayes.capital.nodes import RADIUS
from opbayes.domains import Array

RAREST, LIKELIEST = 1e-8, 1 - 2e-5  # losses exceeded with a probability beyond these are extrapolated
_STRIDE = 1.3
_MAX_KNOTS = 200
_MAX_WORK = 2e8
_BODY_RADIUS = 5.5
# Ordinary years with a few losses from a splice's body make a staircase, which the table follows only roughly.
_STAIRS = replace(ROUGH, max_terms=2 * FEWEST_TERMS, max_work=2e6)
_STAIRS_FROM, _STAIRS_STRIDE, _STAIRS_RISE = 0.01, 0.2, 0.05
_MOST_STEPS, _NOTABLE_STEP, _STEP_WIDTH = 25, 0.003, 1e-8
_LOG_LARGEST = math.log(solver.LARGEST)


@dataclass(frozen=True)
class QuantileTable:
    """log(loss − threshold) as a cubic spline in the normal score of a year with a loss; it is nearly straight."""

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
        first, last = (np.minimum(self.slopes[end] * width, 3 * rise) for end in (i, i + 1))  # flat across an atom
        bend = (1 - t) * (first - rise) - t * (last - rise)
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
    probability: float
    accurate: bool
    on_stairs: bool
    work: float
    resolution: Resolution  # for a neighbour to start from
    on_step: bool = False  # an atom lies between this knot and the next


def tabulate(cell: Compound, rarest: float = RAREST, likeliest: float = LIKELIEST) -> QuantileTable:
    """Knots from the loss that this share of the years with a loss exceed, to the one with probability `rarest`."""
    if cell.any_loss < 10 * RAREST:
        return QuantileTable(0.0, cell.threshold, np.empty(0), np.empty(0), np.empty(0), accurate=True)
    bottom, top = (-special.ndtri([likeliest, rarest / cell.any_loss])).tolist()
    median, _ = solver.rough_quantile([cell], cell.any_loss / 2)
    start = math.log(max(median - _origin(cell), 1e-9 * median))
    resolution = replace(refinement.starting_resolution([cell], ROUGH.fineness), hopeful=cell.body_end > 0)
    first = _knot(cell, start, 0.0, resolution)
    knots = [*reversed(_march(cell, first, -1, bottom)), first, *_march(cell, first, 1, top)]
    if cell.has_atoms:
        knots = sorted([*knots, *_around_steps(cell, knots, rarest)], key=lambda knot: knot.log)
    while gaps := [(a, b) for a, b in pairwise(knots) if b.score > bottom and a.score < top and _too_far_apart(a, b)]:
        for left, right in reversed(gaps):  # the upper tail first
            if _has_room(knots):
                start_from = min(left.resolution, right.resolution, key=lambda start: refinement.work([cell], start))
                knots.append(_knot(cell, (left.log + right.log) / 2, right.score, start_from))
        knots.sort(key=lambda knot: knot.log)
        if not _has_room(knots):
            break
    logs, scores, slopes = (np.array([getattr(knot, name) for knot in knots]) for name in ("log", "score", "slope"))
    scores = np.maximum.accumulate(scores) + 1e-9 * np.arange(scores.size)
    secants = np.where([a.on_step for a in knots[:-1]], np.inf, np.diff(logs) / np.diff(scores))
    steepest = 3 * np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))  # keeps the spline monotone
    accurate = not gaps and all(knot.accurate for knot in knots if bottom < knot.score < top)
    return QuantileTable(cell.any_loss, _origin(cell), scores, logs, np.minimum(slopes, steepest), accurate)


def _origin(cell: Compound) -> float:
    """Just above it the table has no room for an atom."""
    return 0.0 if any(cell.threshold in sizes.atoms for sizes in cell.sizes) else cell.threshold


def _around_steps(cell: Compound, knots: list[_Knot], rarest: float) -> list[_Knot]:
    """A knot on either side of the atoms that hold most of the probability from their place up.

    A third lies where one more loss starts to add to the atom.
    """
    steps, origin = cell.steps(), _origin(cell)
    places, masses = (x[(steps.places > origin) & (steps.masses > rarest)] for x in (steps.places, steps.masses))
    after = np.searchsorted([knot.log for knot in knots], np.log(places - origin)).clip(1, len(knots) - 1)
    shares = masses / (masses + np.array([knot.probability for knot in knots])[after])
    found = []
    for i in np.argsort(-shares * masses**0.25)[: min(_MOST_STEPS, np.count_nonzero(shares > _NOTABLE_STEP))]:
        near = knots[after[i]]
        for side in (-1, 1):
            knot = _knot(cell, math.log(places[i] * (1 + side * _STEP_WIDTH) - origin), near.score, near.resolution)
            found.append(replace(knot, on_step=side < 0))
        if (following := places[i] + cell.threshold) > (1 + _NOTABLE_STEP) * places[i] and steps.near(
            following, 1e-6
        ) is None:
            found.append(_knot(cell, math.log(following - origin), near.score, near.resolution))
    return found


def _has_room(knots: list[_Knot]) -> bool:
    return len(knots) < _MAX_KNOTS and sum(knot.work for knot in knots) < _MAX_WORK


def _march(cell: Compound, knot: _Knot, direction: int, goal: float) -> list[_Knot]:
    """Knots about a stride apart in score, out to the score `goal`."""
    knots: list[_Knot] = []
    shortest, longest = 1e-6, 5.0
    while not knots or (direction * (goal - knot.score) > 0 and len(knots) < _MAX_KNOTS // 3):
        stride = min(_STRIDE, max(direction * (goal - knot.score), 0) + 0.4)
        length = min(max(stride * knot.slope, shortest), longest)
        log = min(knot.log + direction * length, _LOG_LARGEST + direction)
        previous, knot = knot, _knot(cell, log, knot.score + direction * stride, knot.resolution)
        knots.append(knot)
        shortest = 2 * length if abs(knot.score - previous.score) < stride / 4 else length / 30
        longest = 3 * length
        if abs(log) >= _LOG_LARGEST or (direction < 0 and knot.share < 1e-4):
            break
    return knots


def _knot(cell: Compound, log: float, expected_score: float, start: Resolution) -> _Knot:
    origin = _origin(cell)
    x = max(origin + math.exp(log), origin * (1 + 1e-12))
    tail = max(cell.any_loss * float(special.ndtr(-expected_score)), RAREST)
    radius = _BODY_RADIUS if tail > 3e-3 else RADIUS
    on_stairs = x < 4 * cell.body_end
    stairs, rough = (replace(effort, node_weight=1.0) if start.hopeful else effort for effort in (_STAIRS, ROUGH))
    found = solver.probability(cell, x, tail, replace(start, radius=radius), stairs if on_stairs else rough)
    if radius < RADIUS and found.survival.probability < 1e-4:
        on_stairs, found = False, solver.probability(cell, x, RAREST, replace(start, radius=RADIUS), rough)
    elif on_stairs and found.survival.probability < _STAIRS_FROM:
        on_stairs, found = False, solver.probability(cell, x, tail, found.window.resolution, rough)
    probability = max(found.survival.probability, RAREST / 100)
    score, share = float(-special.ndtri(min(probability / cell.any_loss, 1 - 1e-6))), 1 - origin / x
    density = cell.any_loss * math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    slope = density / max(found.survival.slope * share, 1e-6 * density)
    start = refinement.coarser(found.window, found.survival, rough)
    return _Knot(log, score, slope, share, probability, found.accurate or on_stairs, on_stairs, found.work, start)


def _too_far_apart(left: _Knot, right: _Knot) -> bool:
    """Whether the slopes at the knots disagree with the line between them, by enough to move the loss."""
    rise, width = right.log - left.log, right.score - left.score
    if left.on_stairs and right.on_stairs:
        return width > _STAIRS_STRIDE and rise * right.share > _STAIRS_RISE
    if width < 0.003 or rise * right.share < 1e-3:
        return False
    third_order = abs(rise - width * (left.slope + right.slope) / 2) * right.share
    second_order = abs(right.slope - left.slope) * width
    tolerated = (min(0.05 * rise, 0.006) + 0.002 * rise) * (1 if left.probability > 100 * RAREST else 4)
    return third_order > tolerated or (second_order > 0.7 * rise and second_order * right.share > 0.01)
