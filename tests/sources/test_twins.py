"""The twins of hierarchies, shared errors and funnels: they match the posterior, and a fault in them shows."""

import numpy as np
import pytest

import opbayes as ob
from opbayes.testing import assert_calibrated, assert_model_matches
from validation.faults import hierarchy

RNG = np.random.default_rng(0)
GAMMA, NORMAL, HALF = ob.Gamma(shape=2, scale=1), ob.Normal(mean=0, sd=2), ob.HalfNormal(sigma=0.5)
LOSSES, PEER_LOSSES = 1 + RNG.pareto(1.5, 60), 1 + RNG.pareto(2, (3, 20))
RATE = ob.fit_rate_prior([10, 25, 14], [5, 5, 5], method="hierarchical").prior
MANY = ob.fit_rate_prior(RNG.poisson(RNG.gamma(4, 5, 200)), np.full(200, 5), method="hierarchical").prior
NO_LOSSES = ob.fit_rate_prior([0, 0], [5, 5], method="hierarchical").prior
INDEX = ob.fit_tail_index_prior(PEER_LOSSES, threshold=1, method="hierarchical").prior.truncate(low=1.1)
MU = ob.fit_mu_prior(PEER_LOSSES, method="hierarchical", sd=HALF).prior


def one_opinion(cv, **others):
    return ob.PoissonFrequency(GAMMA, [2, 3, 1], experts=ob.Experts([2.5], cv=cv), **others)


QUICK = {
    "3 peers": ob.PoissonFrequency(RATE, [2, 3, 1]),
    "a shared error": hierarchy.SHARED,
    "a Gamma cv": one_opinion(ob.Gamma(shape=2, scale=0.2)),
}
SLOW = {
    "a lognormal cv": one_opinion(ob.LogNormal(mu=-1, sigma=1)),
    "a half-normal cv": one_opinion(HALF),
    "a half-normal sigma and one loss": ob.LognormalSeverity(NORMAL, [3], sigma=HALF),
    "a shared error on mu, with an unknown sd": ob.LognormalSeverity(
        NORMAL.truncate(-1, 3), LOSSES, sigma=1, experts=ob.Experts([1, 2], sd=HALF, shared=0.3)
    ),
    "200 peers": ob.PoissonFrequency(MANY, [2, 3, 1]),
    "no loss anywhere": ob.PoissonFrequency(NO_LOSSES, [0, 0]),
    "peers and a trend": ob.PoissonFrequency(RATE, [2, 3, 1, 5], trend=ob.Normal(mean=0, sd=0.1)),
    "peers of a spliced GPD, and a shared error": ob.GPDSeverity(
        INDEX, LOSSES, threshold=1, scale=GAMMA, experts=ob.Experts([1.5, 2], shared=0.2)
    ).spliced(tail_from=2),
    "peers of mu": ob.LognormalSeverity(MU.truncate(high=1), LOSSES[:4], sigma=1),
}
CASES = [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]


@pytest.mark.parametrize("name", CASES)
def test_the_cross_check_is_conclusive(name):
    model = (QUICK | SLOW)[name]
    check = assert_model_matches(model, draws=2500)
    assert check.identity.verdict == "pass"
    assert {row.parameter for row in check.rows} >= {*model.priors, *model.industry_posterior}


def test_the_twin_states_each_peer_and_the_common_error_and_reads_no_integral(monkeypatch):
    model = ob.PoissonFrequency(RATE, [2, 3, 1], experts=ob.Experts([2, 3], shared=0.2))
    for owner, name in ((type(RATE), "curve"), (type(model), "solution"), (type(RATE.hierarchy), "log_evidence")):
        monkeypatch.setattr(owner, name, property(lambda self: pytest.fail("the twin read the formula")))
    names = {variable.name for variable in model.to_pymc().free_RVs}
    assert names == {"rate", "industry_mean", "industry_cv", "peers", "shared_error"}
    assert model.statement.generative().variables.shapes["peers"] == (3,)
    assert set(model.statement.sampler().names) == {"rate", "industry_mean", "industry_cv"}


@pytest.mark.slow
@pytest.mark.parametrize("model", [QUICK["3 peers"], hierarchy.SHARED, ob.ParetoSeverity(INDEX, LOSSES, threshold=1)])
def test_calibration_passes(model):
    industry = getattr(getattr(model.prior, "hierarchy", None), "priors", {})
    assert set(assert_calibrated(model, fits=60).ranks) == {*model.priors, *industry, "log likelihood"}


@pytest.mark.slow
@pytest.mark.parametrize("fault", list(hierarchy.faults()), ids=lambda fault: fault.name)
def test_a_planted_fault_fails(fault):
    assert ob.cross_check(fault.model, draws=1000, seed=0).verdict == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["HIERARCHICAL", "SHARED_MU", "FUNNEL"])
def test_the_same_models_pass_without_it(name):
    assert_model_matches(getattr(hierarchy, name), draws=1000)
