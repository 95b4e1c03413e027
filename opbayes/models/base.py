"""What all families share: the three sources as inputs, and the methods that users call."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions import GIG, Distribution, Posterior
from opbayes.distributions.arguments import KeepsArguments
from opbayes.distributions.quadrature import MOST_UNKNOWNS
from opbayes.domains import Array, Seed
from opbayes.errors import InputError, ModelWarning
from opbayes.models import estimators, twin
from opbayes.models.conjugate import Conjugate, CredibilityWeights
from opbayes.models.opinions import GammaOpinions, NormalOpinions, OpinionLaw
from opbayes.models.parameters import Parameter, Values
from opbayes.models.solution import Solution, solve
from opbayes.sources.experts import Experts, combined
from opbayes.sources.hierarchical import HierarchicalPrior
from opbayes.sources.standing import Standing, standing

if TYPE_CHECKING:
    import arviz as az
    import pandas as pd
    import pymc as pm


class Model(KeepsArguments, ABC):
    """An immutable model of one cell's frequency or severity. docs/extending.md lists what a family supplies."""

    family: str
    parameters: tuple[Parameter, ...]
    """The parameters of next year's law. The four attributes below follow from them."""
    parameter: str
    law_parameters: tuple[str, ...]
    opinion_law: OpinionLaw
    precision_key: str
    observed_name: ClassVar[str]
    _further: ClassVar[tuple[Parameter, ...]] = ()  # parameters of the past alone, which the constructor may be given

    prior: Distribution
    experts: Experts | None
    observations: Array
    _priors: dict[str, Distribution]
    _known: dict[str, float]
    _arguments: dict[str, Any]
    _spread: Array | Distribution

    def __init_subclass__(cls) -> None:
        if "parameters" in vars(cls):
            spoken = [parameter for parameter in cls.parameters if parameter.experts]
            if len(spoken) != 1:
                raise InputError(f"{cls.__name__} must declare exactly one parameter with experts=True")
            cls.parameter = spoken[0].name
            cls.law_parameters = tuple(parameter.name for parameter in cls.parameters)
            cls.opinion_law = GammaOpinions() if spoken[0].positive else NormalOpinions()
            cls.precision_key = cls.opinion_law.key

    def _setup(
        self, prior: Distribution, experts: Experts | None, others: Mapping[str, object], **data: object
    ) -> None:
        """Check and store the inputs. `others` are the parameters but for the main one, each a number or a prior."""
        if not isinstance(prior, Distribution):
            raise InputError(f"prior must be an opbayes distribution, such as Gamma or Normal, not {prior!r}")
        if experts is not None and not isinstance(experts, Experts):
            raise InputError(f"experts must be Experts([...], {self.precision_key}=...) or None, not {experts!r}")
        experts, declared = experts or None, self.declared
        wanted = {p.name for p in (*self.parameters, *self._further)} - {self.parameter}
        if odd := sorted(wanted ^ others.keys()):
            raise TypeError(f"{type(self).__name__} {'needs' if odd[0] in wanted else 'has no'} argument {odd[0]!r}")
        spread = experts.spread(self.precision_key) if experts else np.empty(0)
        # The law's own parameters come first, so that capital can leave the rest out.
        given = {name: others[name] for name in self.law_parameters if name != self.parameter} | {self.parameter: prior}
        given |= {p.name: others[p.name] for p in self._further if others.get(p.name) is not None}
        priors = {name: declared[name].prior(law) for name, law in given.items() if isinstance(law, Distribution)}
        known = {name: declared[name].number(value) for name, value in given.items() if name not in priors}
        if isinstance(spread, Distribution):
            priors[self.precision_parameter] = spread
        if len(priors) > MOST_UNKNOWNS:
            raise InputError(
                f"this model has {len(priors)} unknowns ({', '.join(priors)}), and the quadrature takes at most "
                f"{MOST_UNKNOWNS}; give one of them as a number"
            )
        vars(self).update(
            prior=prior,
            experts=experts,
            observations=data[self.observed_name],
            _spread=spread,
            _priors=priors,
            _known=known,
            _arguments={"prior": prior, **data, **others, "experts": experts},
        )

    # What a family supplies

    @abstractmethod
    def pointwise_log_likelihood(self, p: Values) -> Array:
        """The log likelihood of each observation, constants included, along the last axis."""

    @classmethod
    @abstractmethod
    def observe(cls, p: Values, data: Values) -> None:
        """Add the observed variable to the PyMC model in context."""

    @abstractmethod
    def _draw_observations(self, p: Values, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def _twin_data(self) -> dict[str, ArrayLike]:
        """The numbers that `observe` needs, by name."""

    def _data_log_likelihood(self, p: Values) -> Array:
        """The sum of `pointwise_log_likelihood`, for which a family may have a faster way."""
        return self.pointwise_log_likelihood({name: np.asarray(x)[..., None] for name, x in p.items()}).sum(axis=-1)

    def _solve(self) -> Conjugate | None:
        """The closed form, where there is one. It is asked only with one unknown, and independent experts."""
        return None

    def _sufficient(self) -> twin.Likelihood | None:
        """The likelihood through sufficient statistics, for NUTS to run on."""
        return None

    def _maximum_likelihood(self) -> float | None:
        others = (name for name in self._priors if name not in (self.parameter, self.precision_parameter))
        held = {**self._known, **{name: self.solution.posterior[name].median() for name in others}}
        return estimators.numerical_maximum(
            lambda x: self._data_log_likelihood({**held, self.parameter: x}),
            self.declared[self.parameter],
            estimators.posterior_mean(self),
        )

    def _cautions(self, posterior: Posterior) -> tuple[str, ...]:
        return ()

    # The inputs

    @property
    def declared(self) -> dict[str, Parameter]:
        """Every parameter that this model can have, by name."""
        return {p.name: p for p in (*self.parameters, *self._further, Parameter(self.precision_parameter))}

    @property
    def priors(self) -> dict[str, Distribution]:
        """The prior of every unknown parameter."""
        return dict(self._priors)

    @property
    def known(self) -> dict[str, float]:
        """The parameters that were given as numbers."""
        return dict(self._known)

    @property
    def precision_parameter(self) -> str:
        return f"expert_{self.precision_key}"

    @property
    def opinions(self) -> Array:
        return self.experts.opinions if self.experts else np.empty(0)

    @property
    def _shared(self) -> float | None:
        return self.experts.shared if self.experts else None

    def replace(self, **changes: Any) -> Self:
        """A new model with some of the constructor's arguments changed."""
        return type(self)(**{**self._arguments, **changes})

    def first(self, count: int) -> Self:
        """This model with only its first `count` observations."""
        return self.replace(**{self.observed_name: self.observations[:count]})

    def _experts_with(self, more: Experts | None) -> Experts | None:
        return combined(self.experts, more, self.precision_key)

    # The route without sampling

    def log_likelihood(self, values: Values) -> Array:
        """log p(observations, opinions | parameters), at values of the unknowns."""
        p = {**self._known, **values}
        return self._data_log_likelihood(p) + (self._opinion_log_likelihood(p) if self.experts else 0.0)

    def _opinion_log_likelihood(self, p: Values) -> Array:
        law, opinions, value = self.opinion_law, self.opinions, p[self.parameter]
        if isinstance(self._spread, Distribution):
            return law.alike_log_likelihood(opinions, value, p[self.precision_parameter], self._shared)
        return law.log_likelihood(opinions, value, self._spread, self._shared)

    @cached_property
    def solution(self) -> Solution:
        return solve(self._priors, self.log_likelihood, self.parameter, self._conjugate())

    def _conjugate(self) -> Conjugate | None:
        if len(self._priors) > 1:
            return None
        if self._shared is None:
            return self._solve()
        if (spreads := self.opinion_law.independent_spreads(np.asarray(self._spread), self._shared)) is None:
            return None
        return self.replace(experts=Experts.of(self.opinions, self.precision_key, spreads)).solution.conjugate

    @cached_property
    def industry_posterior(self) -> dict[str, Distribution]:
        """Under a hierarchical prior, the laws of the industry's mean and spread given all the data, the bank's too."""
        if not isinstance(self.prior, HierarchicalPrior):
            return {}
        return self.prior.industry_given(self.solution.posterior[self.parameter])

    def among_peers(self) -> Standing | None:
        """Under a hierarchical prior, where the bank lies among its peers, and how much wider that prior is."""
        if not isinstance(self.prior, HierarchicalPrior):
            return None
        return standing(self.prior, self.solution.posterior[self.parameter])

    @cached_property
    def posterior(self) -> Posterior:
        """By formula, or by quadrature where there is none. Never by sampling."""
        for message in self.warnings:
            warnings.warn(message, ModelWarning, stacklevel=3)
        return self.solution.posterior

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to read the posterior with care."""
        return self._cautions(self.solution.posterior)

    @property
    def log_marginal_likelihood(self) -> float:
        """log p(observations, opinions)."""
        return self.solution.posterior.log_marginal_likelihood

    def credibility_weights(self) -> CredibilityWeights:
        """The shares of prior, data and experts. Truncation is left out of them."""
        return self._closed_form("credibility weights").weights

    def mode(self) -> float:
        """The mode of the main parameter's posterior."""
        return self.posterior[self.parameter].mode()

    def approximate_mode(self) -> float:
        """The paper's approximation to a GIG posterior's mode; for a normal posterior, the mode itself."""
        law = self._closed_form("approximate mode").law
        return float(np.clip(law.approximate_mode() if isinstance(law, GIG) else law.mode(), *self.prior.support()))

    def _closed_form(self, wanted: str) -> Conjugate:
        if self.solution.conjugate is None:
            raise InputError(f"this {self.family} model has no closed-form posterior, and so no {wanted}")
        return self.solution.conjugate

    def maximum_likelihood(self) -> float | None:
        """The main parameter from the observations alone, with any other unknown at its posterior median; or None."""
        return self._maximum_likelihood() if self.observations.size else None

    def estimator_path(self, points: int | None = None) -> pd.DataFrame:
        """The paper's three estimators after each observation, or at about `points` stages. See `estimators.path`."""
        import pandas as pd

        return (
            pd.DataFrame(estimators.path(self, points))
            .astype("Float64")
            .set_axis(pd.Index(estimators.stages(self.observations.size, points), name="observations"))
        )

    def simulate(self, values: Values, seed: Seed = None) -> Self:
        """This model with its observations and opinions drawn afresh. An estimated expert precision is kept fixed.

        The peers of a hierarchical prior are drawn afresh too, if `values` has the industry's mean and spread.
        """
        rng, p, prior = np.random.default_rng(seed), {**self._known, **values}, self.prior
        observations, experts = self._draw_observations(p, rng), None
        if self.experts:
            spreads = np.broadcast_to(p.get(self.precision_parameter, self._spread), self.opinions.shape)
            opinions = self.opinion_law.draw_together(p[self.parameter], spreads, self._shared, rng)
            experts = Experts.of(opinions, self.precision_key, self._spread, self._shared)
        if isinstance(prior, HierarchicalPrior) and prior.hierarchy.priors.keys() <= values.keys():
            prior = prior.with_peers_redrawn(values, rng)
        return self.replace(**{self.observed_name: observations}, experts=experts, prior=prior)

    # The route by sampling

    @property
    def statement(self) -> twin.Statement:
        """The inputs, as the twin reads them."""
        spread = {} if isinstance(self._spread, Distribution) else {self.precision_parameter: self._spread}
        sufficient = self._sufficient()
        return twin.Statement(
            main=self.parameter,
            priors=self.priors,
            known={**self._known, **spread},
            likelihoods=(twin.Likelihood(type(self).observe, self._twin_data()),),
            sufficient=None if sufficient is None else (sufficient,),
            opinion_law=self.opinion_law,
            observed={self.observed_name: self.observations, "opinions": self.opinions},
            restated=None if type(self).to_pymc is Model.to_pymc else self.to_pymc,
            shared=self._shared,
        )

    def to_pymc(self) -> pm.Model:
        """A new `pm.Model` of priors, observations and opinions. It never reads `posterior`."""
        return self.statement.to_pymc()

    def sample(
        self,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = 500,
        target_accept: float = 0.85,
        log_likelihood: bool = False,
    ) -> az.InferenceData:
        """NUTS draws in ArviZ's container. `log_likelihood` adds each observation's, as `az.loo` needs."""
        sampler = self.statement.sampler()
        run = sampler.sample(draws=draws, chains=chains, seed=seed, tune=tune, target_accept=target_accept)
        pointwise = None
        if log_likelihood:
            values = {name: chain[..., None] for name, chain in run.values.items()}
            pointwise = {self.observed_name: self.pointwise_log_likelihood({**self._known, **values})}
        return run.to_arviz(pointwise)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("models are immutable; use update() or replace()")

    def __getstate__(self) -> dict[str, object]:
        return self._arguments

    def __setstate__(self, arguments: dict[str, object]) -> None:
        type(self).__init__(self, **arguments)

    def __repr__(self) -> str:
        def shown(value: object) -> str:
            if isinstance(value, np.ndarray):
                return repr(value.tolist()) if value.size <= 20 else f"<{value.size} values>"
            return repr(value)

        given = (f"{key}={shown(value)}" for key, value in self._arguments.items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"
