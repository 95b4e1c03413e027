"""Parameter values to simulate from, given all of a model's sources or only some."""

from collections.abc import Callable

import numpy as np

from opbayes.distributions import Distribution
from opbayes.domains import Array, Numbers
from opbayes.models import AveragedSeverity, Frequency, Model, Severity
from opbayes.models.averaging.average import components
from opbayes.models.parameters import Values

Draws = Callable[[int], dict[str, Numbers]]
"""Gives every parameter of the law, as a column of that many draws or as a number."""

_SCORES = np.linspace(-6, 6, 241)
_LARGEST_MEAN_COUNT = 1e12  # NumPy cannot draw counts far beyond this


def other_unknowns(model: Model) -> dict[str, Distribution]:
    """The priors of the unknowns that the observations depend on, but for the main one."""
    return {n: law for n, law in model.priors.items() if n not in (model.parameter, model.precision_parameter)}


def before_data(model: Model) -> Model:
    """The prior and the opinions alone. They say nothing of the law's other parameters, so those are held fixed."""
    empty = (model.tail if isinstance(model, Severity) else model).first(0)
    return empty.replace(**{name: law.median() for name, law in other_unknowns(empty).items()})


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


def posterior_centre(model: Model) -> dict[str, Numbers]:
    """Conditional medians, which stay on a curved ridge where marginal ones would leave it."""
    centre = model.solution.posterior.from_scores(np.zeros((1, len(other_unknowns(model)) + 1)))
    return {**model.known, **{name: float(values[0]) for name, values in centre.items()}}


def drawable(model: Model, values: Values) -> dict[str, Numbers]:
    """Keep a very vague prior's draws within floating point. Data never lie out there, so no p-value changes."""
    return {**model.known, **{name: model.declared[name].clip(value) for name, value in values.items()}}


def draw_counts(model: Frequency, exposures: Numbers, p: Values, rng: np.random.Generator) -> Array:
    return model.draw_counts(np.minimum(exposures, _LARGEST_MEAN_COUNT / p["rate"]), p, rng)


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
