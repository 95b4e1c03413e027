import json

import numpy as np
import pytest
from scipy import stats

from opbayes.capital import CapitalSettings, summarise, total
from opbayes.capital.totals.copula import copula_total
from opbayes.errors import InputError
from opbayes.models import ParetoSeverity, PoissonFrequency
from opbayes.models.cell import Cell
from tests.capital import oracle
from tests.capital.cells import ANY, POISSON, gamma, lognormal


def pareto(rate, index, threshold=1.0):
    cell = Cell(POISSON, ParetoSeverity(ANY, threshold=threshold))
    return cell.annual_loss(fixed={"rate": rate, "tail_index": index})


@pytest.fixture(scope="module")
def three():
    return {"a": lognormal(20, 1), "b": lognormal(2, 1.5), "c": pareto(0.5, 2.5, threshold=10)}


def test_independent_poisson_cells_pool_into_one():
    found = total({"a": lognormal(0.5, 2), "b": lognormal(9.5, 2), "c": lognormal(90, 2)})
    assert found.accurate
    assert found.independent == pytest.approx(5853.06, rel=1e-5)  # the reference value for a rate of 100
    assert sum(found.shares.values()) == pytest.approx(1)
    assert found.diversification["independent"] == pytest.approx(1 - 5853.06 / found.sum_of_vars, rel=1e-4)


def test_independent_cells_with_their_own_uncertainty():
    cells, stated = {}, []
    for name, rate, index, threshold in (("a", 3, 2.0, 1.0), ("b", 40, 3.0, 0.5), ("c", 0.01, 1.5, 100.0)):
        cells[name] = Cell(PoissonFrequency(gamma(rate, 0.5)), ParetoSeverity(gamma(index, 0.2), threshold=threshold))
        severities = oracle.mixture(stats.gamma(25, scale=index / 25), lambda b, u=threshold: stats.pareto(b, scale=u))
        stated.append((oracle.gamma_poisson(4, rate / 4), severities))
    found = total(cells)
    assert abs(found.independent - oracle.quantile(stated, 0.999, found.independent)) <= found.independent_error
    assert found.independent_error <= 1e-4 * found.independent


def test_cells_that_differ_a_millionfold():
    """Very many tiny losses add their mean, 1% of the total here, and no more."""
    large, small = lognormal(2, 2, mu=np.log(1e6)), lognormal(1e5, 1, mu=np.log(50))
    found = total({"large": large, "small": small, "minute": lognormal(1, 1, mu=-5)})
    assert found.independent == pytest.approx(large.quantile() + 1e5 * 50 * np.exp(0.5), rel=1e-6)


def test_rare_cells_have_a_total_although_each_var_is_zero():
    found = total({name: pareto(0.0008, 2) for name in "ab"})
    assert (found.sum_of_vars, found.best) == (0, 0)
    assert found.independent == pytest.approx(pareto(0.0016, 2).quantile(), rel=1e-6)
    # At worst one cell is just short of a loss, and the other takes the rest of the tail.
    assert found.worst == pytest.approx(pareto(0.0008, 2).quantile(0.999 + -np.expm1(-0.0008)), rel=2e-3)
    assert found.shares == {"a": None, "b": None}
    assert "exceeds the sum" in found.notes[0]
    json.dumps(found.to_dict(), allow_nan=False)


def test_infinite_means_diversify_the_wrong_way():
    found = total({name: pareto(5, 0.7) for name in "ab"})
    assert found.independent == pytest.approx(pareto(10, 0.7).quantile(), rel=1e-5)
    assert found.diversification["independent"] < -0.3


def test_the_bounds_of_two_cells_are_makarovs(three):
    first, second = three["a"], three["b"]
    found, split = total({"a": first, "b": second}), np.linspace(0.02, 0.98, 49)
    worst = (first.quantile(1 - 0.001 * split) + second.quantile(1 - 0.001 * (1 - split))).min()
    low = np.geomspace(1e-6, 0.5, 40)
    pairs = ((first, second), (second, first))
    best = max(one.value_at_risk(u).value + other.value_at_risk(0.999 - u).value for u in low for one, other in pairs)
    assert abs(found.worst - worst) <= found.worst_error < 0.002 * worst
    assert abs(found.best - best) <= found.best_error < 0.03 * best


def assert_within_noise(copula, expected):
    """Within five standard errors, which a right value misses less than once in a million runs."""
    low, high = copula.interval
    assert low < copula.var < high < 1.2 * low
    assert abs(copula.var - expected) < 5 * (high - low) / 3.92


