"""The figures that follow from the capital, in the terminal, the page and the workbook."""

import io
import math

import openpyxl
import pytest

import opbayes as ob
from opbayes.analysis.executors import ThisProcess
from opbayes.report import render
from opbayes.storage.workbook import workbook_bytes
from tests.report.declared import departures
from tests.report.samples import Page, terminal

MODEL = """
unit = "million EUR"
[losses]
file = "losses.csv"
amount = "amount"
date = "date"
years = [2018, 2022]
[standardised]
business_indicator = 2000
euros_per_unit = 1e6
[defaults.frequency]
family = "poisson"
prior = { family = "gamma", mean = 2, cv = 0.5 }
[defaults.severity]
family = "pareto"
threshold = 1
prior = { family = "gamma", shape = 16, scale = 0.1 }
[cells.plain]
"""
# 12% of the first billion and 15% of the second, and losses of 12 a year.
STANDARDISED = 270 * math.log(math.e - 1 + (15 * 12 / 270) ** 0.8)


@pytest.fixture(scope="module")
def decided(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decisions")
    rows = (f"{year}-06-01,{loss}" for year in range(2018, 2023) for loss in (1.5, 10.5))
    (folder / "losses.csv").write_text("\n".join(["date,amount", *rows]))
    (folder / "model.toml").write_text(MODEL)
    return ob.validate(ob.load_model(folder / "model.toml"), draws=1000, executor=ThisProcess())


def sheet(results, name):
    return list(openpyxl.load_workbook(io.BytesIO(workbook_bytes(results)))[name].values)


def test_the_standardised_approach_stands_beside_the_model(decided):
    assert departures(decided) == [] and decided["standardised"]["check"]["verdict"] == "pass"
    page = Page(render(decided))
    assert f"Standardised approach {STANDARDISED:.4g}" in page.text("figures")
    assert f"Standardised approach: {STANDARDISED:.5g} (BIC 270" in terminal(decided)
    assert "Its component (BIC) 270" in page.text("standardised")
    assert dict(sheet(decided, "Summary"))["Standardised approach: capital"] == pytest.approx(STANDARDISED)


def test_the_register_is_reconciled_in_money(decided):
    assert "What the models saw, summed separately 60.00" in Page(render(decided)).text("reconciliation")
    assert ("losses", "losses.csv", "Total of the file", None, 60, None) in sheet(decided, "Reconciliation")
