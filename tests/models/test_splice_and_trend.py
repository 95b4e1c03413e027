"""Splices and trends: posteriors against direct sums, twins, and bad input. All data here is made up."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import opbayes as ob
from opbayes.testing import assert_calibrated, assert_model_matches

LOSSES = np.array([1, 1.2, 1.2, 1.5, 1.9, 2.4, 3, 3.3, 4, 5, 5.5, 9, 14, 30])
COUNTS, VOLUMES = np.array([3, 6, 4, 9, 8, 13]), np.array([1, 1, 0.8, 1.2, 1, 1.1])
INDEX, RATE, TREND = ob.Gamma(shape=12, scale=0.2), ob.Gamma(shape=5, scale=2), ob.Normal(mean=0, sd=0.2)
EXPERTS, UNKNOWN = ob.Experts([2.5, 1.8], cv=0.4), ob.LogNormal(mu=-0.8, sigma=0.3)
PARETO = ob.ParetoSeverity(INDEX, LOSSES, threshold=1, experts=EXPERTS)
SCALE = ob.Gamma(shape=4, scale=1)
MODELS = {
    "pareto": PARETO.spliced(tail_from=4),
    "gpd, known share": ob.GPDSeverity(INDEX, LOSSES, scale=SCALE).spliced(tail_from=4, tail_share=0.4),
    "lognormal, four unknowns": ob.LognormalSeverity(
        ob.Normal(mean=1, sd=0.7), LOSSES, sigma=ob.Gamma(shape=10, scale=0.1), experts=ob.Experts([1, 2], sd=UNKNOWN)
    ).spliced(tail_from=3, tail_share=ob.Beta(a=2, b=3).truncate(low=0.1)),
    "poisson": ob.PoissonFrequency(RATE, COUNTS, volumes=VOLUMES, trend=TREND, experts=ob.Experts([12], cv=0.3)),
    "poisson, known trend": ob.PoissonFrequency(RATE, COUNTS, trend=0.2, midpoints=[0.8, 0.5, 0.5, 0.5, 0.5, 0.25]),
    "negative binomial": ob.NegativeBinomialFrequency(RATE, COUNTS, dispersion=ob.Gamma(shape=6, scale=2), trend=TREND),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@every_model
def test_nuts_agrees_with_the_posterior(model):
    check = assert_model_matches(model, draws=4000)
    assert check.identity.constant == pytest.approx(model.log_marginal_likelihood, abs=1e-6)
    point = model.posterior.rvs(3, 0)
    assert pickle.loads(pickle.dumps(model)).log_likelihood(point) == pytest.approx(model.log_likelihood(point))


@pytest.mark.slow
@every_model
def test_is_calibrated(model):
    assert set(assert_calibrated(model, fits=100).ranks) == {*model.priors, "log likelihood"}


def test_a_splice_is_its_tail_and_a_share():
    spliced, large = MODELS["pareto"], LOSSES[LOSSES >= 4]
    tail = stats.gamma(12 + large.size, scale=1 / (5 + np.log(large / 4).sum()))
    assert spliced.replace(experts=None).posterior["tail_index"].ppf([0.01, 0.9]) == pytest.approx(
        tail.ppf([0.01, 0.9])
    )
    assert spliced.posterior["tail_share"] == ob.Beta(a=6.5, b=8.5)
    alone = PARETO.replace(losses=large, threshold=4).log_marginal_likelihood
    assert spliced.log_marginal_likelihood == pytest.approx(alone + stats.betabinom(14, 0.5, 0.5).logpmf(6))
    assert spliced.update([2, 50]).posterior["tail_share"] == ob.Beta(a=7.5, b=9.5)


def test_a_share_takes_any_prior_between_0_and_1():
    share = PARETO.spliced(tail_from=4, tail_share=ob.Uniform(low=0, high=1)).posterior["tail_share"]
    assert (share.mean(), share.std()) == pytest.approx((7 / 16, stats.beta(7, 9).std()), rel=1e-6)


def test_the_law_of_a_spliced_loss():
    model, p = MODELS["pareto"], {"tail_index": 2.5, "tail_share": 0.3}

    def sf(x):
        return 0.3 * stats.pareto(2.5, scale=4).sf(x) + 0.7 * np.mean(LOSSES[:8] > x)

    points = np.array([0.5, 1, 1.2, 2, 3.9, 4, 50])
    assert np.exp(model.log_sf(points, p)) == pytest.approx([sf(x) for x in points])
    assert model.isf(np.array([0.99, 0.8, 0.31, 0.01]), p) == pytest.approx([1, 1.2, 3.3, 4 * 30**0.4])
    for order, end in ((1, 2.0), (2, 2.0), (1, 20.0), (2, 20.0)):
        breaks = [x for x in LOSSES[:9] if x < end]
        expected = integrate.quad(lambda x, k=order: k * x ** (k - 1) * sf(x), 0, end, points=breaks)[0]
        assert model.limited_moment(end, order, p) == pytest.approx(expected)


def test_at_the_threshold_there_is_no_splice():
    assert type(PARETO.spliced(tail_from=1)) is ob.ParetoSeverity
    assert type(MODELS["pareto"].spliced(tail_from=1)) is ob.ParetoSeverity


def test_an_empty_body_or_tail_is_said():
    assert "taken to be 2" in PARETO.replace(losses=[3, 4]).spliced(tail_from=2).warnings[0]
    assert "no loss reaches" in PARETO.spliced(tail_from=100).warnings[0]


def test_a_trend_against_a_direct_sum():
    rate, trend = np.linspace(2, 40, 600)[:, None], np.linspace(-0.4, 0.9, 500)
    means = rate[..., None] * VOLUMES * np.exp(trend[:, None] * np.arange(-6, 0))
    log_joint = stats.gamma(5, scale=2).logpdf(rate) + stats.norm(0, 0.2).logpdf(trend)
    log_joint += stats.poisson(means).logpmf(COUNTS).sum(-1) + stats.gamma(1 / 0.09, scale=0.09 * rate).logpdf(12)
    weights, posterior = special.softmax(log_joint), MODELS["poisson"].posterior
    assert posterior["rate"].mean() == pytest.approx((weights * rate).sum(), rel=1e-6)
    assert posterior["trend"].mean() == pytest.approx((weights * trend).sum(), rel=1e-6)


def test_a_known_trend_keeps_the_closed_form_and_a_part_year_its_midpoint():
    exposure = np.exp(0.2 * np.array([-5.7, -5, -4, -3, -2, -1.25])).sum()
    posterior = MODELS["poisson, known trend"].posterior
    assert posterior.method == "closed form"
    assert posterior["rate"].mean() == pytest.approx((5 + COUNTS.sum()) / (0.5 + exposure))


def test_the_references(shared_data, reference):
    cell, expected = ob.load_model(shared_data / "danish.toml").cells["fire"], reference("extensions")
    poisson, stated = cell.frequency.replace(trend=ob.Normal(mean=0, sd=0.1)), cell.severity
    overdispersed = ob.NegativeBinomialFrequency(
        poisson.prior,
        poisson.counts,
        experts=poisson.experts,
        trend=poisson.priors["trend"],
        dispersion=ob.Gamma(shape=2, scale=25),
    )
    gpd = ob.GPDSeverity(
        stated.prior, stated.losses, threshold=1, experts=stated.experts, scale=ob.Gamma(shape=2, scale=5)
    ).spliced(tail_from=10)
    assert gpd.posterior["tail_share"] == ob.Beta(a=109.5, b=2058.5)
    splice = {name: expected["splice"]["parameters"][name] for name in ("tail_index", "scale")}
    for model, parameters in zip(
        (poisson, overdispersed, gpd), (*list(expected["trend"].values())[1:], splice), strict=True
    ):
        for name, moments in parameters.items():
            law = model.posterior[name]
            assert {"mean": law.mean(), "sd": law.std()} == pytest.approx(moments, rel=2e-6)
    assert ob.Cell(cell.frequency, gpd).annual_loss().quantile() == pytest.approx(expected["splice"]["var"], rel=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PARETO.spliced(tail_from=0.5), "cannot lie below the threshold"),
        (lambda: PARETO.spliced(tail_from="average"), "tail_from must be a finite number"),
        (lambda: PARETO.spliced(tail_from=1, tail_share=0.5), "leave out tail_share"),
        (lambda: PARETO.spliced(tail_from=4, tail_share=1), "strictly between 0 and 1"),
        (lambda: PARETO.spliced(tail_from=4, tail_share=INDEX), "use a beta prior"),
        (lambda: ob.PoissonFrequency(RATE, trend=TREND), "a trend needs years of counts"),
        (lambda: ob.PoissonFrequency(RATE, COUNTS, trend=100), "5% is 0.05"),
        (lambda: ob.PoissonFrequency(RATE, COUNTS, midpoints=[0.5]), "for each of the 6 counts"),
        (
            lambda: MODELS["negative binomial"].replace(experts=[ob.Experts([9], cv=UNKNOWN)] * 10),
            "13 unknowns.*most 12",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ob.InputError, match=message):
        make()


@pytest.mark.parametrize(("a", "b"), [(0.5, 0.5), (3, 0.7), (109.5, 2058.5)])
def test_the_beta_law_is_scipys(a, b):
    ours, peer, levels = ob.Beta(a=a, b=b), stats.beta(a, b), np.array([1e-6, 0.2, 0.9])
    x = peer.ppf(levels)
    assert ours.ppf(levels) == pytest.approx(x)
    assert (ours.logpdf(x), ours.sf(x)) == (pytest.approx(peer.logpdf(x)), pytest.approx(peer.sf(x)))
    assert (ours.mean(), ours.std()) == pytest.approx((peer.mean(), peer.std()))
    upper = ours.truncate(low=x[1])
    assert (upper.median(), upper.logpdf(x[2])) == pytest.approx((peer.ppf(0.6), peer.logpdf(x[2]) - np.log(0.8)))
