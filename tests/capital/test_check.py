"""The checks of a cell's capital and of the totals."""

import dataclasses
import functools
import json
import math

import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from opbayes.capital import summarise
from opbayes.capital.simulation.years import draw_years
from opbayes.checks.capital.cell import check_cell_capital
from opbayes.checks.capital.estimates import Bounds, compare
from opbayes.checks.capital.totals import check_total
from validation.right_cells import CELLS, lognormal, pareto, poisson

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.ModelWarning")
QUICK = (
    "README",
    "VaR of 0",
    "infinite VaR",
    "busy and light",
    "overdispersed and light",
    "trend",
    "splice",
    "average",
)


@functools.cache
def capital(name):
    return summarise(CELLS[name]())


def check(found, **changes):
    return check_cell_capital(dataclasses.replace(found, **changes), seed=0, false_alarm=1e-6)


@pytest.mark.parametrize("name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in CELLS])
def test_right_capital_passes(name):
    found = check(capital(name))
    assert found.verdict == "pass", found.reason
    assert all(covered.check for covered in found.covers if covered.key != "capital.exceedance")
    assert found.detectable_too_low is None or max(found.detectable_too_low, found.detectable_too_high) < 0.03
    assert found.to_pandas()["passed"].all()
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("name", "figure", "factor", "words"),
    [
        ("README", "var", 0.97, "VaR is too low"),
        ("README", "var", 1.03, "VaR is too high"),
        ("README", "var", 0, "VaR is too low"),
        ("README", "var", math.inf, "VaR is too high"),
        ("README", "var_at_posterior_means", 1.03, "posterior means is too high"),
        ("README", "probability_of_loss", 1.01, "probability of a loss"),
        ("splice", "mean", 0.97, "the mean is"),
        ("splice", "mean", math.inf, "the mean is inf"),
        ("splice", "expected_shortfall", 1.03, "the expected shortfall is"),
        ("VaR of 0", "expected_shortfall", 0.5, "the expected shortfall is"),
    ],
)
def test_a_wrong_figure_fails(name, figure, factor, words):
    found = check(capital(name), **{figure: factor * getattr(capital(name), figure)})
    assert found.verdict == "fail"
    assert words in found.reason


def test_finite_figures_fail_where_they_are_infinite():
    assert "it is infinite" in check(capital("README"), mean=1.2).reason
    assert "VaR is too low" in check(capital("infinite VaR"), var=1e100, var_error=0).reason


def test_the_var_at_the_posterior_means_is_allowed_its_stated_error():
    wrong = 1.03 * capital("README").var_at_posterior_means
    found = check(capital("README"), var_at_posterior_means=wrong, var_at_posterior_means_error=0.04 * wrong)
    assert found.verdict == "pass", found.reason


def test_a_wrong_curve_fails():
    curve = capital("README").exceedance
    wrong = dataclasses.replace(curve, loss=tuple(1.3 * x for x in curve.loss))
    assert "on the exceedance curve" in check(capital("README"), exceedance=wrong).reason


def test_the_figures_with_and_without_a_floor_are_both_checked():
    floored = summarise(ob.Cell(poisson(5, 0.01), pareto(3, 0.01, low=1.1)), ob.CapitalSettings(floor=0.15))
    assert check(floored).verdict == "pass"
    assert "VaR is too low" in check(floored, var=floored.unfloored.var).reason
    assert (
        "without the floor" in check(floored, unfloored=dataclasses.replace(floored.unfloored, var=floored.var)).reason
    )


class Coin:
    """A loss of 1, or with probability 0.3 of 3."""

    threshold = 1.0

    def log_sf(self, x, p):
        return np.where(x < 1, 0, np.where(x < 3, np.log(0.3), -np.inf))

    def isf(self, q, p):
        return np.where(q < 0.3, 3.0, 1.0)

    def limited_moment(self, x, order, p):
        return 0.7 * np.minimum(x, 1) ** order + 0.3 * np.minimum(x, 3) ** order


@pytest.mark.parametrize(("count", "x"), [(1, 1), (2, 2), (2, 4), (7, 13), (7, 14.5)])
def test_years_are_right_for_losses_that_tie(count, x):
    years = draw_years(Coin(), {}, np.full(40_000, float(count)), np.ones(40_000), np.random.default_rng(0))
    large = np.arange(count + 1)
    chances, capped = stats.binom.pmf(large, count, 0.3), count + (min(3, x) - 1) * large
    for found, exact in (
        (years.exceedance(x), count + 2 * large > x),
        (years.capped_excess(x), np.maximum(capped - x, 0)),
    ):
        assert found.mean() == pytest.approx(chances @ exact, abs=5 * found.std() / 200 + 1e-12)


def test_two_samples_keep_the_false_alarm_rate_and_the_stated_power():
    rng = np.random.default_rng(0)

    def outcome(truth):
        def sample(replicates, size):
            return np.tile(rng.normal(truth, 0.1 / np.sqrt(size), replicates), (1, 2, 1))

        return compare([Bounds(1, 1)], sample, 1, 1e-3)[0]

    right = [outcome(1) for _ in range(2000)]
    assert all(one.passed for one in right)
    shown = np.median([one.shown[1] for one in right])
    assert 0.85 < np.mean([not outcome(shown).passed for _ in range(2000)]) < 0.95


BANKS = {
    "t": (("README", "splice", "trend"), {"copula": "t", "correlation": 0.3, "degrees_of_freedom": 3}),
    "matrix": (("README", "splice"), {"copula": "gaussian", "correlation": ((1, -0.5), (-0.5, 1))}),
    "as one": (("splice", "trend"), {"copula": "gaussian", "correlation": 1}),
    "one cell": (("README",), {"copula": "gaussian", "correlation": 0.2}),
    "zero": (("VaR of 0", "VaR of 0"), {"copula": "gaussian", "correlation": 0.99}),
    "infinite": (("README", "infinite VaR"), {"copula": "gaussian", "correlation": 0.2}),
}


@pytest.mark.parametrize("name", BANKS)
def test_right_totals_pass_and_wrong_ones_fail(name):
    cells = {f"{i}": capital(cell) for i, cell in enumerate(BANKS[name][0])}
    settings = ob.CapitalSettings(**BANKS[name][1])
    total = ob.total(cells, settings)

    def judged(**changes):
        return check_total(dataclasses.replace(total, **changes), cells, settings, seed=0, false_alarm=1e-6)

    def wrong(value, factor):
        return factor * value if 0 < value < math.inf else 50.0

    assert judged().verdict == "pass", judged().reason
    json.dumps(judged().to_dict(), allow_nan=False)
    assert "independent total" in judged(independent=wrong(total.independent, 0.97), independent_error=0).reason
    assert "sum of VaRs" in judged(sum_of_vars=wrong(total.sum_of_vars, 1.0001)).reason
    assert "copula total" in judged(copula=dataclasses.replace(total.copula, var=wrong(total.copula.var, 0.7))).reason


@pytest.mark.slow
def test_a_total_among_steps_passes():
    cells = {name: summarise(ob.Cell(poisson(0.3), lognormal(0.05, 0.005))) for name in "ab"}
    assert check_total(ob.total(cells), cells, ob.CapitalSettings()).verdict == "pass"
