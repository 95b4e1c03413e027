"""The simulated twin, and the check that holds the computed VaR against it."""

import dataclasses
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from opbayes.capital import AnnualLoss, Cell
from opbayes.checks.capital import check_capital
from opbayes.distributions import Normal
from opbayes.errors import InputError
from opbayes.models import GPDSeverity, LognormalSeverity, NegativeBinomialFrequency, ParetoSeverity, PoissonFrequency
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
}
HEAVY = CELLS["heavy"]


def chains(model, rng, correlation=0.6, length=5000):
    """Autocorrelated draws that are exactly from the posterior."""
    noise = rng.standard_normal((len(model.posterior), 4, length + 200))
    scores = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., 200:]
    return model.posterior.from_scores(np.moveaxis(scores, 0, -1))


def check(cell, seed=0, **options):
    rng = np.random.default_rng(seed)
    options = {"false_alarm": 1e-6, **options}
    return check_capital(cell, chains(cell.frequency, rng), chains(cell.severity, rng), seed=rng, **options)


def scaled(cell, factor):
    class Wrong(AnnualLoss):
        def value_at_risk(self, level=0.999):
            right = super().value_at_risk(level)
            return dataclasses.replace(right, value=factor * right.value)

    return Wrong(cell)


@pytest.mark.parametrize("name", CELLS)
def test_a_right_var_passes(name):
    found = check(CELLS[name])
    assert found.verdict == "pass", found.reason
    assert found.detectable_probability_error < 0.6
    assert found.to_pandas()["passed"].all()
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("name", "factor"), [("heavy", 0.6), ("heavy", 2.5), ("rare", 0.7), ("rare", 1.5), ("busy", 0.995), ("busy", 1.015)]
)
def test_a_planted_error_fails_and_was_said_to_be_detectable(name, factor):
    right, wrong = check(CELLS[name]), check(CELLS[name], annual_loss=scaled(CELLS[name], factor))
    assert wrong.verdict == "fail"
    assert ("too low" if factor < 1 else "too high") in wrong.reason
    assert 0 < (right.detectable_too_low if factor < 1 else right.detectable_too_high) < abs(factor - 1)


@pytest.mark.parametrize("name", ["heavy", "busy and vague"])
def test_a_var_without_parameter_uncertainty_fails(name):
    assert check(CELLS[name], annual_loss=CELLS[name].annual_loss().at_posterior_means()).verdict == "fail"


@pytest.mark.parametrize("rate", [0.0003, 0.0008, 0.002])
def test_a_wrong_rate_fails_where_the_var_is_zero(rate):
    assert check(CELLS["no var"], annual_loss=CELLS["no var"].annual_loss(fixed={"rate": rate})).verdict == "fail"


def test_the_check_leaves_the_floor_out():
    assert check(CELLS["busy"], annual_loss=CELLS["busy"].annual_loss(floor=0.05)).verdict == "pass"


@pytest.mark.parametrize(("correlation", "length"), [(0.0, 30), (0.999, 5000)])
def test_too_few_effective_draws_are_never_a_pass(correlation, length):
    rng = np.random.default_rng(0)
    found = check_capital(HEAVY, *(chains(m, rng, correlation, length) for m in (HEAVY.frequency, HEAVY.severity)))
    assert found.verdict == "inconclusive"
    assert "sample for longer" in found.reason


def test_samplers_that_shared_a_seed_do_not_make_the_parameters_dependent():
    cell = Cell(PoissonFrequency(gamma(500, 0.4)), LognormalSeverity(Normal(mean=0, sd=0.4), sigma=1))
    same = [chains(model, np.random.default_rng(1)) for model in (cell.frequency, cell.severity)]
    assert check_capital(cell, *same, false_alarm=1e-6, seed=0).verdict == "pass"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heavy", "rare", "no var", "busy", "busy and vague"])
def test_false_alarms_and_coverage(name):
    """Each count exceeds its limit by chance less than once in 100,000 runs."""
    cell, loss, runs = CELLS[name], CELLS[name].annual_loss(), 120
    verdicts = [check(cell, seed, false_alarm=0.05, annual_loss=loss).verdict for seed in range(runs)]
    assert verdicts.count("fail") <= stats.binom(runs, 0.05).isf(1e-5)
    assert "inconclusive" not in verdicts
    rng, misses = np.random.default_rng(0), 0
    for _ in range(runs):
        found = cell.simulate_var(chains(cell.frequency, rng), chains(cell.severity, rng), years=40_000, seed=rng)
        misses += not found.interval[0] <= loss.quantile() <= found.interval[1]
    assert misses <= stats.binom(runs, 0.05).isf(1e-5)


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
    assert check_capital(HEAVY, *sampled, false_alarm=1e-6, seed=1).verdict == "pass"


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
