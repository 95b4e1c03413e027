import numpy as np
import pytest
from scipy import signal, special, stats

import opbayes as ob
from opbayes.sampling.reader import TwinReader, Unreadable
from opbayes.testing import assert_draws_match, assert_model_matches
from tests.examples import FREQUENCY, SEVERITY

LAW = FREQUENCY.posterior["rate"]
NORMAL = {"x": stats.norm()}


def autocorrelated(seed, correlation, shape=(4, 5000)):
    noise = np.random.default_rng(seed).standard_normal((shape[0], shape[1] + 2000))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 2000:]


@pytest.mark.parametrize("model", [FREQUENCY, SEVERITY], ids=["frequency", "severity"])
def test_the_papers_examples_pass(model):
    check = ob.cross_check(model, seed=1)
    assert (check.verdict, check.identity.verdict) == ("pass", "pass")
    assert {"mean", "sd", "0.1% quantile", "99.9% quantile"} <= set(check.to_pandas().loc[model.parameter].index)
    assert check == ob.cross_check(model, seed=1)


def test_a_posterior_from_scipy_faces_the_identity():
    def scipy_law(omega):
        return {"rate": stats.geninvgauss(LAW.nu + 1, 2 * np.sqrt(omega * LAW.phi), scale=np.sqrt(LAW.phi / omega))}

    assert ob.cross_check(FREQUENCY, posterior=scipy_law(LAW.omega), seed=1).identity.verdict == "pass"
    check = ob.cross_check(FREQUENCY, posterior=scipy_law(LAW.omega + 1e-5), seed=1)
    assert (check.verdict, check.identity.verdict) == ("fail", "fail")


def test_rounding_on_huge_counts_is_no_failure_but_a_fault_still_is():
    model = ob.PoissonFrequency(ob.Gamma(shape=2, scale=1e9), np.arange(30) + 3e9)
    assert_model_matches(model)
    law = model.posterior["rate"]
    wrong = {"rate": ob.GIG(nu=law.nu + 3000, omega=law.omega, phi=0)}  # a hundredth of an sd
    assert ob.cross_check(model, posterior=wrong, seed=1).identity.verdict == "fail"


def test_the_detectable_shift_is_detected_and_a_tenth_of_it_is_not():
    draws = autocorrelated(0, 0.5)
    shift = assert_draws_match({"x": draws}, NORMAL).detectable["x"].shift
    assert shift == pytest.approx(5.75 * np.sqrt(3 / draws.size), rel=0.15)  # the theory of an AR(1) process
    assert_draws_match({"x": draws + shift / 10}, NORMAL)
    with pytest.raises(AssertionError, match=r"of x is .* in the draws and .* standard errors apart"):
        assert_draws_match({"x": draws + 2 * shift}, NORMAL)


def test_scores_are_standard_normal_for_autocorrelated_draws():
    checks = [ob.cross_check(None, posterior=NORMAL, draws={"x": autocorrelated(seed, 0.8)}) for seed in range(100)]
    scores = np.array([row.z for check in checks for row in check.rows if row.statistic == "mean"])
    assert stats.chi2(100).ppf(1e-4) < np.sum(scores**2) < stats.chi2(100).isf(1e-4)  # false alarm: 2e-4


def test_a_heavy_tail_is_compared_without_its_moments():
    draws = stats.cauchy.ppf(special.ndtr(autocorrelated(0, 0.3)))
    assert assert_draws_match({"x": draws}, {"x": stats.cauchy()}).untested == ("x: mean", "x: sd")
    assert ob.cross_check(None, posterior={"x": stats.cauchy(0, 1.3)}, draws={"x": draws}).verdict == "fail"


@pytest.mark.parametrize(
    ("draws", "problem"),
    [
        (autocorrelated(0, 0, (4, 50)), "ESS"),
        (autocorrelated(0, 0, (1, 3)), "too few"),
        (autocorrelated(0, 0.995), "ESS"),
        (autocorrelated(0, 0) + np.array([[-0.5], [0.5], [0], [0]]), "R-hat"),
        (np.zeros((4, 1000)), "R-hat"),
    ],
)
def test_unhealthy_draws_are_never_a_pass(draws, problem):
    check = ob.cross_check(None, posterior=NORMAL, draws={"x": draws})
    assert check.verdict == "inconclusive"
    assert problem in check.reason
    assert check.to_dict()["verdict"] == "inconclusive"


