"""Faults in opinions on further parameters, in an average's candidates, and in weighted points."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import opbayes as ob
from opbayes.capital import cell_points
from opbayes.evidence.opinions import Panel
from opbayes.inference.proposal import Proposal
from opbayes.models import base
from opbayes.models.averaging import candidates
from opbayes.records import Json
from validation.faults.cases import GPD, NEGATIVE_BINOMIAL, PARETO, TRUNCATED, Planted, alone, wrapping

_UNKNOWN = ob.LogNormal(mu=-1, sigma=0.5)


def on_sigma() -> ob.LognormalSeverity:
    return TRUNCATED.replace(experts=[ob.Experts([1.2], sd=0.5), ob.Experts([1.3, 0.9], cv=0.25, on="sigma")])


def four_unknowns() -> ob.NegativeBinomialFrequency:
    unknowns = {"dispersion": ob.LogNormal(mu=2, sigma=0.5), "trend": ob.Normal(mean=0, sd=0.1)}
    return NEGATIVE_BINOMIAL.replace(**unknowns, experts=ob.Experts([20, 31], cv=_UNKNOWN))


def priced() -> ob.Bank:
    return ob.Bank({"cell": ob.BankCell(four_unknowns(), PARETO.replace())})


def averaged() -> ob.Bank:
    stated = GPD.replace(losses=GPD.losses[:40] + 1, threshold=1, experts=ob.Experts([2.5, 3], cv=0.3))
    return ob.Bank({"cell": ob.BankCell(severity=ob.AveragedSeverity.over_families(stated))})


def _sigma_misread(right: Json, panel: Panel, values: Json) -> Json:
    return right(panel, {name: 1.01 * x if name == "sigma" else x for name, x in values.items()})


def _wide_priors_only(right: Json, stated: ob.Severity, *args: object) -> Json:
    return right(stated.replace(prior=ob.LogNormal(mu=0.7, sigma=0.75)), *args)


def _density_too_narrow(right: Json, proposal: Proposal, t: Json) -> Json:
    return right(dataclasses.replace(proposal, roots=0.95 * proposal.roots), t)


def _weights_forgotten(right: Json, *args: object) -> Json:
    kept, weights = right(*args)
    return kept, np.sqrt(weights) / np.sqrt(weights).sum()


def faults() -> Iterator[Planted]:
    def main_only(right: Json, experts: Json) -> Json:
        return tuple(one for one in right(experts) if one.on is None)

    for name, place, bank, patch in (
        ("The opinions on σ dropped", "model", alone(on_sigma), wrapping(base, "panels", main_only)),
        (
            "Opinions held against 1.01 times σ",
            "formula",
            alone(on_sigma),
            wrapping(Panel, "log_likelihood", _sigma_misread),
        ),
        ("The candidates' opinions dropped", "average", averaged, wrapping(candidates, "speaking_of", lambda *_: [])),
        ("The candidates' stated prior dropped", "average", averaged, wrapping(candidates, "rival", _wide_priors_only)),
        (
            "The proposal's density 5% too narrow",
            "weighted points",
            alone(four_unknowns),
            wrapping(Proposal, "log_densities", _density_too_narrow),
        ),
        (
            "Thinned points weighted too evenly",
            "weighted points",
            priced,
            wrapping(cell_points, "_thinned", _weights_forgotten),
        ),
    ):
        yield Planted(name, place, bank, patch)
