"""The shared quadrature, on densities whose answers are known exactly."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import opbayes as ob
from opbayes.inference.quadrature import QuadraturePosterior, slices

WIDE = ob.Normal(mean=0, sd=10)


def with_density(log_density, priors, main):
    return QuadraturePosterior(priors, lambda p: log_density(p) - sum(priors[k]._logpdf(p[k]) for k in priors), main)


def normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * math.sqrt(2 * math.pi))


def assert_moments(posterior, expected):
    for name, (mean, sd) in expected.items():
        assert (posterior[name].mean(), posterior[name].std()) == pytest.approx((mean, sd), rel=1e-5), name


def test_finds_narrow_mass_far_from_the_prior():
    posterior = with_density(lambda p: normal(p["x"], 3000, 1e-4) + 7, {"x": WIDE}, "x")
    assert_moments(posterior, {"x": (3000, 1e-4)})
    assert posterior.log_marginal_likelihood == pytest.approx(7, abs=1e-6)


def test_follows_a_thin_curved_ridge_in_three_dimensions():
    def banana(p):
        return normal(p["a"], 1, 0.2) + normal(p["b"], p["a"] ** 2, 0.01) + normal(p["c"], p["b"], 0.05)

    posterior = with_density(banana, dict.fromkeys("abc", WIDE), "c")
    variance = 4 * 0.2**2 + 2 * 0.2**4 + 0.01**2
    assert_moments(posterior, {"a": (1, 0.2), "b": (1.04, variance**0.5), "c": (1.04, (variance + 0.05**2) ** 0.5)})
    draws = posterior.rvs(20_000, random_state=0)
    assert stats.kstest((draws["b"] - draws["a"] ** 2) / 0.01, "norm").pvalue > 1e-4  # false alarm: 1e-4


def test_keeps_both_modes_when_the_experts_contradict_the_prior():
    opinions = 9 + np.array([-0.02, 0, 0.02, 0.01, -0.01, 0.03, -0.03, 0])
    spread = ob.LogNormal(mu=0, sigma=2)
    model = ob.LognormalSeverity(ob.Normal(mean=0, sd=1), sigma=1, experts=ob.Experts(opinions, sd=spread))
    # Given the experts' sd, mu is normal; that leaves one integral.
    sd = np.exp(np.linspace(-9, 6, 20_001))
    precision = 1 + 8 / sd**2
    log_weight = (
        normal(np.log(sd), 0, 2) - 7 * np.log(sd) - 4 * opinions.var() / sd**2 + normal(9, 0, np.sqrt(1 + sd**2 / 8))
    )
    weight, centre = np.exp(log_weight - log_weight.max()), 72 / sd**2 / precision
    mean = np.average(centre, weights=weight)
    share = np.average(sd < 0.3, weights=weight)
    assert 0.05 < share < 0.95
    assert_moments(
        model.posterior, {"mu": (mean, np.average((centre - mean) ** 2 + 1 / precision, weights=weight) ** 0.5)}
    )
    draws = model.posterior.rvs(20_000, random_state=0)
    assert np.array_equal(draws["mu"] > 7, draws["expert_sd"] < 0.3)


def test_funnel_of_one_expert_with_unknown_precision():
    model = ob.LognormalSeverity(ob.Normal(mean=0, sd=1), sigma=1, experts=ob.Experts([1], sd=ob.HalfNormal(sigma=1)))

    def expectation(function):
        return integrate.quad(
            lambda s: function(s) * stats.halfnorm.pdf(s) * stats.norm.pdf(1, 0, math.hypot(1, s)), 0, 12
        )[0]

    area = expectation(lambda s: 1)
    mean = expectation(lambda s: 1 / (1 + s * s)) / area
    second = expectation(lambda s: 1 / (1 + s * s) ** 2 + s * s / (1 + s * s)) / area
    assert_moments(model.posterior, {"mu": (mean, math.sqrt(second - mean**2))})
    assert model.log_marginal_likelihood == pytest.approx(math.log(area), abs=1e-7)


@pytest.mark.parametrize("prior", [ob.Gamma(shape=0.3, scale=2), ob.Gamma(shape=4, scale=1).truncate(1.1, 2)])
def test_agrees_with_the_closed_form(prior):
    model = ob.PoissonFrequency(prior, [0, 3, 1], experts=ob.Experts([0.7], cv=0.5))
    posterior, exact = QuadraturePosterior(model.priors, model.log_likelihood, "rate"), model.posterior["rate"]
    assert_moments(posterior, {"rate": (exact.mean(), exact.std())})
    assert posterior["rate"].ppf([1e-6, 0.999]) == pytest.approx(exact.ppf([1e-6, 0.999]), rel=1e-6)
    assert posterior["rate"].mode() == pytest.approx(exact.mode(), rel=1e-5)
    assert posterior.log_marginal_likelihood == pytest.approx(model.log_marginal_likelihood, abs=1e-7)


@pytest.mark.parametrize(("shape", "sd"), [(2.05, 1 / 1.05 / 0.05**0.5), (1.5, math.inf)])
def test_power_tails(shape, sd):
    posterior = ob.LognormalSeverity(WIDE, sigma=ob.InverseGamma(shape=shape, scale=1)).posterior
    assert_moments(posterior, {"sigma": (1 / (shape - 1), sd)})


def test_an_improper_posterior_is_an_error():
    model = ob.PoissonFrequency(
        ob.Gamma(shape=2, scale=1), [1], experts=ob.Experts([1, 1, 1], cv=ob.HalfNormal(sigma=1))
    )
    with pytest.raises(ob.NumericalError, match="improper"):
        model.posterior["rate"]


def test_a_mode_next_to_a_panels_edge():
    counts = [12, 31, 18, 25, 9, 40]
    model = ob.NegativeBinomialFrequency(ob.Gamma(shape=4, scale=5), counts, dispersion=5)
    rate = np.linspace(21, 22, 100_001)
    density = stats.gamma(4, scale=5).logpdf(rate) + stats.nbinom(5, 5 / (5 + rate[:, None])).logpmf(counts).sum(axis=1)
    assert model.mode() == pytest.approx(rate[density.argmax()], abs=1e-4)


def test_the_quantiles_of_many_slices_at_once():
    shapes, scores = np.geomspace(0.5, 1e4, 40), np.linspace(-6, 6, 25)

    def log_gammas(rows, t):
        return stats.loggamma.logpdf(t, shapes[rows, None])

    with np.errstate(all="ignore"):
        found = slices.quantiles(log_gammas, slices.cover(log_gammas, shapes.size, [(0, 1)]), scores, 1024)
    law, tails = stats.loggamma(shapes[:, None]), stats.norm.sf(np.abs(scores))
    expected = np.where(scores < 0, law.ppf(tails), law.isf(tails))
    assert np.abs((found - expected) / law.std()).max() < 1e-4
