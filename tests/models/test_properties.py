"""Updating, units and bad input."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import opbayes as ob
from tests.examples import FREQUENCY, SEVERITY

MU = ob.Normal(mean=1, sd=2)
losses = st.lists(st.floats(1, 1e6), max_size=12)
years = st.lists(st.tuples(st.integers(0, 10_000), st.floats(0.01, 100)), max_size=8)


def summary(model):
    return [model.log_marginal_likelihood, *(f() for law in model.posterior.values() for f in (law.mean, law.std))]


@given(years.flatmap(lambda rows: st.tuples(st.just(rows), st.permutations(rows))))
def test_years_in_any_order_equal_one_batch(orders):
    stepwise = FREQUENCY.first(0)
    for count, volume in orders[1]:
        stepwise = stepwise.update(counts=[count], volumes=[volume])
    batch = FREQUENCY.replace(counts=[count for count, _ in orders[0]], volumes=[volume for _, volume in orders[0]])
    assert summary(stepwise) == pytest.approx(summary(batch), rel=1e-10)


@given(losses.flatmap(lambda x: st.tuples(st.just(x), st.permutations(x))), st.booleans())
def test_losses_in_any_order_equal_one_batch(orders, pareto):
    empty = SEVERITY.first(0) if pareto else ob.LognormalSeverity(MU, sigma=2, experts=ob.Experts([1, 2]))
    chained, evidence = empty.posterior[empty.parameter], empty.log_marginal_likelihood
    stepwise = empty
    for loss in orders[1]:
        stepwise = stepwise.update(losses=[loss])
        step = empty.replace(prior=chained, losses=[loss], experts=None)  # yesterday's posterior as today's prior
        chained, evidence = step.posterior[empty.parameter], evidence + step.log_marginal_likelihood
    batch = summary(empty.replace(losses=orders[0]))
    assert summary(stepwise) == pytest.approx(batch, rel=1e-9)
    assert [evidence, chained.mean(), chained.std()] == pytest.approx(batch, rel=1e-9)


def test_experts_can_arrive_later():
    later = FREQUENCY.update(experts=ob.Experts([0.4], cv=0.2))
    assert summary(later) == summary(FREQUENCY.replace(experts=ob.Experts([0.7, 0.4], cv=[0.5, 0.2])))


@settings(max_examples=12)
@given(losses, st.floats(-12, 20))
@pytest.mark.filterwarnings("ignore::opbayes.ModelWarning")
def test_the_currency_unit_changes_only_what_it_should(values, log_unit):
    def models(unit):
        x, shift = np.array(values) * unit, math.log(unit)
        lognormal = ob.LognormalSeverity(ob.Normal(mean=1 + shift, sd=2), x, sigma=2, experts=ob.Experts([shift], sd=1))
        return (
            SEVERITY.replace(losses=x, threshold=unit),
            lognormal,
            lognormal.replace(threshold=unit, sigma=ob.Gamma(shape=8, scale=0.25)),
            ob.GPDSeverity(SEVERITY.prior, x, threshold=unit, scale=ob.Gamma(shape=3, scale=unit)),
        )

    unit = math.exp(log_unit)
    for before, after in zip(models(1.0), models(unit), strict=True):
        assert after.log_marginal_likelihood == pytest.approx(
            before.log_marginal_likelihood - len(values) * log_unit, abs=1e-6
        )
        for name, law in before.posterior.items():
            shift, factor = log_unit * (name == "mu"), unit if name == "scale" else 1
            found = (after.posterior[name].mean() - shift) / factor, after.posterior[name].std() / factor
            assert found == pytest.approx((law.mean(), law.std()), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FREQUENCY.replace(counts=[1, -1]), "entry 2 is -1"),
        (lambda: FREQUENCY.replace(counts=[1.5]), "whole numbers"),
        (lambda: FREQUENCY.replace(counts=[math.nan]), "finite"),
        (lambda: FREQUENCY.replace(counts=["1"]), "list of numbers"),
        (lambda: FREQUENCY.replace(counts=np.ma.array([1, 2], mask=[0, 1])), "masked"),
        (lambda: FREQUENCY.replace(volumes=[1]), "1 volumes for 15 counts"),
        (lambda: FREQUENCY.replace(counts=[1], volumes=[2]).update(counts=[1]), "give volumes"),
        (lambda: FREQUENCY.replace(prior=MU), "truncate it with low = 0"),
        (lambda: FREQUENCY.replace(prior=0.5), "distribution"),
        (lambda: FREQUENCY.replace(experts=ob.Experts([1], sd=1)), "take cv, not sd"),
        (lambda: FREQUENCY.replace(experts=ob.Experts([0], cv=1)), "above 0"),
        (lambda: FREQUENCY.update(experts=ob.Experts([1, 2])), "another way"),
        (lambda: SEVERITY.update(losses=[3, 0.5]), "threshold 1, but entry 2 is 0.5"),
        (lambda: SEVERITY.replace(threshold=0), "threshold must be above 0"),
        (lambda: ob.Experts([0.7]), "one opinion"),
        (lambda: ob.Experts([0.7, 0.7]), "identical opinions"),
        (lambda: ob.Experts([1, 2], cv=[1, 2, 3]), "3 entries for 2 opinions"),
        (lambda: ob.LognormalSeverity(MU, sigma=ob.HalfNormal(sigma=1)).credibility_weights(), "no closed-form"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ob.InputError, match=message):
        call()


@pytest.mark.parametrize("distinct", [1, 3, 30])
def test_the_negative_binomial_likelihood_for_any_number_of_distinct_volumes(distinct):
    counts, volumes = np.arange(30) % 7 * 3, 1 + np.arange(30) % distinct / 4
    model = ob.NegativeBinomialFrequency(FREQUENCY.prior, counts, volumes=volumes, dispersion=FREQUENCY.prior)
    rate, size = np.geomspace(0.01, 100, 200)[:, None], np.geomspace(1e3, 0.1, 200)[:, None]
    expected = stats.nbinom.logpmf(counts, size, size / (size + rate * volumes)).sum(axis=1, keepdims=True)
    assert model.log_likelihood({"rate": rate, "dispersion": size}) == pytest.approx(expected, rel=1e-10)


def test_a_chance_that_the_quadrature_does_not_resolve_is_given_as_a_bound():
    index, scale = ob.Gamma(shape=200, scale=0.01), ob.Gamma(shape=4, scale=1)
    assert 0 < stats.gamma.cdf(1, 200, scale=0.01) < 1e-15
    assert "P(tail index ≤ 1) < 1e-15" in ob.GPDSeverity(index, threshold=1, scale=scale).infinite_mean_cause()
    exact = f"P(tail index ≤ 1) = {stats.gamma.cdf(1, 200, scale=0.01):.2g}"
    assert exact in ob.ParetoSeverity(index, threshold=1).infinite_mean_cause()
