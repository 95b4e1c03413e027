"""A negative binomial is Poisson given one number: its mean m times a Gamma factor G. This tabulates that number's law.

P(m·G ≤ y) = E P(G ≤ y / m), over the posterior of m and of G's shape. It saves capital one dimension.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from opbayes.capital.nodes import ScoreMap
from opbayes.capital.parameters import Parameters
from opbayes.domains import Array
from opbayes.inference.weighted_marginal import normal_scores
from opbayes.laws.base import CountLaw

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_SCORES = np.linspace(-7, 7, 29)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_KNOTS = np.linspace(-7.2, 7.2, 97)
_SMALLEST = 1e-12  # of the median; a smaller intensity brings no loss either
_TOLERANCE = 2e-6
_MOST_NOISE = 400
"""Of the Gamma factor's variance to the Poisson's. Beyond it the factor needs more nodes than it saves."""


@dataclass(frozen=True)
class _Quantiles:
    logs: CubicSpline

    def __call__(self, scores: Array) -> Array:
        return np.exp(self.logs(np.clip(scores, self.logs.x[0], self.logs.x[-1])))


def intensity_map(law: CountLaw, parameters: Parameters, volume: float) -> ScoreMap | None:
    """The intensity at a normal score. None where there is nothing to gain, or the table would cost accuracy."""
    from scipy.interpolate import CubicSpline

    if parameters.free[1:] != (parameters.main,) or parameters.quick or parameters.is_sampled:
        return None
    values = parameters.at(np.stack(np.meshgrid(_SCORES, _SCORES, indexing="ij"), axis=-1).reshape(-1, 2))
    if (shapes := law.gamma_factor_shape(values)) is None:
        return None
    sizes, means = shapes.reshape(_SCORES.size, -1)[:, :1], law.count_mean(volume, values).reshape(_SCORES.size, -1)
    cautious, middle = np.searchsorted(_SCORES, [-1.5, 0])
    if means[cautious, middle] > _MOST_NOISE * sizes[cautious, 0] or (np.diff(means) <= 0).any():
        return None
    with np.errstate(all="ignore"):
        logs, scores = _tabulate(sizes, np.log(means))
        if scores.size < _KNOTS.size / 4 or not np.isfinite(scores).all() or (np.diff(scores) <= 0).any():
            return None
        quantiles = _Quantiles(CubicSpline(scores, logs))
        # The chance of any loss, and of any among a few thinned ones, must come out the same by both routes.
        thinning = np.append(1, np.array([0.1, 1, 3]) / means[middle, middle])
        stated = np.outer(_WEIGHTS, _WEIGHTS).ravel() @ -np.expm1(
            np.real(law.log_pgf(-thinning, volume, {name: x[:, None] for name, x in values.items()}))
        )
        fine = np.linspace(-7, 7, 141)
        reduced = special.softmax(-(fine**2) / 2) @ -np.expm1(-quantiles(fine)[:, None] * thinning)
    return quantiles if np.allclose(reduced, stated, rtol=_TOLERANCE, atol=0) else None


def _tabulate(sizes: Array, log_means: Array) -> tuple[Array, Array]:
    """Values of the log intensity, and their normal scores. Each row has one dispersion, and the mean given it."""
    from scipy.interpolate import CubicSpline

    tail = special.ndtr(-np.abs(_SCORES))
    factors = np.where(_SCORES < 0, special.gammaincinv(sizes, tail), special.gammainccinv(sizes, tail)) / sizes
    log_factors = np.log(np.maximum(factors, 1e-300))
    logs = _knots(log_means[:, :, None] + log_factors[:, None, :])
    side = np.where(np.arange(logs.size) < logs.size / 2, 1, -1)  # each tail keeps its own digits
    tails = np.zeros(logs.size)
    for weight, (size,), log_mean, log_factor in zip(_WEIGHTS, sizes, log_means, log_factors, strict=True):
        # The sum runs over the narrower of the two, so that the wider one's cdf is smooth from node to node.
        if np.ptp(log_mean[np.abs(_SCORES) <= 1]) / 2 < min(size**-0.5, 1):
            scaled = size * np.exp(logs - log_mean[:, None])
            lower, upper = special.gammainc(size, scaled[:, side > 0]), special.gammaincc(size, scaled[:, side < 0])
            tails += weight * (_WEIGHTS @ np.hstack([lower, upper]))
        else:
            needed = logs - log_factor[:, None]
            scores = CubicSpline(log_mean, _SCORES)(np.clip(needed, log_mean[0], log_mean[-1]))
            scores += 10 * ((needed > log_mean[-1]).astype(float) - (needed < log_mean[0]))
            tails += weight * (_WEIGHTS @ special.ndtr(side * scores))
    return logs[tails > 1e-14], side[tails > 1e-14] * special.ndtri(tails[tails > 1e-14])


def _knots(sums: Array) -> Array:
    """About evenly spaced in score, from the sums at all nodes."""
    order = np.argsort(sums, axis=None)
    weights = np.einsum("i,j,k->ijk", _WEIGHTS, _WEIGHTS, _WEIGHTS).ravel()[order]
    scores = normal_scores(weights)
    coarse = np.interp(_KNOTS[::6], scores, sums.ravel()[order])
    coarse = np.unique(np.maximum(coarse, coarse[coarse.size // 2] + np.log(_SMALLEST)))
    return np.interp(np.linspace(0, coarse.size - 1, _KNOTS.size), np.arange(coarse.size), coarse)
