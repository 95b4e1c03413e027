"""The best and worst VaR of a sum over all dependence, by the rearrangement algorithm.

Embrechts, Puccetti and Rüschendorf (2013), "Model uncertainty and VaR aggregation". Each cell's quantiles fill a
column, and columns are sorted against the sum of the others until the row sums are as level as they get. Rounding
the quantiles down, and then up, brackets the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from opbayes.capital.inversion.table import LIKELIEST
from opbayes.domains import Array

Isf = Callable[[Array], Array]

POINTS = 2**15
_SETTLED = 2e-5
_MAX_SWEEPS = 30
_HUGE = 1e300


def best_var(margins: Sequence[Isf], level: float) -> tuple[float, float]:
    """The least VaR that the sum can have, and its error."""
    probability = 1 - level * np.linspace(1, 0, POINTS + 1)
    if any(np.isinf(isf(probability[0])) for isf in margins):
        return math.inf, math.inf
    # The least maximum of a sum is minus the greatest minimum of its negative.
    up, down = _bracket(lambda i: -margins[i](probability), len(margins))
    certain = _union_bound(margins, level)
    return _middle(max(-down, certain), max(-up, certain))


def _union_bound(margins: Sequence[Isf], level: float) -> float:
    """No VaR is below a sum of quantiles whose levels add up to `level`. That is sharp where one cell dominates."""
    each = np.append(0, np.geomspace(1 - LIKELIEST, level / len(margins), 100))  # the tables reach no lower
    small = np.array([isf(1 - each) for isf in margins])
    large = np.array([isf(1 - level + (len(margins) - 1) * each) for isf in margins])
    return float((large - small + small.sum(axis=0)).max())


def worst_var(margins: Sequence[Isf], level: float) -> tuple[float, float]:
    """The greatest VaR that the sum can have, and its error."""
    tail = 1 - level
    probability = tail * np.linspace(1, 0, POINTS + 1)
    # No dependence exceeds this sum, so larger quantiles can be capped at it; that keeps their digits from the rest.
    cap = min(sum(float(isf(np.array(tail / len(margins)))) for isf in margins), _HUGE)

    def column(i: int) -> Array:
        return np.append(np.minimum(margins[i](probability[:-1]), cap), cap)

    low, high = _bracket(column, len(margins))
    return _middle(min(low, cap), min(high, cap)) if high < _HUGE else (math.inf, math.inf)


def _middle(low: float, high: float) -> tuple[float, float]:
    return (low + high) / 2 + 0.0, abs(high - low) / 2


def _bracket(column: Callable[[int], Array], cells: int) -> tuple[float, float]:
    """The greatest least row sum, with each ascending column's last entry left out, and with its first."""
    rng = np.random.default_rng(0)  # any shuffle will do as a start; a fixed one makes the result deterministic
    values = np.empty((cells, POINTS + 1))
    ranks = np.empty((cells, POINTS), dtype=np.int32)
    for i in range(cells):
        values[i], ranks[i] = column(i), rng.permutation(POINTS)
    return _rearrange(values[:, :-1], ranks), _rearrange(values[:, 1:], ranks)


def _rearrange(values: Array, ranks: np.ndarray) -> float:
    """Raise the least row sum. `ranks` says which value of each column stands in each row, and is updated."""
    descending, least = np.arange(POINTS, dtype=np.int32)[::-1], -math.inf
    moving = np.flatnonzero(values[:, 0] < values[:, -1])
    for _ in range(_MAX_SWEEPS):
        sums = np.zeros(POINTS)
        for column, rank in zip(values, ranks, strict=True):  # afresh, so that rounding does not pile up
            sums += column[rank]
        previous, least = least, float(sums.min())
        if least - previous <= _SETTLED * abs(least):
            break
        for i in moving:
            sums -= values[i][ranks[i]]
            ranks[i][sums.argsort()] = descending
            sums += values[i][ranks[i]]
    return least
