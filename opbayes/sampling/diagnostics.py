"""R-hat and effective sample sizes of (chain, draw) arrays (Vehtari et al. 2021). The tests hold them to ArviZ's."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.domains import Array
from opbayes.sampling.libraries import quiet

_FEW_LAGS = 100


def effective_size(draws: ArrayLike) -> float:
    """The effective sample size of the mean; the number of draws if they are all alike."""
    values = np.asarray(draws, dtype=float)
    if (spread := np.ptp(values)) == 0:
        return float(values.size)
    return _size(np.atleast_2d(values - values.mean()) / spread)


def convergence(draws: Array) -> tuple[float, float, float]:
    """Rank-normalised R-hat, bulk ESS and tail ESS. Draws that never move get the worst values."""
    if (np.ptp(draws, axis=1) == 0).any():
        return math.inf, 0.0, 0.0
    scaled = (draws - np.median(draws)) / np.ptp(draws)
    scores, folded = _split_scores(scaled)
    compared = (scores, folded) if len(scaled) > 1 else _split_scores(_halves(scaled[:, : scaled.size // 2 * 2]))
    tail = min(_size((scaled <= cut).astype(float)) for cut in np.quantile(scaled, [0.05, 0.95]))
    return max(map(_rhat, compared)), _size(np.hstack(np.split(scores, 2))), tail


def _halves(chains: Array) -> Array:
    length = chains.shape[1]
    return np.vstack([chains[:, : length // 2], chains[:, length - length // 2 :]])


def _variances(chains: Array) -> tuple[np.float64, np.float64]:
    """The variance within chains, and that of the posterior as all chains together show it."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _rhat(chains: Array) -> float:
    if chains.shape[1] < 2:
        return math.nan
    within, pooled = _variances(chains)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(pooled / within))


def _size(chains: Array) -> float:
    if chains.shape[1] > 4 * _FEW_LAGS and (time := _short_autocorrelation_time(halves := _halves(chains))) is not None:
        return halves.size / max(time, 1 / math.log10(halves.size))
    with quiet():
        import arviz as az

        return float(az.ess(chains, method="mean"))


def _short_autocorrelation_time(chains: Array) -> float | None:
    """Geyer's monotone sum, if it ends within a few lags. ArviZ computes every lag, which takes longer."""
    within, pooled = _variances(chains)
    if not pooled > 0:
        return None
    apart = np.hstack([chains - chains.mean(axis=1, keepdims=True), np.zeros((len(chains), _FEW_LAGS))]).ravel()

    def correlation(lag: int) -> float:
        return float(1 - (within - np.einsum("i,i", apart[:-lag], apart[lag:]) / chains.size) / pooled) if lag else 1.0

    time, ceiling = -1.0, math.inf
    for lag in range(0, _FEW_LAGS, 2):
        even = correlation(lag)
        if (pair := even + correlation(lag + 1)) <= 0:
            return time + max(even, 0)
        ceiling = min(ceiling, pair)
        time += 2 * ceiling
    return None


def _split_scores(draws: Array) -> tuple[Array, Array]:
    """By half chain, the normal scores of the draws and of their distances from the median."""
    halves = _halves(draws)
    return _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))


def _normal_scores(values: Array) -> Array:
    """Blom's, with ties at their mean rank."""
    _, places, repeats = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(repeats) - (repeats - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[places].reshape(values.shape)
