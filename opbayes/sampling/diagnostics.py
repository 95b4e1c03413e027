"""ArviZ's diagnostics on (chain, draw) arrays, called in the ways that agree across its versions."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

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
    scores, folded = _split_scores(scaled)
    compared = (scores, folded) if len(scaled) > 1 else _split_scores(scaled[0, : scaled.size // 2 * 2].reshape(2, -1))
    with quiet():
        import arviz as az

        rhat = max(float(az.rhat(one, method="identity")) for one in compared)
        bulk, tail = az.ess(scores, method="identity"), az.ess(scaled, method="tail", prob=(0.05, 0.95))
        return rhat, float(bulk), float(tail)


def _split_scores(draws: Array) -> tuple[Array, Array]:
    """By half chain, the normal scores of the draws and of their distances from the median.

    ArviZ would rank the draws anew for each diagnostic, by a stable sort that takes most of its time.
    """
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    return _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))


def _normal_scores(values: Array) -> Array:
    """Blom's, with ties at their mean rank."""
    _, places, repeats = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(repeats) - (repeats - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[places].reshape(values.shape)
