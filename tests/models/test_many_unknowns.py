"""More than three unknowns, by weighted points. Data and opinions are made up."""

import math

import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from opbayes.capital import summarise
from opbayes.inference.importance import ImportancePosterior
from opbayes.report import render

COUNTS = [12, 15, 11, 22, 31, 28, 35, 24]
CV = ob.LogNormal(mu=-1, sigma=0.5)
ALL_BUT_KNOWN = ob.LogNormal(mu=math.log(0.3), sigma=1e-4)
LOSSES = 10 * (1 + np.random.default_rng(3).pareto(1.6, 60))
POISSON = ob.PoissonFrequency(ob.Gamma(shape=20, scale=0.5))
PARETO = ob.ParetoSeverity(ob.Gamma(shape=8, scale=0.25).truncate(low=1.1), LOSSES, threshold=10)


def counts(cv):
    unknowns = {"dispersion": ob.LogNormal(mu=2.3, sigma=1), "trend": ob.Normal(mean=0, sd=0.1)}
    experts = ob.Experts([30, 22, 41], cv=cv)
    return ob.NegativeBinomialFrequency(ob.LogNormal(mu=3, sigma=1), COUNTS, **unknowns, experts=experts)


def sizes(cv):
    experts = [ob.Experts([1.5, 2], cv=cv), ob.Experts([7], cv=cv, on="scale")]
    prior = ob.Gamma(shape=8, scale=0.25).truncate(low=1.1)
    return ob.GPDSeverity(prior, LOSSES, threshold=10, scale=ob.LogNormal(mu=2, sigma=1), experts=experts)


def test_the_reference_values():
    """From a separate importance sampling at Sobol points, good to 0.005 sds."""
    posterior = counts(CV).posterior
    assert posterior.method == "weighted points"
    wanted = {"rate": (33.04919, 5.084505), "trend": (0.09701069, 0.03687074), "expert_cv": (0.3587608, 0.1331702)}
    for name, (mean, sd) in wanted.items():
        assert [posterior[name].mean(), posterior[name].std()] == pytest.approx([mean, sd], abs=0.005 * sd)
    assert posterior["dispersion"].mean() == pytest.approx(23.92789, abs=0.005 * posterior["dispersion"].std())


def test_the_errors_hold_against_the_quadrature():
    model = counts(0.3)
    exact, sampled = model.posterior, ImportancePosterior(model.priors, model.log_likelihood)

    def figures(law):
        return np.array([law.mean(), law.std(), *law.ppf([0.001, 0.025, 0.5, 0.975, 0.999])])

    for name in exact:
        errors = sampled.error(name, figures)
        assert (np.abs(figures(sampled[name]) - figures(exact[name])) < 6 * errors).all()
        assert errors[0] < 0.002 * exact[name].std()
        assert sampled[name].mode() == pytest.approx(exact[name].mode(), abs=0.08 * exact[name].std())
        assert exact.error(name, figures).tolist() == [0] * 7
    gap = abs(sampled.log_marginal_likelihood - exact.log_marginal_likelihood)
    assert gap < 6 * sampled.log_marginal_likelihood_error < 0.01


def test_twelve_unknowns_of_a_linear_model():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((30, 12)) + rng.standard_normal((30, 1))
    observed = design @ rng.standard_normal(12) + 0.1 * rng.standard_normal(30)

    def log_likelihood(p):
        return stats.norm.logpdf(np.stack(list(p.values()), axis=-1) @ design.T, observed, 0.1).sum(axis=-1)

    found = ImportancePosterior({f"b{i}": ob.Normal(mean=0, sd=1) for i in range(12)}, log_likelihood)
    covariance = np.linalg.inv(np.eye(12) + design.T @ design / 0.01)
    sds = np.sqrt(covariance.diagonal())
    assert (np.abs([law.mean() for law in found.values()] - covariance @ design.T @ observed / 0.01) < 0.02 * sds).all()
    assert [law.std() for law in found.values()] == pytest.approx(sds, rel=0.02)
    evidence = stats.multivariate_normal(cov=design @ design.T + 0.01 * np.eye(30)).logpdf(observed)
    assert found.log_marginal_likelihood == pytest.approx(evidence, abs=0.02)
    draws = np.array(list(found.rvs(20_000, 1).values()))
    assert np.corrcoef(draws) == pytest.approx(covariance / np.outer(sds, sds), abs=0.05)


def test_a_second_mode_is_found():
    def log_likelihood(p):
        x = np.stack(list(p.values()), axis=-1)
        modes = [math.log(share) + stats.norm.logpdf(x, at, 0.2).sum(axis=-1) for share, at in ((0.8, -2), (0.2, 2))]
        return np.logaddexp(*modes)

    found = ImportancePosterior(dict.fromkeys("abcd", ob.Normal(mean=0, sd=2)), log_likelihood)
    assert found["a"].sf(0) == pytest.approx(0.2, abs=0.003)


