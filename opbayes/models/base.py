"""What all models share: a law, priors and terms, and the methods that users call."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions import GIG, Distribution
from opbayes.distributions.arguments import KeepsArguments
from opbayes.domains import Array, Seed, Values
from opbayes.errors import InputError, ModelWarning
from opbayes.evidence.experts import Experts, Panels, combined, panels
from opbayes.evidence.opinion_laws import OpinionLaw, opinion_law
from opbayes.evidence.opinions import Panel, panel_terms
from opbayes.evidence.solution import Solution, log_likelihood, solve
from opbayes.evidence.term import Observations, Term
from opbayes.industry.hierarchical import HierarchicalPrior, Standing, standing
from opbayes.inference import Posterior
from opbayes.inference.conjugate import Conjugate, CredibilityWeights
from opbayes.inference.importance import MOST_UNKNOWNS, ImportancePosterior
from opbayes.inference.posterior import factors
from opbayes.inference.quadrature import MOST_AXES
from opbayes.inference.quadrature.grid import Grid
from opbayes.inference.solve import Quick
from opbayes.laws.base import Fitted, Law
from opbayes.laws.parameters import Parameter
from opbayes.models import estimators
from opbayes.models.twin import TwinInputs
from opbayes.sampling.parts import TwinPart

if TYPE_CHECKING:
    import arviz as az
    import pandas as pd
    import pymc as pm


class Model(KeepsArguments, Law):
    """An immutable model of one cell's frequency or severity. docs/extending.md lists what a family supplies."""

    # These four follow from the law's `parameters`.
    parameter: str
    law_parameters: tuple[str, ...]
    opinion_law: OpinionLaw
    precision_key: str
    observed_name: ClassVar[str]
    _further: ClassVar[tuple[Parameter, ...]] = ()  # parameters of the past alone, which the constructor may be given

    prior: Distribution
    experts: Experts | tuple[Experts, ...] | None
    observations: Array
    _priors: dict[str, Distribution]
    _known: dict[str, float]
    _arguments: dict[str, Any]
    _panels: list[Panel]

    def __init_subclass__(cls) -> None:
        if "parameters" in vars(cls) or (hasattr(cls, "parameters") and not hasattr(cls, "parameter")):
            spoken = [parameter for parameter in cls.parameters if parameter.experts]
            if len(spoken) != 1:
                raise InputError(f"{cls.__name__} must declare exactly one parameter with experts=True")
            cls.parameter = spoken[0].name
            cls.law_parameters = tuple(parameter.name for parameter in cls.parameters)
            cls.opinion_law = opinion_law(spoken[0])
            cls.precision_key = cls.opinion_law.key

    def _setup(self, prior: Distribution, experts: Panels, others: Mapping[str, object], **data: object) -> None:
        """Check and store the inputs. `others` are the parameters but for the main one, each a number or a prior."""
        if not isinstance(prior, Distribution):
            raise InputError(f"prior must be an opbayes distribution, such as Gamma or Normal, not {prior!r}")
        declared, experts = {p.name: p for p in (*self.parameters, *self._further)}, panels(experts)
        wanted = declared.keys() - {self.parameter}
        if odd := sorted(wanted ^ others.keys()):
            raise TypeError(f"{type(self).__name__} {'needs' if odd[0] in wanted else 'has no'} argument {odd[0]!r}")
        # The law's own parameters come first, so that capital can leave the rest out.
        given = {name: others[name] for name in self.law_parameters if name != self.parameter} | {self.parameter: prior}
        given |= {p.name: others[p.name] for p in self._further if others.get(p.name) is not None}
        priors = {name: declared[name].prior(law) for name, law in given.items() if isinstance(law, Distribution)}
        known = {name: declared[name].number(value) for name, value in given.items() if name not in priors}
        terms = panel_terms(experts, {name: declared[name] for name in priors}, known, self.opinion_law)
        priors |= {name: law for term in terms for name, law in term.priors.items()}
        if len(priors) > MOST_UNKNOWNS:
            raise InputError(
                f"this model has {len(priors)} unknowns ({', '.join(priors)}), and at most {MOST_UNKNOWNS} can be "
                "solved for; give some of them as numbers"
            )
        self._store(priors, known, terms, {"prior": prior, **data, **others})

    def _store(
        self, priors: dict[str, Distribution], known: dict[str, float], terms: list[Panel], arguments: dict[str, Any]
    ) -> None:
        experts = terms[0].experts if len(terms) == 1 else tuple(term.experts for term in terms) or None
        vars(self).update(prior=arguments["prior"], observations=arguments[self.observed_name], experts=experts)
        vars(self).update(_priors=priors, _known=known, _panels=terms, _arguments={**arguments, "experts": experts})

    # What a family supplies

    @abstractmethod
    def pointwise_log_likelihood(self, p: Values) -> Array:
        """The log likelihood of each observation, constants included, along the last axis."""

    @classmethod
    @abstractmethod
    def observe(cls, p: Values, data: Values) -> None:
        """Add the observed variable to the PyMC model in context."""

    @abstractmethod
    def _twin_data(self) -> dict[str, ArrayLike]:
        """The numbers that `observe` needs, by name."""

    @abstractmethod
    def _observations(self, parameters: tuple[Parameter, ...], stated: TwinPart) -> Observations:
        """The term of the model's own data."""

    def _cautions(self, posterior: Posterior) -> tuple[str, ...]:
        return ()

    # The inputs

    @property
    def declared(self) -> dict[str, Parameter]:
        """Every parameter that this model can have, by name."""
        precisions = [self.precision_parameter, *(term.precision for term in self._panels)]
        return {p.name: p for p in (*self.parameters, *self._further, *map(Parameter, precisions))}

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
        """Those on the main parameter."""
        return np.concatenate([np.empty(0), *(term.opinions for term in self._panels if term.on.experts)])

    @cached_property
    def source_terms(self) -> tuple[Term, ...]:
        """One term for each source of evidence: the posterior is the priors times their likelihoods."""
        return self._data, *self._panels

    @cached_property
    def _data(self) -> Observations:
        read = tuple(p for p in (*self.parameters, *self._further) if p.name in self._priors | self._known)
        observed = {self.observed_name: self.observations}
        return self._observations(read, TwinPart(type(self).observe, self._twin_data(), observed))

    def replace(self, **changes: Any) -> Self:
        """A new model with some of the constructor's arguments changed."""
        return type(self)(**{**self._arguments, **changes})

    def first(self, count: int) -> Self:
        """This model with only its first `count` observations."""
        return self.replace(**{self.observed_name: self.observations[:count]})

    def _experts_with(self, more: Panels) -> list[Experts]:
        """Further opinions on a parameter join the last panel on it."""
        found = [term.experts for term in self._panels]
        for new in panels(more):
            if same := [i for i, term in enumerate(self._panels) if term.on.name == (new.on or self.parameter)]:
                found[same[-1]] = combined(found[same[-1]], new, self._panels[same[-1]].law.key)
            else:
                found.append(new)
        return found

    # The route without sampling

    def log_likelihood(self, values: Values) -> Array:
        """log p(observations, opinions | parameters), at values of the unknowns."""
        return log_likelihood(self.source_terms, values)

    @cached_property
    def solution(self) -> Solution:
        return solve(self._priors, self.source_terms, self.parameter)

    def for_capital(self, quick: Quick | None = None) -> Fitted[Self]:
        """Next year's law with the posterior of its parameters, or with a `quick` one in its place."""
        unknowns = tuple(name for name in self._priors if name in self.law_parameters)
        return Fitted(self, self.known, unknowns, self._posterior_of, getattr(self, "infinite_mean_cause", None), quick)

    def _posterior_of(self, name: str) -> Posterior:
        return self.solution.posterior

    @cached_property
    def industry_posterior(self) -> dict[str, Distribution]:
        """Under a hierarchical prior, the laws of the industry's mean and spread given all the data, the bank's too."""
        if not isinstance(self.prior, HierarchicalPrior):
            return {}
        (part,) = (part for part in factors(self.solution.posterior) if self.parameter in part)
        if part.points is not None:
            return self.prior.industry_by_points(part, self.parameter)
        return self.prior.industry_given(part[self.parameter])

    def among_peers(self) -> Standing | None:
        """Under a hierarchical prior, where the bank lies among its peers, and how much wider that prior is."""
        if not isinstance(self.prior, HierarchicalPrior):
            return None
        return standing(self.prior, self.solution.posterior[self.parameter])

    @cached_property
    def posterior(self) -> Posterior:
        """By formula; without one, by quadrature; beyond three unknowns, by weighted points. Never by NUTS."""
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
        if not self.observations.size:
            return None
        others = (one.name for one in self._data.parameters if one.name in self._priors and not one.experts)
        held = {**self._known, **{name: self.solution.posterior[name].median() for name in others}}
        if kernel := (summary := self._data.summarise(held)).kernel:
            return kernel.maximum()
        return estimators.numerical_maximum(
            lambda x: summary.log_likelihood({**held, self.parameter: x}),
            self.declared[self.parameter],
            self.solution.posterior[self.parameter].mean(),
        )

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
        rng, p, arguments = np.random.default_rng(seed), {**self._known, **values}, dict(self._arguments)
        for term in self.source_terms:
            arguments |= term.simulate(arguments, p, rng)
        if isinstance(self.prior, HierarchicalPrior) and self.prior.hierarchy.priors.keys() <= values.keys():
            arguments["prior"] = self.prior.with_peers_redrawn(values, rng)
        return self.replace(**arguments)

    # The route by sampling

    @property
    def statement(self) -> TwinInputs:
        """The inputs, as the twin reads them."""
        silent = Panel(Experts([]), self.declared[self.parameter], self.opinion_law, "")
        restated = None if type(self).to_pymc is Model.to_pymc else self.to_pymc
        return TwinInputs(self.parameter, self.priors, self.known, self.source_terms, silent, restated)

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


def quick_posterior(model: Model) -> Quick:
    """A grid has the main parameter first, and then the law's others. Weighted points are quick as they are."""
    priors = model.priors
    if len(priors) <= MOST_AXES:
        return Grid({model.parameter: priors[model.parameter], **priors}, model.log_likelihood)
    posterior = model.solution.posterior
    assert isinstance(posterior, ImportancePosterior)
    return posterior
