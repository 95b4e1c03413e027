"""An error that experts share. Expected values come from integrating SciPy's densities over that error."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import opbayes as ob
from opbayes.errors import InputError

OPINIONS, PRIOR = np.array([0.7, 0.9, 1.1]), ob.Gamma(shape=4, scale=0.125)
COUNTS = [0, 0, 0, 0, 1, 0, 1, 1, 1, 0, 2, 1, 1, 2, 0]


def test_the_reference_posterior(reference):
    law = ob.PoissonFrequency(PRIOR, COUNTS, experts=ob.Experts(OPINIONS, cv=0.3, shared=0.25)).posterior["rate"]
    expected = reference("extensions")["shared_error"]["parameters"]["rate"]
    assert {"mean": law.mean(), "sd": law.std()} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("given", "cv"),
    [([0.2, 0.3, 0.6], np.array([0.2, 0.3, 0.6])), (None, 0.2 / 0.9), (ob.HalfNormal(sigma=1), 0.4)],
    ids=["stated", "estimated", "unknown"],
)
def test_the_likelihood_integrates_the_error_out(given, cv):
    def density(error):
        opinions = stats.gamma(cv**-2, scale=1.3 * error * cv**2).pdf(OPINIONS).prod()
        return opinions * stats.invgamma(6, scale=5).pdf(error)

    model = ob.PoissonFrequency(PRIOR, experts=ob.Experts(OPINIONS, cv=given, shared=0.5))
    found = model.log_likelihood({"rate": np.array(1.3), "expert_cv": np.array(0.4)})
    assert np.exp(found) == pytest.approx(integrate.quad(density, 0, 10)[0])


def test_mu_keeps_its_closed_form():
    sds = np.array([0.2, 0.3, 0.6])
    model = ob.LognormalSeverity(ob.Normal(mean=0, sd=2), sigma=1, experts=ob.Experts(OPINIONS, sd=sds, shared=0.5))
    covariance = np.diag(sds**2) + 0.25 + 4
    gain = 4 * np.linalg.solve(covariance, np.ones(3))
    assert model.posterior.method == "closed form"
    assert model.posterior["mu"].mean() == pytest.approx(gain @ OPINIONS)
    assert model.posterior["mu"].var() == pytest.approx(4 - 4 * gain.sum())
    assert model.credibility_weights().experts == pytest.approx(gain.sum())
    assert model.log_marginal_likelihood == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(OPINIONS))


def test_any_number_of_experts_is_worth_no_more_than_their_common_error():
    law = ob.PoissonFrequency(PRIOR, experts=ob.Experts(np.ones(10_000), cv=1e-4, shared=0.25)).posterior["rate"]
    limit = stats.gamma(4 + 18, scale=1 / (8 + 17))  # the prior, times the density of B = 1 / rate over the rate
    assert (law.mean(), law.std()) == pytest.approx((limit.mean(), limit.std()))


def test_simulated_opinions_move_together():
    model, rng = ob.PoissonFrequency(PRIOR, experts=ob.Experts(OPINIONS, cv=1e-4, shared=0.3)), np.random.default_rng(0)
    simulated = [model.simulate({"rate": 2.0}, rng) for _ in range(300)]
    opinions = np.array([one.opinions for one in simulated])
    assert np.ptp(np.log(opinions), axis=1).max() < 1e-3
    shape = 2 + 0.3**-2
    assert stats.kstest(opinions[:, 0] / 2, stats.invgamma(shape, scale=shape - 1).cdf).pvalue > 1e-4  # false alarm
    assert simulated[0].experts.shared == 0.3


def test_it_survives_updates_and_pickling():
    model = ob.PoissonFrequency(PRIOR, COUNTS, experts=ob.Experts(OPINIONS[:2], cv=0.3, shared=0.25))
    updated = pickle.loads(pickle.dumps(model.update([1], experts=ob.Experts(OPINIONS[2:], cv=0.3, shared=0.25))))
    assert updated.experts == ob.Experts(OPINIONS, cv=0.3, shared=0.25) != ob.Experts(OPINIONS, cv=0.3)
    assert ob.Experts(OPINIONS, shared=0) == ob.Experts(OPINIONS)
    with pytest.raises(InputError, match="one error is common to all"):
        model.update(experts=ob.Experts([1], cv=0.3))


@pytest.mark.parametrize("shared", [-0.1, float("nan"), "0.2", [0.1, 0.2], ob.HalfNormal(sigma=1), 1e-200])
def test_it_is_one_number(shared):
    with pytest.raises(InputError, match="shared must"):
        ob.Experts(OPINIONS, shared=shared)


def test_the_conflict_test_allows_for_it():
    def p_value(shared):
        experts = ob.Experts([2.0], sd=0.3, shared=shared)
        model = ob.LognormalSeverity(ob.Normal(mean=0, sd=0.4), sigma=1, experts=experts)
        return ob.check_conflict(model, seed=0).opinions[0].p_value

    assert p_value(None) == pytest.approx(2 * stats.norm.sf(2 / 0.5), rel=1e-3)
    assert p_value(1.2) == pytest.approx(2 * stats.norm.sf(2 / 1.3), rel=1e-3)


def test_sensitivity_gives_independent_experts_a_common_error():
    model = ob.PoissonFrequency(PRIOR, COUNTS, experts=ob.Experts(OPINIONS, cv=[0.2, 0.4, 0.6]))
    shared = model.replace(experts=ob.Experts(OPINIONS, cv=[0.2, 0.4, 0.6], shared=0.2))
    change = "with an error that the experts share"
    assert ob.check_sensitivity(model).to_pandas().loc[("frequency", change), "sd"] == pytest.approx(
        shared.posterior["rate"].std()
    )
    assert change not in {variant.change for variant in ob.check_sensitivity(shared).variants}
