"""Draws against a posterior, in Monte Carlo standard errors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.checks.claim import Claim
from opbayes.checks.verdicts import POWER, SAFETY_FACTOR
from opbayes.distributions import Posterior
from opbayes.domains import Array
from opbayes.sampling.diagnostics import effective_size

TAIL_LEVELS = (0.25, 0.05, 0.01, 0.001)
BINS = 100
_FEWEST_IN_TAIL = 3  # effective draws expected beyond a quantile, for it to be tested
_SCORES = np.linspace(-6, 6, 97)
_UNSEEN_SCORE, _UNSEEN_SHARE = 4.0, 0.2


@dataclass(frozen=True)
class Row:
    """One statistic. For a quantile, `z` is the normal score of a binomial test on the share of draws below it."""

    parameter: str
    statistic: str
    posterior: float
    draws: float
    standard_error: float
    z: float


@dataclass(frozen=True)
class Detectable:
    """The smallest error in a parameter's centre (its mean, or else its median) that would probably have failed."""

    statistic: str
    shift: float
    in_sds: float


@dataclass(frozen=True)
class Comparison:
    rows: tuple[Row, ...]
    z_limit: float
    detectable: dict[str, Detectable]
    untested: tuple[str, ...]


def compare(draws: Mapping[str, Array], claim: Claim, false_alarm: float) -> Comparison:
    rows: list[Row] = []
    untested: list[str] = []
    for name in claim.marginals:
        moments = dict(_moment_rows(name, draws[name], claim))
        untested += [f"{name}: {statistic}" for statistic in ("mean", "sd") if statistic not in moments]
        rows += [
            *moments.values(),
            *_quantile_rows(name, draws[name], claim),
            *_uniformity_rows(name, draws[name], claim),
        ]
    if claim.joint is not None and len(claim.joint) > 1:
        rows += _dependence_rows(draws, claim.joint)
    limit = float(-special.ndtri(false_alarm / SAFETY_FACTOR / len(rows) / 2))
    detectable = {}
    for name in claim.marginals:
        centre = next(row for row in rows if row.parameter == name and row.statistic in ("mean", "50% quantile"))
        shift = (limit + float(special.ndtri(POWER))) * centre.standard_error
        low, high = claim.quantiles(name, np.array([-1.0, 1.0]))
        sd = claim.marginals[name].std() if centre.statistic == "mean" else (high - low) / 2
        detectable[name] = Detectable(centre.statistic, shift, float(shift / sd))
    return Comparison(tuple(rows), limit, detectable, tuple(untested))


def _mean_test(values: Array, expected: float, variance: float) -> tuple[float, float]:
    """Standard error and z. The larger of the claimed and the sample variance keeps skewed statistics from alarming."""
    error = math.sqrt(max(variance, values.var()) / min(effective_size(values), values.size))
    return error, float(values.mean() - expected) / error


def _moment_rows(name: str, draws: Array, claim: Claim) -> Iterator[tuple[str, Row]]:
    """The mean and the sd, each only if the tail is light enough for its standard error to mean something."""
    mean, sd = float(claim.marginals[name].mean()), float(claim.marginals[name].std())
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        return
    weights = np.exp(-(_SCORES**2) / 2) * (_SCORES[1] - _SCORES[0]) / math.sqrt(2 * math.pi)
    nodes, standardised = (claim.quantiles(name, _SCORES) - mean) / sd, (draws - mean) / sd
    seen = np.abs(_SCORES) <= _UNSEEN_SCORE
    if weights[seen] @ nodes[seen] ** 2 > 1 - _UNSEEN_SHARE:
        error, z = _mean_test(standardised, 0.0, 1.0)
        yield "mean", Row(name, "mean", mean, float(draws.mean()), error * sd, z)
        spread_terms = weights * (nodes**2 - 1) ** 2
        if spread_terms[~seen].sum() < _UNSEEN_SHARE * spread_terms.sum():
            error, z = _mean_test(standardised**2, 1.0, spread_terms.sum())
            yield "sd", Row(name, "sd", sd, sd * math.sqrt(np.mean(standardised**2)), error * sd / 2, z)


def _quantile_rows(name: str, draws: Array, claim: Claim) -> list[Row]:
    law, ordered = claim.marginals[name], np.sort(draws, axis=None)
    rows = {}
    for upper, tails in ((False, (0.5, *TAIL_LEVELS)), (True, TAIL_LEVELS)):
        size = float(draws.size)
        for tail in tails:
            level, quantile = (1 - tail, float(law.isf(tail))) if upper else (tail, float(law.ppf(tail)))
            beyond = draws > quantile if upper else draws <= quantile
            # A chain that seldom reaches a tail looks independent there, so the size never grows outwards.
            size = min(effective_size(beyond), size if tail < 0.25 else draws.size)
            if size * tail < _FEWEST_IN_TAIL and tail < 0.5:
                break
            error = math.sqrt(tail * (1 - tail) / size) / max(math.exp(min(law.logpdf(quantile), 700)), 1e-300)
            z = binomial_score(beyond.mean() * size, size, tail) * (1 if upper else -1)
            observed = float(ordered[min(int(level * ordered.size), ordered.size - 1)])
            rows[level] = Row(name, f"{100 * level:g}% quantile", quantile, observed, error, z)
    return [rows[level] for level in sorted(rows)]


def binomial_score(count: float, size: float, probability: float) -> float:
    """The normal score with the same tail probability as a binomial count, which need not be whole."""
    at_least = special.betainc(count, size - count + 1, probability) if count > 0 else 1.0
    at_most = special.betaincc(count + 1, size - count, probability) if count < size else 1.0
    tail = min(at_least, at_most, 0.5)
    return float(-special.ndtri(max(tail, 1e-300))) * (1 if at_least < at_most else -1)


def _uniformity_rows(name: str, draws: Array, claim: Claim) -> Iterator[Row]:
    """The posterior cdf at the draws, rounded to equal bins, against the uniform law. This works for any tail."""
    levels = (np.arange(BINS) + 0.5) / BINS
    bins = np.searchsorted(claim.marginals[name].ppf(np.arange(1, BINS) / BINS), draws)
    for statistic, table in (("mean of cdf", levels), ("variance of cdf", (levels - 0.5) ** 2)):
        error, z = _mean_test(table[bins], table.mean(), table.var())
        yield Row(name, statistic, float(table.mean()), float(table[bins].mean()), error, z)


def _dependence_rows(draws: Mapping[str, Array], posterior: Posterior) -> Iterator[Row]:
    """Rank correlation, through the squared gap between two ranks, whose noise shrinks as they move together."""
    grids = [np.linspace(-5, 5, count) for count in ((301, 61), (151, 21, 21))[len(posterior) - 2]]
    scores = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, len(grids))
    weights = special.softmax(-(scores**2).sum(axis=1) / 2)
    scores, weights = scores[weights > 1e-10], weights[weights > 1e-10]
    nodes = {name: posterior[name].cdf(x) - 0.5 for name, x in posterior.from_scores(scores, any_order=True).items()}
    ranks = {name: posterior[name].cdf(draws[name]) - 0.5 for name in posterior}
    for one, other in itertools.combinations(posterior, 2):
        sign = 1 if weights @ (nodes[one] * nodes[other]) >= 0 else -1
        claimed, drawn = (sign * (1 - 6 * (u[one] - sign * u[other]) ** 2) for u in (nodes, ranks))
        expected = float(weights @ claimed)
        error, z = _mean_test(drawn, expected, float(weights @ (claimed - expected) ** 2))
        yield Row(f"{one}, {other}", "rank correlation", expected, float(drawn.mean()), error, z)
