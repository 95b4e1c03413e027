"""The few hundred numbers from which a cross-check can be drawn without its draws."""

import math

import numpy as np
from scipy import special

from opbayes.checks.claims.marginals import MarginalLaw
from opbayes.domains import Array
from opbayes.verdicts import FALSE_ALARM

Picture = dict[str, dict[str, Array] | Array]

_HISTOGRAM_BINS, _RANK_BINS = 40, 20
_LEVELS = np.arange(1, 50) / 50


def picture(draws: Array, marginal: MarginalLaw, effective_size: float) -> Picture:
    """`density`: a histogram and the posterior. `ecdf`: their difference and its band. `ranks`: shares by chain."""
    order = np.argsort(draws, axis=None)
    if marginal.discrete:  # ties would be ranked chain by chain
        order = np.lexsort((np.random.default_rng(0).random(draws.size), draws.ravel()))
    quantiles = marginal.law.ppf(_LEVELS)
    levels = marginal.law.cdf(quantiles).clip(0, 1) if marginal.discrete else _LEVELS
    below = np.searchsorted(draws.ravel()[order], quantiles, side="right") / draws.size
    noise = math.sqrt(1 / min(effective_size, draws.size) + 1 / marginal.known_from)
    half_width = -special.ndtri(FALSE_ALARM / _LEVELS.size / 2) * noise
    places = order // draws.shape[1] * _RANK_BINS + np.arange(draws.size) * _RANK_BINS // draws.size
    shares = np.bincount(places, minlength=len(draws) * _RANK_BINS).reshape(-1, _RANK_BINS) / draws.shape[1]
    return {
        "density": _density(draws, marginal),
        "ecdf": {"levels": levels, "difference": below - levels, "band": half_width * np.sqrt(levels * (1 - levels))},
        "ranks": shares.round(6),
    }


def _density(draws: Array, marginal: MarginalLaw) -> dict[str, Array]:
    law = marginal.law
    low, high = marginal.quantiles(np.array([-3.2, 3.2]))
    if high - law.ppf(0.9) > 5 * (law.ppf(0.9) - low):  # a heavy tail would squeeze the body into one bar
        high = law.ppf(0.97)
    low, high = min(low, np.quantile(draws, 0.01)), max(high, np.quantile(draws, 0.95))
    if marginal.discrete:
        width = math.ceil((high - low + 1) / _HISTOGRAM_BINS)
        edges = np.floor(low) - 0.5 + width * np.arange(math.ceil((high - np.floor(low) + 1) / width) + 1)
        x, density = edges[1:] - width / 2, np.diff(law.cdf(np.floor(edges))) / width
    else:
        edges = np.linspace(low, high, _HISTOGRAM_BINS + 1)
        x = np.linspace(low, high, 2 * _HISTOGRAM_BINS + 1)
        density = np.exp(np.minimum(law.logpdf(x), 700))
    heights = np.histogram(draws, edges)[0] / draws.size / np.maximum(np.diff(edges), 1e-300)
    return {"edges": edges, "draws": heights, "x": x, "posterior": density}
