"""What marginals cannot show: draws against exact draws of a joint law, pair by pair and in their log density."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from opbayes.checks.claims.joint import JointLaw
from opbayes.checks.claims.marginals import MarginalLaw
from opbayes.checks.rows import Statistic, mean_test, quantile_rows, uniformity_rows
from opbayes.domains import Array

LOG_DENSITY, RANK_CORRELATION = "log density", "rank correlation"
MOST_PAIRS = 45
"""Beyond this, only the pairs that look worst get a row. The limit still counts every pair."""
_KNOTS = 1025
_COSTLY_DRAWS, _COSTLY_EXACT = 4000, 8192
_JITTER = 1e-6  # breaks ties at random, and drowns rounding in a log density that is flat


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
