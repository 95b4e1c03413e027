"""The few hundred numbers from which a cross-check can be drawn without its draws."""

import math
from typing import Any

import numpy as np
from scipy import special

from opbayes.checks.claim import Claim
from opbayes.checks.verdicts import FALSE_ALARM
from opbayes.domains import Array

_HISTOGRAM_BINS, _RANK_BINS = 40, 20
_LEVELS = np.arange(1, 50) / 50


def picture(name: str, draws: Array, claim: Claim, effective_size: float) -> dict[str, Any]:
    """`density`: a histogram and the posterior. `ecdf`: their difference and its band. `ranks`: shares by chain."""
    law = claim.marginals[name]
    low, high = claim.quantiles(name, np.array([-3.2, 3.2]))
    if high - law.ppf(0.9) > 5 * (law.ppf(0.9) - low):  # a heavy tail would squeeze the body into one bar
        high = law.ppf(0.97)
    edges = np.linspace(min(low, np.quantile(draws, 0.01)), max(high, np.quantile(draws, 0.95)), _HISTOGRAM_BINS + 1)
    x = np.linspace(edges[0], edges[-1], 2 * _HISTOGRAM_BINS + 1)
    order = np.argsort(draws, axis=None)
    below = np.searchsorted(draws.ravel()[order], law.ppf(_LEVELS), side="right") / draws.size
    reach = -special.ndtri(FALSE_ALARM / _LEVELS.size / 2) / math.sqrt(max(min(effective_size, draws.size), 1))
    shares = np.zeros((len(draws), _RANK_BINS))
    np.add.at(shares, (order // draws.shape[1], np.arange(draws.size) * _RANK_BINS // draws.size), 1 / draws.shape[1])
    return {
        "density": {
            "edges": edges,
            "draws": np.histogram(draws, edges)[0] / draws.size / np.diff(edges),
            "x": x,
            "posterior": np.exp(np.minimum(law.logpdf(x), 700)),
        },
        "ecdf": {"levels": _LEVELS, "difference": below - _LEVELS, "band": reach * np.sqrt(_LEVELS * (1 - _LEVELS))},
        "ranks": shares.round(6),
    }
