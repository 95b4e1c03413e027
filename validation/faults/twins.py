"""Faults in the PyMC model."""

import dataclasses
from collections.abc import Callable, Iterator

import pymc as pm

from opbayes.evidence.opinion_laws import GammaOpinions
from opbayes.models import Model
from opbayes.records import Json
from opbayes.sampling.parts import TwinPart
from validation.faults.cases import LOGNORMAL, NEGATIVE_BINOMIAL, PARETO, POISSON, TRUNCATED, Fault, altered, summarised


def _misreading(model: Model, change: Callable[[Json], dict[str, Json]]) -> Model:
    """The model with a likelihood that sees changed parameters or data."""

    def observe(cls: Json, p: Json, data: Json) -> None:
        type(model).observe({**p, **change(p)}, {**data, **change(p)})

    return summarised(altered(model, observe=classmethod(observe)), compact=lambda _: None)


class _LastExpertDropped(GammaOpinions):
    def observe(self, name: str, opinions: Json, value: Json, spread: Json) -> None:
        super().observe(name, opinions[:-1], value, spread[:-1])


class _CvForXi(GammaOpinions):
    def observe(self, name: str, opinions: Json, value: Json, spread: Json) -> None:
        super().observe(name, opinions, value, spread**-0.5)


def _stated_with(prior: Callable[[Json], Json]) -> Model:
    def to_pymc(self: Json) -> Json:
        with pm.Model() as model:
            rate = prior(self.prior)
            pm.Poisson("counts", rate * self.volumes, observed=self.counts)
            pm.Gamma("opinions", alpha=4, beta=4 / rate, observed=self.opinions)
        return model

    return altered(POISSON, to_pymc=to_pymc)


def _without_jacobian(prior: Json) -> Json:
    rate = pm.Deterministic("rate", pm.math.exp(pm.Flat("log_rate")))
    pm.Potential("prior", pm.logp(pm.Gamma.dist(prior.shape, 1 / prior.scale), rate))
    return rate


def _miscounted(right: Json) -> TwinPart:
    count, log_excess, constant = right.compact.data["statistics"]
    return dataclasses.replace(right.compact, data={"statistics": (count - 1, log_excess, constant)})


def faults() -> Iterator[Fault]:
    def no_truncation(self: Json) -> dict[str, Json]:
        return {"losses_data": self.losses}

    for name, model in (
        ("Scale taken for rate", _stated_with(lambda prior: pm.Gamma("rate", prior.shape, prior.scale))),
        ("Jacobian missing", _stated_with(_without_jacobian)),
        ("Volumes ignored", _misreading(POISSON, lambda p: {"volumes": 1.0})),
        ("Volumes cut to integers", _misreading(POISSON, lambda p: {"volumes": p["volumes"].astype("int64")})),
        ("An expert dropped", altered(POISSON, opinion_law=_LastExpertDropped())),
        ("cv taken for ξ", altered(POISSON, opinion_law=_CvForXi())),
        ("Variance taken for sd", _misreading(LOGNORMAL, lambda p: {"sigma": p["sigma"] ** 2})),
        ("Truncation term missing", summarised(altered(TRUNCATED, _twin_data=no_truncation), compact=lambda _: None)),
        ("Dispersion inverted", _misreading(NEGATIVE_BINOMIAL, lambda p: {"dispersion": 1 / p["dispersion"]})),
        ("The data ignored", _misreading(PARETO.replace(experts=None), lambda p: {"tail_index": 1.0})),
        ("A sufficient statistic off by one", summarised(PARETO, compact=_miscounted)),
    ):
        yield Fault(name, "PyMC model", model)
