"""The values of tests/reference/capital.json, and others that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from opbayes.capital.totals import rearrangement
from opbayes.distributions import Gamma, Normal
from opbayes.evidence.experts import Experts
from opbayes.models import GPDSeverity, LognormalSeverity, ParetoSeverity, PoissonFrequency
from opbayes.models.cell import Cell
from tests.capital.cells import ANY, LOGNORMAL, NEGATIVE_BINOMIAL, POISSON, from_reference, gamma, lognormal

TOLERANCE = 1e-4  # half of what the reference allows itself


def test_poisson_lognormal(reference):
    case = reference("capital")["known_parameters"][0]
    found = [lognormal(rate, sigma=2).quantile(0.999) for rate in case["poisson_rate"]]
    assert found == pytest.approx(case["var"], rel=TOLERANCE)


def test_poisson_gpd(reference):
    case, cell = reference("capital")["known_parameters"][1], Cell(POISSON, GPDSeverity(ANY, scale=1))
    found = [cell.annual_loss(fixed={"rate": rate, "tail_index": 1}).quantile(0.999) for rate in case["poisson_rate"]]
    assert found == pytest.approx(case["var"], rel=TOLERANCE)


def test_negative_binomial_lognormal(reference):
    case, cell = reference("capital")["known_parameters"][2], Cell(NEGATIVE_BINOMIAL, LOGNORMAL)
    found = [
        cell.annual_loss(fixed={"rate": rate, "dispersion": dispersion, "mu": 0}).quantile(0.999)
        for rate, dispersion in zip(case["negative_binomial_rate"], case["dispersion"], strict=True)
    ]
    assert found == pytest.approx(case["var"], rel=TOLERANCE)


@pytest.mark.parametrize("row", range(4))
def test_with_parameter_uncertainty(reference, row):
    case = reference("capital")["with_parameter_uncertainty"][row]
    loss = from_reference(case).annual_loss()
    assert loss.quantile(0.999) == pytest.approx(case["var"], rel=TOLERANCE)
    assert loss.at_posterior_means().quantile(0.999) == pytest.approx(case["var_at_posterior_means"], rel=TOLERANCE)


def test_danish_fire_losses(reference, shared_data):
    table = pd.read_csv(shared_data / "danish_fire.csv")
    counts = table.groupby(pd.to_datetime(table["Date"]).dt.year).size()
    frequency = PoissonFrequency(gamma(150, 0.5), counts, experts=Experts([180, 230], cv=0.25))
    severity = ParetoSeverity(Gamma(shape=4, scale=0.5), table["Loss"], threshold=1, experts=Experts([1.5], cv=0.5))
    expected = reference("capital")["with_parameter_uncertainty"][4]["var"]
    assert Cell(frequency, severity).annual_loss().quantile(0.999) == pytest.approx(expected, rel=TOLERANCE)


@pytest.mark.parametrize("row", range(2))
def test_bounds_over_all_dependence(reference, row):
    case = reference("capital")["bounds"]
    margins = [lambda probability: probability**-0.5 - 1] * case["cells"][row]
    for bound, expected in ((rearrangement.best_var, case["best"]), (rearrangement.worst_var, case["worst"])):
        value, error = bound(margins, case["level"])
        assert value == pytest.approx(expected[row], rel=2e-4)
        assert error < 1e-3 * value


@pytest.mark.parametrize("rate", [1000, 3])
def test_losses_of_practically_one_give_the_quantile_of_the_count(rate):
    var = lognormal(rate, sigma=1e-9).value_at_risk(0.999)
    assert var.accurate
    assert abs(var.value - stats.poisson(rate).ppf(0.999)) <= var.error  # 1099 at a rate of 1000


def test_a_cell_rarer_than_the_level_has_no_var():
    loss = Cell(PoissonFrequency(gamma(0.0009, 0.5)), LOGNORMAL).annual_loss()
    var = loss.value_at_risk(0.999)
    assert (var.value, var.error, var.accurate) == (0, 0, True)
    assert loss.quantile(0.9999) > 0
    assert loss.expected_shortfall(0.999) == pytest.approx(0.0009 * np.exp(2.5) / 0.001, rel=1e-6)


def test_a_var_just_above_the_threshold():
    rate = 0.001001
    loss = Cell(POISSON, ParetoSeverity(ANY, threshold=50)).annual_loss(fixed={"rate": rate, "tail_index": 3})
    count = stats.poisson(rate)  # below twice the threshold, any two losses exceed x
    assert loss.quantile(0.999) == pytest.approx(50 * ((0.001 - count.sf(1)) / count.pmf(1)) ** (-1 / 3), rel=1e-6)


def test_a_busy_cell_follows_the_uncertainty_in_mu():
    """At 100,000 losses the sum is normal but for a skewness of 0.005, so one integral over mu remains."""
    rate, sigma, sd = 1e5, 0.5, 0.4
    cell = Cell(POISSON, LognormalSeverity(Normal(mean=0, sd=sd), sigma=sigma))
    var = cell.annual_loss(fixed={"rate": rate}).quantile(0.999)
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    sums = rate * np.exp(sigma**2 / 2) + z * np.sqrt(rate) * np.exp(sigma**2)
    assert weights @ stats.norm(0, sd).sf(np.log(var / sums)) / weights.sum() == pytest.approx(0.001, rel=1e-5)
