"""The VaR by simulation from posterior draws."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from opbayes.distributions import Normal
from opbayes.errors import InputError
from opbayes.models import GPDSeverity, LognormalSeverity, NegativeBinomialFrequency, ParetoSeverity, PoissonFrequency
from opbayes.models.cell import Cell
from tests.capital.cells import LOGNORMAL, draws, gamma

CELLS = {
    "heavy": Cell(PoissonFrequency(gamma(5, 0.3)), ParetoSeverity(gamma(1.5, 0.2), threshold=1)),
    "rare": Cell(PoissonFrequency(gamma(0.003, 1.5)), ParetoSeverity(gamma(1.2, 0.4), threshold=1e6)),
    "no var": Cell(PoissonFrequency(gamma(0.0005, 1)), LOGNORMAL),
    "busy": Cell(PoissonFrequency(gamma(3e4, 0.001)), LognormalSeverity(Normal(mean=0, sd=0.002), sigma=1.2)),
    "busy and vague": Cell(PoissonFrequency(gamma(2e4, 0.02)), LognormalSeverity(Normal(mean=0, sd=0.5), sigma=1)),
    "gpd": Cell(
        NegativeBinomialFrequency(gamma(2, 0.3), dispersion=0.5, next_volume=3),
        GPDSeverity(gamma(2, 0.3), [11, 12, 15, 40], scale=gamma(5, 0.3), threshold=10),
    ),
    "truncated": Cell(PoissonFrequency(gamma(50, 0.1)), LOGNORMAL.replace(threshold=5, losses=[25, 90, 31, 400])),
    "splice": Cell(
        PoissonFrequency(gamma(60, 0.1)),
        ParetoSeverity(gamma(3, 0.2), [1, 1, 1, 2, 2, 3, 3, 3, 5, 9], threshold=1).spliced(tail_from=4),
    ),
}
HEAVY = CELLS["heavy"]


def chains(model, rng, correlation=0.6, length=5000):
    """Autocorrelated draws that are exactly from the posterior."""
    noise = rng.standard_normal((len(model.posterior), 4, length + 200))
    scores = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., 200:]
    return model.posterior.from_scores(np.moveaxis(scores, 0, -1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heavy", "rare", "no var", "busy", "busy and vague"])
def test_the_interval_holds_the_var(name):
    """The count exceeds its limit by chance less than once in 100,000 runs."""
    cell, loss, runs = CELLS[name], CELLS[name].annual_loss(), 120
    rng, misses = np.random.default_rng(0), 0
    for _ in range(runs):
        found = cell.simulate_var(chains(cell.frequency, rng), chains(cell.severity, rng), years=40_000, seed=rng)
        misses += not found.interval[0] <= loss.quantile() <= found.interval[1]
    assert misses <= stats.binom(runs, 0.05).isf(1e-5)


def test_samplers_that_shared_a_seed_do_not_make_the_parameters_dependent():
    cell = Cell(PoissonFrequency(gamma(500, 0.4)), LognormalSeverity(Normal(mean=0, sd=0.4), sigma=1))
    same = [chains(model, np.random.default_rng(1)) for model in (cell.frequency, cell.severity)]
    low, high = cell.simulate_var(*same, level=0.99, years=20_000, confidence=1 - 1e-5, seed=0).interval
    assert low < cell.annual_loss().quantile(0.99) < high < 1.25 * low


@pytest.mark.parametrize("name", CELLS)
def test_the_simulated_var_agrees_with_the_computed_one(name):
    cell = CELLS[name]
    found = cell.simulate_var(*draws(cell, np.random.default_rng(0)), years=100_000, confidence=1 - 1e-5, seed=0)
    var = cell.annual_loss().quantile(0.999)
    assert var / 2 <= found.interval[0] <= min(var, found.var) <= max(var, found.var) <= found.interval[1] <= 4 * var


def test_a_simulated_var_is_never_between_zero_and_the_threshold():
    cell = Cell(PoissonFrequency(gamma(0.001002, 0.01)), ParetoSeverity(gamma(4, 0.2), threshold=1))
    found = cell.simulate_var(*draws(cell, np.random.default_rng(0)), years=40_000, confidence=1 - 1e-6, seed=0)
    assert 1 < found.interval[0] < cell.annual_loss().quantile() < found.interval[1] < 1.001


def test_more_years_cannot_make_up_for_few_draws():
    def width(length):
        sample = draws(HEAVY, np.random.default_rng(0), (4, length))
        low, high = HEAVY.simulate_var(*sample, years=200_000, seed=0).interval
        return np.log(high / low)

    assert width(50) > 2 * width(5000)


def test_memory_does_not_grow_with_years_or_losses():
    sample = draws(CELLS["busy"], np.random.default_rng(0))
    CELLS["busy"].simulate_var(*sample, years=20_000)  # imports
    tracemalloc.start()
    CELLS["busy"].simulate_var(*sample, years=400_000)  # 1.2e10 losses
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


def test_draws_come_in_many_forms():
    counts, sizes = draws(HEAVY, np.random.default_rng(0), 2000)
    plain = HEAVY.simulate_var(counts, sizes, years=20_000, seed=1)
    assert plain == HEAVY.simulate_var(
        pd.DataFrame(counts), {"tail_index": list(sizes["tail_index"])}, years=20_000, seed=1
    )
    assert HEAVY.simulate_var(counts, draws(HEAVY, np.random.default_rng(1))[1], years=20_000).draws == 2000


@pytest.mark.slow
def test_nuts_draws_in_arvizs_container():
    sampled = [model.sample(draws=5000, seed=1) for model in (HEAVY.frequency, HEAVY.severity)]
    low, high = HEAVY.simulate_var(*sampled, confidence=1 - 1e-5, seed=1).interval
    assert low < HEAVY.annual_loss().quantile() < high < 4 * low


@pytest.mark.parametrize(
    ("frequency_draws", "options", "message"),
    [
        ({"lambda": np.ones(100)}, {}, "frequency draws lack 'rate'"),
        (np.ones(100), {}, "frequency draws lack 'rate'"),
        ({"rate": np.ones((100, 4))}, {}, r"give \(chain, draw\)"),
        ({"rate": np.full(100, np.nan)}, {}, "must be finite"),
        ({"rate": -np.ones(100)}, {}, "cannot be negative"),
        ({"rate": np.ones(100)}, {"years": 500}, "too few for the level"),
    ],
)
def test_bad_input(frequency_draws, options, message):
    with pytest.raises(InputError, match=message):
        HEAVY.simulate_var(frequency_draws, {"tail_index": np.full(100, 2.0)}, **options)
