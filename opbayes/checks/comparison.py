"""Draws against a posterior: each element, and each joint law, within one budget of false alarms."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from opbayes.checks import rows
from opbayes.checks.claims import Claim, ClaimedLaw
from opbayes.checks.claims.joint import MarginalLaw
from opbayes.checks.health import Health
from opbayes.checks.rows import Statistic
from opbayes.domains import Array
from opbayes.messages import listed
from opbayes.sampling.runs import Run
from opbayes.verdicts import FALSE_ALARM, NAMED, POWER, SAFETY_FACTOR

_EXACT_PER_DRAW, _FEWEST_EXACT, _MOST_NUMBERS = 4, 20_000, 4_000_000

Picture = dict[str, dict[str, Array] | Array]

_HISTOGRAM_BINS, _RANK_BINS = 40, 20
_LEVELS = np.arange(1, 50) / 50


@dataclass(frozen=True)
class Detectable:
    """The smallest error in a parameter's centre (its mean, or else its median) that would probably have failed."""

    statistic: str
    shift: float
    in_sds: float


@dataclass
class DrawsComparison:
    """`statistics` counts those that were looked at, with or without a row. `impossible` names draws ruled out."""

    rows: list[Statistic] = field(default_factory=list)
    statistics: int = 0
    z_limit: float = 0.0
    detectable: dict[str, Detectable] = field(default_factory=dict)
    untested: list[str] = field(default_factory=list)
    plots: dict[str, Picture] = field(default_factory=dict)
    impossible: list[str] = field(default_factory=list)


def compare(run: Run, claim: Claim, health: Health, false_alarm: float, seed: int) -> DrawsComparison:
    result, centres = DrawsComparison(), {}
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**31,)))  # not a stream that made the draws
    least_size = max(min(health.ess_bulk, health.ess_tail), 1)
    for entry in claim.entries:
        law, labels = entry.law, [element.label for element in entry.elements]
        draws, exact = np.array([run.at(element) for element in entry.elements]), np.empty((0, law.size))
        if law.size > 1 or None in law.marginals:
            count = max(min(_EXACT_PER_DRAW * draws[0].size, _MOST_NUMBERS // law.size), _FEWEST_EXACT)
            exact = law.sample(count, rng)
        for label, values, known, column in zip(labels, draws, law.marginals, exact.T, strict=True):
            marginal = known or MarginalLaw.from_draws(column)
            found = _add_marginal(result, label, values, marginal, least_size)
            if centre := next((row for row in found if row.statistic in ("mean", "50% quantile")), None):
                centres[label] = centre, _spread(marginal, centre)
        if len(exact):
            _add_joint(result, entry, len(claim.entries) == 1, draws, exact, rng)
    result.statistics += len(result.rows)
    result.z_limit = float(-special.ndtri(false_alarm / SAFETY_FACTOR / result.statistics / 2))
    for label, (centre, sd) in centres.items():
        shift = (result.z_limit + float(special.ndtri(POWER))) * centre.standard_error
        result.detectable[label] = Detectable(centre.statistic, shift, shift / sd)
    return result


def _add_marginal(
    result: DrawsComparison, label: str, draws: Array, marginal: MarginalLaw, least_size: float
) -> list[Statistic]:
    found = list(rows.moment_rows(label, draws, marginal))
    if marginal.discrete:
        found += rows.probability_rows(label, draws, marginal, least_size)
    else:
        result.untested += [f"{label}: {statistic}" for statistic in ("mean", "sd")[len(found) :]]
        found += [*rows.quantile_rows(label, draws, marginal), *rows.uniformity_rows(label, draws, marginal)]
    result.rows += found
    result.plots[label] = picture(draws, marginal, least_size)
    (low, high), slack = marginal.law.support(), 1e-12 * np.abs(draws)
    if count := np.count_nonzero((draws + slack < low) | (draws - slack > high)):
        result.impossible.append(f"{count} draws of {label} lie outside the posterior's range, {low:g} to {high:g}")
    elif marginal.discrete and np.isinf(marginal.known_from):
        values = np.unique(draws)
        if (ruled_out := values[marginal.log_density(values) == -np.inf]).size:
            result.impossible.append(f"some draws of {label} are {ruled_out[0]:g}, which the posterior rules out")
    return found


def _add_joint(
    result: DrawsComparison, entry: ClaimedLaw, alone: bool, draws: Array, exact: Array, rng: np.random.Generator
) -> None:
    names = listed(entry.names, NAMED)
    if entry.law.size > 1:
        pairs, count = rows.pair_rows([e.label for e in entry.elements], draws, exact, entry.law, rng)
        result.rows += pairs
        result.statistics += count - len(pairs)
    name = rows.LOG_DENSITY if alone else f"{rows.LOG_DENSITY} of {names}"
    found, impossible = rows.density_rows(name, draws, exact, entry.law, rng)
    result.rows += found
    if impossible:
        result.impossible.append(f"{impossible} draws of {names} lie where the joint posterior has no density")


def _spread(marginal: MarginalLaw, centre: Statistic) -> float:
    low, high = marginal.quantiles(np.array([-1.0, 1.0]))
    return max(float(marginal.law.std() if centre.statistic == "mean" else (high - low) / 2), 1e-300)


def picture(draws: Array, marginal: MarginalLaw, effective_size: float) -> Picture:
    """The few hundred numbers from which a cross-check can be drawn without its draws.

    `density`: a histogram and the posterior. `ecdf`: their difference and its band. `ranks`: shares by chain.
    """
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
