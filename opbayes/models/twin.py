"""Assembles a model's PyMC twin from its `Statement`, which holds the inputs and nothing of the posterior.

A twin is a `Structure`, which is compiled once, and the numbers that are swapped into it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions import Distribution, LogNormal, Normal
from opbayes.distributions.frames import Frame, View, level_axis, level_of, prior_view, view_of
from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.models.noncentred import Scored, ScoredTwin
from opbayes.models.opinions import SHARED_ERROR, OpinionLaw
from opbayes.models.parameters import Values
from opbayes.models.structure import Likelihood, Structure
from opbayes.sampling import priors, programs
from opbayes.sampling.industry import PEERS, IndustryForm, industry_numbers
from opbayes.sampling.twins import Twin
from opbayes.sources.hierarchical import HierarchicalPrior
from opbayes.sources.hierarchy import MEAN

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["MAIN", "Likelihood", "Statement", "observe_events"]

MAIN = "main"
"""Stands for the main parameter's name in a structure that several families share."""
_SCORE = Normal(mean=0, sd=1)
_WIDE = 3.0  # the sd of the level that stands in for an industry while the data's own view is taken


@dataclass(frozen=True)
class Statement:
    """All that a twin may read of its model.

    known: the parameters that were given as numbers, and each expert's spread unless it is unknown.
    likelihoods: with one term for each observation.
    sufficient: the same through sufficient statistics, for NUTS to run on; None where there are none.
    restated: the `to_pymc` of a subclass that states its own PyMC model, which is then used as it is.
    shared: the cv or sd of the experts' common error.
    """

    main: str
    priors: Mapping[str, Distribution]
    known: Mapping[str, ArrayLike]
    likelihoods: tuple[Likelihood, ...]
    sufficient: tuple[Likelihood, ...] | None
    opinion_law: OpinionLaw
    observed: dict[str, Array]
    restated: Callable[[], pm.Model] | None = None
    shared: float | None = None

    @property
    def industry(self) -> HierarchicalPrior | None:
        return prior if isinstance(prior := self.priors[self.main], HierarchicalPrior) else None

    def to_pymc(self) -> pm.Model:
        structure, numbers = self._assemble(self.likelihoods, self.main, integrated=False)
        return structure.build(numbers)

    def generative(self) -> Twin:
        """The twin with one term per observation, and a variable for each peer and a common error: `to_pymc`'s."""
        if self.restated is not None:
            return dataclasses.replace(Twin.of(self.restated()), observed=self.observed)
        return self._bind(self.likelihoods, self.main, integrated=False)

    def sampler(self) -> Twin:
        """The twin that NUTS runs on."""
        return self._scored() if self._has_funnel else self._centred()

    def all_forms(self) -> dict[str, Twin]:
        """The generative twin first and the one that NUTS runs on last, by their names in messages."""
        forms = {"the PyMC model": self.generative()}
        if not (self.restated or self.industry) and (self.sufficient or self.shared):
            how = "on sufficient statistics" if self.sufficient else "without the common error"
            forms[f"the PyMC model {how}"] = self._centred()
        if self._has_funnel:
            forms["the PyMC model as reparametrised for NUTS"] = self._scored()
        return forms

    @property
    def _precision(self) -> str:
        return f"expert_{self.opinion_law.key}"

    @property
    def _quickest(self) -> tuple[tuple[Likelihood, ...], str]:
        """The likelihoods for NUTS, and the main parameter's name in them."""
        return (self.likelihoods, self.main) if self.sufficient is None else (self.sufficient, MAIN)

    @property
    def _has_funnel(self) -> bool:
        located = any(likelihood.locate for likelihood in self._quickest[0])
        return not self.restated and (located or self.industry is not None or self._precision in self.priors)

    def _laws(self, main: str) -> dict[str, Distribution]:
        """The priors that the twin declares, under their names there."""
        if self.industry:
            return {
                name: law for name, law in self.priors.items() if name != self.main
            } | self.industry.hierarchy.priors
        return {main if name == self.main else name: law for name, law in self.priors.items()}

    def _assemble(
        self, likelihoods: tuple[Likelihood, ...], main: str, integrated: bool
    ) -> tuple[Structure, dict[str, Array]]:
        laws, opinions = self._laws(main), self.observed["opinions"]
        numbers: dict[str, ArrayLike] = {f"{name}_prior": priors.hyperparameters(law) for name, law in laws.items()}
        numbers |= {**self.known, "opinions_data": opinions}
        for likelihood in likelihoods:
            numbers |= likelihood.data
        if self.industry:
            numbers |= industry_numbers(self.industry)
        if self.shared:
            numbers["shared"] = self.shared
        if integrated:
            weights = np.broadcast_to(np.power(self.known.get(self._precision, 1.0), -2), opinions.shape)
            mean = np.average(opinions, weights=weights) if opinions.size else 1.0
            numbers["opinions_centre"] = level_of(mean, self.opinion_law.key == "cv")
        structure = Structure(
            main,
            tuple((name, priors.PriorForm.of(law)) for name, law in laws.items()),
            tuple(likelihood.observe for likelihood in likelihoods),
            type(self.opinion_law),
            tuple(numbers),
            IndustryForm.of(self.industry) if self.industry else None,
            integrated,
        )
        return structure, {name: np.array(value, dtype=np.float64) for name, value in numbers.items()}

    def _names(self, main: str) -> dict[str, str]:
        names = [*self.priors, *(self.industry.hierarchy.priors if self.industry else ())]
        return {name: main if name == self.main else name for name in names}

    def _bind(self, likelihoods: tuple[Likelihood, ...], main: str, integrated: bool) -> Twin:
        structure, numbers = self._assemble(likelihoods, main, integrated)
        program = programs.shared(structure, lambda: structure.build(numbers))
        latent = [PEERS] * bool(self.industry) + [SHARED_ERROR] * bool(self.shared and not integrated)
        start = None if latent else priors.starting_points(self.priors.values())
        return Twin(program, numbers, self._names(main) | {name: name for name in latent}, start, self.observed)

    def _centred(self) -> Twin:
        return self.generative() if self.restated else self._bind(*self._quickest, integrated=bool(self.shared))

    def _scored(self) -> Twin:
        likelihoods, main = self._quickest
        structure, numbers = self._assemble(likelihoods, main, integrated=True)
        locators = tuple(likelihood.locate for likelihood in likelihoods if likelihood.locate)
        laws, positive = self._laws(main), structure.positive
        plain, framed = self.priors[self.main], {}
        if self.industry:
            peers, mean = self.industry.hierarchy.peers, self.industry.hierarchy.mean
            numbers["rough_estimates"], numbers["rough_noise"] = peers.rough()
            numbers["uninformed"] = np.array(float(not any(values.any() for values in self.observed.values())))
            framed[MEAN] = level_axis(mean, positive), prior_view(mean, positive)
            centre = float(level_of(peers.pooled(), positive))
            plain = LogNormal(mu=centre, sigma=_WIDE) if positive else Normal(mean=centre, sd=_WIDE)
        view = prior_view(plain, positive) if locators else self._pilot(plain, positive)
        framed[main] = level_axis(self.priors[self.main], positive), view
        numbers |= {f"{name}_frame": np.array([axis.low, axis.high, *view]) for name, (axis, view) in framed.items()}
        scored = Scored(structure, tuple((name, Frame.of(axis)) for name, (axis, _) in framed.items()), locators)
        free = [_SCORE if name in scored.softened else law for name, law in laws.items() if name not in framed]
        start = priors.starting_points(free + [_SCORE] * len(framed))
        program = programs.shared(scored, lambda: scored.build(numbers))
        return ScoredTwin(program, numbers, self._names(main), start, self.observed, scored=scored)

    def _pilot(self, prior: Distribution, positive: bool) -> View:
        """Where this prior and the observations put the main parameter, by a short run without the experts."""
        alone = dataclasses.replace(
            self,
            priors={name: law for name, law in {**self.priors, self.main: prior}.items() if name != self._precision},
            known={**self.known, self._precision: np.empty(0)},
            observed={**self.observed, "opinions": np.empty(0)},
            shared=None,
        )
        with suppress(NumericalError):
            draws = alone.sampler().sample(draws=200, chains=1, seed=0, tune=200, target_accept=0.9).values[self.main]
            if (np.diff(quantiles := np.quantile(draws, special.ndtr([-1, 0, 1]))) > 0).all():
                return view_of(quantiles, positive)
        return prior_view(prior, positive)


def observe_events(p: Values, data: Values) -> None:
    """x^events · exp(−exposure·x), to which Poisson counts and Pareto losses both reduce."""
    import pymc as pm

    statistics = data["statistics"]
    events, exposure, constant = statistics[0], statistics[1], statistics[2]
    pm.Potential("likelihood", events * pm.math.log(p[MAIN]) - exposure * p[MAIN] + constant)
