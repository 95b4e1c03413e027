"""Real results against the declaration of results.json, and as labelled arrays."""

import math

import numpy as np
import pytest

import opbayes as ob
from opbayes.report import render
from tests.conftest import ROOT
from tests.report.declared import departures
from tests.report.samples import Page


def test_results_of_validate_are_as_declared(validated):
    assert departures(validated) == []


def test_results_of_fit_are_as_declared():
    """The example bank has every kind of table and of opinion."""
    bank = ob.load_model(ROOT / "models" / "bank" / "bank.toml")
    cells = dict(list(bank.cells.items())[::19])
    assert departures(ob.fit(ob.Bank(cells, inputs=bank.inputs, hashes=bank.hashes, notes=bank.notes))) == []


def test_results_of_the_first_release_are_as_declared_and_render():
    results = ob.load_results(ROOT / "tests" / "storage" / "format_1")
    assert departures(results) == []
    assert "8.544" in Page(render(results)).text("capital")


def test_a_departure_from_the_declaration_shows(record):
    severity = record["cells"]["Sizes only"]["severity"]
    severity["data"]["size"], severity["odd"] = "many", 1
    del record["total"]["shares"]
    found = "\n".join(departures(ob.Results(record)))
    assert "total.shares is missing" in found and "data.size is 'many'" in found and "odd is not declared" in found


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
