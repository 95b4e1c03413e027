"""ArviZ's diagnostics on (chain, draw) arrays, called in the ways that agree across its versions."""

import math

import numpy as np
from numpy.typing import ArrayLike

from opbayes.domains import Array
from opbayes.sampling.libraries import quiet


def effective_size(draws: ArrayLike) -> float:
    """The effective sample size of the mean; the number of draws if they are all alike."""
    values = np.asarray(draws, dtype=float)
    if (spread := np.ptp(values)) == 0:
        return float(values.size)
    with quiet():
        import arviz as az

        return float(az.ess((values - values.mean()) / spread, method="mean"))


def convergence(draws: Array) -> tuple[float, float, float]:
    """Rank-normalised R-hat, bulk ESS and tail ESS. Draws that never move get the worst values."""
    if (np.ptp(draws, axis=1) == 0).any():
        return math.inf, 0.0, 0.0
    scaled = (draws - np.median(draws)) / np.ptp(draws)  # ArviZ takes a range below 1e-15 for a constant
    halves = scaled if len(scaled) > 1 else scaled[0, : scaled.size // 2 * 2].reshape(2, -1)
    with quiet():
        import arviz as az

        rhat, bulk = az.rhat(halves), az.ess(scaled, method="bulk")
        return float(rhat), float(bulk), float(az.ess(scaled, method="tail", prob=(0.05, 0.95)))
