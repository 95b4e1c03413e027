"""Assembles a model's PyMC twin from its inputs. Nothing here reads the posterior.

A twin is a `Structure`, which is compiled once, and the numbers that are swapped into it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from opbayes.domains import Array
from opbayes.models.opinions import OpinionLaw
from opbayes.sampling import priors, programs
from opbayes.sampling.twins import Twin

if TYPE_CHECKING:
    from opbayes.models.base import Model

MAIN = "main"
"""Stands for the main parameter's name in a structure that several families share."""


@dataclass(frozen=True)
class Likelihood:
    """A function that adds the data's likelihood to a PyMC model, and the numbers that it takes."""

    observe: Callable[[Mapping[str, Any], Mapping[str, Any]], None]
    data: dict[str, Any]


@dataclass(frozen=True)
class Structure:
    """All that shapes the graph. It holds no numbers, so none can go stale in a compiled model."""

    main: str
    priors: tuple[tuple[str, priors.PriorForm], ...]
    observe: Callable[[Mapping[str, Any], Mapping[str, Any]], None]
    opinion_law: type[OpinionLaw]
    inputs: tuple[str, ...]

    def build(self, numbers: Mapping[str, Array]) -> Any:
        import pymc as pm

        with pm.Model() as model:
            data = {name: pm.Data(name, value) for name, value in numbers.items()}
            p = dict(data)
            for name, form in self.priors:
                p[name] = form.declare(name, data[f"{name}_prior"])
            self.observe(p, data)
            law = self.opinion_law()
            law.observe(data["opinions_data"], p[self.main], p[f"expert_{law.key}"])
        return model


def _assemble(model: Model, likelihood: Likelihood, main: str) -> tuple[Structure, dict[str, Array]]:
    laws = {main if name == model.parameter else name: law for name, law in model.priors.items()}
    numbers: dict[str, Any] = {f"{name}_prior": priors.hyperparameters(law) for name, law in laws.items()}
    numbers |= {**model.known, **likelihood.data, "opinions_data": model.opinions}
    if model.precision_parameter not in laws:
        numbers[model.precision_parameter] = model._spread
    forms = tuple((name, priors.PriorForm.of(law)) for name, law in laws.items())
    structure = Structure(main, forms, likelihood.observe, type(model.opinion_law), tuple(numbers))
    return structure, {name: np.array(value, dtype=np.float64) for name, value in numbers.items()}


def _per_observation(model: Model) -> Likelihood:
    return Likelihood(type(model)._observe, model._twin_data())


def _observed(model: Model) -> dict[str, Array]:
    return {model.observed_name: model.observations, "opinions": model.opinions}


def _bind(model: Model, likelihood: Likelihood, main: str) -> Twin:
    structure, numbers = _assemble(model, likelihood, main)
    names = {name: main if name == model.parameter else name for name in model.priors}
    program = programs.shared(structure, lambda: structure.build(numbers))
    return Twin(program, numbers, names, priors.starting_points(model.priors.values()), _observed(model))


def state(model: Model) -> Any:
    structure, numbers = _assemble(model, _per_observation(model), model.parameter)
    return structure.build(numbers)


def restated(model: Model) -> bool:
    """Whether a subclass states its own PyMC model, which is then used as it is."""
    from opbayes.models.base import Model

    return type(model).to_pymc is not Model.to_pymc


def generative(model: Model) -> Twin:
    """The twin with one term per observation: the model of `to_pymc`."""
    if restated(model):
        return dataclasses.replace(Twin.of(model.to_pymc()), observed=_observed(model))
    return _bind(model, _per_observation(model), model.parameter)


def sampler(model: Model) -> Twin:
    """The twin that NUTS runs on: through sufficient statistics where the family has them."""
    sufficient = None if restated(model) else model._sufficient()
    return generative(model) if sufficient is None else _bind(model, sufficient, MAIN)


def all_forms(model: Model) -> dict[str, Twin]:
    """The generative twin and, last, the one that NUTS runs on if that is another; by the names that messages use."""
    forms = {"the PyMC model": generative(model)}
    if not restated(model) and model._sufficient() is not None:
        forms["the PyMC model on sufficient statistics"] = sampler(model)
    return forms


def observe_events(p: Mapping[str, Any], data: Mapping[str, Any]) -> None:
    """x^events · exp(−exposure·x), to which Poisson counts and Pareto losses both reduce."""
    import pymc as pm

    statistics = data["statistics"]
    events, exposure, constant = statistics[0], statistics[1], statistics[2]
    pm.Potential("likelihood", events * pm.math.log(p[MAIN]) - exposure * p[MAIN] + constant)
