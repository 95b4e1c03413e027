"""What `fit` warns of, in the results, the terminal and the page."""

import pytest

import opbayes as ob
from opbayes.report import render
from tests.report.samples import Page, pareto_losses, terminal


def fitted(severity):
    return ob.fit(ob.Bank({"cell": ob.BankCell(severity=severity)}))


@pytest.mark.parametrize(
    ("index", "size", "prior", "bound"),
    [
        (0.6, 100, ob.Gamma(shape=4, scale=0.5).truncate(low=1.1), "low = 1.1"),
        (4, 100, ob.Uniform(low=1, high=3), "high = 3"),
        (1.6, 100, ob.Gamma(shape=4, scale=0.5).truncate(low=1.1), None),
        (0.6, 100, ob.Gamma(shape=4, scale=0.5), None),
        (1.5, 0, ob.Gamma(shape=1, scale=0.5).truncate(low=1.1), None),  # the prior itself peaks at its bound
    ],
)
def test_a_posterior_on_its_bound(index, size, prior, bound):
    results = fitted(ob.ParetoSeverity(prior, pareto_losses(index, size), threshold=1))
    for text in (
        str(results["cells"]["cell"].get("warnings")),
        terminal(results),
        Page(render(results)).text("summary"),
    ):
        assert (f"tail_index sits on its prior's bound {bound}" in text) if bound else "bound" not in text


def test_a_bound_among_several_unknowns():
    losses = pareto_losses(0.6)
    severity = ob.LognormalSeverity(ob.Normal(mean=0, sd=3), losses, sigma=ob.Uniform(low=0, high=1))
    assert "sigma sits on its prior's bound high = 1" in fitted(severity)["cells"]["cell"]["warnings"]["bound"]


def test_the_assumptions_of_a_splice_and_a_trend():
    losses = pareto_losses(2)
    severity = ob.ParetoSeverity(ob.Gamma(shape=4, scale=0.5), losses, threshold=1).spliced(tail_from=2)
    frequency = ob.PoissonFrequency(ob.Gamma(shape=4, scale=10), [25, 35, 40], trend=0.1)
    results = ob.fit(ob.Bank({"cell": ob.Cell(frequency, severity)}))
    data, body = results["cells"]["cell"]["severity"]["data"], losses[losses < 2]
    assert (data["tail_from"], data["tail_size"]) == (2, 25)
    assert (data["body_mean"], data["body_standard_error"]) == pytest.approx((body.mean(), body.std(ddof=1) / 75**0.5))
    text = Page(render(results)).text("cell-1")
    assert "Those of 2 or more follow one Pareto law" in text and "The 75 in the body" in text
    assert "The rate shown is next year's" in text and "never changes" not in text
    assert "pareto from 2" in terminal(results)


@pytest.mark.parametrize(("largest", "expected"), [(5000, "were at least 5,000"), (3, None)])
def test_a_loss_above_the_var_where_years_are_not_known(largest, expected):
    severity = ob.ParetoSeverity(ob.Gamma(shape=1e4, scale=3e-4), [1.5, 2, largest], threshold=1)
    results = ob.fit(ob.Bank({"cell": ob.Cell(ob.PoissonFrequency(ob.Gamma(shape=4, scale=0.5), [1, 2]), severity)}))
    assert (expected in terminal(results)) if expected else "warnings" not in results["cells"]["cell"]


@pytest.mark.parametrize(("cap", "kinds"), [(10, ["cap"]), (1000, [])])
def test_a_cap_below_a_recorded_loss(cap, kinds):
    severity = ob.ParetoSeverity(ob.Gamma(shape=16, scale=0.125), [1.5, 2, 12], threshold=1)
    cell = ob.BankCell(ob.PoissonFrequency(ob.Gamma(shape=4, scale=0.5), [1, 2]), severity, cap=cap)
    results = ob.fit(ob.Bank({"cell": cell}))
    assert list(results["cells"]["cell"].get("warnings", {})) == kinds
    assert ("Before you rely" in terminal(results)) == bool(kinds)
