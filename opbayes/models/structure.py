"""The graph of a twin, which is compiled once for all models that differ only in their numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from opbayes.distributions.frames import Tensor, View, level_of
from opbayes.domains import Array
from opbayes.models.opinions import OpinionLaw
from opbayes.models.parameters import Values
from opbayes.sampling.industry import IndustryForm
from opbayes.sampling.priors import PriorForm

if TYPE_CHECKING:
    import pymc as pm

Observe = Callable[[Values, Values], None]
"""Adds a likelihood to the PyMC model in context, given the parameters and the data by name."""
Locate = Callable[[Values], View]
"""What the data say of the main parameter, given the other parameters and the data by name."""


@dataclass(frozen=True)
class Likelihood:
    """`locate` is for data whose grip on the main parameter changes by orders of magnitude with another unknown."""

    observe: Observe
    data: Mapping[str, ArrayLike]
    locate: Locate | None = None


@dataclass(frozen=True)
class Structure:
    """All that shapes the graph. It holds no numbers, so none can go stale in a compiled model.

    With an `industry`, `priors` has those of its mean and spread in place of the main parameter's.
    `integrated` leaves out the experts' common error as a variable.
    """

    main: str
    priors: tuple[tuple[str, PriorForm], ...]
    likelihoods: tuple[Observe, ...]
    opinion_law: type[OpinionLaw]
    inputs: tuple[str, ...]
    industry: IndustryForm | None
    integrated: bool

    @property
    def positive(self) -> bool:
        return self.opinion_law.key == "cv"

    @property
    def precision(self) -> str:
        return f"expert_{self.opinion_law.key}"

    def build(self, numbers: Mapping[str, Array]) -> pm.Model:
        import pymc as pm

        with pm.Model() as model:
            data = {name: pm.Data(name, value) for name, value in numbers.items()}
            p = dict(data)
            for name, form in self.priors:
                p[name] = form.declare(name, data[f"{name}_prior"])
            if self.industry:
                p[self.main] = self.industry.declare(self.main, p)
            self.observe(p, data, level_of(p[self.main], self.positive, pm.math))
        return model

    def observe(self, p: Values, data: Values, level: Tensor) -> None:
        """Add the observations and the opinions. `level` is the main parameter, in logs if it is positive."""
        import pymc as pm

        for observe in self.likelihoods:
            observe(p, data)
        law, opinions, spread, shared = self.opinion_law(), data["opinions_data"], p[self.precision], p.get("shared")
        if self.integrated:
            pm.Potential("opinions", law.integrated(opinions, data["opinions_centre"], level, spread, shared))
        else:
            aim = p[self.main] if shared is None else law.biased(p[self.main], law.declare_error(shared))
            law.observe(opinions, aim, spread)
