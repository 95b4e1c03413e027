"""Hierarchical priors and shared errors, as a model file states them."""

import numpy as np
import pytest

import opbayes as ob
from opbayes.errors import InputError
from opbayes.modelfile import load_model

TABLES = """
[industry.counts]
file = "counts.csv"
bank = "Bank"
count = "Losses"
[industry.losses]
file = "losses.csv"
bank = "Bank"
amount = "Amount"
"""
HIERARCHY = 'prior = { industry = "hierarchical" }\n'
GPD = '[cells.a.severity]\nfamily = "gpd"\nscale = 5\nlosses = [2, 15, 40]\n'
LOGNORMAL = '[cells.a.severity]\nfamily = "lognormal"\nsigma = 1\nlosses = [2, 15, 40]\n'
POISSON = '[cells.a.frequency]\nfamily = "poisson"\ncounts = [1, 2]\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "counts.csv").write_text("Bank,Losses\nA,3\nB,0\nA,4\n")
        (tmp_path / "losses.csv").write_text("Bank,Amount\nA,3\nB,12\nA,40\nB,25\nA,11\n")
        (tmp_path / "model.toml").write_text(text + TABLES)
        return load_model(tmp_path / "model.toml")

    return load


def test_a_rate_with_stated_priors_a_trend_and_a_shared_error(load):
    bank = load(
        POISSON + "trend = 0.05\nexperts = { opinions = [2, 3], shared = 0.2 }\n"
        'prior = { industry = "hierarchical", cv = { family = "half-normal", sigma = 1 }, high = 9 }'
    )
    model, fit = bank.cells["a"].frequency, bank.cells["a"].inputs["frequency"]["industry"]
    expected = ob.fit_rate_prior([7, 0], [2, 1], method="hierarchical", cv=ob.HalfNormal(sigma=1))
    assert (model.prior, model.experts) == (expected.prior.truncate(high=9), ob.Experts([2, 3], shared=0.2))
    assert fit["hyperpriors"] == {
        "mean": {"family": "lognormal", "mu": pytest.approx(np.log(7 / 3)), "sigma": 2},
        "cv": {"family": "half-normal", "sigma": 1},
    }
    assert any("next year's rate" in note for note in bank.notes)


def test_a_spliced_gpd_takes_the_peers_losses_above_its_splice_as_pareto(load):
    expected = ob.fit_tail_index_prior([[12, 25], [40, 11]], threshold=10, method="hierarchical").prior
    assert load(GPD + "tail_from = 10\n" + HIERARCHY).cells["a"].severity.prior == expected


def test_mu(load):
    expected = ob.fit_mu_prior([[3, 40, 11], [12, 25]], method="hierarchical").prior
    assert load(LOGNORMAL + HIERARCHY).cells["a"].severity.prior == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POISSON + 'prior = { industry = "likelihood" }', 'use the method "hierarchical"'),
        (GPD + 'threshold = 1\nprior = { industry = "likelihood" }', 'use industry = "hierarchical"'),
        (GPD + HIERARCHY, "needs a threshold above 0"),
        (LOGNORMAL + "tail_from = 10\n" + HIERARCHY, "starts at tail_from"),
        (POISSON + 'prior = { industry = "hierarchical", sd = 1 }', "unknown key 'sd'"),
        (POISSON + 'prior = { industry = "hierarchical", mean = 1 }', "mean: must be a table"),
        (POISSON + HIERARCHY + "experts = { opinions = [1, 2], shared = -1 }", "shared must be 0 or more"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
