"""The keys for splices, averages and trends. All data here is made up."""

import math

import numpy as np
import pytest

import opbayes as ob

LOSSES = (1 / np.linspace(0.02, 1, 60) ** 0.6).round(3).tolist()
MODEL = """
[cells.a.frequency]
family = "poisson"
counts = {counts}
prior = {{ family = "gamma", mean = 20, cv = 0.5 }}
{frequency}

[cells.a.severity]
family = "pareto"
threshold = {threshold}
losses = {losses}
prior = {{ family = "gamma", mean = 2, cv = 0.5 }}
{severity}
"""


@pytest.fixture
def load(tmp_path):
    def write(severity="", frequency="", losses=LOSSES, threshold=1, counts="[15, 20, 25]"):
        (tmp_path / "model.toml").write_text(
            MODEL.format(severity=severity, frequency=frequency, losses=losses, threshold=threshold, counts=counts)
        )
        return ob.load_model(tmp_path / "model.toml")

    return write


def test_a_splice_and_a_trend(load):
    share, trend = 'tail_share = { family = "beta", a = 1, b = 9 }', 'trend = { family = "normal", mean = 0, sd = 0.1 }'
    cell = load(f"tail_from = 3\n{share}", trend, threshold=0).cells["a"]
    large = sum(loss >= 3 for loss in LOSSES)
    assert cell.severity.posterior["tail_share"] == ob.Beta(a=1 + large, b=69 - large)
    assert (cell.severity.threshold, cell.severity.tail.threshold) == (0, 3)
    assert cell.frequency.priors["trend"] == ob.Normal(mean=0, sd=0.1)
    assert load(frequency="trend = -0.05").cells["a"].frequency.known == {"trend": -0.05}


def test_a_scenario_converts_at_the_tails_rate(load):
    scenario = "experts = { opinions = [{ above = 100, once_in = 50 }], cv = 0.3 }"
    share = (sum(loss >= 3 for loss in LOSSES) + 0.5) / 61
    opinion = load(f"tail_from = 3\n{scenario}").cells["a"].severity.opinions[0]
    assert opinion == pytest.approx(math.log(20 * share * 50) / math.log(100 / 3))
    averaged = load(f'tail_from = "average"\nfamilies = ["pareto", "gpd"]\n{scenario}').cells["a"].severity
    assert [one.opinions[0] for one in averaged.candidates] == pytest.approx([math.log(1000) / math.log(100)] * 4)


def test_an_average_of_few_losses_is_the_stated_model(load):
    bank = load('tail_from = "average"', losses=LOSSES[:19])
    assert type(bank.cells["a"].severity) is ob.ParetoSeverity
    assert "stands alone" in bank.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"severity": "tail_from = 0.5"}, r"severity.tail_from: 0.5 lies below the threshold 1"),
        ({"severity": 'tail_from = "mean"'}, 'an amount, or "average"'),
        ({"severity": "tail_share = 0.1"}, "tail_share needs a tail_from"),
        ({"severity": 'tail_from = "average"\ntail_share = 0.1'}, "tail_share needs a tail_from"),
        ({"severity": "tail_from = 3\ntail_share = 2"}, "severity.tail_share: tail_share must lie"),
        ({"severity": 'families = ["poisson"]'}, "severity.families: .*unknown severity 'poisson'"),
        ({"frequency": "trend = 0.1", "counts": "[]"}, "a trend needs years of counts"),
        ({"frequency": "tail_from = 3"}, "unknown key 'tail_from'"),
    ],
)
def test_bad_keys(load, keys, message):
    with pytest.raises(ob.InputError, match=message):
        load(**keys)
