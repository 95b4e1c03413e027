"""Every distribution against SciPy's, truncation, and priors from statements."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import opbayes as ob

PAIRS = [
    (ob.GIG(nu=2, omega=4, phi=9), stats.geninvgauss(3, 12, scale=1.5)),
    (ob.Gamma(shape=3, scale=2), stats.gamma(3, scale=2)),
    (ob.InverseGamma(shape=5, scale=2), stats.invgamma(5, scale=2)),
    (ob.Normal(mean=-1, sd=2), stats.norm(-1, 2)),
    (ob.LogNormal(mu=1, sigma=0.7), stats.lognorm(0.7, scale=math.e)),
    (ob.HalfNormal(sigma=3), stats.halfnorm(scale=3)),
    (ob.Uniform(low=1, high=4), stats.uniform(1, 3)),
    (ob.Uniform(low=0, high=4).truncate(low=1), stats.uniform(1, 3)),
    (ob.Normal(mean=1, sd=2).truncate(0, 7), stats.truncnorm(-0.5, 3, 1, 2)),
    (ob.Normal(mean=0, sd=1).truncate(high=-12), stats.truncnorm(-np.inf, -12)),
    (ob.HalfNormal(sigma=1).truncate(1).truncate(high=2), stats.truncnorm(1, 2)),
    (ob.Gamma(shape=1, scale=2).truncate(low=3000), stats.expon(3000, 2)),
]


@pytest.mark.parametrize(("law", "peer"), PAIRS, ids=[repr(law) for law, _ in PAIRS])
def test_agrees_with_scipy(law, peer):
    levels = np.array([[1e-4, 0.3], [0.5, 0.99]])
    x = np.append(peer.ppf(levels), [-1e4, 1e4])
    for method, points in {"ppf": levels, "isf": levels, "pdf": x, "logpdf": x, "cdf": x[:-1], "sf": x[:-1]}.items():
        np.testing.assert_allclose(
            getattr(law, method)(points), getattr(peer, method)(points), rtol=1e-7, err_msg=method
        )
    assert (law.mean(), law.var(), law.std()) == pytest.approx((peer.mean(), peer.var(), peer.std()), rel=1e-7)
    assert tuple(law.ppf([0, 1])) == law.support() == peer.support()
    assert all(isinstance(value, float) for value in (law.cdf(1), law.ppf(0.5), law.pdf(1), law.rvs(random_state=1)))
    assert law.rvs((2, 3), np.random.RandomState(1)).shape == (2, 3)
    assert pickle.loads(pickle.dumps(law)).ppf(0.3) == law.ppf(0.3)


def test_truncation_far_in_the_tail():
    law = ob.LogNormal(mu=0, sigma=1).truncate(low=math.exp(9))
    assert law.median() == pytest.approx(math.exp(stats.norm.isf(stats.norm.sf(9) / 2)), rel=1e-10)
    gamma = ob.Gamma(shape=2000, scale=1 / 4000).truncate(low=1.1)
    assert gamma.mean() == pytest.approx(float(mp.gammainc(2001, 4400) / mp.gammainc(2000, 4400) / 4000), rel=1e-10)


def test_truncation_keeps_the_moments_of_a_power_tail():
    law = ob.InverseGamma(shape=2.01, scale=1).truncate(low=2)
    mean, second = (float(mp.gammainc(2.01 - k, 0, 0.5) / mp.gammainc(2.01, 0, 0.5)) for k in (1, 2))
    assert (law.mean(), law.var()) == pytest.approx((mean, second - mean**2), rel=1e-9)
    assert ob.InverseGamma(shape=0.9, scale=1).truncate(low=2).mean() == math.inf


def test_the_papers_prior_from_its_interval(reference):
    prior = ob.Gamma.from_interval(mean=0.5, between=(0.25, 0.75), probability=2 / 3)
    assert {"shape": prior.shape, "scale": prior.scale} == pytest.approx(
        reference("paper")["frequency"]["prior"], rel=1e-9
    )


@pytest.mark.parametrize("family", [ob.Gamma, ob.InverseGamma, ob.LogNormal, ob.Normal])
def test_statements_hold(family):
    law = family.from_mean_cv(mean=40, cv=0.3)
    assert (law.mean(), law.std()) == pytest.approx((40, 12))
    law = family.from_interval(mean=40, between=(25, 60), probability=0.8)
    assert (law.mean(), law.cdf(60) - law.cdf(25)) == pytest.approx((40, 0.8))
    assert family.from_quantiles({0.9: 70, 0.05: 20}).ppf([0.05, 0.9]) == pytest.approx([20, 70])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ob.Gamma.from_interval(mean=0.5, between=(2, 3), probability=0.9), "no gamma prior"),
        (lambda: ob.Gamma.from_interval(mean=0.5, between=(0.6, 2), probability=0.1), "several gamma priors"),
        (lambda: ob.Gamma.from_interval(mean=0.5, between=(1, 0.2), probability=0.5), "lower one first"),
        (lambda: ob.Gamma.from_quantiles({0.1: 3, 0.9: 2}), "must be below"),
        (lambda: ob.Gamma(shape=0, scale=1), "shape must be above 0"),
        (lambda: ob.Gamma(shape=10**400, scale=1), "finite number"),
        (lambda: ob.Normal(mean="1", sd=1), "finite number"),
        (lambda: ob.Gamma(shape=1, scale=1).truncate(high=-1), "no mass"),
        (lambda: ob.Gamma(shape=1, scale=1).truncate(2, 1), "must be below"),
        (lambda: ob.Gamma(shape=1, scale=1).cdf([1, math.nan]), "NaN"),
        (lambda: ob.Gamma(shape=1, scale=1).ppf(99.9), "between 0 and 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ob.InputError, match=message):
        call()
