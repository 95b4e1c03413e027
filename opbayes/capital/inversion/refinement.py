"""How fine a window has to be: the tolerances, the limits on work, and the next resolution to try."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.window import FEWEST_TERMS, FILTER_DROOP, Resolution, Survival, Window
from opbayes.capital.nodes import RADIUS
from opbayes.domains import Array

ACCURACY = 1e-4  # the relative error of a VaR that counts as accurate
_MAX_TERMS_OF_ALL_CELLS = 2_000_000


@dataclass(frozen=True)
class Effort:
    """The estimated relative error to aim for, the fineness of the nodes to start from, and where to give up."""

    tolerance: float
    fineness: int
    max_terms: int
    max_work: float  # of one cell in one window: nodes × terms
    max_nodes: float  # of one frequency or severity
    node_weight: float = 1.0  # the share of the nodes' error bound that counts; only steps come near the bound
    quick: bool = False  # start from the first guess, and leave out the parameters that the tolerance allows


PRECISE = Effort(ACCURACY / 2, fineness=2, max_terms=FEWEST_TERMS * 2**11, max_work=4e8, max_nodes=25_000)
ROUGH = Effort(3e-3, fineness=1, max_terms=FEWEST_TERMS * 2**6, max_work=1e7, max_nodes=8_000, node_weight=0.25)
QUICK = Effort(3e-3, fineness=0, max_terms=FEWEST_TERMS * 2**8, max_work=4e7, max_nodes=8_000, quick=True)


def starting_resolution(cells: Sequence[Compound], fineness: int, radius: float = RADIUS) -> Resolution:
    return Resolution(FEWEST_TERMS, tuple((fineness,) * cell.dimensions for cell in cells), radius)


def allowance(window: Window, survival: Survival, effort: Effort) -> float:
    """The error in probability that moves x by the tolerance; on a flat stretch, a tenth of it in relative terms."""
    smaller = min(survival.probability, max(1 - survival.probability, 0.01))
    return effort.tolerance * max(survival.slope, 0.1 * smaller) + 2 * window.lasting_error(survival.probability)


def curable_error(window: Window, survival: Survival, effort: Effort) -> float:
    """The error in probability that more terms or nodes would remove."""
    return _series_error(window, survival) + effort.node_weight * window.node_error


def finer(window: Window, survival: Survival, allowed: float, effort: Effort) -> Resolution | None:
    """A resolution that should bring the error in probability under `allowed`. None if there is none to afford."""
    series, nodes = _series_error(window, survival), effort.node_weight * window.node_error
    candidates = []
    if nodes > 0.4 * allowed:
        for_nodes = allowed / effort.node_weight
        ranked = np.sort(np.concatenate(window.node_errors))
        least = ranked[np.argmax(np.cumsum(ranked) > 0.3 * for_nodes)]  # smaller errors than this can stay
        for far_off in (30 * for_nodes, math.inf):
            fineness = tuple(
                _finer_nodes(old, errors, least, far_off)
                for old, errors in zip(window.resolution.fineness, window.node_errors, strict=True)
            )
            candidates.append(replace(window.resolution, fineness=fineness))
    # Too few nodes make a comb, which more terms would only sharpen.
    if series > 0.4 * allowed and (not candidates or series > window.node_error):
        base = candidates[0] if candidates else window.resolution
        factors = (4, 2) if series > 100 * allowed and not candidates else (2,)
        candidates[:0] = [replace(base, terms=factor * base.terms) for factor in factors]
    return next((resolution for resolution in candidates if affordable(window.cells, resolution, effort)), None)


def _finer_nodes(fineness: tuple[int, ...], errors: Array, least: float, far_off: float) -> tuple[int, ...]:
    """A comb in one parameter shows in the others too, so they wait while it is far off and much the worst."""
    worst = errors.max(initial=0)
    chosen = errors >= (max(least, 0.2 * worst) if worst > 10 * far_off else least)
    return tuple((np.array(fineness, dtype=int) + chosen + (chosen & (errors > far_off))).tolist())


def coarser(window: Window, survival: Survival, effort: Effort) -> Resolution:
    """A start for a point nearby: one step coarser wherever this window has accuracy to spare."""
    allowed, used = allowance(window, survival, effort), window.resolution
    fineness = tuple(
        tuple(max(n - int(effort.node_weight * error < allowed / 40), 0) for n, error in zip(old, errors, strict=True))
        for old, errors in zip(used.fineness, window.node_errors, strict=True)
    )
    terms = used.terms // 2 if _series_error(window, survival) < allowed / 10 else used.terms
    return replace(used, terms=max(terms, FEWEST_TERMS), fineness=fineness)


def work(cells: Sequence[Compound], resolution: Resolution) -> float:
    """Of the costliest severity in one window. A severity node costs as much as some frequency nodes by itself."""
    return max(losses * ((counts + 2) * resolution.terms + 500) for counts, losses in _node_counts(cells, resolution))


def _node_counts(cells: Sequence[Compound], resolution: Resolution) -> list[tuple[float, float]]:
    by_cell = zip(cells, resolution.fineness, strict=True)
    return [pair for cell, fineness in by_cell for pair in cell.node_counts(fineness, resolution.radius)]


def affordable(cells: Sequence[Compound], resolution: Resolution, effort: Effort) -> bool:
    nodes = max(map(max, _node_counts(cells, resolution)))
    terms = resolution.terms <= min(effort.max_terms, _MAX_TERMS_OF_ALL_CELLS / len(cells))
    return terms and nodes <= effort.max_nodes and work(cells, resolution) <= effort.max_work


def _series_error(window: Window, survival: Survival) -> float:
    curable = max(survival.series_error - FILTER_DROOP * survival.probability, 0.0)
    return curable + window.hidden_steps() * survival.slope
