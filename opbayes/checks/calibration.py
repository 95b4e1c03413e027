"""Simulation-based calibration (Talts et al. 2018; Modrák et al. 2023)."""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from opbayes import domains
from opbayes.audit import Judgement
from opbayes.checks.bands import simultaneous_band
from opbayes.checks.ranks import LOG_LIKELIHOOD, RANKS, Replicate
from opbayes.checks.replicates import replicable, run_replicates
from opbayes.checks.simulator import Simulator
from opbayes.errors import InputError
from opbayes.messages import listed
from opbayes.models import Model
from opbayes.verdicts import FALSE_ALARM, NAMED, SAFETY_FACTOR, Verdict

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

__all__ = ["Calibration", "Replicate", "batches", "calibrate", "judge", "run_replicates"]

BINS = 20
FEWEST_FITS = 20
MOST_FAILED_SHARE = 0.05
BATCH = 50


@dataclass(frozen=True, repr=False)
class Calibration(Judgement):
    """`ecdf` counts, per quantity, the fits whose rank is below each of `levels`; `lower` and `upper` bound them."""

    _title = "Calibration"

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

    def __str__(self) -> str:
        """With many quantities, the table has the few that stray furthest."""
        worst = _worst_first(self.ecdf, self.lower, self.upper)[: NAMED + 1]
        table = self.to_pandas()[["lower", *(name for name in self.ecdf if name in worst), "upper"]]
        return f"{self._headline()}\n{table.to_string()}"


def calibrate(
    model: Model | pm.Model | Simulator,
    fits: int = 200,
    *,
    seed: int | None = None,
    false_alarm: float = FALSE_ALARM,
    executor: Executor | None = None,
) -> Calibration:
    """Draw parameters from the priors, simulate data like the model's, refit, and rank the truth among the draws.

    model: an opbayes model; any `pm.Model` that can be simulated from; or a `Simulator`, for any other sampler.
    """
    fits, false_alarm = domains.whole("fits", fits, minimum=1), domains.probability("false_alarm", false_alarm)
    seed = secrets.randbits(32) if seed is None else domains.whole("seed", seed)
    done = (executor.map if executor else map)(partial(run_replicates, replicable(model), seed), batches(fits))
    return judge([replicate for batch in done for replicate in batch], seed, false_alarm)


def batches(fits: int) -> list[range]:
    return [range(start, min(start + BATCH, fits)) for start in range(0, fits, BATCH)]


def judge(replicates: Sequence[Replicate], seed: int, false_alarm: float) -> Calibration:
    """A failed fit could have had any rank, so a quantity fails only if no such ranks would save it."""
    fits, failed = len(replicates), tuple(replicate for replicate in replicates if replicate.ranks is None)
    ranked = [replicate.ranks for replicate in replicates if replicate.ranks is not None]
    if any(entry.keys() != ranked[0].keys() for entry in ranked):
        raise InputError("the truth must have the same names and shapes in every simulation")
    ranks = {name: [entry[name] for entry in ranked] for name in (ranked[0] if ranked else ())}
    band = simultaneous_band(fits, BINS, false_alarm / SAFETY_FACTOR / max(len(ranks), 1))
    lower, upper = (bound.tolist() for bound in band)
    ecdf = {
        name: np.bincount(np.array(values) * BINS // RANKS, minlength=BINS).cumsum()[:-1].tolist()
        for name, values in ranks.items()
    }
    outside = [
        name
        for name in _worst_first(ecdf, lower, upper)
        if ((ecdf[name] > band[1]) | (ecdf[name] < band[0] - len(failed))).any()
    ]
    tally = f"{fits} fits, of which {len(failed)} failed"
    verdict: Verdict = "inconclusive"
    if outside:
        verdict, reason = "fail", f"the ranks of {listed(outside, NAMED)} leave their band ({tally})"
    elif len(failed) > MOST_FAILED_SHARE * fits:
        reason = f"too many fits failed ({tally}); the first: {failed[0].problem}"
    elif fits < FEWEST_FITS:
        reason = f"{fits} fits are too few to show a fault; use at least {FEWEST_FITS}"
    else:
        verdict, reason = "pass", f"the ranks of {listed(ranks)} stay within their band ({tally})"
        if LOG_LIKELIHOOD not in ranks:
            reason += "; there is no log likelihood to rank, so a sampler that ignored the data would pass too"
    levels = (np.arange(1, BINS) / BINS).tolist()
    return Calibration(verdict, reason, fits, failed, levels, lower, upper, ecdf, ranks, false_alarm, seed)


def _worst_first(ecdf: Mapping[str, list[int]], lower: list[int], upper: list[int]) -> list[str]:
    middle, width = np.add(upper, lower) / 2, np.subtract(upper, lower) + 1
    return sorted(ecdf, key=lambda name: -np.max(np.abs(ecdf[name] - middle) / width))
