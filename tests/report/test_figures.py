"""The one list of figures, their errors, and several groups of experts, in every output."""

import pytest
from matplotlib.figure import Figure as Canvas

import opbayes as ob
from opbayes import figures
from opbayes.checks import coverage
from opbayes.report import render
from opbayes.storage.workbook import sheets
from tests.report.samples import HOSTILE, Page, terminal


def first_cell(record):
    return next(iter(record["cells"].values()))


def outputs(record):
    """The terminal's text, the page and the workbook's rows."""
    results = ob.Results(record)
    return " ".join(terminal(results).split()), Page(render(results)), sheets(record)


def test_one_line_puts_a_figure_of_a_cell_in_every_output(record, monkeypatch):
    monkeypatch.setattr(figures, "CELL", (*figures.CELL, figures.Figure("capital.median", "Median loss")))
    first_cell(record)["capital"] |= {"median": 12.345, "median_error": 0.2}
    text, page, book = outputs(record)
    assert "Median loss" in text and "12.345 ± 0.2" in text
    assert "Median loss 12.35 ± 0.2 –" in page.text("cell-1") and "Median loss" not in page.text("cell-2")
    assert (book["Capital"][0]["Median loss"], book["Capital"][0]["Median loss, its error"]) == (12.345, 0.2)
    arrays = ob.Results(record).to_xarray()
    assert (arrays["median"][0], arrays["median_error"][0]) == (12.345, 0.2)
    rows = {row.key: row for row in coverage.of_cell(first_cell(record))}
    assert (rows["capital.median"].figure, rows["capital.median"].check) == ("Median loss", None)


def test_one_line_puts_a_figure_of_the_bank_in_every_output(record, monkeypatch):
    monkeypatch.setattr(figures, "BANK", (*figures.BANK, figures.Figure("total.stressed", "Stressed")))
    record["total"] |= {"stressed": 4321.0, "stressed_error": 3.0}
    text, page, book = outputs(record)
    assert "Stressed 4321 3" in text and "Stressed 4,321 ± 3" in page.text("total")
    assert {"Item": "Stressed", "Value": 4321} in book["Summary"]
    assert [row.check for row in coverage.of_total(record) if row.key == "total.stressed"] == [None]


def test_a_figure_has_its_level_its_error_and_its_check(record):
    cell = first_cell(record)
    var = figures.of_cell(cell, "report")[0]
    check = next(row["check"] for row in cell["coverage"] if row["key"] == "capital.var")
    assert (var.level, var.value, var.error) == (0.999, cell["capital"]["var"], cell["capital"]["var_error"])
    assert check and var.check == check and f"Checked by: {check}" in Page(render(ob.Results(record))).values("title")


def test_an_infinite_simulated_total_has_no_error(record):
    record["total"]["copula"] |= {"var": "inf", "interval": [5.0, "inf"]}
    copula = next(figure for figure in figures.of_bank(record, "workbook") if figure.key == "total.copula.var")
    assert (copula.value, copula.error) == (float("inf"), None)


@pytest.mark.parametrize(
    ("value", "error", "shows"),
    [
        (12.34, 0.006, True),
        (12.34, 0.004, False),
        (-1_234_567, 0.6, True),
        (1_234_567, 0.4, False),
        (0, 1e-9, True),
        (1, "inf", True),
        ("inf", 1, False),
        (1, None, False),
        (None, 1, False),
    ],
)
def test_an_error_shows_where_it_touches_four_digits(value, error, shows):
    assert figures.error_shows(value, error, 4) is shows


def test_a_posterior_by_weighted_points(record):
    cell = first_cell(record)
    cell["capital"] |= {"mean": 50.0, "mean_error": 1e-6, "expected_shortfall": 700.0, "expected_shortfall_error": 4.0}
    cell["capital"] |= {"probability_of_loss": 0.5, "probability_of_loss_error": 0.002}
    model = cell["severity"]
    model |= {"method": "weighted points", "points": {"size": 16384, "effective_size": 9000.4, "pareto_k": 0.31}}
    model |= {"log_marginal_likelihood": -61.25, "log_marginal_likelihood_error": 0.02}
    marginal = model["parameters"]["tail_index"]
    del marginal["law"]
    marginal |= {"mean": 2.125, "sd": 0.25, "mode": 2.0, "quantiles": dict.fromkeys(marginal["quantiles"], 3.0)}
    errors = dict.fromkeys(marginal["quantiles"], 0.0) | {"0.975": 0.05}
    marginal["errors"] = {"mean": 0.003, "sd": 1e-7, "mode": 0.01, "quantiles": errors}
    text, page, book = outputs(record)
    assert "2.125 ± 0.003 0.25 pass" in text and "700 ± 4" in text
    assert "the severity comes from 16,384 weighted points, worth 9,000 of equal weight (Pareto k 0.31)" in text
    for words in (
        "Severity, by weighted points",
        "2.125 ± 0.003 0.25 2 ± 0.01 3 to 3 ± 0.05",
        "16,384 weighted points, worth 9,000 of equal weight; the weights' Pareto k is 0.31",
        "−61.25 ± 0.02",
        "Expected shortfall 700 ± 4",
        "any loss next year is 50 ± 0.2%",
    ):
        assert words in page.text("cell-1")
    assert "Mean 50 " in page.text("cell-1") and "Mean 50 ±" not in page.text("cell-1")
    row = next(row for row in book["Parameters"] if row["Method"] == "weighted points")
    assert (row["Mean, its error"], row["97.5% quantile, its error"], row["Pareto k"]) == (0.003, 0.05, 0.31)
    assert book["Capital"][0]["Mean, its error"] == 1e-6


