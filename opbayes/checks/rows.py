"""The statistics of draws, each against its law, in Monte Carlo standard errors.

Those of one number come first. What marginals cannot show is held against exact draws of the joint law, pair by pair
and in the log density.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.checks.claims.joint import JointLaw, MarginalLaw
from opbayes.domains import Array
from opbayes.sampling.diagnostics import effective_size

TAIL_LEVELS = (0.25, 0.05, 0.01, 0.001)
BINS = 100
_FEWEST_IN_TAIL = 3  # effective draws expected beyond a quantile, for it to be tested
_MOST_VALUES = 12  # of a discrete law, whose probabilities are tested one by one
_SCORES = np.linspace(-6, 6, 97)
_UNSEEN_SCORE, _UNSEEN_SHARE = 4.0, 0.2

LOG_DENSITY, RANK_CORRELATION = "log density", "rank correlation"
MOST_PAIRS = 45
"""Beyond this, only the pairs that look worst get a row. The limit still counts every pair."""
_KNOTS = 1025
_COSTLY_DRAWS, _COSTLY_EXACT = 4000, 8192
_JITTER = 1e-6  # breaks ties at random, and drowns rounding in a log density that is flat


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


def pair_rows(
    labels: Sequence[str], draws: Array, exact: Array, law: JointLaw, rng: np.random.Generator
) -> tuple[list[Statistic], int]:
    """Rank correlations, and the number of pairs. `draws` has the shape (element, chain, draw).

    Each is tested through the squared gap between two ranks, whose noise shrinks as they move together.
    """
    drawn, claimed = np.empty(draws.shape), np.empty(exact.shape[::-1])
    for column, values in enumerate(np.array(exact.T)):
        knots = np.sort(values)[np.linspace(0, values.size - 1, _KNOTS).round().astype(int)]
        claimed[column], drawn[column] = _ranks(values, knots, rng), _ranks(draws[column], knots, rng)
    expected = np.asarray(np.corrcoef(claimed))
    ones, others = np.triu_indices(len(labels), 1)
    chosen = np.arange(ones.size)
    if ones.size > MOST_PAIRS:
        with np.errstate(all="ignore"):
            found = np.nan_to_num(np.corrcoef(drawn.reshape(len(labels), -1)))
        gaps = np.abs(np.arctanh(found * (1 - 1e-9)) - np.arctanh(expected * (1 - 1e-9)))[ones, others]
        chosen = np.sort(np.argpartition(-gaps, MOST_PAIRS)[:MOST_PAIRS])
    rows = []
    for one, other in zip(ones[chosen], others[chosen], strict=True):
        sign = math.copysign(1, expected[one, other])
        ours, theirs = (sign * (1 - 6 * (u[one] - sign * u[other]) ** 2) for u in (claimed, drawn))
        error, z = mean_test(theirs, ours.mean(), ours.var(), law.worth * ours.size)
        pair = f"{labels[one]}, {labels[other]}"
        rows.append(Statistic(pair, RANK_CORRELATION, float(ours.mean()), float(theirs.mean()), error, z))
    return rows, ones.size


def _ranks(values: Array, knots: Array, rng: np.random.Generator) -> Array:
    """Places among the knots, from −½ to ½, with ties broken at random."""
    if np.diff(knots).all():
        return np.interp(values, knots, np.linspace(-0.5, 0.5, knots.size))
    below, up_to = np.searchsorted(knots, values), np.searchsorted(knots, values, side="right")
    return (below + rng.random(values.shape) * (up_to - below)) / knots.size - 0.5


def density_rows(
    name: str, draws: Array, exact: Array, law: JointLaw, rng: np.random.Generator
) -> tuple[list[Statistic], int]:
    """The law of the log density, and the number of draws that have none although every exact draw has."""
    if law.costly:
        draws, exact = draws[:, :, :: math.ceil(draws[0].size / _COSTLY_DRAWS)], exact[:_COSTLY_EXACT]
    drawn, claimed = law.logpdf(draws.reshape(len(draws), -1).T).reshape(draws.shape[1:]), law.logpdf(exact)
    impossible = np.count_nonzero(~(drawn > -np.inf)) if (claimed > -np.inf).all() else 0
    drawn, claimed = (
        np.nan_to_num(x, nan=-1e9, neginf=-1e9, posinf=1e9) + _JITTER * rng.standard_normal(x.shape)
        for x in (drawn, claimed)
    )
    marginal = MarginalLaw.from_draws(claimed)
    return [*quantile_rows(name, drawn, marginal), *uniformity_rows(name, drawn, marginal)], int(impossible)
