"""Simulation-based calibration (Talts et al. 2018; Modrák et al. 2023)."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from opbayes import domains
from opbayes.audit import Judgement
from opbayes.checks import simulator
from opbayes.checks.health import Sampler
from opbayes.checks.ranks import LOG_LIKELIHOOD, RANKS, LogLikelihood, Replicate, by_element, quantities
from opbayes.checks.simulator import Simulator
from opbayes.checks.subjects import refuse_average
from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.messages import listed
from opbayes.models import Cell, Model, joint_twin
from opbayes.models.joint import Joint
from opbayes.sampling.any_model import AnyModel
from opbayes.sampling.generative import Generative
from opbayes.sampling.runs import Run
from opbayes.sampling.twins import checked_settings
from opbayes.verdicts import FALSE_ALARM, NAMED, SAFETY_FACTOR, Verdict

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

__all__ = ["Calibration", "Replicate", "batches", "calibrate", "judge", "run_replicates"]

BINS = 20
FEWEST_FITS = 20
MOST_FAILED_SHARE = 0.05
BATCH = 50

_MIN_ESS = 2 * RANKS
_ATTEMPTS = ((500, 300, 0.9), (2000, 1000, 0.97), (4000, 2000, 0.995))  # draws a chain, warm-up, target acceptance

Counts = NDArray[np.int64]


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
    model: Model | Cell | pm.Model | Simulator,
    fits: int = 200,
    *,
    seed: int | None = None,
    false_alarm: float = FALSE_ALARM,
    executor: Executor | None = None,
) -> Calibration:
    """Draw parameters from the priors, simulate data like the model's, refit, and rank the truth among the draws.

    model: an opbayes model, or a `Cell` with workshops; any `pm.Model` that can be simulated from; or a `Simulator`,
        for any other sampler.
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


@lru_cache(maxsize=32)
def simultaneous_band(size: int, bins: int, false_alarm: float) -> tuple[Counts, Counts]:
    """Least and most counts at or below each inner edge of equal bins; a uniform sample leaves them that seldom.

    The method is that of Säilynoja, Bürkner and Vehtari (2022).
    """
    from scipy.stats import binom

    levels = np.arange(1, bins) / bins

    def band(pointwise: float) -> tuple[Counts, Counts]:
        return binom.ppf(pointwise / 2, size, levels).astype(int), binom.isf(pointwise / 2, size, levels).astype(int)

    def escape(low: Counts, high: Counts) -> float:
        """Exactly: given the count so far, the next bin's count is binomial."""
        counts, inside = np.array([0]), np.array([1.0])
        for step in range(bins - 1):
            following = np.arange(low[step], high[step] + 1)
            moves = binom.pmf(following - counts[:, None], size - counts[:, None], 1 / (bins - step))
            counts, inside = following, inside @ moves
        return 1 - inside.sum()

    safe, bold = false_alarm / (bins - 1), false_alarm  # Bonferroni's share, and no correction
    for _ in range(8):
        middle = math.sqrt(safe * bold)
        safe, bold = (middle, bold) if escape(*band(middle)) <= false_alarm else (safe, middle)
    return band(safe)


def _worst_first(ecdf: Mapping[str, list[int]], lower: list[int], upper: list[int]) -> list[str]:
    middle, width = np.add(upper, lower) / 2, np.subtract(upper, lower) + 1
    return sorted(ecdf, key=lambda name: -np.max(np.abs(ecdf[name] - middle) / width))


class Refitted:
    """A `pm.Model`, compiled once for all its fits; and once more for each batch that goes to another process."""

    def __init__(self, model: pm.Model) -> None:
        self._given, self._generative = model, Generative(model)
        self._model = AnyModel(self._generative.model)

    def __reduce__(self) -> tuple[type[Refitted], tuple[pm.Model]]:
        return Refitted, (self._given,)

    def replicate(self, index: int, rng: np.random.Generator) -> Replicate:
        model, labelled = self._model, {}
        try:
            truth, numbers = self._generative.simulate(rng)
            labelled = by_element(truth, Run({}, labels=model.variables.labels))
            log_likelihood = partial(model.log_likelihood, numbers=numbers) if numbers else None
            return Replicate(index, labelled, _rank(partial(model.run, numbers=numbers), log_likelihood, truth, rng))
        except (ValueError, ArithmeticError) as error:
            return Replicate(index, labelled, None, str(error))


def replicable(model: Model | Cell | pm.Model | Simulator) -> Model | Joint | Refitted | Simulator:
    refuse_average(model, "calibrate")
    if isinstance(model, Model | Cell | Simulator):
        return model.joint if isinstance(model, Cell) else model
    if not hasattr(model, "free_RVs"):
        raise InputError(f"calibrate needs an opbayes model, a pm.Model or a Simulator, not {type(model).__name__}")
    return Refitted(model)


def run_replicates(model: Model | Joint | Refitted | Simulator, seed: int, indices: Iterable[int]) -> list[Replicate]:
    """Each replicate has its own stream, so the result does not depend on how they are shared out."""
    if isinstance(model, Refitted):
        replicate = model.replicate
    else:
        replicate = partial(simulator.replicate, model) if isinstance(model, Simulator) else partial(_own, model)
    return [replicate(i, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(i,)))) for i in indices]


def _own(model: Model | Joint, index: int, rng: np.random.Generator) -> Replicate:
    drawn = {}
    for name, prior in model.priors.items():
        if isinstance(prior, HierarchicalPrior) and isinstance(
            model, Model
        ):  # the industry's mean and spread are ranked too
            industry, drawn[name] = prior.draw_before_peers(rng)
            drawn |= industry
        else:
            drawn[name] = float(prior.rvs(random_state=rng))
    truth = {name: np.asarray(value) for name, value in drawn.items()}
    labelled = by_element(truth, Run({}))
    try:
        simulated = model.simulate(drawn, rng)
        twin = simulated.statement.sampler() if isinstance(simulated, Model) else joint_twin.sampler(simulated)
        ranks = _rank(twin.run, simulated.log_likelihood, truth, rng)
        return Replicate(index, labelled, ranks)
    except (ValueError, ArithmeticError) as error:
        return Replicate(index, labelled, None, str(error))


def _rank(
    sampler: Sampler, log_likelihood: LogLikelihood | None, truth: Mapping[str, Array], rng: np.random.Generator
) -> dict[str, int]:
    for draws, tune, target in _ATTEMPTS:
        run = sampler(checked_settings(draws, 2, tune, target, int(rng.integers(2**32))))
        found = quantities(truth, run, log_likelihood)
        size = min(quantity.effective_size for quantity in found.values())
        if size >= _MIN_ESS and (run.wall or not run.divergences):
            return {name: quantity.rank(rng) for name, quantity in found.items()}
    raise NumericalError(f"the sampler stayed unhealthy: {run.divergences} divergences, ESS {size:.0f}")
