import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from opbayes.capital import CapitalSettings, summarise
from opbayes.capital.floor import stretch_to_floor
from opbayes.distributions import Gamma, HalfNormal, InverseGamma, Normal
from opbayes.errors import InputError, ModelWarning
from opbayes.models import GPDSeverity, LognormalSeverity, ParetoSeverity, PoissonFrequency
from opbayes.models.cell import Cell
from tests.capital import oracle
from tests.capital.cells import ANY, LOGNORMAL, POISSON, gamma, lognormal

FREQUENCY = PoissonFrequency(Gamma(shape=4, scale=0.5))
CELL = Cell(FREQUENCY, LognormalSeverity(Normal(mean=1, sd=0.4), sigma=1.2))
STATED = oracle.gamma_poisson(4, 0.5), oracle.mixture(stats.norm(1, 0.4), lambda mu: stats.lognorm(1.2, 0, np.exp(mu)))
MEAN = 2 * np.exp(1 + 0.4**2 / 2 + 1.2**2 / 2)


def pareto(prior):
    return Cell(FREQUENCY, ParetoSeverity(prior, threshold=1))


def test_sf_and_cdf_match_the_oracle():
    x, expected = (values[40::97] for values in oracle.survival([STATED], 300))
    loss = CELL.annual_loss()
    assert loss.sf(x) == pytest.approx(expected, rel=1e-5)
    assert loss.cdf(x[3]) == pytest.approx(1 - expected[3], rel=1e-6)


def test_the_ends_of_the_distribution():
    loss, any_loss = pareto(gamma(3, 0.1)).annual_loss(), 1 - 1.5**-4
    assert loss.sf([-np.inf, -1, 0, 0.5, 1, np.inf]) == pytest.approx([1, 1, any_loss, any_loss, any_loss, 0])
    assert loss.quantile(0.1) == 0


def test_arrays_keep_their_shape_and_order():
    loss, levels = CELL.annual_loss(), np.array([[0.999, 0.5], [0.9, 0.5]])
    assert loss.cdf(loss.quantile(levels)) == pytest.approx(levels, rel=1e-6)
    assert isinstance(loss.quantile(0.9), float) and isinstance(loss.sf(3), float) and isinstance(loss.rvs(), float)
    assert loss.sf([]).shape == (0,)


@pytest.mark.parametrize("level", [0.3, 0.9, 0.999])
def test_mean_and_shortfall_match_the_oracle(level):
    loss = CELL.annual_loss()
    var = loss.quantile(level)
    x, mass = oracle.masses([STATED], 4 * var, 2**14)
    x, mass = np.append(x[:8000], x[-3:] - 4 * var), np.append(mass[:8000], mass[-3:] * np.exp(-oracle.TILT))
    excess = MEAN - var + mass @ np.maximum(var - x, 0)
    assert loss.mean() == pytest.approx(MEAN, rel=1e-7)
    assert loss.expected_shortfall(level) == pytest.approx(var + excess / (1 - level), rel=1e-5)


def test_the_shortfall_of_a_barely_finite_mean():
    prior = gamma(1.3, 0.3).truncate(low=1.02)
    loss, law = pareto(prior).annual_loss(), stats.gamma(0.3**-2, scale=1.3 * 0.09)
    mean = 2 * integrate.quad(lambda index: index / (index - 1) * law.pdf(index), 1.02, 12)[0] / law.sf(1.02)
    var = loss.quantile(0.99)
    x = np.geomspace(1, var, 1500)
    below = loss.sf(0) + integrate.simpson(loss.sf(x), x=x)
    assert loss.mean() == pytest.approx(mean, rel=1e-6)
    assert loss.expected_shortfall(0.99) == pytest.approx(var + (mean - below) / 0.01, rel=1e-4)


