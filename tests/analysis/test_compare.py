"""The change in VaR by cause. The data is synthetic, and the priors are made up."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import opbayes as ob
from opbayes.analysis.changes import causes, compare
from opbayes.capital.cover.terms import Insurance
from opbayes.report import changes
from opbayes.report.page import render_comparison

RARE = ob.PoissonFrequency(ob.Gamma(shape=20, scale=0.25))
OFTEN = RARE.replace(counts=[9, 12])
HEAVY = ob.ParetoSeverity(ob.Gamma(shape=30, scale=0.05), threshold=10)
LIGHT = HEAVY.replace(losses=[11, 12, 13, 15, 20])
ENDLESS = ob.ParetoSeverity(ob.Gamma(shape=0.3, scale=1), threshold=10)


def bank(frequency=RARE, severity=HEAVY, unit="", settings=None, **keys):
    cells = {"a": ob.BankCell(frequency, severity, **keys)}
    return ob.Bank(cells, unit=unit, capital=ob.CapitalSettings(**settings or {}))


def var(frequency, severity, cap=None):
    return ob.Cell(frequency, severity, cap=cap).annual_loss().quantile(0.999)


def parts(change):
    return [change.frequency, change.severity, change.other]


def test_a_cap_is_the_rest_and_insurance_moves_nothing(reference):
    expected = reference("extensions")["cover"]
    found = compare(bank(), bank(cap=2000, insurance=Insurance(deductible=200, limit=1000)))
    cell = found.cells["a"]
    assert (cell.before, cell.after) == pytest.approx((expected["gross"], expected["cap 2000"]), rel=1e-4)
    assert parts(cell) == [0, 0, cell.after - cell.before]
    assert [one.input for one in found.inputs] == ["cap", "insurance"]
    assert "before insurance" in next(changes.remarks(found))


def test_doubled_losses_are_charged_the_mean_of_the_two_vars():
    doubled = [ob.LognormalSeverity(ob.Normal(mean=mean, sd=0.2), sigma=1) for mean in (1, 1 + math.log(2))]
    cell = compare(bank(RARE, doubled[0]), bank(OFTEN, doubled[1])).cells["a"]
    was, now = cell.before, cell.after / 2
    assert parts(cell) == pytest.approx([1.5 * (now - was), (was + now) / 2, 0], abs=cell.error + 1e-6 * now)


def test_three_causes_have_shapleys_weights():
    cell = compare(bank(), bank(OFTEN, LIGHT, cap=5000)).cells["a"]
    corners = itertools.product((RARE, OFTEN), (HEAVY, LIGHT), (None, 5000))
    cube = np.reshape([var(*corner) for corner in corners], (2, 2, 2))
    expected = [(np.diff(cube, axis=axis).ravel() @ [2, 1, 1, 2]) / 6 for axis in range(3)]
    assert parts(cell) == pytest.approx(expected)
    assert sum(parts(cell)) == pytest.approx(cube[1, 1, 1] - cube[0, 0, 0], rel=1e-12)


def test_the_vars_are_those_of_fit():
    banks = bank(), bank(settings={"level": 0.995, "floor": 0.3})
    found = compare(*banks)
    fitted = [ob.fit(each)["cells"]["a"]["capital"]["var"] for each in banks]
    assert [found.total.before, found.total.after] == pytest.approx(fitted, rel=1e-9)
    assert parts(found.total) == [0, 0, found.total.change]
    assert [(one.cell, one.input) for one in found.inputs] == [(None, "capital.level"), (None, "capital.floor")]


@pytest.mark.parametrize(
    ("new", "count", "differing"),
    [
        (bank(RARE.replace(next_volume=1), LIGHT.replace(losses=LIGHT.losses[::-1])), 1, []),
        (bank(OFTEN, LIGHT), 2, ["frequency.counts"]),
        (bank(OFTEN, LIGHT.spliced(tail_from=12.5)), 4, ["frequency.counts", "severity.tail_from"]),
        (
            bank(RARE, LIGHT.replace(experts=ob.Experts([2], cv=0.5))),
            2,
            ["severity.experts.opinions", "severity.experts.cv"],
        ),
    ],
)
def test_what_has_not_changed_is_not_computed(monkeypatch, new, count, differing):
    calls, value_at_risk = [], causes.Version.value_at_risk
    monkeypatch.setattr(causes.Version, "value_at_risk", lambda self: calls.append(self) or value_at_risk(self))
    found = compare(bank(RARE, LIGHT), new)
    assert (len(calls), [one.input for one in found.inputs]) == (count, differing)


def test_an_average_differs_from_its_stated_model_and_by_its_candidates():
    stated = HEAVY.replace(losses=10 * (1 + np.random.default_rng(0).pareto(2, 30)))
    rivals = [stated.replace(prior=ob.Gamma(shape=shape, scale=0.1)) for shape in (20, 30)]
    one, other = (ob.AveragedSeverity([stated, rival]) for rival in rivals)
    assert causes.is_same_model(one, ob.AveragedSeverity([stated, rivals[0].replace()]))
    assert not causes.is_same_model(one, stated)
    found = compare(bank(RARE, one), bank(RARE, other))
    assert parts(found.cells["a"]) == pytest.approx([0, var(RARE, other) - var(RARE, one), 0])
    assert [difference.input for difference in found.inputs] == ["severity.candidates"]


@pytest.mark.parametrize(
    ("old", "new", "reason", "other"),
    [
        (bank(), bank(OFTEN, HEAVY.replace(threshold=20)), "thresholds differ (10 and 20)", "finite"),
        (bank(), bank(OFTEN, ENDLESS), "the new VaR is infinite", "inf"),
        (bank(RARE, ENDLESS), bank(OFTEN), "the old VaR is infinite", "-inf"),
        (bank(RARE, ENDLESS), bank(OFTEN, ENDLESS), "both VaRs are infinite", None),
        (bank(), bank(RARE, ENDLESS, cap=100), "a mix of the old and the new inputs is infinite", "finite"),
    ],
)
def test_where_the_whole_change_is_the_rest(old, new, reason, other):
    found = compare(old, new)
    cell = found.to_dict()["cells"]["a"]
    assert reason in cell["reason"]
    assert (cell["frequency"], cell["severity"]) == (0, 0)
    assert cell["other"] == (cell["after"] - cell["before"] if other == "finite" else other)
    assert reason in (page := render_comparison(found))
    assert "nan" not in page.partition("<body>")[2]


def test_cells_that_came_or_went():
    cell, half = ob.Cell(RARE, HEAVY), ob.BankCell(RARE)
    old = ob.Bank({"Fraud": cell, "gone": cell, "grows": half, "counted": half})
    new = ob.Bank(
        {"fraud": ob.Cell(OFTEN, HEAVY), "grows": ob.Cell(RARE, LIGHT), "counted": ob.BankCell(OFTEN), "new": half}
    )
    with ThreadPoolExecutor(2) as executor:
        found = compare(old, new, executor=executor)
    assert (list(found.cells), found.removed) == (["fraud"], {"gone": var(RARE, HEAVY)})
    assert found.added == {"new": None, "grows": var(RARE, LIGHT)}
    assert {(one.cell, one.input) for one in found.inputs} >= {("grows", "severity"), ("counted", "frequency.counts")}
    total = found.total
    assert total.before + sum(parts(total)) + total.added + total.removed == pytest.approx(total.after)
    assert found.to_pandas()["change"].sum() == pytest.approx(total.after - total.before)
    charts = changes.waterfalls(found)
    assert [(chart.before, chart.levels[-1]) for chart in charts] == [pytest.approx((total.before, total.after))] * 2


def test_a_cell_that_fails_leaves_no_total(monkeypatch):
    def fail(_):
        raise ob.NumericalError("no grid fits")

    monkeypatch.setattr(causes.Version, "value_at_risk", fail)
    found = compare(bank(), bank(OFTEN))
    assert (found.total, found.errors) == (None, {"a": "no grid fits"})
    assert "There is no total" in render_comparison(found)


def test_units_must_agree():
    assert compare(bank(unit="thousand  EUR"), bank(unit="Thousand eur")).total.change == 0
    for unit, said in (("million EUR", "is in 'million EUR'"), ("", "states no unit")):
        with pytest.raises(ob.InputError, match=f"units differ: the old model is in 'EUR', and the new one {said}"):
            compare(bank(unit="EUR"), bank(unit=unit))


def test_a_changed_panel_on_sigma_is_named():
    severity = ob.LognormalSeverity(ob.Normal(mean=1, sd=0.2), sigma=ob.Uniform(low=0.5, high=1.5))
    panels = ([ob.Experts([1.2], sd=0.5), ob.Experts([sigma], cv=0.25, on="sigma")] for sigma in (0.9, 1.1))
    found = compare(*(bank(severity=severity.replace(experts=experts)) for experts in panels))
    (changed,) = found.inputs
    assert (changed.input, changed.before, changed.after) == ("severity.experts_sigma.opinions", [0.9], [1.1])
    assert parts(found.cells["a"]) == [0, found.cells["a"].change, 0]
