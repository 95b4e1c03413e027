"""The hierarchical industry prior as a distribution. Expected values come from SciPy's laws on plain grids."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import opbayes as ob
from opbayes.criticism.sensitivity import widen
from opbayes.errors import InputError

COUNTS, VOLUMES = np.array([10, 25, 0, 14]), np.array([5, 6, 0.5, 4])
LOSSES = [[2.2, 3, 9, 2.5], [2.1, 4, 2.6], [], [30, 2.4, 5, 3.3, 2.05]]
RATE = ob.fit_rate_prior(COUNTS, VOLUMES, method="hierarchical")
MU = ob.fit_mu_prior(LOSSES, sigma=0.8, method="hierarchical", sd=ob.Uniform(low=0.3, high=1))


def mixture(log_weights, component):
    weights = special.softmax(log_weights)
    return lambda method, x: np.sum(weights * getattr(component, method)(x))


def test_a_rates_prior_is_the_mixture_of_gammas():
    mean, cv = np.exp(np.meshgrid(np.linspace(-6, 12, 1200), np.linspace(-4.5, 4, 80)))
    log_weights = stats.norm(math.log(49 / 15.5), 2).logpdf(np.log(mean)) + stats.norm(-0.5, 0.8).logpdf(np.log(cv))
    for count, volume in zip(COUNTS, VOLUMES, strict=True):
        log_weights += stats.nbinom(cv**-2, 1 / (1 + mean * volume * cv**2)).logpmf(count)
    expected = mixture(log_weights, stats.gamma(cv**-2, scale=mean * cv**2))
    for x in (1e-4, 0.5, 3, 40):
        assert RATE.prior.pdf(x) == pytest.approx(expected("pdf", x), rel=1e-5)
        assert RATE.prior.sf(x) == pytest.approx(expected("sf", x), rel=1e-5)
    weights = special.softmax(log_weights)
    assert RATE.prior.mean() == pytest.approx(np.sum(weights * mean), rel=1e-5)
    assert RATE.estimates == pytest.approx({"mean": np.sum(weights * mean), "cv": np.sum(weights * cv)}, rel=1e-5)


def test_mus_prior_is_the_mixture_of_normals():
    nodes, weights = np.polynomial.legendre.leggauss(30)
    mean, sd = np.meshgrid(np.linspace(-6, 9, 300), 0.65 + 0.35 * nodes)
    log_weights = stats.norm(np.log(np.concatenate(LOSSES)).mean(), 5).logpdf(mean) + np.log(weights)[:, None]
    for losses in filter(None, LOSSES):
        log_weights += stats.norm(mean, np.sqrt(sd**2 + 0.64 / len(losses))).logpdf(np.log(losses).mean())
    expected = mixture(log_weights, stats.norm(mean, sd))
    for x in (-4, 1, 2.5, 8):
        assert MU.prior.pdf(x) == pytest.approx(expected("pdf", x), rel=1e-6)
    assert (MU.banks, MU.banks_left_out) == (3, 1)


def test_bounds_cut_the_mixture():
    whole, cut = RATE.prior, RATE.prior.truncate(low=2).truncate(high=6)
    mass = whole.cdf(6) - whole.cdf(2)
    assert cut.pdf([1, 3, 7]) == pytest.approx([0, whole.pdf(3) / mass, 0])
    assert cut.mean() == pytest.approx(integrate.quad(lambda x: x * whole.pdf(x), 2, 6)[0] / mass)
    assert cut.cdf(cut.ppf([1e-6, 0.3, 0.999])) == pytest.approx([1e-6, 0.3, 0.999])
    assert stats.kstest(cut.rvs(2000, 0), cut.cdf).pvalue > 1e-4  # false alarm: 1e-4
    assert cut.pdf(cut.mode()) >= cut.pdf(np.linspace(2, 6, 99)).max()
    assert cut.describe() == {"family": "hierarchical", "banks": 4, "mean": whole.mean(), "sd": whole.std()} | {
        "low": 2,
        "high": 6,
    }


def test_it_pickles_without_its_table():
    prior = RATE.prior.truncate(low=1)
    median, packed = prior.median(), pickle.dumps(prior)
    copy = pickle.loads(packed)
    assert len(packed) < 1000
    assert (copy, hash(copy), copy.median()) == (prior, hash(prior), median)
    assert copy != RATE.prior


def test_the_pumps(shared_data, reference):
    pumps = np.loadtxt(shared_data / "pumps.csv", delimiter=",", skiprows=1)
    fit = ob.fit_rate_prior(*pumps[:9, 1:].T, method="hierarchical", mean=ob.LogNormal(mu=0, sigma=1.5))
    model = ob.PoissonFrequency(fit.prior, pumps[9:, 1], volumes=pumps[9:, 2], experts=ob.Experts([1.5], cv=0.4))
    laws = {**model.posterior, **model.industry_posterior}
    for name, expected in reference("extensions")["hierarchy"]["parameters"].items():
        assert {"mean": laws[name].mean(), "sd": laws[name].std()} == pytest.approx(expected, rel=1e-6)


def test_without_data_of_its_own_the_bank_leaves_the_industry_as_the_peers_have_it():
    found = ob.LognormalSeverity(MU.prior, sigma=1).industry_posterior
    assert [law.mean() for law in found.values()] == pytest.approx(list(MU.estimates.values()), rel=1e-5)
    assert [law.std() for law in found.values()] == pytest.approx(list(MU.standard_errors.values()), rel=1e-5)


def test_where_the_bank_lies_among_its_peers():
    losses = [np.exp(centre + np.array([-1, 0, 1])) for centre in (0, 1, 3, 4)]
    prior = ob.fit_mu_prior(losses, method="hierarchical").prior
    standing = ob.LognormalSeverity(prior, np.full(50, math.exp(3.5)), sigma=1).among_peers()
    assert (standing.peers, standing.peers_below) == (pytest.approx((0, 1, 3, 4)), 3)
    fitted = stats.norm(2, math.sqrt(2.5 - 1 / 3)).interval(0.9)
    assert standing.fitted_interval == pytest.approx(fitted)
    assert standing.widening == pytest.approx(np.ptp(prior.interval(0.9)) / np.ptp(fitted))
    assert ob.LognormalSeverity(MU.prior, sigma=1).among_peers().widening is None  # the banks look alike


def test_widening_doubles_the_spread_of_the_logarithm():
    levels = [0.01, 0.5, 0.9]
    logs, wider = np.log(RATE.prior.ppf(levels)), np.log(widen(RATE.prior, True).ppf(levels))
    assert wider == pytest.approx(2 * logs - logs[1])
    assert widen(RATE.prior.truncate(low=1), True).support() == (1, math.inf)


@pytest.mark.parametrize("counts", [[5, 9], [10, 10, 10], [0, 0, 0]])
def test_what_the_likelihood_refuses_points_to_the_hierarchy(counts):
    with pytest.raises(InputError, match='"hierarchical"'):
        ob.fit_rate_prior(counts)
    assert ob.fit_rate_prior(counts, method="hierarchical").estimates["cv"] > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ob.fit_rate_prior([3], method="hierarchical"), "at least 2 banks"),
        (lambda: ob.fit_mu_prior([[], []], sigma=1, method="hierarchical"), "a bank with a loss"),
        (lambda: ob.fit_rate_prior(COUNTS, cv=ob.HalfNormal(sigma=1)), "only a hierarchy"),
        (lambda: ob.fit_rate_prior(COUNTS, method="hierarchical", cv=0.5), "takes a prior"),
        (lambda: ob.fit_rate_prior(COUNTS, method="hierarchical", mean=ob.Normal(mean=3, sd=1)), "low = 0"),
        (lambda: ob.PoissonFrequency(MU.prior.truncate(low=0)), "describes mu"),
        (lambda: ob.LognormalSeverity(MU.prior, sigma=RATE.prior), "cannot be that of sigma"),
        (lambda: ob.Experts([1], cv=RATE.prior), "not the experts' cv"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_industry_given_a_lone_loss_whose_sigma_may_vanish():
    """The bank's mu then has a spike at the loss. Integrated out, it leaves a smooth density."""
    prior = ob.fit_mu_prior(
        LOSSES, sigma=0.8, method="hierarchical", mean=ob.Normal(mean=1, sd=1), sd=ob.Uniform(low=0.3, high=1)
    ).prior
    model = ob.LognormalSeverity(prior, [3.0], sigma=ob.HalfNormal(sigma=1))
    assert model.posterior["mu"].spikes() == pytest.approx([math.log(3)], abs=1e-5)
    nodes, weights = np.polynomial.legendre.leggauss(120)
    mean, sd, sigma = np.meshgrid(1 + 5 * nodes, 0.65 + 0.35 * nodes, 4 + 4 * nodes, indexing="ij")
    mass = np.einsum("i,j,k->ijk", weights, weights, weights) * stats.norm.pdf(mean, 1) * stats.halfnorm.pdf(sigma)
    mass *= stats.norm.pdf(math.log(3), mean, np.hypot(sd, sigma))
    for losses in filter(None, LOSSES):
        mass *= stats.norm.pdf(np.log(losses).mean(), mean, np.sqrt(sd**2 + 0.64 / len(losses)))
    for law, values in zip(model.industry_posterior.values(), (mean, sd), strict=True):
        first, second = (np.average(values**power, weights=mass) for power in (1, 2))
        assert (law.mean(), law.var()) == pytest.approx((first, second - first**2), rel=1e-5)
