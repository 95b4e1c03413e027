"""Any PyMC model is evaluated, started and sampled."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import opbayes as ob
from opbayes.sampling.nuts import Settings
from opbayes.sampling.programs import Program

SHORT = Settings(draws=500, chains=2, tune=300, target_accept=0.9, seed=1)


def test_log_density_takes_arrays_simplexes_and_discrete_variables():
    with pm.Model(coords={"line": list("abc"), "year": [1, 2]}) as model:
        share = pm.Dirichlet("share", [1.0, 2, 3], dims="line")
        grid = pm.HalfNormal("grid", 2, dims=("year", "line"), initval=np.ones((2, 3)))
        one = pm.Normal("one", shape=1, initval="prior")
        count = pm.Poisson("count", 3)
        pm.Multinomial("y", 6, share, observed=pm.Data("seen", np.array([1, 2, 3])))
        pm.Potential("tilt", -grid * one * count)
    program, rng = Program(lambda: model), np.random.default_rng(0)
    at = {"share": rng.dirichlet([1, 1, 1], 4), "grid": rng.random((4, 2, 3)), "one": rng.random((4, 1))}
    at["count"] = np.array([0, 2, 5, 2.5])
    rest = (
        stats.dirichlet([1, 2, 3]).logpdf(at["share"].T)
        + stats.halfnorm(0, 2).logpdf(at["grid"]).sum(axis=(1, 2))
        + stats.norm.logpdf(at["one"][:, 0])
        + stats.poisson(3).logpmf(at["count"])
        - at["grid"].sum(axis=(1, 2)) * at["one"][:, 0] * at["count"]
    )
    for numbers, seen in (({"seen": np.array([6.0, 0, 0])}, [6, 0, 0]), ({}, [1, 2, 3])):
        assert program.log_density(at, numbers) == pytest.approx(rest + stats.multinomial.logpmf(seen, 6, at["share"]))
    with pytest.raises(ob.InputError, match=r"'seen' is declared as int\d+, which cannot hold"):
        program.log_density(at, {"seen": np.array([5.5, 0.5, 0])})
    with pytest.raises(ob.InputError, match="'grid' has the shape"):
        program.log_density(at | {"grid": np.ones((4, 6))}, {})


def test_starts_where_the_data_rules_out_all_near_the_priors_centre():
    with pm.Model() as model:
        theta = pm.Pareto("theta", 3, 1, initval=2)
        pm.Uniform("y", 0, theta, observed=pm.Data("seen", [0.5, 900.0]))
    program = Program(lambda: model)
    for largest in (900.0, 3e7):
        theta = program.sample({"seen": np.array([0.5, largest])}, None, SHORT).values["theta"]
        assert theta.min() >= largest
        assert np.median(theta) == pytest.approx(stats.pareto(5, scale=largest).median(), rel=0.15)
    with pytest.raises(ob.NumericalError, match="no point to start from: the log density of 'y' is not finite"):
        program.sample({"seen": np.array([-1.0, 2])}, None, SHORT)


def test_a_model_without_a_gradient_is_refused_with_the_cause():
    with pm.Model() as model:
        pm.Potential("tilt", pt.kve(pm.HalfNormal("order"), 1.0))
    with pytest.raises(ob.InputError, match="NUTS needs the model's gradient"):
        Program(lambda: model).sample({}, None, SHORT)
