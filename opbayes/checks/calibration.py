"""Simulation-based calibration (Talts et al. 2018; Modrák et al. 2023)."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from opbayes import domains
from opbayes.checks.bands import simultaneous_band
from opbayes.checks.verdicts import FALSE_ALARM, SAFETY_FACTOR, Verdict
from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.models import Model
from opbayes.records import Record
from opbayes.sampling.diagnostics import effective_size

if TYPE_CHECKING:
    import pandas as pd

RANKS, BINS = 100, 20
FEWEST_FITS = 20
MOST_FAILED_SHARE = 0.05
BATCH = 50
_MIN_ESS = 2 * RANKS
_ATTEMPTS = ((500, 300, 0.9), (2000, 1000, 0.97), (4000, 2000, 0.995))  # draws a chain, warm-up, target acceptance
LOG_LIKELIHOOD = "log likelihood"


@dataclass(frozen=True)
class Replicate:
    """One fit to simulated data: the ranks of the truth, or why there are none."""

    index: int
    truth: dict[str, float]
    ranks: dict[str, int] | None
    problem: str | None = None


@dataclass(frozen=True, repr=False)
class Calibration(Record):
    """`ecdf` counts, per quantity, the fits whose rank is below each of `levels`; `lower` and `upper` bound them."""

    verdict: Verdict
    reason: str
    fits: int
    failed: tuple[Replicate, ...]
    levels: list[float]
    lower: list[int]
    upper: list[int]
    ecdf: dict[str, list[int]]
    ranks: dict[str, list[int]]
    false_alarm: float
    seed: int

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        columns = {"lower": self.lower, **self.ecdf, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.levels, name="level"))

    def _headline(self) -> str:
        return f"Calibration: {self.verdict}. {self.reason[0].upper()}{self.reason[1:]}."

    def __repr__(self) -> str:
        return f"Calibration(verdict={self.verdict!r}, reason={self.reason!r})"


def calibrate(
    model: Model,
    fits: int = 200,
    *,
    seed: int | None = None,
    false_alarm: float = FALSE_ALARM,
    executor: Executor | None = None,
) -> Calibration:
    """Draw parameters from the priors, simulate data and opinions like the model's, refit by NUTS, rank the truth."""
    if not isinstance(model, Model):
        raise InputError(f"calibrate needs an opbayes model, not {type(model).__name__}")
    fits, false_alarm = domains.whole("fits", fits, minimum=1), domains.probability("false_alarm", false_alarm)
    seed = secrets.randbits(32) if seed is None else domains.whole("seed", seed)
    done = (executor.map if executor else map)(partial(run_replicates, model, seed), batches(fits))
    return judge([replicate for batch in done for replicate in batch], seed, false_alarm)


def batches(fits: int) -> list[range]:
    return [range(start, min(start + BATCH, fits)) for start in range(0, fits, BATCH)]


def run_replicates(model: Model, seed: int, indices: Iterable[int]) -> list[Replicate]:
    """Each replicate has its own stream, so the result does not depend on how they are shared out."""
    replicates = []
    for index in indices:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        truth = {name: float(prior.rvs(random_state=rng)) for name, prior in model.priors.items()}
        try:
            replicates.append(Replicate(index, truth, _rank(model.simulate(truth, rng), truth, rng)))
        except (ValueError, ArithmeticError) as error:
            replicates.append(Replicate(index, truth, None, str(error)))
    return replicates


def _rank(simulated: Model, truth: dict[str, float], rng: np.random.Generator) -> dict[str, int]:
    sampler = simulated.statement.sampler()
    for draws, tune, target in _ATTEMPTS:
        run = sampler.sample(draws=draws, chains=2, seed=int(rng.integers(2**32)), tune=tune, target_accept=target)
        # The truth goes through the same arithmetic as the draws, as their last element.
        values = {name: np.append(run.values[name], truth[name]) for name in truth}
        with np.errstate(all="ignore"):
            values[LOG_LIKELIHOOD] = simulated.log_likelihood(values)
        if not np.isfinite(list(values.values())).all():
            raise NumericalError("a draw or its log likelihood is not finite")
        size = min(effective_size((x[:-1] < np.median(x)).reshape(2, -1)) for x in values.values())
        if size >= _MIN_ESS and not run.divergences:
            return {name: _rank_of_last(x, rng) for name, x in values.items()}
    raise NumericalError(f"NUTS stayed unhealthy: {run.divergences} divergences, ESS {size:.0f}")


def _rank_of_last(values: Array, rng: np.random.Generator) -> int:
    """Among evenly thinned draws, with ties broken at random."""
    thinned = values[np.linspace(0, values.size - 2, RANKS - 1).astype(int)]
    return int(np.sum(thinned < values[-1]) + rng.integers(np.sum(thinned == values[-1]) + 1))


def judge(replicates: Sequence[Replicate], seed: int, false_alarm: float) -> Calibration:
    """A failed fit could have had any rank, so a quantity fails only if no such ranks would save it."""
    fits, failed = len(replicates), tuple(replicate for replicate in replicates if replicate.ranks is None)
    ranked = [replicate.ranks for replicate in replicates if replicate.ranks is not None]
    ranks = {name: [entry[name] for entry in ranked] for name in (ranked[0] if ranked else ())}
    lower, upper = simultaneous_band(fits, BINS, false_alarm / SAFETY_FACTOR / max(len(ranks), 1))
    ecdf: dict[str, Any] = {
        name: np.bincount(np.array(values) * BINS // RANKS, minlength=BINS).cumsum()[:-1]
        for name, values in ranks.items()
    }
    outside = [name for name, counts in ecdf.items() if ((counts > upper) | (counts + len(failed) < lower)).any()]
    tally = f"{fits} fits, of which {len(failed)} failed"
    verdict: Verdict = "inconclusive"
    if outside:
        verdict, reason = "fail", f"the ranks of {' and '.join(outside)} leave their band ({tally})"
    elif len(failed) > MOST_FAILED_SHARE * fits:
        reason = f"too many fits failed ({tally}); the first: {failed[0].problem}"
    elif fits < FEWEST_FITS:
        reason = f"{fits} fits are too few to show a fault; use at least {FEWEST_FITS}"
    else:
        verdict, reason = "pass", f"the ranks of {', '.join(ranks)} stay within their band ({tally})"
    levels = (np.arange(1, BINS) / BINS).tolist()
    counts = {name: values.tolist() for name, values in ecdf.items()}
    return Calibration(
        verdict, reason, fits, failed, levels, lower.tolist(), upper.tolist(), counts, ranks, false_alarm, seed
    )
