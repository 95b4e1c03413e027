"""Parameter values to simulate from, given all of a model's sources or only some."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.models import Frequency, Model

Draws = Callable[[int], dict[str, Any]]
"""Gives every parameter of the law, as a column of that many draws or as a number."""

_SCORES = np.linspace(-6, 6, 241)
_LARGEST_MEAN_COUNT = 1e12  # NumPy cannot draw counts far beyond this


def other_unknowns(model: Model) -> dict[str, Distribution]:
    """The priors of the law's unknown parameters, but for the main one."""
    return {n: law for n, law in model.priors.items() if n in model.law_parameters and n != model.parameter}


def before_data(model: Model) -> Model:
    """The prior and the opinions alone. They say nothing of the law's other parameters, so those are held fixed."""
    held = {name: law.median() for name, law in other_unknowns(model).items()}
    empty: dict[str, Any] = {"counts": (), "volumes": None} if isinstance(model, Frequency) else {"losses": ()}
    return model.replace(**empty, **held)


def main_law(model: Model) -> Distribution:
    informed = model.observations.size or model.experts
    return model.solution.posterior[model.parameter] if informed else model.prior


def sampler(law: Distribution, rng: np.random.Generator) -> Callable[[int], Array]:
    """Draws by interpolating quantiles in their normal score: right to a fraction of their spacing, and far faster."""
    quantiles = np.clip(law.from_score(_SCORES), -1e200, 1e200)
    return lambda size: np.interp(rng.standard_normal(size), _SCORES, quantiles)


def draws_before_data(model: Model, rng: np.random.Generator) -> Draws:
    laws = {**other_unknowns(model), model.parameter: main_law(before_data(model))}
    samplers = {name: sampler(law, rng) for name, law in laws.items()}
    return lambda size: _columns(model, {name: draw(size) for name, draw in samplers.items()})


def posterior_draws(model: Model, rng: np.random.Generator) -> Draws:
    unknowns = len(other_unknowns(model)) + 1
    if unknowns == 1:
        draw = sampler(main_law(model), rng)
        return lambda size: _columns(model, {model.parameter: draw(size)})
    return lambda size: _columns(model, model.solution.posterior.from_scores(rng.standard_normal((size, unknowns))))


def posterior_centre(model: Model) -> dict[str, Any]:
    """Conditional medians, which stay on a curved ridge where marginal ones would leave it."""
    centre = model.solution.posterior.from_scores(np.zeros((1, len(other_unknowns(model)) + 1)))
    return {**model.known, **{name: float(values[0]) for name, values in centre.items()}}


def drawable(model: Model, values: dict[str, Any]) -> dict[str, Any]:
    """Keep a very vague prior's draws within floating point. Data never lie out there, so no p-value changes."""
    kept = {name: model.declared[name].clip(value) for name, value in values.items()}
    if isinstance(model, Frequency):
        kept["rate"] = np.minimum(kept["rate"], _LARGEST_MEAN_COUNT / model.volumes.max())
    return {**model.known, **kept}


def _columns(model: Model, values: dict[str, Any]) -> dict[str, Any]:
    return drawable(model, {name: column[:, None] for name, column in values.items()})
