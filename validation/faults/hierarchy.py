"""Faults in a hierarchical prior, in an error that experts share, and in the form that NUTS runs on."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import opbayes as ob
from opbayes.distributions.curve import Curve
from opbayes.distributions.frames import Tensor
from opbayes.domains import Array
from opbayes.evidence.opinion_laws import GammaOpinions, NormalOpinions
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.industry.hierarchy import Hierarchy
from opbayes.industry.peers import RatePeers
from opbayes.inference.conjugate import Kernel
from opbayes.models import Model
from opbayes.models.noncentred import ScoredTwin
from opbayes.models.twin import TwinInputs
from opbayes.sampling.parts import MAIN
from opbayes.sampling.programs import Program
from opbayes.sampling.twins import Twin
from validation.faults.cases import COUNTS, LOGNORMAL, POISSON, Fault, altered

_PEERS = RatePeers(np.array([4.0, 11, 2, 7]), np.array([8.0, 10, 6, 12]))
_INDUSTRY = Hierarchy(_PEERS, ob.LogNormal(mu=0, sigma=1), ob.LogNormal(mu=-0.5, sigma=0.5))

HIERARCHICAL = ob.PoissonFrequency(HierarchicalPrior(_INDUSTRY).truncate(low=0.4), 3 * COUNTS)
SHARED = POISSON.replace(experts=ob.Experts([0.7, 0.9, 1.1], cv=0.3, shared=0.25))
_INDEPENDENT = POISSON.replace(experts=ob.Experts([0.7, 0.9, 1.1], cv=0.3))
SHARED_MU = LOGNORMAL.replace(experts=ob.Experts([1.3, 1.1], sd=0.3, shared=0.2))
FUNNEL = POISSON.replace(experts=ob.Experts([0.7], cv=ob.LogNormal(mu=-1, sigma=1)))

Term = Callable[[pm.Model, Twin], Tensor]


def _misstated(model: Model, **changes: object) -> Model:
    """The model whose twin reads other inputs."""
    return altered(model, statement=dataclasses.replace(model.statement, **changes))  # type: ignore[arg-type]


def _with_term(model: Model, term: Term, *, in_scores: bool = False) -> Model:
    """The model with one term too many in its generative twin, or in the one that NUTS runs on."""

    def spoiled(twin: Twin, build: Callable[[], pm.Model]) -> Twin:
        def built() -> pm.Model:
            with build() as stated:
                pm.Potential("fault", term(stated, twin))
            return stated

        return dataclasses.replace(twin, program=Program(built))

    class Faulty(TwinInputs):
        def generative(self) -> Twin:
            return super().generative() if in_scores else spoiled(super().generative(), self.to_pymc)

        def _scored(self) -> Twin:
            twin = super()._scored()
            assert isinstance(twin, ScoredTwin)
            return spoiled(twin, lambda: twin.scored.build(twin.numbers)) if in_scores else twin

    return altered(model, statement=Faulty(**vars(model.statement)))


def _each_component_renormalised(stated: pm.Model, _: Twin) -> Tensor:
    shape = stated["industry_cv"] ** -2
    return -pt.log(pt.gammaincc(shape, shape * stated["bounds"][0] / stated["industry_mean"]))


def _without_width(stated: pm.Model, twin: Twin) -> Tensor:
    assert isinstance(twin, ScoredTwin)
    return -pt.log(twin.scored.place(MAIN, stated.named_vars, pt)[1])


class _TooWide(HierarchicalPrior):
    @cached_property
    def curve(self) -> Curve:
        right = HierarchicalPrior(self.hierarchy).curve
        return right.stretched(right.centre, 1.001)


class _ModeForMean(GammaOpinions):
    def declare_error(self, name: str, shared: Tensor) -> Tensor:
        return pm.InverseGamma(name, alpha=2 + 1 / shared**2, beta=3 + 1 / shared**2)


class _ErrorForEach(NormalOpinions):
    def kernel(self, opinions: Array, spreads: Array, shared: float | None) -> Kernel:
        return super().kernel(opinions, np.hypot(spreads, shared or 0), None)


def faults() -> Iterator[Fault]:
    fewer = dataclasses.replace(_INDUSTRY, peers=RatePeers(_PEERS.events[1:], _PEERS.exposures[1:]))
    for name, model in (
        ("A peer dropped", _misstated(HIERARCHICAL, priors={"rate": HierarchicalPrior(fewer).truncate(low=0.4)})),
        ("A hierarchy's bound missing", _misstated(HIERARCHICAL, priors={"rate": HierarchicalPrior(_INDUSTRY)})),
        ("Each component truncated", _with_term(HIERARCHICAL, _each_component_renormalised)),
        ("A peer's rate tilted by 0.1%", _with_term(HIERARCHICAL, lambda stated, _: pt.log(stated["peers"][2]) / 1000)),
        ("The common error left out", _misstated(SHARED, terms=_INDEPENDENT.source_terms)),
        ("A common error of mode 1", altered(SHARED, opinion_law=_ModeForMean())),
        ("A score's Jacobian missing", _with_term(FUNNEL, _without_width, in_scores=True)),
    ):
        yield Fault(name, "PyMC model", model)
    before_the_bank = property(lambda self: self.prior.industry_given(self.prior))
    for name, model in (
        ("A hierarchy's table 0.1% too wide", HIERARCHICAL.replace(prior=_TooWide(_INDUSTRY))),
        ("The industry's posterior without the bank", altered(HIERARCHICAL, industry_posterior=before_the_bank)),
        ("A common error given to each expert", altered(SHARED_MU, opinion_law=_ErrorForEach())),
    ):
        yield Fault(name, "formula", model)
