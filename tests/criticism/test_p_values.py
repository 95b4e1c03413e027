"""Each p-value, range and evidence against an independent formula. Monte Carlo margins are five standard errors."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from opbayes.criticism import check_conflict, check_fit, compare_families
from opbayes.distributions import Gamma, Normal
from opbayes.evidence import surprise
from opbayes.evidence.experts import Experts
from opbayes.evidence.order_statistics import Ladder
from opbayes.models import LognormalSeverity, NegativeBinomialFrequency, ParetoSeverity, PoissonFrequency


def assert_p(found, tail, replicates=surprise.FIRST_BATCH):
    assert found == pytest.approx(2 * tail, abs=10 * math.sqrt(tail / replicates) + 2 / replicates)


def test_the_total_count_is_negative_binomial_under_a_gamma_prior():
    model = PoissonFrequency(Gamma(shape=4, scale=2), [20, 31, 9], volumes=[2, 2.5, 0.5])
    assert_p(check_conflict(model, seed=1).data[0].p_value, stats.nbinom(4, 1 / 11).sf(59))


def test_the_typical_loss_is_held_against_prior_and_opinion():
    losses = np.exp([1.0, 1.4, 0.3, 2.1])
    model = LognormalSeverity(Normal(mean=0, sd=1), losses, sigma=0.8, experts=Experts([0.4], sd=1))
    assert_p(check_conflict(model, seed=1).data[0].p_value, stats.norm(0.2, math.sqrt(0.5 + 0.64 / 4)).sf(1.2))


@pytest.mark.parametrize("opinion", [0.2, 3.0, 25.0])
def test_an_opinion_on_a_rate_is_held_against_prior_and_counts(opinion):
    model = PoissonFrequency(Gamma(shape=2, scale=1), [3, 1, 4], experts=Experts([opinion], cv=0.4))
    rate, xi = stats.gamma(10, scale=1 / 4), 0.4**-2
    above = integrate.quad(lambda x: rate.pdf(x) * stats.gamma.sf(opinion, xi, scale=x / xi), 0, 30, epsabs=0)[0]
    assert check_conflict(model, seed=1).opinions[0].p_value == pytest.approx(2 * min(above, 1 - above), rel=1e-4)


def test_an_opinion_of_unknown_precision_averages_over_its_prior():
    experts = Experts([3.0], sd=Gamma(shape=4, scale=0.25))
    model = LognormalSeverity(Normal(mean=0, sd=0.5), sigma=1, experts=experts)
    sd = stats.gamma(4, scale=0.25)
    above = integrate.quad(lambda s: sd.pdf(s) * stats.norm.sf(3, scale=math.hypot(s, 0.5)), 0, 20)[0]
    assert check_conflict(model, seed=1).opinions[0].p_value == pytest.approx(2 * above, rel=1e-3)


def test_each_forecast_uses_only_earlier_years():
    counts, volumes = np.array([900, 1030, 2100, 1010]), np.array([1, 1, 2, 1])
    backtest = check_fit(PoissonFrequency(Gamma(shape=3, scale=200), counts, volumes=volumes), seed=2).backtest
    for year, count in enumerate(counts):
        exposure = 1 / 200 + volumes[:year].sum()
        law = stats.nbinom(3 + counts[:year].sum(), exposure / (exposure + volumes[year]))
        assert_p(backtest.p_value[year], min(law.cdf(count), law.sf(count - 1)))
        assert law.cdf(backtest.high[year]) == pytest.approx(0.975, abs=0.018)


def test_the_range_of_a_small_count_is_exact():
    counts = np.array([0, 1, 0, 0, 3, 1])
    backtest = check_fit(PoissonFrequency(Gamma(shape=2, scale=0.5), counts), seed=2).backtest
    exposure = 2 + np.arange(6)
    law = stats.nbinom(2 + np.cumsum(counts) - counts, exposure / (exposure + 1))
    np.testing.assert_array_equal([backtest.low, backtest.expected, backtest.high], law.ppf([[0.025], [0.5], [0.975]]))


def test_a_forecast_with_two_unknowns_matches_a_refit():
    counts = [30, 55, 21, 44, 75]
    model = NegativeBinomialFrequency(Gamma(shape=3, scale=12), counts, dispersion=Gamma(shape=2, scale=10))
    p = model.replace(counts=counts[:-1]).posterior.rvs(40_000, 1)
    above = stats.nbinom.sf(74, p["dispersion"], p["dispersion"] / (p["dispersion"] + p["rate"])).mean()
    assert_p(check_fit(model, seed=3).backtest.p_value[-1], above)


def test_the_largest_loss_is_held_against_its_predictive_law():
    losses = [1.1, 1.3, 1.2, 2.0, 9.0]
    index = stats.gamma(25, scale=1 / (5 + np.log(losses).sum()))
    above = integrate.quad(lambda g: index.pdf(g) * (1 - (1 - 9.0**-g) ** 5), 0, 30)[0]
    model = ParetoSeverity(Gamma(shape=20, scale=0.2), losses, threshold=1)
    assert_p(check_fit(model, seed=1).tests[0].p_value, above)


@pytest.mark.parametrize("size", [30, 5000])
def test_the_statistics_are_what_their_names_say(size):
    losses = stats.pareto(1.5).isf((np.arange(size) + 0.5) / size)
    model = ParetoSeverity(Gamma(shape=2, scale=1), losses, threshold=1)
    top = max(size // 10, 4)
    hill = np.log(losses[:top] / losses[top]).mean()
    assert check_fit(model, seed=0).tests[1].observed == pytest.approx(hill, rel=0.03)
    assert check_conflict(model, seed=0).data[0].observed == pytest.approx(stats.gmean(losses), rel=0.01)


def test_the_ladder_has_the_law_of_order_statistics():
    losses = np.arange(1.0, 1001)
    ladder = Ladder(ParetoSeverity(Gamma(shape=2, scale=1), threshold=1), losses[::-1])
    np.testing.assert_array_equal(ladder.losses, 1001 - ladder.ranks)
    assert ladder.weights.sum() == 1000
    draws = ladder.uniform(4000, np.random.default_rng(0))
    for column, rank in zip(draws.T, ladder.ranks, strict=True):
        assert stats.kstest(column, stats.beta(rank, 1001 - rank).cdf).pvalue > 1e-6


def test_a_replicate_equal_to_the_data_is_no_evidence():
    test = surprise.simulate("constant", 0.1 + 0.2, lambda size: np.full(size, 0.3), 0.01)
    assert (test.p_value, test.flagged) == (1, False)


@pytest.mark.parametrize("threshold", [0.01, 1e-5])
def test_any_threshold_can_be_reached(threshold):
    test = surprise.simulate("far", 9.0, np.random.default_rng(0).standard_normal, threshold)
    assert test.flagged and test.p_is_bound


def test_evidence_is_that_of_the_data_given_the_opinions():
    logs = np.array([0.3, 1.1, 0.7])
    lognormal = LognormalSeverity(Normal(mean=0, sd=1), np.exp(logs), sigma=0.5, experts=Experts([2.0], sd=1))
    expected = stats.multivariate_normal(np.ones(3), 0.25 * np.eye(3) + 0.5).logpdf(logs) - logs.sum()
    assert compare_families(lognormal).candidates[0].log_evidence == pytest.approx(expected, abs=1e-9)


def test_a_rival_is_compared_by_its_bayes_factor():
    counts = np.array([3, 9, 4])

    def evidence(shape, rate):
        total = shape + counts.sum()
        gammas = special.gammaln(total) - special.gammaln(shape) - special.gammaln(counts + 1).sum()
        return gammas + shape * math.log(rate) - total * math.log(rate + 3)

    model = PoissonFrequency(Gamma(shape=20, scale=0.05), counts)
    comparison = compare_families(model, {"busy": model.replace(prior=Gamma(shape=5, scale=1))})
    assert comparison.candidates[1].log_bayes_factor == pytest.approx(evidence(5, 1) - evidence(20, 20))
    assert comparison.best == "busy" and "'busy' predicts the counts better" in comparison.findings[0]
