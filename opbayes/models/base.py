"""What all families share: three sources in, one posterior and one PyMC twin out."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from opbayes import domains
from opbayes.distributions import GIG, Distribution, Posterior
from opbayes.distributions.posterior import ClosedFormPosterior
from opbayes.distributions.quadrature import QuadraturePosterior
from opbayes.domains import Array, Seed
from opbayes.errors import InputError, ModelWarning
from opbayes.models import estimators, twin
from opbayes.models.conjugate import CredibilityWeights, Solution
from opbayes.models.opinions import GammaOpinions, OpinionLaw
from opbayes.sources.experts import Experts

if TYPE_CHECKING:
    import pandas as pd

Parameters = Mapping[str, Any]
"""Parameter values by name: numbers, arrays that broadcast, or PyMC variables in a twin."""


class Model(ABC):
    """An immutable model of one cell's frequency or severity. docs/extending.md lists what a family supplies."""

    family: ClassVar[str]
    parameter: ClassVar[str]
    law_parameters: ClassVar[tuple[str, ...]]
    observed_name: ClassVar[str]
    opinion_law: ClassVar[OpinionLaw] = GammaOpinions()
    precision_key: ClassVar[str] = "cv"

    prior: Distribution
    experts: Experts | None
    observations: Array
    _priors: dict[str, Distribution]
    _known: dict[str, float]
    _arguments: dict[str, Any]
    _spread: Array | Distribution

    def _setup(self, prior: Distribution, experts: Experts | None, others: dict[str, Any], **arguments: Any) -> None:
        """Check and store the inputs. `others` are the law's further parameters, each a number or a prior."""
        if not isinstance(prior, Distribution):
            raise InputError(f"prior must be an opbayes distribution, such as Gamma or Normal, not {prior!r}")
        if experts is not None and not isinstance(experts, Experts):
            raise InputError(f"experts must be Experts([...], {self.precision_key}=...) or None, not {experts!r}")
        experts = experts or None
        spread = experts.spread(self.precision_key) if experts else np.empty(0)
        priors = {name: value for name, value in others.items() if isinstance(value, Distribution)}
        known = {name: domains.positive(name, value) for name, value in others.items() if name not in priors}
        priors[self.parameter] = prior
        for name, law in priors.items():
            if law.family == "quadrature":
                raise InputError(f"the prior of {name} is another model's posterior; use that model's update() instead")
            if law.support()[0] < 0 and (name != self.parameter or self.precision_key == "cv"):
                raise InputError(f"{name} is positive, but its prior {law!r} is not; truncate it with low = 0")
        if isinstance(spread, Distribution):
            priors[self.precision_parameter] = spread
        vars(self).update(
            prior=prior,
            experts=experts,
            observations=arguments[self.observed_name],
            _spread=spread,
            _priors=priors,
            _known=known,
            _arguments={"prior": prior, **arguments, **others, "experts": experts},
        )

    # What a family supplies

    @abstractmethod
    def _data_log_likelihood(self, p: Parameters) -> Array:
        """The log likelihood of all observations, constants included."""

    @abstractmethod
    def pointwise_log_likelihood(self, p: Parameters) -> Array:
        """The log likelihood of each observation, along the last axis."""

    @abstractmethod
    def _draw_observations(self, p: Parameters, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def _twin_data(self) -> dict[str, Any]:
        """The numbers that `_observe` needs, by name."""

    @classmethod
    @abstractmethod
    def _observe(cls, p: Parameters, data: Parameters) -> None:
        """Add the observed variable to the PyMC model in context."""

    def _solve(self) -> Solution | None:
        """The closed form, where there is one. It is asked only when there is one unknown."""
        return None

    def _sufficient(self) -> twin.Likelihood | None:
        """The likelihood through sufficient statistics, for NUTS to run on."""
        return None

    def _maximum_likelihood(self) -> float | None:
        """The main parameter's estimate from the observations alone; None where there is no finite one."""
        return estimators.numerical_maximum(self)

    def _cautions(self, posterior: Posterior) -> tuple[str, ...]:
        return ()

    # The inputs

    @property
    def priors(self) -> dict[str, Distribution]:
        """The prior of every unknown parameter."""
        return dict(self._priors)

    @property
    def known(self) -> dict[str, float]:
        """The law's parameters that were given as numbers."""
        return dict(self._known)

    @property
    def precision_parameter(self) -> str:
        return f"expert_{self.precision_key}"

    @property
    def opinions(self) -> Array:
        return self.experts.opinions if self.experts else np.empty(0)

    def replace(self, **changes: Any) -> Self:
        """A new model with some of the constructor's arguments changed."""
        return type(self)(**{**self._arguments, **changes})

    def _first(self, count: int) -> Self:
        return self.replace(**{self.observed_name: self.observations[:count]})

    def _experts_with(self, more: Experts | None) -> Experts | None:
        if not (more and self.experts):
            return more or self.experts
        opinions = np.append(self.opinions, more.opinions)
        if more.estimated and self.experts.estimated:
            return Experts(opinions)
        ours, theirs = self._spread, more.spread(self.precision_key)
        if isinstance(ours, Distribution) and isinstance(theirs, Distribution) and ours == theirs:
            return self._experts(opinions, ours)
        stated = not (more.estimated or self.experts.estimated)
        if stated and isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
            return self._experts(opinions, np.append(ours, theirs))
        raise InputError("the new experts state their precision in another way than the old; use replace(experts=...)")

    def _experts(self, opinions: Array, spread: Array | Distribution) -> Experts:
        return Experts(opinions, **{self.precision_key: spread})

    # The route without sampling

    def log_likelihood(self, values: Parameters) -> Array:
        """log p(observations, opinions | parameters), at values of the unknowns."""
        p = {**self._known, **values}
        return self._data_log_likelihood(p) + (self._opinion_log_likelihood(p) if self.experts else 0.0)

    def _opinion_log_likelihood(self, p: Parameters) -> Array:
        if isinstance(self._spread, Distribution):
            return self.opinion_law.shared_log_likelihood(self.opinions, p[self.parameter], p[self.precision_parameter])
        return self.opinion_law.log_likelihood(self.opinions, p[self.parameter], self._spread)

    @cached_property
    def _solution(self) -> Solution | None:
        return self._solve() if len(self._priors) == 1 else None

    @cached_property
    def _quiet_posterior(self) -> Posterior:
        if self._solution is None:
            return QuadraturePosterior(self._priors, self.log_likelihood, main=self.parameter)
        law = self._solution.law.truncate(*self.prior.support())
        whole = self._solution.law
        at = float(np.clip(whole._peak if isinstance(whole, GIG) else whole.mean(), *law.support()))
        # Bayes' rule at any one point gives the marginal likelihood; at the peak it loses the fewest digits.
        evidence = self.prior.logpdf(at) + self.log_likelihood({self.parameter: np.array(at)}) - law.logpdf(at)
        return ClosedFormPosterior(self.parameter, law, float(evidence))

    @cached_property
    def posterior(self) -> Posterior:
        """By formula, or by quadrature where there is none. Never by sampling."""
        for message in self.warnings:
            warnings.warn(message, ModelWarning, stacklevel=3)
        return self._quiet_posterior

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to read the posterior with care."""
        return self._cautions(self._quiet_posterior)

    @property
    def log_marginal_likelihood(self) -> float:
        """log p(observations, opinions)."""
        return self._quiet_posterior.log_marginal_likelihood

    def credibility_weights(self) -> CredibilityWeights:
        """The shares of prior, data and experts. Truncation is left out of them."""
        return self._closed_form("credibility weights").weights

    def mode(self) -> float:
        """The mode of the main parameter's posterior."""
        law: Any = self.posterior[self.parameter]
        return law.mode()

    def approximate_mode(self) -> float:
        """The paper's approximation to a GIG posterior's mode; for a normal posterior, the mode itself."""
        law = self._closed_form("approximate mode").law
        return float(np.clip(law.approximate_mode() if isinstance(law, GIG) else law.mode(), *self.prior.support()))

    def _closed_form(self, wanted: str) -> Solution:
        if self._solution is None:
            raise InputError(f"this {self.family} model has no closed-form posterior, and so no {wanted}")
        return self._solution

    def estimator_path(self, points: int | None = None) -> pd.DataFrame:
        """The paper's three estimators after each observation, or at about `points` stages. See `estimators.path`."""
        import pandas as pd

        return (
            pd.DataFrame(estimators.path(self, points))
            .astype("Float64")
            .set_axis(pd.Index(estimators.stages(self.observations.size, points), name="observations"))
        )

    def simulate(self, values: Parameters, seed: Seed = None) -> Self:
        """This model with its observations and opinions drawn afresh. An estimated expert precision is kept fixed."""
        rng, p = np.random.default_rng(seed), {**self._known, **values}
        changes: dict[str, Any] = {self.observed_name: self._draw_observations(p, rng)}
        if self.experts:
            spreads = np.broadcast_to(p.get(self.precision_parameter, self._spread), self.opinions.shape)
            changes["experts"] = self._experts(self.opinion_law.draw(p[self.parameter], spreads, rng), self._spread)
        return self.replace(**changes)

    # The route by sampling

    def to_pymc(self) -> Any:
        """A new `pm.Model` of priors, observations and opinions. It never reads `posterior`."""
        return twin.state(self)

    def sample(
        self,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = 500,
        target_accept: float = 0.85,
        log_likelihood: bool = False,
    ) -> Any:
        """NUTS draws in ArviZ's container. `log_likelihood` adds each observation's, as `az.loo` needs."""
        run = twin.sampler(self).sample(draws=draws, chains=chains, seed=seed, tune=tune, target_accept=target_accept)
        pointwise = None
        if log_likelihood:
            values = {name: chain[..., None] for name, chain in run.values.items()}
            pointwise = {self.observed_name: self.pointwise_log_likelihood({**self._known, **values})}
        return run.to_arviz(pointwise)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("models are immutable; use update() or replace()")

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        type(self).__init__(self, **arguments)

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, np.ndarray):
                return repr(value.tolist()) if value.size <= 20 else f"<{value.size} values>"
            return repr(value)

        given = (f"{key}={shown(value)}" for key, value in self._arguments.items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"