def test_the_copula_spans_independence_and_the_sum(three):
    apart = total(three, CapitalSettings(copula="gaussian", correlation=0))
    assert_within_noise(apart.copula, apart.independent)
    together = total(three, CapitalSettings(copula="t", correlation=np.ones((3, 3)), degrees_of_freedom=3))
    assert_within_noise(together.copula, together.sum_of_vars)
    assert apart.best < apart.independent < apart.sum_of_vars < apart.worst


@pytest.mark.parametrize(
    ("correlation", "freedom"), [(0.5, None), (-0.4, 2), ([[1, 0.9, 0], [0.9, 1, 0.2], [0, 0.2, 1]], 4)]
)
def test_the_copula_matches_scipys_draws(three, correlation, freedom):
    family = "t" if freedom else "gaussian"
    settings = CapitalSettings(level=0.99, copula=family, correlation=correlation, degrees_of_freedom=freedom)
    matrix = np.array(correlation) if np.ndim(correlation) else correlation + (1 - correlation) * np.eye(3)
    latent = stats.multivariate_t(shape=matrix, df=freedom or np.inf).rvs(400_000, random_state=1)
    tails = (stats.t(freedom) if freedom else stats.norm).sf(latent)
    sums = sum(loss.law.table.isf(tail) for loss, tail in zip(three.values(), tails.T, strict=True))
    share = (sums > total(three, settings).copula.var).mean()
    assert abs(share - 0.01) < 5 * np.sqrt(0.01 / 400_000 + 0.01 / settings.simulations)


def test_the_copula_is_reproducible_and_its_interval_covers(three):
    settings = CapitalSettings(level=0.99, copula="gaussian", correlation=0, simulations=10_000)
    found = total(three, settings)
    assert found == total(three, settings) != total(three, settings, seed=1)
    intervals = [
        copula_total([loss.law.table for loss in three.values()], settings, seed).interval for seed in range(400)
    ]
    misses = sum(not low <= found.independent <= high for low, high in intervals)
    assert 1 <= misses <= stats.binom(400, 0.05).isf(1e-6)


def test_summaries_and_cells_give_one_total():
    cells = {
        name: Cell(PoissonFrequency(gamma(30, 0.01)), ParetoSeverity(gamma(3, 0.02), threshold=1)) for name in "ab"
    }
    settings = CapitalSettings(floor=0.1)
    found = total({name: summarise(cell, settings) for name, cell in cells.items()}, settings)
    assert found == total(cells, settings)
    assert found.independent > 1.05 * total(cells).independent
    assert list(found.to_pandas().index) == ["sum_of_vars", "independent", "best", "worst"]


def test_one_cell_is_its_own_total():
    found = total({"only": lognormal(10, 2)}, CapitalSettings(copula="gaussian", correlation=0.5))
    assert found.sum_of_vars == found.independent == found.best == found.worst == found.copula.var
    assert found.sum_of_vars == pytest.approx(1779.16, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "not positive semi-definite"),
        ({"correlation": [[1, 0.2], [0.3, 1]]}, "symmetric, but row 1, column 2"),
        ({"correlation": [[1, 0], [0, 0.5]]}, "1 on its diagonal"),
        ({"correlation": [[1, 2], [2, 1]]}, "between -1 and 1"),
        ({"correlation": [[1, 0], [0]]}, "square matrix"),
        ({"correlation": [[1, np.nan], [0, 1]]}, "row 1 of correlation"),
        ({"correlation": [[1, 0], [0, 1]]}, "2 × 2 matrix, but 3 cells"),
        ({"correlation": -0.6}, "at least -0.5"),
        ({"correlation": 30}, "between -1 and 1"),
        ({"correlation": "high"}, "finite number"),
        ({}, "needs a correlation"),
        ({"copula": None, "correlation": 0.1}, "needs a copula"),
        ({"copula": "clayton"}, '"gaussian" or "t"'),
        ({"copula": "t", "correlation": 0.1}, "needs degrees_of_freedom"),
        ({"correlation": 0.1, "degrees_of_freedom": 4}, "belongs to the t copula"),
        ({"correlation": 0.1, "simulations": 1000}, "simulations = 20000 or more"),
    ],
)
def test_bad_settings(three, keys, message):
    with pytest.raises(InputError, match=message):
        total(three, CapitalSettings(**{"copula": "gaussian", **keys}))


@pytest.mark.parametrize("cells", [{}, [1], {"a": POISSON}])
def test_bad_cells(cells):
    with pytest.raises(InputError, match="ell"):
        total(cells)


def test_an_error_on_the_copulas_thread_reaches_the_caller(three, monkeypatch):
    def fail(*arguments):
        raise MemoryError("no room for the years")

    monkeypatch.setattr("opbayes.capital.totals.copula.copula_total", fail)
    with pytest.raises(MemoryError, match="no room for the years"):
        total(three, CapitalSettings(copula="gaussian", correlation=0.2))
