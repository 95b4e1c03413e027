"""Workshops in the terminal, the report, the workbook and `compare`. The losses and the statements are made up."""

import json
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import opbayes as ob
from opbayes.analysis import Results
from opbayes.analysis.changes import compare
from opbayes.analysis.executors import ThisProcess
from opbayes.report import changes, render
from opbayes.report.page import render_comparison
from opbayes.storage.workbook import sheets
from tests.report.samples import HOSTILE, LOSSES, Page, terminal

FREQUENCY = ob.PoissonFrequency(ob.Gamma(shape=4, scale=2), [8, 9, 7, 8, 8])
SEVERITY = ob.ParetoSeverity(ob.Gamma(shape=16, scale=0.125), LOSSES, threshold=1)
STATEMENTS = [
    ob.Scenario(above="any", once_in=0.125),
    ob.Scenario(typical=1.5),
    ob.Scenario(between=[5, 10], once_in=4),
    ob.Scenario(above=1000, once_in=5),
]
MILD = ob.Workshop([ob.Scenario(above=20, once_in=20)])


def bank_of(*workshops, frequency=FREQUENCY):
    return ob.Bank({"a": ob.BankCell(frequency, SEVERITY, workshops=workshops)})


@pytest.fixture(scope="module")
def fitted():
    return ob.fit(bank_of(ob.Workshop(STATEMENTS, name=HOSTILE)), executor=ThisProcess())


@pytest.fixture
def copied(fitted):
    return json.loads(fitted.to_json())


def test_every_output_of_fit_has_the_statements_and_the_conflict(fitted):
    said = fitted["cells"]["a"]["statements"]
    page, rows = Page(render(fitted)), sheets(fitted.content)["Statements"]
    for text in (terminal(fitted), page.text("cell-1")):
        assert all(one.words in text for one in STATEMENTS)
        assert said[-1]["conflict"][1:] in text
    assert HOSTILE in page.text("cell-1")
    assert not {"script", "img"} & {tag for tag, _ in page.elements}
    assert [(row["Said"], row["After, 95% to"]) for row in rows] == [(x["said"], x["after_range"][1]) for x in said]
    assert {row["Method"] for row in sheets(fitted.content)["Parameters"]} == {"weighted points"}


def test_infinite_figures_are_shown_as_such(copied):
    cell = copied["cells"]["a"]
    cell["statements"][0] |= {"before": 12345.6, "before_range": [0.12345, "inf"]}
    cell["how_often"]["high"][-1] = cell["how_often"]["before"][-1] = "inf"
    for text in (terminal(Results(copied)), Page(render(copied)).text()):
        assert "12,300 (0.123 to infinite)" in text


def test_the_terminal_picks_the_most_surprising_of_many_statements(copied):
    said = copied["cells"]["a"]["statements"]
    said[:] = [said[0] | {"words": f"number {i}.", "p_value": 1 / (i + 1)} for i in range(40)]
    text = terminal(Results(copied))
    assert [i for i in range(40) if f"number {i}." in text] == list(range(28, 40))
    assert "number 0." in render(copied)


def test_the_chart_marks_only_statements_that_lie_on_its_curve(fitted):
    cell = fitted["cells"]["a"]
    ax = ob.plots.how_often(cell, Figure().subplots())
    (points,) = (line.get_xydata().tolist() for line in ax.lines if line.get_label() == "Said")
    assert points == [[1, 0.125], [1000, 5]]


def test_a_warning_of_any_kind_keeps_its_lines(copied):
    copied["cells"]["a"]["warnings"] = {"new kind": "paste this:\n[[cells.a.workshops]]\ncv = 0.5"}
    assert "paste this:\n    [[cells.a.workshops]]\n    cv = 0.5" in terminal(Results(copied))
    assert "<pre>[[cells.a.workshops]]\ncv = 0.5</pre>" in render(copied).partition('id="cell-1"')[0]


def test_a_failed_joint_check_shows_beside_the_other_verdicts(copied):
    record = json.loads((Path(__file__).parents[1] / "storage/format_1/results.json").read_text())
    cell, joint = record["cells"]["example"], copied["cells"]["a"]
    for part in ("frequency", "severity"):
        cell[part]["before_workshops"] = cell[part]["parameters"]
    check = cell["severity"]["check"] | {"verdict": "fail", "reason": "planted"}
    cell |= {"statements": joint["statements"], "workshops": joint["workshops"] | {"check": check}}
    text = Page(render(record)).text("cell-1")
    assert "✗ fail Workshops: NUTS against the joint posterior. Planted." in text
    assert "Severity, without the workshops: NUTS" in text
    posteriors = terminal(Results(record)).partition("Said, and")[0]
    assert posteriors.count("fail") == 2


def test_workshops_are_a_cause_of_their_own():
    found = compare(bank_of(), bank_of(MILD, frequency=FREQUENCY.replace(counts=[12, 14])), executor=ThisProcess())
    cell = found.cells["a"]
    assert cell.workshops != 0 == cell.severity == cell.other
    assert cell.frequency + cell.workshops == pytest.approx(cell.after - cell.before)
    assert found.to_dict()["total"]["workshops"] == found.to_pandas()["workshops"]["a"] == cell.workshops
    assert changes.waterfalls(found)[0].levels[-1] == pytest.approx(cell.after)
    assert "workshops.1.statements none [a loss above 20 once in 20 years]" in Page(render_comparison(found)).text()


def test_a_comparison_without_workshops_never_names_them():
    found = compare(bank_of(), bank_of(frequency=FREQUENCY.replace(counts=[12, 14])), executor=ThisProcess())
    assert "orkshop" not in render_comparison(found) + json.dumps(found.to_dict()) + found.to_pandas().to_csv()
