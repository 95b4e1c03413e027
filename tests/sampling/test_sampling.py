import threading

import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from opbayes.sampling.graphs import GRAPH_LOCK
from opbayes.sampling.programs import Program
from opbayes.sampling.twins import Twin
from opbayes.testing import assert_model_matches
from tests.examples import FREQUENCY, SEVERITY


def test_one_seed_gives_one_result_whatever_ran_before():
    first = FREQUENCY.sample(seed=1).posterior["rate"].values
    SEVERITY.sample(seed=1)
    assert np.array_equal(first, FREQUENCY.sample(seed=1).posterior["rate"].values)
    assert not np.array_equal(first, FREQUENCY.sample(seed=2).posterior["rate"].values)
    assert first.shape == (4, 1000)


def test_new_data_reuses_the_compiled_model():
    other = ob.PoissonFrequency(ob.Gamma(shape=2, scale=5000), [9000, 12_000], experts=ob.Experts([1e4, 2e4, 9e3]))
    assert other.statement.sampler().program is FREQUENCY.statement.sampler().program
    assert_model_matches(FREQUENCY)
    assert_model_matches(other)


def test_two_threads_that_build_models_do_not_deadlock():
    first, second = (Program(lambda: "built") for _ in range(2))
    waiting, built = threading.Thread(target=lambda: first.model, daemon=True), []

    def build_while_the_other_waits():
        with GRAPH_LOCK:
            waiting.start()
            waiting.join(0.2)
            built.append(second.model)

    holder = threading.Thread(target=build_while_the_other_waits, daemon=True)
    holder.start()
    holder.join(300)
    assert built == ["built"]


def test_arviz_accepts_the_draws():
    import arviz as az

    draws = SEVERITY.sample(seed=1, log_likelihood=True)
    assert az.summary(draws).index.tolist() == ["tail_index"]
    assert draws.observed_data["losses"].values.tolist() == SEVERITY.losses.tolist()
    assert draws.observed_data["opinions"].values.tolist() == [3.5]
    exact = sum(
        SEVERITY.log_marginal_likelihood
        - SEVERITY.replace(losses=np.delete(SEVERITY.losses, i)).log_marginal_likelihood
        for i in range(15)
    )
    loo = az.loo(draws)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.3)


def test_a_vector_of_unknowns_becomes_machine_code():
    import pymc as pm

    with pm.Model() as model:
        theta = pm.Normal("theta", [0, 10], 1)
        pm.Normal("y", theta, 1, observed=[2, 8])
    assert Twin.of(model).program.native is not None
    assert_model_matches(model, {"theta[0]": stats.norm(1, 0.5**0.5), "theta[1]": stats.norm(9, 0.5**0.5)})


def test_gig_in_a_users_own_model():
    import pymc as pm

    from opbayes.pymc import GIG

    with pm.Model() as model:
        rate = GIG("rate", nu=2000, omega=10, phi=800)
        pm.Poisson("counts", rate, observed=[190, 230])
    check = assert_model_matches(model, {"rate": ob.GIG(nu=2420, omega=12, phi=800)})
    prior = ob.GIG(nu=2000, omega=10, phi=800)
    assert check.identity.constant == pytest.approx(ob.PoissonFrequency(prior, [190, 230]).log_marginal_likelihood)
    draws = pm.draw(GIG.dist(nu=[2000, 1], omega=10, phi=800, size=(2000, 2)), random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws[:, 0], prior.cdf).pvalue > 1e-4  # false alarm: 1e-4
    with pytest.raises(ob.InputError, match="improper"):
        GIG.dist(nu=-2, omega=1, phi=0)


def test_gig_with_unknown_parameters_has_the_right_density_and_gradient():
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    from opbayes.pymc import GIG

    nu, omega, phi, x = inputs = pt.dscalars("nu", "omega", "phi", "x")
    logp = pm.logp(GIG.dist(nu=nu, omega=omega, phi=phi), x)
    function = pytensor.function(inputs, [logp, *pytensor.grad(logp, [omega, phi])], mode="FAST_COMPILE")
    for values in [(8.4, 21.8, 2.8), (-1, 1e-8, 1e-8), (1e5, 10, 4e5), (-4990, 21.8, 3500), (2, 3, 0), (-4, 0, 2)]:
        law = ob.GIG(**dict(zip(("nu", "omega", "phi"), values, strict=True)))
        at = law.ppf(0.9)
        found = [float(value) for value in function(*values, at)]
        assert found[0] == pytest.approx(law.logpdf(at), abs=1e-8)
        assert 0 in values or found[1:] == pytest.approx([law.mean() - at, law.moment(-1) - 1 / at], rel=1e-6)