def test_weights_that_cannot_be_trusted_give_no_figure():
    def on_a_thin_sphere(p):
        return -(((np.sqrt(sum(x**2 for x in p.values())) - 2) / 1e-4) ** 2) / 2

    with pytest.raises(ob.NumericalError, match=r"a, b, c, d cannot be trusted, so it gives no figure.*Pareto k"):
        ImportancePosterior(dict.fromkeys("abcd", ob.Normal(mean=0, sd=1)), on_a_thin_sphere)


@pytest.mark.parametrize(
    ("build", "floor"),
    [
        (lambda cv: ob.Cell(counts(cv), PARETO), 0.2),
        (lambda cv: ob.Cell(POISSON, sizes(cv)), None),
        (lambda cv: ob.Cell(counts(cv), sizes(cv).spliced(tail_from=12)), None),
        (lambda cv: ob.Cell(POISSON, sizes(cv), cap=800, insurance=ob.Insurance(deductible=15, limit=90)), None),
    ],
    ids=["counts, floored", "sizes", "both, spliced", "capped and insured"],
)
def test_capital_is_that_of_the_quadrature_where_the_further_unknowns_are_all_but_known(build, floor):
    sampled, exact = (build(cv).annual_loss(floor=floor, net=True) for cv in (ALL_BUT_KNOWN, 0.3))
    for level in (0.9, 0.999):
        found, wanted = sampled.value_at_risk(level), exact.value_at_risk(level).value
        assert abs(found.value - wanted) < 2 * found.error < 0.01 * wanted
    assert sampled.mean() == pytest.approx(exact.mean(), rel=0.005)
    assert sampled.expected_shortfall() == pytest.approx(exact.expected_shortfall(), rel=0.02)


def test_every_figure_has_its_error():
    cell = ob.fit(ob.Bank({"a": ob.Cell(counts(CV), PARETO)}))["cells"]["a"]
    capital, frequency = cell["capital"], cell["frequency"]
    for key in ("var", "mean", "expected_shortfall", "probability_of_loss"):
        assert 0 < capital[f"{key}_error"] < 0.005 * capital[key]
    assert frequency["log_marginal_likelihood_error"] > 0
    for marginal in frequency["parameters"].values():
        errors = marginal["errors"]
        assert min(errors["mean"], errors["sd"], errors["mode"], *errors["quantiles"].values()) > 0
    assert summarise(ob.Cell(POISSON, PARETO)).mean_error is None


@pytest.mark.slow
def test_a_bank_with_weighted_points_is_validated_and_calibrated():
    spliced = sizes(CV).spliced(tail_from=12)
    bank = ob.Bank({"a": ob.Cell(counts(CV), PARETO), "b": ob.Cell(POISSON, spliced, cap=5000)})
    results = ob.validate(bank, seed=0, calibrate=20)
    assert results.verdict == "pass"
    covered = {row["key"]: row["check"] for row in results["cells"]["b"]["coverage"]}
    assert all(covered[key] for key in ("capital.var", "capital.mean", "severity.log_marginal_likelihood"))
    assert "weighted points" in render(results)


@pytest.mark.parametrize("spread", [None, ob.HalfNormal(sigma=0.5)])
def test_an_industry_is_that_of_the_quadrature_where_the_further_unknowns_are_all_but_known(spread):
    prior = ob.fit_rate_prior([100, 125, 140, 60], volumes=[5, 6, 4, 5], method="hierarchical", cv=spread).prior
    exact, sampled = (
        ob.PoissonFrequency(prior.truncate(high=40), COUNTS, experts=[ob.Experts([x], cv=cv) for x in (30, 22, 41)])
        for cv in (0.3, ALL_BUT_KNOWN)
    )
    printed = ob.fit(ob.Bank({"a": ob.BankCell(sampled)}))["cells"]["a"]["frequency"]["parameters"]
    for name, law in exact.industry_posterior.items():
        found, errors = printed[name], printed[name]["errors"]
        assert abs(found["mean"] - law.mean()) < 6 * errors["mean"] < 0.05 * law.std()
        assert abs(found["quantiles"]["0.5"] - law.median()) < 6 * errors["quantiles"]["0.5"] < 0.05 * law.std()


@pytest.mark.slow
def test_twelve_unknowns_pass_the_cross_check():
    """Their log density is a sum of more terms than NumPy adds at once."""
    experts = [ob.Experts([18 + i, 30 - i], cv=CV) for i in range(11)]
    model = ob.PoissonFrequency(ob.LogNormal(mu=3, sigma=1), COUNTS, experts=experts)
    assert ob.cross_check(model, draws=3000, seed=0).verdict == "pass"