@pytest.mark.parametrize(
    ("cell", "fixed", "cause"),
    [
        (pareto(gamma(4, 0.1)), None, "tail index can be 1 or less.*low = 1.1"),
        (pareto(gamma(4, 0.1).truncate(low=1)), None, "arbitrarily close to 1"),
        (pareto(gamma(4, 0.1).truncate(low=2)), {"tail_index": 1}, "tail_index = 1"),
        (Cell(FREQUENCY, LOGNORMAL.replace(sigma=gamma(1, 0.1))), None, "sigma's prior.*high"),
        (Cell(FREQUENCY, LOGNORMAL.replace(sigma=gamma(1, 0.1))), {"mu": 0}, "sigma's prior"),
        (Cell(PoissonFrequency(InverseGamma(shape=0.9, scale=1)), LOGNORMAL), None, "rate has no finite"),
    ],
)
def test_an_infinite_mean_is_reported_with_its_cause(cell, fixed, cause):
    loss = cell.annual_loss(fixed=fixed)
    for figure in (loss.mean, loss.expected_shortfall):
        with pytest.warns(ModelWarning, match=cause):
            assert figure() == np.inf


def test_fixing_the_cause_makes_the_mean_finite():
    gpd = Cell(FREQUENCY, GPDSeverity(ANY, scale=gamma(3, 0.2))).annual_loss(fixed={"tail_index": 2})
    assert gpd.mean() == pytest.approx(2 * 3 * 2, rel=1e-5)
    loss = Cell(FREQUENCY, LOGNORMAL.replace(sigma=gamma(1, 0.1))).annual_loss(fixed={"sigma": 1})
    assert loss.mean() == pytest.approx(2 * np.e, rel=1e-5)


def test_a_mean_that_rests_on_absurd_parameters_is_flagged():
    def mean(spread):
        return Cell(FREQUENCY, LOGNORMAL.replace(sigma=HalfNormal(sigma=spread))).annual_loss(fixed={"mu": 0}).mean()

    assert mean(0.7) == pytest.approx(2 / np.sqrt(1 - 0.7**2), rel=1e-5)
    with pytest.warns(ModelWarning, match="finite but uncertain"):
        mean(0.95)


def test_a_mean_that_comes_from_far_out_in_a_closed_form():
    cell = Cell(FREQUENCY, LognormalSeverity(Normal(mean=0, sd=10), sigma=2))
    with pytest.warns(ModelWarning, match="finite but uncertain"):
        assert cell.annual_loss().mean() == pytest.approx(2 * np.exp(52), rel=1e-6)


def test_a_var_beyond_floating_point_is_infinite_and_says_why():
    with pytest.warns(ModelWarning, match="truncate the severity's prior"):
        assert pareto(Gamma(shape=1, scale=2)).annual_loss().quantile(0.999) == np.inf


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_currency_unit_only_scales(unit):
    def var(unit):
        return Cell(FREQUENCY, GPDSeverity(gamma(2, 0.2), scale=3 * unit, threshold=unit)).annual_loss().quantile()

    assert var(unit) == pytest.approx(unit * var(1), rel=1e-6)


def test_next_years_volume_scales_the_rate():
    doubled = PoissonFrequency(Gamma(shape=3, scale=0.5), [1], volumes=[2], next_volume=2)  # Gamma(4, 1/4) × 2
    assert Cell(doubled, CELL.severity).annual_loss().quantile() == pytest.approx(CELL.annual_loss().quantile())
    with pytest.raises(InputError, match="next_volume"):
        Cell(doubled.replace(next_volume=None), LOGNORMAL).annual_loss()


@pytest.mark.parametrize("loss", [CELL.annual_loss(), pareto(gamma(1.5, 0.3)).annual_loss(), lognormal(5000, 0.5)])
def test_the_table_behind_draws_and_totals(loss):
    tails = np.geomspace(0.7, 1e-6, 15)
    assert loss.law.table.isf(tails) == pytest.approx(loss.quantile(1 - tails * 1.000001), rel=3e-3)
    draws = loss.rvs(200_000, random_state=1)
    assert np.array_equal(draws, loss.rvs(200_000, random_state=1))
    for x in (0, *loss.quantile([0.5, 0.99])):  # each fails by chance less than once in a million
        assert stats.binomtest(int((draws > x).sum()), draws.size, loss.sf(x)).pvalue > 1e-6


