"""A hierarchical prior and an error that experts share, as the page shows them."""

import pytest
from matplotlib.figure import Figure

import opbayes as ob
from opbayes.report import render
from tests.report.samples import Page


def page_of(frequency):
    results = ob.fit(ob.Bank({"cell": ob.BankCell(frequency)}))
    return results["cells"]["cell"]["frequency"], Page(render(results)).text("cell-1")


@pytest.mark.parametrize(
    ("counts", "words"), [([10, 30, 50, 110, 200], "times as wide as that of a fitted prior"), ([50, 51], "too alike")]
)
def test_the_bank_among_its_peers(counts, words):
    banks = range(len(counts))
    prior = ob.fit_rate_prior(counts, [10] * len(counts), banks=banks, method="hierarchical").prior
    record, text = page_of(ob.PoissonFrequency(prior, [7, 8, 9] * 10))
    below = sum(count / 10 < 7.5 for count in counts)
    assert f"estimates of {below} of the {len(counts)} peers" in text and words in text
    assert list(record["parameters"]) == ["rate", "industry_mean", "industry_cv"]
    lines = ob.plots.peers(record, Figure().subplots()).lines
    assert lines[-1].get_ydata().tolist() == pytest.approx([count / 10 for count in counts])


@pytest.mark.parametrize("shared", [None, 0.25])
def test_experts_are_called_independent_only_where_they_are(shared):
    experts = ob.Experts([3, 4], cv=0.5, shared=shared)
    _, text = page_of(ob.PoissonFrequency(ob.Gamma(shape=4, scale=1), [3, 5], experts=experts))
    assert ("share an error with a cv of 0.25" in text) == bool(shared)
    assert ("Real experts are correlated" in text) != bool(shared)
