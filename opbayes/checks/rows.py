"""The statistics of one number's draws, each against its law, in Monte Carlo standard errors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.checks.claims.marginals import MarginalLaw
from opbayes.domains import Array
from opbayes.sampling.diagnostics import effective_size

TAIL_LEVELS = (0.25, 0.05, 0.01, 0.001)
BINS = 100
_FEWEST_IN_TAIL = 3  # effective draws expected beyond a quantile, for it to be tested
_MOST_VALUES = 12  # of a discrete law, whose probabilities are tested one by one
_SCORES = np.linspace(-6, 6, 97)
_UNSEEN_SCORE, _UNSEEN_SHARE = 4.0, 0.2


@dataclass(frozen=True)
class Statistic:
    """One statistic. For a quantile or a probability, `z` is the normal score of a test on a share of the draws."""

    parameter: str
    statistic: str
    posterior: float
    draws: float
    standard_error: float
    z: float


def mean_test(values: Array, expected: float, variance: float, known_from: float) -> tuple[float, float]:
    """Standard error and z. The larger of the claimed and the sample variance keeps skewed statistics from alarming."""
    size = _combined(min(effective_size(values), values.size), known_from)
    error = math.sqrt(max(variance, values.var(), 1e-300) / size)
    return error, float(values.mean() - expected) / error


def moment_rows(name: str, draws: Array, marginal: MarginalLaw) -> Iterator[Statistic]:
    """The mean and the sd, each only if the tail is light enough for its standard error to mean something."""
    mean, sd = float(marginal.law.mean()), float(marginal.law.std())
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        return
    weights = np.exp(-(_SCORES**2) / 2) * (_SCORES[1] - _SCORES[0]) / math.sqrt(2 * math.pi)
    nodes, standardised = (marginal.quantiles(_SCORES) - mean) / sd, (draws - mean) / sd
    seen = np.abs(_SCORES) <= min(_UNSEEN_SCORE, -special.ndtri(10 / marginal.known_from))
    if weights[seen] @ nodes[seen] ** 2 > 1 - _UNSEEN_SHARE:
        error, z = mean_test(standardised, 0.0, 1.0, marginal.known_from)
        yield Statistic(name, "mean", mean, float(draws.mean()), error * sd, z)
        spread_terms = weights * (nodes**2 - 1) ** 2
        if spread_terms[~seen].sum() < _UNSEEN_SHARE * spread_terms.sum():
            error, z = mean_test(standardised**2, 1.0, spread_terms.sum(), marginal.known_from)
            yield Statistic(name, "sd", sd, sd * math.sqrt(np.mean(standardised**2)), error * sd / 2, z)


def quantile_rows(name: str, draws: Array, marginal: MarginalLaw) -> list[Statistic]:
    law, ordered = marginal.law, np.sort(draws, axis=None)
    rows = {}
    for upper, tails in ((False, (0.5, *TAIL_LEVELS)), (True, TAIL_LEVELS)):
        size = float(draws.size)
        for tail in tails:
            level, quantile = (1 - tail, float(law.isf(tail))) if upper else (tail, float(law.ppf(tail)))
            if quantile in law.support():  # it has been rounded onto a bound, as have the draws beyond it
                break
            beyond = draws > quantile if upper else draws <= quantile
            # A chain that seldom reaches a tail looks independent there, so the size never grows outwards.
            size = min(effective_size(beyond), size if tail < 0.25 else draws.size)
            if size * tail < _FEWEST_IN_TAIL and tail < 0.5:
                break
            error, z = _share_test(beyond.mean(), size, tail, marginal.known_from)
            error /= max(math.exp(min(float(law.logpdf(quantile)), 700)), 1e-300)
            observed = float(ordered[min(int(level * ordered.size), ordered.size - 1)])
            rows[level] = Statistic(name, f"{100 * level:g}% quantile", quantile, observed, error, z if upper else -z)
    return [rows[level] for level in sorted(rows)]


def uniformity_rows(name: str, draws: Array, marginal: MarginalLaw) -> Iterator[Statistic]:
    """The posterior cdf at the draws, rounded to equal bins, against the uniform law. This works for any tail."""
    levels = (np.arange(BINS) + 0.5) / BINS
    bins = np.searchsorted(marginal.law.ppf(np.arange(1, BINS) / BINS), draws)
    for statistic, table in (("mean of cdf", levels), ("variance of cdf", (levels - 0.5) ** 2)):
        error, z = mean_test(table[bins], table.mean(), table.var(), marginal.known_from)
        yield Statistic(name, statistic, float(table.mean()), float(table[bins].mean()), error, z)


def probability_rows(name: str, draws: Array, marginal: MarginalLaw, least_size: float) -> Iterator[Statistic]:
    """A discrete law's likeliest values, and its cdf at the quantiles.

    Draws that never enter a set say nothing of how slowly they would, so they count as `least_size` draws.
    """
    law, mixing = marginal.law, min(effective_size(draws), draws.size)
    values = np.unique(law.ppf(np.arange(1, BINS) / BINS))
    chances = np.exp(marginal.log_density(values))
    likeliest = np.sort(np.argsort(-chances)[:_MOST_VALUES])
    cuts = np.unique([*law.ppf([0.5, *TAIL_LEVELS]), *law.isf(TAIL_LEVELS)])
    events = [(f"pmf at {values[i]:.15g}", draws == values[i], chances[i]) for i in likeliest]
    events += [(f"cdf at {cut:.15g}", draws <= cut, chance) for cut, chance in zip(cuts, law.cdf(cuts), strict=True)]
    for statistic, inside, chance in events:
        size = min(effective_size(inside), mixing) if 0 < inside.mean() < 1 else min(least_size, mixing)
        error, z = _share_test(inside.mean(), size, float(np.clip(chance, 1e-15, 1 - 1e-15)), marginal.known_from)
        yield Statistic(name, statistic, float(chance), float(inside.mean()), error, z)


def _share_test(share: float, size: float, probability: float, known_from: float) -> tuple[float, float]:
    """Standard error and z. Against exact draws, the test is on how the two samples divide the rarer outcome."""
    error = math.sqrt(probability * (1 - probability) / _combined(size, known_from))
    if math.isinf(known_from):
        return error, binomial_score(share * size, size, probability)
    both, sign = size + known_from, 1
    count, total = share * size, share * size + probability * known_from
    if total > both / 2:
        count, total, sign = size - count, both - total, -1
    return error, sign * binomial_score(count, max(total, count), size / both) / math.sqrt(1 - total / both)


def binomial_score(count: float, size: float, probability: float) -> float:
    """The normal score with the same tail probability as a binomial count, which need not be whole."""
    at_least = special.betainc(count, size - count + 1, probability) if count > 0 else 1.0
    at_most = special.betaincc(count + 1, size - count, probability) if count < size else 1.0
    tail = min(at_least, at_most, 0.5)
    return float(-special.ndtri(max(tail, 1e-300))) * (1 if at_least < at_most else -1)


def _combined(size: float, known_from: float) -> float:
    """The size of one sample whose mean is as noisy as the difference of the two."""
    return size / (1 + size / known_from)
