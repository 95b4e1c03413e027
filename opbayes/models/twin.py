"""Assembles a model's PyMC twin from its `Statement`, which holds the inputs and nothing of the posterior.

A twin is a `Structure`, which is compiled once, and the numbers that are swapped into it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.models.opinions import OpinionLaw
from opbayes.models.parameters import Values
from opbayes.sampling import priors, programs
from opbayes.sampling.twins import Twin

if TYPE_CHECKING:
    import pymc as pm

MAIN = "main"
"""Stands for the main parameter's name in a structure that several families share."""

Observe = Callable[[Values, Values], None]
"""Adds a likelihood to the PyMC model in context, given the parameters and the data by name."""


@dataclass(frozen=True)
class Likelihood:
    observe: Observe
    data: Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Structure:
    """All that shapes the graph. It holds no numbers, so none can go stale in a compiled model."""

    main: str
    priors: tuple[tuple[str, priors.PriorForm], ...]
    likelihoods: tuple[Observe, ...]
    opinion_law: type[OpinionLaw]
    inputs: tuple[str, ...]

    def build(self, numbers: Mapping[str, Array]) -> pm.Model:
        import pymc as pm

        with pm.Model() as model:
            data = {name: pm.Data(name, value) for name, value in numbers.items()}
            p = dict(data)
            for name, form in self.priors:
                p[name] = form.declare(name, data[f"{name}_prior"])
            for observe in self.likelihoods:
                observe(p, data)
            law = self.opinion_law()
            law.observe(data["opinions_data"], p[self.main], p[f"expert_{law.key}"])
        return model


@dataclass(frozen=True)
class Statement:
    """All that a twin may read of its model.

    known: the parameters that were given as numbers, and each expert's spread unless it is unknown.
    likelihoods: with one term for each observation.
    sufficient: the same through sufficient statistics, for NUTS to run on; None where there are none.
    restated: the `to_pymc` of a subclass that states its own PyMC model, which is then used as it is.
    """

    main: str
    priors: Mapping[str, Distribution]
    known: Mapping[str, ArrayLike]
    likelihoods: tuple[Likelihood, ...]
    sufficient: tuple[Likelihood, ...] | None
    opinion_law: OpinionLaw
    observed: dict[str, Array]
    restated: Callable[[], pm.Model] | None = None

    def to_pymc(self) -> pm.Model:
        structure, numbers = self._assemble(self.likelihoods, self.main)
        return structure.build(numbers)

    def generative(self) -> Twin:
        """The twin with one term per observation: the model of `to_pymc`."""
        if self.restated is not None:
            return dataclasses.replace(Twin.of(self.restated()), observed=self.observed)
        return self._bind(self.likelihoods, self.main)

    def sampler(self) -> Twin:
        """The twin that NUTS runs on."""
        return self.generative() if self.restated or self.sufficient is None else self._bind(self.sufficient, MAIN)

    def all_forms(self) -> dict[str, Twin]:
        """The generative twin and, last, the one that NUTS runs on if that is another; by their names in messages."""
        forms = {"the PyMC model": self.generative()}
        if not self.restated and self.sufficient is not None:
            forms["the PyMC model on sufficient statistics"] = self.sampler()
        return forms

    def _assemble(self, likelihoods: tuple[Likelihood, ...], main: str) -> tuple[Structure, dict[str, Array]]:
        laws = {main if name == self.main else name: law for name, law in self.priors.items()}
        numbers: dict[str, ArrayLike] = {f"{name}_prior": priors.hyperparameters(law) for name, law in laws.items()}
        numbers |= {**self.known, "opinions_data": self.observed["opinions"]}
        for likelihood in likelihoods:
            numbers |= likelihood.data
        forms = tuple((name, priors.PriorForm.of(law)) for name, law in laws.items())
        observers = tuple(likelihood.observe for likelihood in likelihoods)
        structure = Structure(main, forms, observers, type(self.opinion_law), tuple(numbers))
        return structure, {name: np.array(value, dtype=np.float64) for name, value in numbers.items()}

    def _bind(self, likelihoods: tuple[Likelihood, ...], main: str) -> Twin:
        structure, numbers = self._assemble(likelihoods, main)
        names = {name: main if name == self.main else name for name in self.priors}
        program = programs.shared(structure, lambda: structure.build(numbers))
        return Twin(program, numbers, names, priors.starting_points(self.priors.values()), self.observed)


def observe_events(p: Values, data: Values) -> None:
    """x^events · exp(−exposure·x), to which Poisson counts and Pareto losses both reduce."""
    import pymc as pm

    statistics = data["statistics"]
    events, exposure, constant = statistics[0], statistics[1], statistics[2]
    pm.Potential("likelihood", events * pm.math.log(p[MAIN]) - exposure * p[MAIN] + constant)
