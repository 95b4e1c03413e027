"""Whether a sampler's run can be trusted."""

from dataclasses import dataclass

import numpy as np

from opbayes.checks.verdicts import MAX_DIVERGENCES, MAX_RHAT, MIN_ESS
from opbayes.errors import InputError
from opbayes.records import Record
from opbayes.sampling.diagnostics import convergence
from opbayes.sampling.runs import Run

FEWEST_DRAWS = 8
"""Per chain: below this, the diagnostics are not defined."""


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


def check_health(run: Run, names: list[str]) -> Health:
    scalars = run.scalars()
    chains, draws = scalars[names[0]].shape
    for name in names:
        if bad := np.count_nonzero(~np.isfinite(scalars[name])):
            raise InputError(f"{bad} draws of {name} are NaN or infinite; check the sampler that made them")
        if scalars[name].shape != (chains, draws):
            raise InputError(f"the draws of {name} and of {names[0]} differ in shape; give all as (chain, draw)")
    if chains > draws > 0 and chains > 64:
        raise InputError(f"the draws have {chains} chains of length {draws}; give them as (chain, draw)")
    if draws < FEWEST_DRAWS:
        return Health(chains, draws, np.inf, 0, 0, run.divergences, (f"{draws} draws a chain are too few",))
    rhats, bulks, tails = zip(*(convergence(scalars[name]) for name in names), strict=True)
    rhat, bulk, tail, divergences = max(rhats), min(bulks), min(tails), run.divergences
    problems = (
        (not rhat <= MAX_RHAT, f"R-hat is {rhat:.4f}, above {MAX_RHAT}"),
        (not bulk >= MIN_ESS, f"bulk ESS is {bulk:.0f}, below {MIN_ESS}"),
        (not tail >= MIN_ESS, f"tail ESS is {tail:.0f}, below {MIN_ESS}"),
        ((divergences or 0) > MAX_DIVERGENCES, f"{divergences} transitions diverged"),
    )
    return Health(chains, draws, rhat, bulk, tail, divergences, tuple(text for found, text in problems if found))
