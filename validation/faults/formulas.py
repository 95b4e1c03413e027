"""Faults in the route without sampling."""

from collections.abc import Iterator

import numpy as np

import opbayes as ob
from opbayes.records import Json
from validation.faults.cases import (
    COUNTS,
    GPD,
    LOGNORMAL,
    LOSSES,
    PARETO,
    POISSON,
    TRUNCATED,
    VOLUMES,
    Fault,
    summarised,
)


def rate_posterior(
    prior_rate: float = 1 / 0.15, xi: float = 4, volume: float = VOLUMES.sum(), nu_offset: float = -1, experts: int = 2
) -> dict[str, ob.GIG]:
    """The frequency case's posterior, typed out. With the defaults it is right."""
    nu = 3.4 + nu_offset + COUNTS.sum() - experts * xi
    return {"rate": ob.GIG(nu=nu, omega=prior_rate + volume, phi=xi * sum([0.7, 0.9][:experts]))}


def _posterior_of(model: Json, **changes: Json) -> dict[str, ob.Distribution]:
    return dict(model.replace(**changes).posterior)


def faults() -> Iterator[Fault]:
    for name, model, posterior in (
        ("Scale taken for rate", POISSON, rate_posterior(prior_rate=0.15)),
        ("ν off by one", POISSON, rate_posterior(nu_offset=0)),
        ("Volumes ignored", POISSON, rate_posterior(volume=COUNTS.size)),
        ("An expert dropped", POISSON, rate_posterior(experts=1)),
        ("cv taken for ξ", POISSON, rate_posterior(xi=0.5)),
        ("The prior's rate rounded to 6.67", POISSON, rate_posterior(prior_rate=6.67)),
        ("Losses not divided by the threshold", PARETO, _posterior_of(PARETO, threshold=1)),
        ("A loss equal to the threshold dropped", PARETO, _posterior_of(PARETO, losses=LOSSES[LOSSES > 2])),
        ("Variance taken for sd", LOGNORMAL, _posterior_of(LOGNORMAL, sigma=0.25)),
        ("The prior's truncation forgotten", PARETO.replace(prior=PARETO.prior.truncate(1.1)), dict(PARETO.posterior)),
        ("A truncation that the prior lacks", PARETO, _posterior_of(PARETO, prior=PARETO.prior.truncate(1.1))),
    ):
        yield Fault(name, "formula", model, posterior)

    def gpd_without_index(p: Json) -> Json:
        return GPD.log_likelihood({**p, "scale": p["scale"] / p["tail_index"]})

    def poisson_without_factorials(p: Json) -> Json:
        return COUNTS.sum() * np.log(p["rate"]) - VOLUMES.sum() * p["rate"]

    for name, faulty in (
        (
            "Truncation term missing",
            summarised(TRUNCATED, log_likelihood=lambda _: TRUNCATED.replace(threshold=0).log_likelihood),
        ),
        ("Lomax scale taken for GPD scale", summarised(GPD, log_likelihood=lambda _: gpd_without_index)),
        (
            "Constants left out of the marginal likelihood",
            summarised(POISSON, log_likelihood=lambda _: poisson_without_factorials),
        ),
    ):
        yield Fault(name, "formula", faulty)