@pytest.fixture
def two_panels(record):
    """The first cell's severity gains a parameter `sigma`, and a group that speaks of it, listed first."""
    cell = first_cell(record)
    model = cell["severity"]
    other = {"opinions": [1.5, 1.75], "measure": "cv", "precision": "unknown", "spread": None, "shared": 0.125}
    model["panels"] = [
        other | {"on": "sigma", "precision_parameter": "expert_cv_sigma"},
        model["experts"] | {"on": "tail_index", "precision_parameter": "expert_cv"},
    ]
    model["parameters"]["sigma"] = model["parameters"]["tail_index"]
    model["other_sources"] = {"sigma": model["sources"] | {"x": [100 + x for x in model["sources"]["x"]]}}
    said = [("Ann", "tail_index", 2.2, 1), (HOSTILE, "sigma", 1.5, 0), ("Cy", "sigma", 1.75, 0)]
    opinions = [
        {"expert": name, "given": {on: value}, "words": "", "opinion": value, "on": on, "panel": panel}
        for name, on, value, panel in said
    ]
    cell["inputs"]["severity"] = {"opinions": opinions}
    variants = cell["criticism"]["sensitivity"]["variants"]
    variants.append(variants[-1] | {"change": "without the experts", "parameter": "sigma"})
    return record


def test_every_group_of_experts_is_shown(two_panels):
    text, page, book = outputs(two_panels)
    assert "Opinions" in text and "tail_index 40 1 " in text and " sigma 2 " in text
    for words in (
        f"Group 1, on sigma ; its cv is expert cv sigma 1. sigma 1.5, cv unknown ({HOSTILE})",
        "2. sigma 1.75, cv unknown (Cy) Group 2, on tail index 1. tail index 2.2, cv 0.3 (Ann)",
        "The opinions in group 1, on sigma, share an error with a cv of 0.125",
        "Three sources and the posterior of sigma",
        "Severity without the experts sigma",
    ):
        assert words in page.text("cell-1")
    name = next(iter(two_panels["cells"]))
    rows = [row for row in book["Opinions"] if (row["Cell"], row["Part"]) == (name, "severity")]
    assert [(row["Group"], row["Parameter"], row["Expert"], row["Opinion"], row["Spread"]) for row in rows] == [
        (1, "sigma", HOSTILE, 1.5, None),
        (1, "sigma", "Cy", 1.75, None),
        (2, "tail_index", "Ann", 2.2, 0.3),
    ]


def test_experts_who_speak_only_of_another_parameter(two_panels):
    model = first_cell(two_panels)["severity"]
    model |= {"experts": None, "panels": model["panels"][:1]}
    assert "Group 1, on sigma" in outputs(two_panels)[1].text("cell-1")
    assert "Without the experts" in ob.plots.estimators(model, Canvas().subplots()).get_legend_handles_labels()[1]


def test_the_plot_of_another_parameters_sources(two_panels, bank):
    model = first_cell(two_panels)["severity"]
    ax = ob.plots.sources(model, Canvas().subplots(), parameter="sigma")
    assert ax.get_xlabel() == "sigma" and ax.lines[0].get_xdata().min() > 100
    assert not any("weight" in label for label in ax.get_legend_handles_labels()[1])
    live = bank.cells["Sizes only"].severity
    for given in (model, live):
        assert ob.plots.sources(given, Canvas().subplots(), parameter="tail_index").get_xlabel() == "Tail index"
        with pytest.raises(ob.InputError, match="give parameter as one of 'tail_index'"):
            ob.plots.sources(given, Canvas().subplots(), parameter="mu")
