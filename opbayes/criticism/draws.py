"""Draws from a model's posterior, to simulate replicates from."""

from collections.abc import Callable

import numpy as np

from opbayes.domains import Array, Numbers, Values
from opbayes.evidence.term import sampler
from opbayes.models import AveragedSeverity, Model, Severity
from opbayes.models.averaging.average import components
from opbayes.models.estimators import marginal_of


def posterior_draws(model: Model, rng: np.random.Generator) -> Callable[[int], dict[str, Numbers]]:
    """Gives every parameter that the data read, as a column of that many draws or as a number."""
    if (count := _read_by_data(model)) == 1:
        draw = sampler(marginal_of(model, model.parameter), rng)
        return lambda size: _columns(model, {model.parameter: draw(size)})
    return lambda size: _columns(model, model.solution.posterior.from_scores(rng.standard_normal((size, count))))


def posterior_centre(model: Model) -> dict[str, Numbers]:
    """Conditional medians, which stay on a curved ridge where marginal ones would leave it."""
    centre = model.solution.posterior.from_scores(np.zeros((1, _read_by_data(model))))
    return {**model.known, **{name: float(values[0]) for name, values in centre.items()}}


def _read_by_data(model: Model) -> int:
    """How many of the posterior's first unknowns hold all of those."""
    read = {one.name for term in model.source_terms if term.source == "data" for one in term.parameters}
    return max(place for place, name in enumerate(model.priors, 1) if name in read)


def drawable(model: Model, values: Values) -> dict[str, Numbers]:
    """Keep a very vague prior's draws within floating point. Data never lie out there, so no p-value changes."""
    return {**model.known, **{name: model.declared[name].clip(value) for name, value in values.items()}}


def loss_quantiles(severity: Severity | AveragedSeverity, rng: np.random.Generator) -> Callable[[Array], Array]:
    """Maps each row of exceedance probabilities to losses, at one posterior draw. An average also draws a candidate."""
    weights, models = zip(*components(severity), strict=True)
    draws = [posterior_draws(model, rng) for model in models]

    def quantiles(exceedance: Array) -> Array:
        sizes = rng.multinomial(len(exceedance), np.divide(weights, sum(weights))) if models[1:] else [len(exceedance)]
        groups = zip(models, draws, np.split(exceedance, np.cumsum(sizes)[:-1]), strict=True)
        with np.errstate(over="ignore"):
            losses = [model.isf(rows, draw(len(rows))) for model, draw, rows in groups if rows.size]
        return np.clip(np.concatenate(losses), 1e-300, 1e300)

    return quantiles


def _columns(model: Model, values: Values) -> dict[str, Numbers]:
    return drawable(model, {name: column[:, None] for name, column in values.items()})
