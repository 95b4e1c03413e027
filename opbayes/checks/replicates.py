"""The fits of a calibration: of one of our models, of any PyMC model, or of a `Simulator`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from opbayes.checks import own_models, simulator
from opbayes.checks.attempts import Sampler
from opbayes.checks.own_models import LogLikelihood
from opbayes.checks.ranks import RANKS, Replicate, by_element, quantities
from opbayes.checks.simulator import Simulator
from opbayes.checks.subjects import refuse_average
from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.models import Model
from opbayes.sampling.any_model import AnyModel
from opbayes.sampling.generative import Generative
from opbayes.sampling.runs import Run
from opbayes.sampling.twins import checked_settings

if TYPE_CHECKING:
    import pymc as pm

_MIN_ESS = 2 * RANKS
_ATTEMPTS = ((500, 300, 0.9), (2000, 1000, 0.97), (4000, 2000, 0.995))  # draws a chain, warm-up, target acceptance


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


def replicable(model: Model | pm.Model | Simulator) -> Model | Refitted | Simulator:
    refuse_average(model, "calibrate")
    if isinstance(model, Model | Simulator):
        return model
    if not hasattr(model, "free_RVs"):
        raise InputError(f"calibrate needs an opbayes model, a pm.Model or a Simulator, not {type(model).__name__}")
    return Refitted(model)


def run_replicates(model: Model | Refitted | Simulator, seed: int, indices: Iterable[int]) -> list[Replicate]:
    """Each replicate has its own stream, so the result does not depend on how they are shared out."""
    if isinstance(model, Refitted):
        replicate = model.replicate
    else:
        replicate = partial(simulator.replicate, model) if isinstance(model, Simulator) else partial(_own, model)
    return [replicate(i, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(i,)))) for i in indices]


def _own(model: Model, index: int, rng: np.random.Generator) -> Replicate:
    drawn = own_models.draw_truth(model, rng)
    truth = {name: np.asarray(value) for name, value in drawn.items()}
    labelled = by_element(truth, Run({}))
    try:
        twin, log_likelihood = own_models.simulate(model, drawn, rng)
        return Replicate(index, labelled, _rank(twin.run, log_likelihood, truth, rng))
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
