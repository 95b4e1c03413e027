"""Calibration of a user's own PyMC model, and of any sampler."""

from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from scipy import signal, stats

import opbayes as ob
from opbayes.checks import calibration
from opbayes.checks.ranks import Quantity
from opbayes.sampling import programs
from opbayes.testing import assert_calibrated
from validation.gallery import conjugate, discrete, linear


def simulate(rng):
    mu = rng.standard_normal(2)
    return {"mu": mu}, rng.normal(mu, 1, (4, 2))


def exact(y, rng, sd=5**-0.5, size=200):
    return {"mu": rng.normal(y.sum(axis=0) / 5, sd, (size, 2))}


def log_likelihood(values, y):
    return -((y - values["mu"]) ** 2) / 2


def test_a_regression_is_compiled_once_and_left_as_it_was(monkeypatch):
    model, built, build = linear.regression(known=False), [], programs.Program.__init__
    monkeypatch.setattr(programs.Program, "__init__", lambda *arguments: built.append(build(*arguments)))
    result = assert_calibrated(model, fits=60)
    assert list(result.ranks) == ["var", "beta[0]", "beta[1]", "beta[2]", "log likelihood"]
    assert len(built) == 1
    assert np.array_equal(model.rvs_to_values[model["y"]].data, linear.Y)


def test_a_density_that_disagrees_with_its_simulation_fails():
    def random(mu, rng, size):
        return rng.normal(mu, 1, size)

    with pm.Model() as model:
        mu = pm.Normal("mu", initval=0.5)
        pm.CustomDist("y", mu, logp=lambda y, mu: -8 * (y - mu) ** 2, random=random, observed=np.ones(5))
    assert ob.calibrate(model, 60, seed=0).verdict == "fail"


def test_threads_and_other_processes_give_the_same_ranks(monkeypatch):
    model = conjugate.coin().model
    alone = ob.calibrate(model, 6, seed=3)
    monkeypatch.setattr(calibration, "BATCH", 2)
    with ThreadPoolExecutor(3) as executor:
        assert ob.calibrate(model, 6, seed=3, executor=executor) == alone
    sent = cloudpickle.loads(cloudpickle.dumps(calibration.replicable(model)))
    assert calibration.run_replicates(sent, 3, [4])[0].ranks["p"] == alone.ranks["p"][4]


@pytest.mark.slow
@pytest.mark.parametrize("case", [conjugate.uniform, discrete.unknown_size], ids=["a wall", "a discrete unknown"])
def test_models_that_plain_nuts_cannot_fit(case):
    assert_calibrated(case().model, fits=30)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pm.Potential("tilt", pm.Normal("x")), "the Potential 'tilt' changes the model's density"),
        (lambda: pm.Normal("y", pm.Flat("x"), observed=1), "nothing can be drawn from 'x'"),
        (lambda: pm.Normal("x", shape=2, transform=pm.distributions.transforms.ordered), "the transform of 'x'"),
        (lambda: None, "no unknown"),
    ],
)
def test_a_model_that_is_not_generative_is_refused(build, message):
    with pm.Model() as model:
        build()
    with pytest.raises(ob.InputError, match=message):
        ob.calibrate(model)


def test_a_simulator_passes_when_right_and_fails_when_overconfident():
    result = assert_calibrated(ob.Simulator(simulate=simulate, fit=exact))
    assert "there is no log likelihood to rank" in result.reason
    with pytest.raises(AssertionError, match=r"ranks of mu\[.\].* leave their band"):
        assert_calibrated(ob.Simulator(simulate=simulate, fit=lambda y, rng: exact(y, rng, sd=0.2)))


def test_the_log_likelihood_exposes_a_sampler_that_ignores_its_data():
    prior = ob.Simulator(simulate=simulate, fit=lambda y, rng: exact(0 * y, rng, 1), log_likelihood=log_likelihood)
    with pytest.raises(AssertionError, match="ranks of log likelihood leave"):
        assert_calibrated(prior, fits=60)


def test_slow_chains_and_discrete_draws_raise_no_alarm():
    def simulate(rng):
        return {"x": rng.standard_normal(), "k": int(rng.random() < 0.2)}, None

    def fit(_, rng):
        scores = signal.lfilter([0.19**0.5], [1, -0.9], rng.standard_normal((2, 2, 500)))[..., 100:]
        return {"x": scores[0], "k": scores[1] < stats.norm.ppf(0.2)}

    assert_calibrated(ob.Simulator(simulate=simulate, fit=fit, log_likelihood=lambda v, _: [0, -1][v["k"]]), fits=100)


@pytest.mark.parametrize("among", [4, 37, 99])
def test_ranks_are_uniform_among_any_number_of_draws_with_ties(among):
    rng = np.random.default_rng(0)
    ranks = [Quantity(row[None, 1:], row[0]).rank(rng, among) for row in rng.poisson(1, (2000, 100))]
    assert stats.chisquare(np.bincount(np.array(ranks) // 5)).pvalue > 1e-4


def test_a_fit_that_raises_is_counted():
    result = ob.calibrate(ob.Simulator(simulate=simulate, fit=lambda y, rng: 1 / 0), 20)
    assert result.verdict == "inconclusive"
    assert "fit raised ZeroDivisionError" in result.reason


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulate": lambda rng: simulate(rng)[0]}, "simulate must return a pair"),
        ({"fit": lambda y, rng: {"nu": np.ones((99, 2))}}, "no parameter 'mu', only 'nu'"),
        ({"fit": lambda y, rng: {"mu": np.ones((2, 99))}}, r"has the shape \(2,\)"),
        ({"fit": lambda y, rng: exact(y, rng, size=5)}, "at least 20"),
        ({"fit": None}, "fit must be a function"),
    ],
)
def test_bad_simulators(changes, message):
    with pytest.raises(ob.InputError, match=message):
        ob.calibrate(ob.Simulator(**{"simulate": simulate, "fit": exact} | changes), 20)
