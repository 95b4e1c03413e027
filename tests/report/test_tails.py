"""The tail study and the past years, from a register to the terminal, the page and the plots."""

import dataclasses
import tomllib

import numpy as np
import pytest
from matplotlib.figure import Figure

import opbayes as ob
from opbayes.analysis.executors import ThisProcess
from opbayes.report import render
from tests.report.samples import Page, pareto_losses, terminal

# Most of the losses spread over a factor of 50, but the largest lie close together: a Pareto from 1 overshoots.
LOSSES = np.minimum(pareto_losses(0.8, 90), 30 + pareto_losses(8, 90))
YEARS = 2020 + np.arange(90) * 7 % 3
NAME = 'a "b" c'
MODEL = """
[losses]
file = "losses.csv"
amount = "amount"
date = "date"
years = [2020, 2022]
[defaults.frequency]
family = "poisson"
prior = { family = "gamma", mean = 30, cv = 0.5 }
[defaults.severity]
family = "pareto"
threshold = 1
prior = { family = "gamma", shape = 4, scale = 0.5 }
[cells.'a "b" c']
[cells.few.severity]
threshold = 31
"""


def load(folder, text):
    rows = (f"{year}-06-01,{loss!r}" for year, loss in zip(YEARS, LOSSES.tolist(), strict=True))
    (folder / "losses.csv").write_text("\n".join(["date,amount", *rows]))
    (folder / "model.toml").write_text(text)
    return ob.load_model(folder / "model.toml")


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    return load(tmp_path_factory.mktemp("tails"), MODEL)


@pytest.fixture(scope="module")
def studied(loaded):
    return ob.fit(loaded, study=True)


def test_fit_studies_only_when_asked(loaded, studied):
    plain = ob.fit(loaded)
    assert "study" not in plain and "study" not in plain["cells"][NAME] and "Tail study" not in terminal(plain)
    assert plain["total"] == studied["total"]
    assert "opbayes fit model.toml --study" in Page(render(studied)).text("reproduce")


def test_the_sums_take_a_cell_without_a_study_as_stated(studied):
    study, rest = studied["cells"][NAME]["study"], studied["cells"]["few"]["capital"]["var"]
    for key in ("stated_var", "averaged_var", "low", "high"):
        assert studied["study"][key] == pytest.approx(study[key] + rest)
    assert studied["study"]["stated_var"] == pytest.approx(studied["total"]["sum_of_vars"])
    assert "1 of 2" in Page(render(studied)).text("figures") and "Sum over all cells" in terminal(studied)
    assert "too few losses for a tail study" in Page(render(studied)).text("cell-2")


def test_the_advice_is_where_people_look_and_its_lines_work(studied, tmp_path):
    study = studied["cells"][NAME]["study"]
    prose, lines = study["advice"].split("\n", 1)
    assert tomllib.loads(lines) == {"cells": {NAME: {"severity": {"tail_from": "average"}}}}
    for text in (terminal(studied), Page(render(studied)).text("summary")):
        assert prose in text and all(" ".join(line.split()) in " ".join(text.split()) for line in lines.splitlines())

    results = ob.fit(load(tmp_path, MODEL + lines))
    cell, page = results["cells"][NAME], Page(render(results))
    assert cell["capital"]["var"] == cell["study"]["averaged_var"] == pytest.approx(study["averaged_var"], rel=0.01)
    assert "The averaged tail sets it in 1 cell" in page.text("capital") and "--study" not in page.text("reproduce")
    assert "Capital is set by the average" in page.text("cell-1") and "the average sets the capital" in terminal(
        results
    )


def test_a_candidate_of_an_average_counts_in_the_verdict(loaded, monkeypatch):
    stated = loaded.cells[NAME].severity.spliced(tail_from=10)
    rival = stated.spliced(tail_from=20)

    def planted(model, **options):
        wrong = {"posterior": {**model.posterior, "tail_index": ob.Gamma(shape=50, scale=1)}} if model is rival else {}
        return ob.cross_check(model, **options, **wrong)

    monkeypatch.setattr("opbayes.analysis.cells.cross_check", planted)
    bank = ob.Bank({"sizes": ob.BankCell(severity=ob.AveragedSeverity([stated, rival]))})
    results = ob.validate(bank, draws=1000, executor=ThisProcess())
    assert (results.verdict, results["cells"]["sizes"]["severity"]["check"]["verdict"]) == ("fail", "pass")
    assert "candidate pareto from 20 check failed" in Page(render(results)).text("summary")


def test_a_study_that_fails_costs_the_cell_nothing(loaded, monkeypatch):
    def broken(*arguments):
        raise ob.NumericalError("no luck")

    monkeypatch.setattr("opbayes.analysis.cells.tail_study", broken)
    results = ob.fit(loaded, study=True, executor=ThisProcess())
    assert results["total"] and "the tail study could not be computed: no luck" in terminal(results)
    assert "could not be computed: no luck" in Page(render(results)).text("cell-1")


def test_past_years_are_the_registers_whatever_its_order(loaded, studied):
    totals = [[year, pytest.approx(LOSSES[year == YEARS].sum())] for year in (2020, 2021, 2022)]
    for source in (loaded.cells[NAME], studied["cells"][NAME]):
        lines = ob.plots.past_years(source, Figure().subplots()).lines
        assert next(line for line in lines if line.get_label() == "Total").get_xydata().tolist() == totals
    with pytest.raises(ob.InputError, match="dated register"):
        ob.plots.past_years(dataclasses.replace(loaded.cells[NAME], inputs={}))


def test_past_years_above_the_var(tmp_path):
    results = ob.fit(load(tmp_path, MODEL.replace("shape = 4, scale = 0.5", "shape = 4, scale = 0.5, low = 6")))
    worst = max(LOSSES[year == YEARS].sum() for year in set(YEARS))
    for text in (terminal(results), Page(render(results)).text("summary")):
        assert "3 of the 3 past years exceed the VaR" in text and f"were {worst:.4g}" in text


def test_the_page_says_what_a_part_year_counts_for(tmp_path):
    results = ob.fit(load(tmp_path, MODEL.replace("years = [2020, 2022]", "period = [2020-03-01, 2022-12-31]")))
    assert "scaled by its share of the year's days" in Page(render(results)).text("cell-1")


def test_the_plot_of_the_candidates_sizes_them_by_weight(loaded):
    study = ob.study_tail(loaded.cells[NAME])
    ax = ob.plots.candidates(study, Figure().subplots())
    points = [
        (*xy, size)
        for dots in ax.collections[1:]
        for xy, size in zip(dots.get_offsets(), dots.get_sizes(), strict=True)
    ]
    by_weight = sorted(study.candidates, key=lambda one: one.weight)
    assert [point[:2] for point in sorted(points, key=lambda p: p[2])][-3:] == [
        (c.tail_from, c.var) for c in by_weight[-3:]
    ]
    assert len(points) == len(study.candidates)