def test_one_divergence_in_brought_draws_is_inconclusive():
    draws = FREQUENCY.sample(seed=1)
    draws.sample_stats["diverging"].values[:] = False
    assert ob.cross_check(FREQUENCY, draws=draws).verdict == "pass"
    draws.sample_stats["diverging"].values[0, 0] = True
    assert ob.cross_check(FREQUENCY, draws=draws).verdict == "inconclusive"


def test_a_short_run_is_extended_but_a_failed_comparison_is_not_rerun():
    lengths = [attempt.draws for attempt in ob.cross_check(FREQUENCY, draws=60, seed=1).attempts]
    assert lengths[:2] == [60, 240]
    model = ob.LognormalSeverity(ob.Normal(mean=0, sd=1), SEVERITY.losses, sigma=ob.Gamma(shape=8, scale=0.05))
    check = ob.cross_check(model, posterior={"mu": stats.norm(0.3, 0.08)}, seed=1)
    assert (check.verdict, check.identity.verdict) == ("fail", "skipped")
    assert [attempt for attempt in check.attempts if not attempt.problems] == [check.attempts[-1]]


def test_limits_widen_with_a_smaller_share_of_the_budget():
    draws = {"x": autocorrelated(0, 0)}
    check = ob.cross_check(None, posterior=NORMAL, draws=draws, false_alarm=1e-6)
    assert 2 * stats.norm.sf(check.z_limit) * len(check.rows) <= 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"posterior": {"lam": LAW}}, "no parameter 'lam', only 'rate'"),
        ({"posterior": {"rate": 0.6}}, "distribution"),
        ({"posterior": {"rate": stats.gamma(-1)}}, "median nan"),
        ({"draws": {"lam": np.ones((4, 100))}}, "no parameter 'rate'"),
        ({"draws": {"rate": np.full((4, 100), np.nan)}}, "400 draws of rate are NaN"),
        ({"draws": {"rate": np.ones((1000, 4))}}, r"\(chain, draw\)"),
        ({"draws": "many"}, "ArviZ container"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ob.InputError, match=message):
        ob.cross_check(FREQUENCY, **arguments)


def test_a_hopeless_model_says_why_without_sampling():
    check = ob.cross_check(ob.PoissonFrequency(ob.Gamma(shape=0.001, scale=1000), [0, 0, 0]))
    assert (check.verdict, check.attempts) == ("inconclusive", ())
    assert "over 50% of the posterior of rate lies too near to 0" in check.reason  # 1e-300 ** 0.001 is 0.501


def test_a_quantile_that_rounds_onto_a_bound_is_no_alarm():
    law = stats.beta(10, 0.15)
    assert_draws_match({"p": law.rvs((4, 10_000), np.random.default_rng(0))}, {"p": law})


@pytest.mark.parametrize("check", [ob.cross_check, ob.calibrate])
def test_an_average_is_refused(check):
    model = SEVERITY.replace(losses=np.linspace(1, 9, 30))
    with pytest.raises(ob.InputError, match=r"AveragedSeverity has no twin.*\.candidates"):
        check(ob.AveragedSeverity([model, model.replace(experts=None)]))


def test_the_identity_is_the_same_where_the_twin_cannot_be_read_in_one_pass(monkeypatch):
    def refuse(self, points):
        raise Unreadable("not in one pass")

    quick = ob.cross_check(FREQUENCY, seed=1).identity
    monkeypatch.setattr(TwinReader, "joint", refuse)
    slow = ob.cross_check(FREQUENCY, seed=1).identity
    assert (quick.verdict, slow.verdict, quick.points) == ("pass", "pass", slow.points)
    assert [quick.constant, slow.constant] == pytest.approx([FREQUENCY.log_marginal_likelihood] * 2, abs=1e-9)