@pytest.mark.parametrize("law", [gamma(2, 0.01), gamma(2, 0.01).truncate(low=1.97, high=2.6)])
def test_the_floor_keeps_the_mean_and_the_bounds(law):
    widened = stretch_to_floor("rate", law, 0.05, logarithmic=True)(law.ppf((np.arange(200_000) + 0.5) / 200_000))
    assert (widened.mean(), widened.std() / law.mean()) == pytest.approx((law.mean(), 0.05), rel=1e-4)
    assert law.support()[0] <= widened.min() and widened.max() <= law.support()[1]


def test_the_floor_on_mu_is_a_wider_normal():
    def loss(sd, floor):
        return Cell(FREQUENCY, LognormalSeverity(Normal(mean=9, sd=sd), sigma=1)).annual_loss(floor=floor)

    assert loss(0.01, floor=0.2).quantile() == pytest.approx(loss(0.2, floor=None).quantile(), rel=1e-6)
    assert loss(0.3, floor=0.2).quantile() == loss(0.3, floor=None).quantile()


def test_a_floor_that_the_bounds_rule_out():
    with pytest.raises(InputError, match="cannot reach the floor"):
        pareto(gamma(2, 0.1).truncate(1.99, 2.01)).annual_loss(floor=0.05)


def test_the_summary_gives_both_figures_under_a_floor():
    cell = Cell(PoissonFrequency(gamma(200, 0.01)), ParetoSeverity(gamma(2, 0.2).truncate(low=1.5), threshold=1))
    plain, floored = summarise(cell), summarise(cell, CapitalSettings(floor=0.1))
    assert plain.unfloored is None
    assert floored.floored_parameters == ("rate",)
    assert floored.unfloored.var == plain.var < floored.var
    assert floored.mean == pytest.approx(plain.mean)


def test_the_summary_is_strict_json_and_pickles_small(recwarn):
    summary = summarise(pareto(gamma(3, 0.2)), CapitalSettings(level=0.99))
    assert not recwarn.list
    shown = json.loads(json.dumps(summary.to_dict(), allow_nan=False))
    assert (shown["level"], shown["mean"], shown["accurate"]) == (0.99, "inf", True)
    assert "low = 1.1" in shown["notes"][0]
    curve = summary.exceedance.to_pandas()
    loss = summary.annual_loss
    assert curve["loss"].iloc[-1] == pytest.approx(loss.quantile(0.999), rel=2e-3)
    assert curve["loss_at_posterior_means"].iloc[-1] == pytest.approx(loss.at_posterior_means().quantile(), rel=2e-3)
    assert len(packed := pickle.dumps(summary)) < 30_000
    assert pickle.loads(packed).annual_loss.quantile(0.9) == loss.quantile(0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Cell(LOGNORMAL, POISSON), "a frequency model and then a severity model"),
        (lambda: CELL.annual_loss(fixed={"lambda": 1}), "parameters are rate, mu, sigma"),
        (lambda: CELL.annual_loss(fixed={"rate": -1}), "rate must be above 0"),
        (lambda: CELL.annual_loss(fixed=[1]), "must map parameter names"),
        (lambda: CELL.annual_loss(floor=5), "write 5% as 0.05"),
        (lambda: CELL.annual_loss().quantile(99.9), "write 99.9% as 0.999"),
        (lambda: CELL.annual_loss().quantile(1 - 1e-9), "at most 0.999999"),
        (lambda: CELL.annual_loss().sf([1, np.nan]), "x must be a number"),
        (lambda: CELL.annual_loss().cdf("10"), "x must be a number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
