"""Lambrigger, Shevchenko and Wüthrich (2007): the figures' values, and the limits that it proves."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import opbayes as ob
from tests.examples import FREQUENCY, PAPER, SEVERITY

GIG_PRIOR = ob.GIG(nu=2, omega=3, phi=1.5)
MODELS = [FREQUENCY, SEVERITY, FREQUENCY.replace(prior=GIG_PRIOR), SEVERITY.replace(prior=GIG_PRIOR)]
both_models = pytest.mark.parametrize("model", MODELS, ids=lambda m: f"{m.family}-{m.prior.family}")


def mean(model):
    return model.posterior[model.parameter].mean()


@pytest.mark.parametrize(
    ("part", "model", "opinion"),
    [("frequency", FREQUENCY, 0.7), ("frequency", FREQUENCY, 0.4), ("severity", SEVERITY, 3.5)],
)
def test_estimator_paths(part, model, opinion):
    path = model.replace(experts=ob.Experts([opinion], cv=PAPER[part]["expert_cv"])).estimator_path()
    for column, expected in PAPER[part][f"expert_{opinion}"].items():
        assert [None if value is pd.NA else value for value in path[column]] == pytest.approx(expected, abs=1e-9)


def test_weights_average_the_three_estimates_to_the_peak():
    weights = FREQUENCY.credibility_weights()
    shares = [weights.prior, weights.data, weights.experts]
    assert shares == pytest.approx([0.2423, 0.5333, 0.2244], abs=5e-5)
    assert np.dot(shares, [0.5, 10 / 15, 0.7]) == pytest.approx(0.63376, abs=5e-6)
    assert FREQUENCY.log_marginal_likelihood == pytest.approx(-16.334836, abs=5e-7)


def test_lognormal_against_the_joint_normal_law():
    logs, opinions, sds = np.log([2.0, 5, 11]), [1.0, 2.5], np.array([0.4, 0.9])
    model = ob.LognormalSeverity(
        ob.Normal(mean=1.2, sd=0.5), np.exp(logs), sigma=2, experts=ob.Experts(opinions, sd=sds)
    )
    seen, covariance = np.append(logs, opinions), 0.25 + np.diag([4, 4, 4, *sds**2])
    gain = np.linalg.solve(covariance, np.full(5, 0.25))
    assert (mean(model), model.posterior["mu"].var()) == pytest.approx(
        (1.2 + gain @ (seen - 1.2), 0.25 * (1 - gain.sum()))
    )
    weights = model.credibility_weights()
    assert (weights.data, weights.experts) == pytest.approx((gain[:3].sum(), gain[3:].sum()))
    evidence = stats.multivariate_normal(np.full(5, 1.2), covariance).logpdf(seen) - logs.sum()
    assert model.log_marginal_likelihood == pytest.approx(evidence)


def test_precision_is_estimated_with_divisor_m_minus_one():
    assert (
        FREQUENCY.replace(experts=ob.Experts([1, 2, 3])).posterior
        == FREQUENCY.replace(experts=ob.Experts([1, 2, 3], cv=0.5)).posterior
    )
    assert ob.Experts([-1, 2, 5]).spread("sd") == pytest.approx([3, 3, 3])


@both_models
def test_limit_a_much_data_gives_the_truth(model):
    levels = (np.arange(200_000) + 0.5) / 200_000
    data = (
        {"counts": stats.poisson(2.5).ppf(levels)}
        if model.family == "poisson"
        else {"losses": stats.pareto(2.5).ppf(levels)}
    )
    assert mean(model.replace(**data)) == pytest.approx(2.5, rel=1e-4)


@both_models
def test_limit_b_sure_experts_give_their_weighted_opinion(model):
    assert mean(model.replace(experts=ob.Experts([1, 6], cv=[1e-5, 2e-5]))) == pytest.approx(2, rel=1e-7)


@both_models
def test_limit_c_many_experts_give_the_truth(model):
    opinions = stats.gamma(4, scale=2.5 / 4).ppf((np.arange(200_000) + 0.5) / 200_000)
    assert mean(model.replace(experts=ob.Experts(opinions, cv=0.5))) == pytest.approx(2.5, rel=1e-4)


@both_models
def test_limit_d_vague_experts_leave_two_sources(model):
    events, exposure = (10, 15) if model.family == "poisson" else (15, np.log(model.losses).sum())
    if model.prior.family == "gamma":
        weight = exposure / (exposure + 1 / model.prior.scale)
        expected = weight * events / exposure + (1 - weight) * model.prior.mean()
    else:
        omega = 3 + exposure
        expected = stats.geninvgauss(3 + events, 2 * np.sqrt(1.5 * omega), scale=np.sqrt(1.5 / omega)).mean()
    assert mean(model.replace(experts=ob.Experts([9], cv=1e5))) == pytest.approx(expected, rel=1e-8)


@both_models
def test_limit_e_a_sure_prior_gives_its_mean(model):
    sure = ob.Gamma.from_mean_cv(mean=2, cv=1e-5) if model.prior.family == "gamma" else ob.GIG(nu=1, omega=1e9, phi=4e9)
    assert mean(model.replace(prior=sure)) == pytest.approx(2, rel=1e-7)
