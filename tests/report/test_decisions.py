"""The figures that follow from the capital, in the terminal, the page and the workbook."""

import io
import math

import openpyxl
import pytest

import opbayes as ob
from opbayes.analysis.executors import ThisProcess
from opbayes.report import render
from opbayes.storage.workbook import workbook_bytes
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
[capital]
copula = "gaussian"
correlation = 0.3
simulations = 50000
[cells.plain]
[cells.covered]
cap = 100
insurance = { deductible = 10, limit = 80 }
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
    assert decided["standardised"]["check"]["verdict"] == "pass"
    page = Page(render(decided))
    assert f"Standardised approach {STANDARDISED:.4g}" in page.text("figures")
    assert f"Standardised approach: {STANDARDISED:.5g} (BIC 270" in terminal(decided)
    assert "Its component (BIC) 270" in page.text("standardised")
    assert dict(sheet(decided, "Summary"))["Standardised approach: capital"] == pytest.approx(STANDARDISED)


def test_the_register_is_reconciled_in_money(decided):
    assert "What the models saw, summed separately 60.00" in Page(render(decided)).text("reconciliation")
    assert ("losses", "losses.csv", "Total of the file", None, 60, None) in sheet(decided, "Reconciliation")


def test_insurance_and_a_cap(decided):
    page, total, covered = Page(render(decided)), decided["total"], decided["cells"]["covered"]["capital"]
    assert "before insurance" in page.text("capital") and "capped in 1 cell" in page.text("capital")
    assert f"After insurance {total['net']['sum_of_vars']:,.4g}" in page.text("figures")
    assert f"VaR after insurance {covered['net']['var']:,.4g}" in page.text("cell-2")
    assert "it pays what exceeds 10, up to 80." in page.text("cell-2") and "insurance" not in page.text("cell-1")
    assert f"{total['net']['recognised']:.5g}" in terminal(decided) and "after a cap of 100" in terminal(decided)
    assert decided.to_xarray()["net_var"].sel(cell="covered") == covered["net"]["var"] < covered["var"]


def test_contributions_add_up_wherever_they_are_shown(decided):
    head, *rows = sheet(decided, "Contributions")
    for column, total in (
        ("Independent", decided["total"]["independent"]),
        ("Copula", decided["total"]["copula"]["var"]),
    ):
        assert sum(row[head.index(column)] for row in rows) == pytest.approx(total)
    plain = decided["total"]["contributions"]["independent"]["plain"]
    assert f"plain {plain:,.4g} {plain / decided['total']['independent']:.1%}" in Page(render(decided)).text("total")
    assert f"{plain:,.4g}" in terminal(decided).partition("Contributions")[2]
