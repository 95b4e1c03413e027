"""The content of the results, on the page and as labelled arrays."""

import math

import numpy as np
import pytest

import opbayes as ob
from opbayes.report import render
from tests.conftest import ROOT
from tests.report.samples import Page


def test_results_of_the_first_release_render():
    results = ob.load_results(ROOT / "tests" / "storage" / "format_1")
    assert "8.544" in Page(render(results)).text("capital")
    assert results.content == dict(results)


def test_to_xarray(validated):
    found, cells = validated.to_xarray(), validated["cells"]
    assert list(found["cell"]) == list(cells) and found.attrs["level"] == 0.999
    first, sizes = next(iter(cells.values())), found.sel(cell="Sizes only")
    assert found["var"].sum() == pytest.approx(validated["total"]["sum_of_vars"])
    assert found["expected_loss"][0] == math.inf and found["verdict"][0] == "pass"
    rate = first["frequency"]["parameters"]["rate"]
    assert found["posterior_sd"].sel(parameter="rate")[0] == rate["sd"]
    assert found["posterior_quantile"].sel(parameter="rate", probability=0.975)[0] == rate["quantiles"]["0.975"]
    assert np.isnan([sizes["var"], sizes["posterior_mean"].sel(parameter="rate")]).all()
    assert (sizes["frequency_family"], sizes["severity_family"]) == ("", "pareto")


def test_to_xarray_keeps_apart_a_name_that_both_parts_use(record):
    record["cells"]["Sizes only"]["severity"]["parameters"]["rate"] = {
        **record["cells"]["Sizes only"]["severity"]["parameters"]["tail_index"],
        "mean": 7.0,
    }
    means = ob.Results(record).to_xarray()["posterior_mean"]
    assert means.sel(cell="Sizes only", parameter="severity.rate") == 7
    assert means.sel(parameter="frequency.rate").count() == 3


def test_a_family_from_elsewhere_is_not_taken_for_a_built_in_one(record):
    """An exponential severity has a "rate" too, and not every count law has a dispersion."""
    severity = record["cells"]["Sizes only"]["severity"]
    for table in (severity["declared"], severity["priors"], severity["parameters"], severity["check"]["plots"]):
        table["rate"] = table.pop("tail_index")
    severity |= {"family": "exponential", "parameter": "rate"}
    record["cells"]["Trading / Empty"]["frequency"]["family"] = "zero-inflated"
    page = Page(render(ob.Results(record)))
    assert "one Exponential law" in page.text("cell-4") and "Losses observed" in page.text("cell-4")
    assert "losses a year" not in page.text("cell-4") and "mean² / dispersion" not in page.text("cell-3")
