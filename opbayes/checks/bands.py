"""Simultaneous bands for the ECDF of uniform ranks (Säilynoja, Bürkner and Vehtari 2022)."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]


@lru_cache(maxsize=32)
def simultaneous_band(size: int, bins: int, false_alarm: float) -> tuple[Counts, Counts]:
    """Least and most counts at or below each inner edge of equal bins; a uniform sample leaves them that seldom."""
    from scipy.stats import binom

    levels = np.arange(1, bins) / bins

    def band(pointwise: float) -> tuple[Counts, Counts]:
        return binom.ppf(pointwise / 2, size, levels).astype(int), binom.isf(pointwise / 2, size, levels).astype(int)

    def escape(low: Counts, high: Counts) -> float:
        """Exactly: given the count so far, the next bin's count is binomial."""
        counts, inside = np.array([0]), np.array([1.0])
        for step in range(bins - 1):
            following = np.arange(low[step], high[step] + 1)
            moves = binom.pmf(following - counts[:, None], size - counts[:, None], 1 / (bins - step))
            counts, inside = following, inside @ moves
        return 1 - inside.sum()

    safe, bold = false_alarm / (bins - 1), false_alarm  # Bonferroni's share, and no correction
    for _ in range(8):
        middle = math.sqrt(safe * bold)
        safe, bold = (middle, bold) if escape(*band(middle)) <= false_alarm else (safe, middle)
    return band(safe)
