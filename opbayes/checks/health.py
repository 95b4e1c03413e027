"""Whether a sampler's run can be trusted."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.records import Record
from opbayes.sampling.diagnostics import convergence, effective_size
from opbayes.sampling.elements import Element
from opbayes.sampling.runs import Run
from opbayes.verdicts import FALSE_ALARM, MAX_DIVERGENCES, MAX_RHAT, MIN_ESS, SAFETY_FACTOR

FEWEST_DRAWS = 8
"""Per chain: below this, the diagnostics are not defined."""
_FEW_ELEMENTS = 10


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
