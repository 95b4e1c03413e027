"""Whether a sampler's run can be trusted, and sampling until it can."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.checks.claims import Claim
from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.records import Record
from opbayes.sampling.diagnostics import convergence, effective_size
from opbayes.sampling.elements import Element
from opbayes.sampling.nuts import Settings
from opbayes.sampling.runs import Run
from opbayes.sampling.twins import checked_settings
from opbayes.verdicts import FALSE_ALARM, MAX_DIVERGENCES, MAX_RHAT, MIN_ESS, SAFETY_FACTOR

FEWEST_DRAWS = 8
"""Per chain: below this, the diagnostics are not defined."""
_FEW_ELEMENTS = 10

Sampler = Callable[[Settings], Run]

DRAWS, CHAINS = 10_000, 4
TUNING = ((1000, 0.9), (2000, 0.97), (3000, 0.995), (4000, 0.9995))
"""Warm-up length and target acceptance of the first run and of each retry."""
_MOST_EXTENSION = 16
_SMALLEST, _LARGEST = 1e-300, 1e300
_LOST_SHARES = np.array([0.9, 0.5, 0.25, 0.1, 0.01, 0.001])


@dataclass(frozen=True)
class Health(Record):
    """The worst value of each diagnostic over the parameters. `divergences` is None if the draws do not say."""

    chains: int
    draws: int
    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int | None
    problems: tuple[str, ...]

    @property
    def healthy(self) -> bool:
        return not self.problems


def check_health(run: Run, elements: Sequence[Element], continuous: Collection[Element] = ()) -> Health:
    """Draws that never move are unhealthy for the `continuous` elements. Others may be all but certain."""
    (chains, draws), rng, found = run.at(elements[0]).shape, np.random.default_rng(0), []
    if chains > draws > 0 and chains > 64:
        raise InputError(f"the draws have {chains} chains of length {draws}; give them as (chain, draw)")
    for element in elements:
        values = run.at(element)
        if bad := np.count_nonzero(~np.isfinite(values)):
            raise InputError(f"{bad} draws of {element.label} are NaN or infinite; check the sampler that made them")
        if values.shape != (chains, draws):
            raise InputError(
                f"the draws of {element.label} and of {elements[0].label} differ in shape; give all as (chain, draw)"
            )
        if draws >= FEWEST_DRAWS:
            discrete = element not in continuous and ((values == np.round(values)).all() or not np.ptp(values))
            found.append(_discrete_convergence(values, rng) if discrete else convergence(values))
    if not found:
        return Health(chains, draws, np.inf, 0, 0, run.divergences, (f"{draws} draws a chain are too few",))
    rhats, bulks, tails = np.transpose(found)
    rhat, bulk, tail, divergences = float(rhats.max()), float(bulks.min()), float(tails.min()), run.divergences
    limits = np.full(len(elements), MAX_RHAT)
    if len(elements) > _FEW_ELEMENTS:
        for i in np.flatnonzero(rhats > MAX_RHAT).tolist():
            limits[i] = _rhat_by_chance(run.at(elements[i]), tails[i], len(elements))
    worst = int(np.argmax(rhats - limits))

    def of(index: int | np.intp) -> str:
        return f" for {elements[int(index)].label}" if len(elements) > 1 else ""

    problems = (
        (not rhats[worst] <= limits[worst], f"R-hat is {rhats[worst]:.4f}{of(worst)}, above {limits[worst]:.4g}"),
        (not bulk >= MIN_ESS, f"bulk ESS is {bulk:.0f}{of(bulks.argmin())}, below {MIN_ESS}"),
        (not tail >= MIN_ESS, f"tail ESS is {tail:.0f}{of(tails.argmin())}, below {MIN_ESS}"),
        ((divergences or 0) > MAX_DIVERGENCES and not run.wall, f"{divergences} transitions diverged"),
    )
    return Health(chains, draws, rhat, bulk, tail, divergences, tuple(text for found, text in problems if found))


def _discrete_convergence(draws: Array, rng: np.random.Generator) -> tuple[float, float, float]:
    """With ties broken at random. That noise mixes perfectly, so it may not raise the ESS above the draws' own."""
    rhat, bulk, tail = convergence(draws + rng.uniform(-0.5, 0.5, draws.shape))
    return rhat, min(bulk, effective_size(draws)), tail


def _rhat_by_chance(draws: Array, tail_size: float, elements: int) -> float:
    """Among many elements, chance alone takes some R-hat past the usual limit: 2·ESS·(R-hat − 1) is about χ²."""
    centred = draws - draws.mean(axis=1, keepdims=True)  # or chains that lie apart would excuse themselves
    size = max(min(effective_size(centred), tail_size), MIN_ESS)
    freedom = 2 * max(len(draws), 2) - 1
    chance = special.chdtri(freedom, FALSE_ALARM / SAFETY_FACTOR / elements) * (freedom + 1) / freedom
    return max(MAX_RHAT, 1 + float(chance) / (2 * size))


@dataclass(frozen=True)
class Attempt:
    """One run of the sampler, and what was wrong with it."""

    draws: int
    target_accept: float
    problems: tuple[str, ...]


def sample_until_healthy(
    sampler: Sampler, claim: Claim, watched: list[Element], draws: int, chains: int, seed: int, retry: bool
) -> tuple[Run, Health, tuple[Attempt, ...]]:
    """Retune after divergences, and otherwise extend. The comparison has no say in this, so it is made only once."""
    _require_representable(claim)
    attempts, length = [], draws
    seeds = np.random.SeedSequence(seed).generate_state(len(TUNING))
    for (tune, target_accept), run_seed in zip(TUNING, seeds, strict=True):
        run = sampler(checked_settings(length, chains, tune, target_accept, int(run_seed)))
        if not all(np.isfinite(run.at(element)).all() for element in watched):
            raise NumericalError("the sampler drew values beyond floating point; the posterior may be improper")
        health = check_health(run, watched, claim.continuous)
        attempts.append(Attempt(length, target_accept, health.problems))
        if health.healthy or not retry:
            break
        if not health.divergences or run.wall:
            length = min(4 * length, _MOST_EXTENSION * draws, max(4 * DRAWS, draws))
    return run, health, tuple(attempts)


def _require_representable(claim: Claim) -> None:
    """No tuning helps where the posterior has mass that floating point cannot hold."""
    for element, marginal in claim.marginals:
        if marginal.discrete:
            continue
        law = marginal.law
        for quantile, bound in zip((law.ppf, law.isf), law.support(), strict=True):
            values = quantile(_LOST_SHARES)
            lost = np.abs(values - bound) < _SMALLEST if np.isfinite(bound) else np.abs(values) > _LARGEST
            if lost.any():
                place = f"too near to {bound:g}" if np.isfinite(bound) else "too far out"
                raise NumericalError(
                    f"over {100 * _LOST_SHARES[lost.argmax()]:g}% of the posterior of {element.label} lies {place} "
                    "for floating point, so no sampler can reach it; use a less vague prior"
                )
