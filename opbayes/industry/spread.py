"""Estimating the mean and variance of a parameter across banks, each of which observes its own with noise.

Every estimator returns None where the banks differ no more than the noise explains.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from opbayes.domains import Array

FEWEST_BANKS = 3
# A variance below this share of the smallest noise variance is no spread at all.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Estimate:
    mean: float
    variance: float
    covariance: Array  # of the two estimates


def by_moments(estimates: Array, noise: Array) -> Estimate | None:
    """From unbiased estimates of each bank's parameter and of its noise variance, with the jackknife's covariance."""
    banks, mean = estimates.size, float(estimates.mean())
    squares = (estimates - mean) ** 2
    variance = float(squares.sum() / (banks - 1) - noise.mean())
    if variance <= NEGLIGIBLE * noise.mean():
        return None
    means_without = mean - (estimates - mean) / (banks - 1)
    spread_without = (squares.sum() - squares * banks / (banks - 1)) / (banks - 2)
    variances_without = spread_without - (noise.sum() - noise) / (banks - 1)
    return Estimate(mean, variance, (banks - 1) * np.cov(means_without, variances_without, bias=True))


def gamma_by_likelihood(counts: Array, exposures: Array) -> Estimate | None:
    """Maximise Π ∫ x^count exp(−x · exposure) Gamma(x) dx, the form of both Poisson counts and Pareto losses."""
    return _gamma_by_likelihood(tuple(counts.tolist()), tuple(exposures.tolist()))


@lru_cache(maxsize=32)  # the cells of a bank often share their industry data
def _gamma_by_likelihood(by_bank: tuple[float, ...], exposure_by_bank: tuple[float, ...]) -> Estimate | None:
    from scipy.optimize import brentq

    counts, exposures = np.array(by_bank), np.array(exposure_by_bank)
    pooled = counts.sum() / exposures.sum()
    expected = pooled * exposures  # the mean is found as a multiple of `pooled`, so units do not matter
    highest = 2 * (counts / expected).max()

    def best_mean(shape: float) -> float:
        return brentq(lambda m: ((counts - m * expected) / (shape + m * expected)).sum(), 0, highest, xtol=1e-300)

    def profile(shape: float) -> tuple[float, float]:
        mean = best_mean(shape)
        growth = np.log1p(mean * expected / shape)
        value = gammaln(shape + counts) - gammaln(shape) + counts * np.log(mean / shape) - (shape + counts) * growth
        return value.sum(), np.sum(digamma(shape + counts) - digamma(shape) - growth)

    shape = _maximise(profile, 1e-4, max(expected.max(), 1) / NEGLIGIBLE, no_spread_at="high")
    if shape is None:
        return None
    mean = best_mean(shape)
    # The observed information in (shape, rate), carried over to (mean, variance).
    rate = shape / mean
    cross = np.sum(1 / (rate + expected) - 1 / rate)
    information = [
        [np.sum(polygamma(1, shape) - polygamma(1, shape + counts)), cross],
        [cross, np.sum(shape / rate**2 - (shape + counts) / (rate + expected) ** 2)],
    ]
    jacobian = np.array(
        [[pooled / rate, -pooled * mean / rate], [(pooled / rate) ** 2, -2 * (pooled / rate) ** 2 * mean]]
    )
    covariance = jacobian @ np.linalg.inv(information) @ jacobian.T
    return Estimate(float(mean * pooled), float((mean * pooled) ** 2 / shape), covariance)


def normal_by_likelihood(means: Array, noise: Array) -> Estimate | None:
    """Maximise Π Normal(bank's mean; mean, variance + its noise)."""

    def weigh(variance: float) -> tuple[Array, float, Array]:
        weights = 1 / (variance + noise)
        mean = float(np.average(means, weights=weights))
        return weights, mean, means - mean

    def profile(variance: float) -> tuple[float, float]:
        weights, _, errors = weigh(variance)
        return np.sum(np.log(weights) - weights * errors**2) / 2, np.sum((weights * errors) ** 2 - weights) / 2

    variance = _maximise(profile, NEGLIGIBLE * noise.min(), np.ptp(means) ** 2 + noise.max(), no_spread_at="low")
    if variance is None:
        return None
    weights, mean, errors = weigh(variance)
    cross = np.sum(weights**2 * errors)
    information = [[weights.sum(), cross], [cross, np.sum(weights**3 * errors**2 - weights**2 / 2)]]
    return Estimate(mean, variance, np.linalg.inv(information))


def _maximise(
    profile: Callable[[float], tuple[float, float]], low: float, high: float, no_spread_at: str
) -> float | None:
    """The highest peak of `profile`, which gives a value and a slope, or None if it is higher still without spread."""
    from scipy.optimize import brentq

    grid = np.geomspace(low, high, 60)
    values, slopes = np.array([profile(point) for point in grid]).T
    peaks = [
        brentq(lambda point: profile(point)[1], grid[index], grid[index + 1], xtol=1e-300, rtol=1e-12)
        for index in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    ]
    best = max(peaks, key=lambda point: profile(point)[0], default=None)
    return best if best is not None and profile(best)[0] > values[0 if no_spread_at == "low" else -1] else None
