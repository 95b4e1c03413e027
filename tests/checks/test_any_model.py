"""The identity on a user's own PyMC model."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import opbayes as ob
from opbayes.checks import subjects
from opbayes.checks.identity import check_twins
from opbayes.sampling.twins import Twin
from opbayes.testing import assert_model_matches
from validation.gallery import conjugate, discrete

COV = np.array([[3, 1.5], [1.5, 1]])


def model_of(build):
    with pm.Model() as model:
        build()
    return model


def identity(model, posterior, independent=False):
    return subjects.prepare(model, posterior, None, independent).identity


def normal_inverse_gamma():
    pm.Normal("mu", 2, (pm.InverseGamma("var", 30, 40) / 5) ** 0.5)


@pytest.mark.parametrize(
    ("build", "key", "law", "parameters"),
    [
        (
            lambda: pm.MvNormal("x", [0.1, 2], COV),
            "x",
            lambda m, n, a, b, c: stats.multivariate_normal([m, n], [[a, b], [b, c]]),
            [0.1, 2, 3, 1.5, 1],
        ),
        (
            lambda: pm.MvStudentT("x", nu=200, mu=[0.1, 2], scale=COV),
            ("x[1]", "x[0]"),
            lambda m, b, df: stats.multivariate_t([2, m], [[1, b], [b, 3]], df=df),
            [0.1, 1.5, 200],
        ),
        (lambda: pm.Dirichlet("x", [0.01, 2, 900]), "x", lambda *alpha: stats.dirichlet(alpha), [0.01, 2, 900]),
        (normal_inverse_gamma, ("mu", "var"), stats.normal_inverse_gamma, [2, 5, 30, 40]),
        (lambda: pm.Binomial("x", 10, [0.001, 0.7]), "x", lambda *p: stats.binom(10, p), [0.001, 0.7]),
        (lambda: pm.Beta("x", 9, 5, shape=1), "x", stats.beta, [9, 5]),
        # PyTensor would take the reciprocals of 1.5 in single precision.
        (lambda: pm.Gamma("x", 3000, 1.5), "x", lambda a, b: stats.gamma(a, scale=1 / b), [3000, 1.5]),
        (
            lambda: pm.Truncated("x", pm.Gamma.dist(300, 1.5), lower=190),
            "x",
            lambda a, b, low: ob.Gamma(shape=a, scale=1 / b).truncate(low),
            [300, 1.5, 190],
        ),
    ],
    ids=["normal", "t", "Dirichlet", "normal-inverse-gamma", "discrete", "shape 1", "literals", "truncated"],
)
def test_an_error_of_a_thousandth_in_any_parameter_fails(build, key, law, parameters):
    twin = Twin.of(model_of(build))

    def verdict(values):
        return check_twins({"the model": twin}, {key: law(*values)}).verdict

    assert verdict(parameters) == "pass"
    for slip in (0.001, -0.001):
        assert {verdict(row) for row in parameters * (1 + slip * np.eye(len(parameters)))} == {"fail"}


def test_separate_entries_claim_only_marginals():
    dependent = model_of(lambda: pm.Normal("y", pm.Normal("x")))
    marginals = {"x": stats.norm(), "y": stats.norm(0, 2**0.5)}
    check = assert_model_matches(dependent, marginals, draws=1000)
    assert check.identity.verdict == "skipped"
    assert "The identity and the dependence between x, y went untested" in check.reason
    assert identity(dependent, marginals, independent=True).verdict == "fail"


def test_a_product_that_satisfies_the_identity_is_the_joint_law():
    model = model_of(lambda: pm.Deterministic("sum", pm.Normal("x") + pm.Normal("y")))
    x, y = np.random.default_rng(0).standard_normal((2, 4, 1000))
    laws = {"x": stats.norm(), "y": stats.norm(), "sum": stats.norm(0, 2**0.5)}
    check = ob.cross_check(model, posterior=laws, draws={"x": x, "y": y, "sum": x + y})
    assert (check.verdict, check.identity.verdict, check.untested) == ("pass", "pass", ())
    assert "rank correlation" in ob.cross_check(model, posterior=laws, draws={"x": x, "y": x, "sum": x + y}).reason


def test_the_identity_names_the_element_at_fault():
    case = conjugate.groups()
    reason = identity(case.model, case.wrong).reason
    assert reason.count("rate[") == reason.count("rate[branch 127]") == 2
    alpha = np.linspace(0.1, 9, 200)
    wrong = stats.dirichlet(alpha * np.where(np.arange(200) == 137, 1.001, 1))
    assert "more at p[137] = " in identity(model_of(lambda: pm.Dirichlet("p", alpha)), {"p": wrong}).reason


def test_a_value_that_a_discrete_law_leaves_out():
    model = model_of(lambda: pm.Categorical("k", [0.25, 1e-6, 0.75 - 1e-6]))
    without = stats.rv_discrete(values=([0, 2], np.array([0.25, 0.75 - 1e-6]) / (1 - 1e-6)))
    assert "has a density at k = 1, which" in identity(model, {"k": without}).reason


def test_discrete_unknowns_with_draws_from_elsewhere():
    case, rng = discrete.change_point(), np.random.default_rng(0)
    draws = case.right.rvs(2000, rng)
    assert "the identity holds" in ob.cross_check(case.model, posterior=case.right, draws=draws).reason
    assert ob.cross_check(case.model, posterior=case.wrong, draws=draws).identity.verdict == "fail"


def test_a_tie_with_latent_variables_checks_its_constant():
    model = model_of(lambda: pm.Normal("y", pm.Normal("x", shape=3), observed=np.ones(3)))
    law, twin = stats.norm(0.5, 0.5**0.5), Twin.of(model)
    latent = Twin(twin.program, {}, {})
    joint = ob.JointPosterior(
        logpdf=lambda v: law.logpdf(v["x"]).sum(axis=1), rvs=lambda n, r: {"x": law.rvs((n, 3), r)}
    )
    evidence = 3 * stats.norm(0, 2**0.5).logpdf(1)
    assert check_twins({"the twin": latent}, joint, evidence).verdict == "pass"
    assert check_twins({"the twin": latent}, joint, evidence + 1e-4).verdict == "fail"


def test_divergences_count_where_there_is_no_wall():
    model = model_of(lambda: pm.Normal("y", pm.HalfNormal("x"), observed=0))
    draws = ob.cross_check(model, posterior=(law := {"x": stats.halfnorm(0, 0.5**0.5)}), draws=1000, seed=0).draws
    draws.sample_stats["diverging"].values[0, 0] = True
    assert "1 transitions diverged" in ob.cross_check(model, posterior=law, draws=draws).reason


def test_draws_must_be_laid_out_as_the_model_is():
    case = conjugate.groups()
    with pytest.raises(ob.InputError, match=r"\(40,\) in the model, and \(39,\) in the draws"):
        ob.cross_check(case.model, posterior=case.right, draws={"rate": np.ones((2, 100, 39))})
    backwards = {"branch": list(case.model.coords["branch"][::-1])}
    draws = xr.Dataset({"rate": (("chain", "draw", "branch"), np.ones((2, 100, 40)))}, backwards)
    with pytest.raises(ob.InputError, match="in one order in the model, and another in the draws"):
        ob.cross_check(case.model, posterior=case.right, draws=draws)
