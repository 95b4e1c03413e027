"""Sampling until the run is healthy. The comparison has no say in this, so it is made only once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opbayes.checks.claims import Claim
from opbayes.checks.health import Health, check_health
from opbayes.errors import NumericalError
from opbayes.sampling.elements import Element
from opbayes.sampling.nuts import Settings
from opbayes.sampling.runs import Run
from opbayes.sampling.twins import checked_settings

Sampler = Callable[[Settings], Run]

DRAWS, CHAINS = 10_000, 4
TUNING = ((1000, 0.9), (2000, 0.97), (3000, 0.995), (4000, 0.9995))
"""Warm-up length and target acceptance of the first run and of each retry."""
_MOST_EXTENSION = 16
_SMALLEST, _LARGEST = 1e-300, 1e300
_LOST_SHARES = np.array([0.9, 0.5, 0.25, 0.1, 0.01, 0.001])


@dataclass(frozen=True)
class Attempt:
    """One run of the sampler, and what was wrong with it."""

    draws: int
    target_accept: float
    problems: tuple[str, ...]


def sample_until_healthy(
    sampler: Sampler, claim: Claim, watched: list[Element], draws: int, chains: int, seed: int, retry: bool
) -> tuple[Run, Health, tuple[Attempt, ...]]:
    """Retune after divergences, and otherwise extend."""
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
