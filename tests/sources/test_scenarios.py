import math

import pytest
from scipy import stats

from opbayes.errors import InputError
from opbayes.evidence.scenarios import Scenario, once_in

CASES = [(5e6, 20, 12, 1e4), (30, 2, 0.6, 10), (1e3, 1000, 5000, 1)]


def test_a_frequency_is_a_rate_per_volume():
    assert once_in(4) == 0.25
    assert once_in(4, volume=50) == 0.005


@pytest.mark.parametrize(("above", "years", "rate", "threshold"), CASES)
def test_the_opinion_gives_back_the_return_period_under_scipys_laws(above, years, rate, threshold):
    scenario, scale = Scenario(above=above, once_in=years), 3 * threshold
    index = scenario.tail_index(rate=rate, threshold=threshold, scale=scale)
    truncated = stats.lognorm(2, scale=math.exp(scenario.mu(rate=rate, sigma=2, threshold=threshold)))
    for exceedance in (
        stats.pareto(scenario.tail_index(rate=rate, threshold=threshold), scale=threshold).sf(above),
        stats.genpareto(1 / index, loc=threshold, scale=scale).sf(above),
        stats.lognorm(2, scale=math.exp(scenario.mu(rate=rate, sigma=2))).sf(above),
        truncated.sf(above) / truncated.sf(threshold),
    ):
        assert 1 / (rate * exceedance) == pytest.approx(years, rel=1e-9)


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: Scenario(above=5, once_in=20).tail_index(rate=3, threshold=10), "same unit"),
        (lambda: Scenario(above=50, once_in=4).mu(rate=0.25, sigma=1), "no rarer than a loss of any size"),
        (lambda: Scenario(above=50, once_in=100).tail_index(rate=9, threshold=10, scale=40), "lightest tail"),
        (lambda: Scenario(above=50, once_in=0), "once_in must be above 0"),
        (lambda: once_in(math.nan), "finite"),
    ],
)
def test_impossible_statements(convert, message):
    with pytest.raises(InputError, match=message):
        convert()
