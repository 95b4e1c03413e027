"""The second routes of a cap, of insurance and of the contributions."""

import dataclasses
import functools

import numpy as np
import pytest

import opbayes as ob
from opbayes.capital import Insurance, summarise
from opbayes.checks.capital.cover import hold_cover
from opbayes.checks.capital.totals import check_total
from validation.right_cells import CELLS

TERMS = {
    "heavy": (100, Insurance(deductible=10, limit=60, probability=0.7)),
    "busy and heavy": (200, Insurance(deductible=2, limit=50)),
    "light": (None, Insurance(deductible=2, annual_limit=15)),
}
SETTINGS = ob.CapitalSettings(copula="t", correlation=0.3, degrees_of_freedom=4, simulations=200_000)


@functools.cache
def capital(name):
    cap, insurance = TERMS[name]
    return summarise(dataclasses.replace(CELLS[name](), cap=cap, insurance=insurance))


def verdicts(found):
    """By the last two parts of each key; None where the figure is marked as not covered."""
    held = hold_cover(found, np.random.default_rng(0), 1e-6)
    return {
        one.covered.key.removeprefix("capital."): one.covered.check and ("fail" if one.problem else "pass")
        for one in held
    }


@pytest.mark.parametrize(
    ("name", "uncovered"), [("heavy", []), ("busy and heavy", ["cap.var"]), ("light", [])], ids=list(TERMS)
)
def test_right_figures_pass_or_are_marked(name, uncovered):
    assert {key: verdict for key, verdict in verdicts(capital(name)).items() if verdict != "pass"} == dict.fromkeys(
        uncovered
    )


@pytest.mark.parametrize("name", ["heavy", pytest.param("busy and heavy", marks=pytest.mark.slow)])
def test_wrong_figures_fail(name):
    right = capital(name)
    net = dataclasses.replace(right.net, var=0.93 * right.net.var, expected_payment=1.15 * right.net.expected_payment)
    found = verdicts(dataclasses.replace(right, var=1.07 * right.var, mean=0.85 * right.mean, net=net))
    assert set(found.values()) - {None} == {"fail"}


@pytest.mark.slow
def test_right_contributions_pass_and_wrong_ones_fail():
    cells = {name: capital(name) for name in ("heavy", "light")}
    total = ob.total(cells, SETTINGS)

    def judged(**changes):
        return check_total(dataclasses.replace(total, **changes), cells, SETTINGS, seed=0, false_alarm=1e-6)

    found = judged()
    covered = {one.key for one in found.covers if one.check}
    assert found.verdict == "pass"
    assert covered >= {"total.net", "total.contributions.independent", "total.contributions.copula"}
    for kind, moved in (("independent", 0.06 * total.independent), ("copula", -0.2 * total.copula.var)):
        right = getattr(total.contributions, kind)
        wrong = {kind: {"heavy": right["heavy"] + moved, "light": right["light"] - moved}}
        assert f"to the {kind} total" in judged(contributions=dataclasses.replace(total.contributions, **wrong)).reason
    assert "after insurance" in judged(net=dataclasses.replace(total.net, recognised=total.net.sum_of_vars)).reason
