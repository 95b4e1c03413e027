"""Each cell's contribution to the independent total and to the copula's."""

import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from tests.capital.cells import POISSON, lognormal
from tests.capital.test_cover import PARETO, known, on_lattice, pareto_points

REFERENCE = np.array([1223.665, 22503.45, 6468.934])


def three(names="abc"):
    pareto = ob.Cell(POISSON, PARETO.replace(threshold=100)).annual_loss(fixed={"rate": 2, "tail_index": 1.6})
    return dict(zip(names, (lognormal(50, 1.5, 2), lognormal(5, 2, 3), pareto), strict=True))


def test_the_reference_contributions_by_both_routes():
    found = ob.total(three(), ob.CapitalSettings(copula="gaussian", correlation=0))
    parts = found.contributions
    assert list(parts.independent.values()) == pytest.approx(REFERENCE, rel=1e-5)
    assert sum(parts.independent.values()) == pytest.approx(found.independent, rel=1e-12)
    assert sum(parts.copula.values()) == pytest.approx(found.copula.var, rel=1e-12)
    low, high = np.array(list(parts.copula_intervals.values())).T
    assert (np.abs(list(parts.copula.values()) - REFERENCE) < 1.3 * (high - low)).all()
    assert (high - low < 0.12 * found.copula.var).all()
    assert any("no tail dependence" in note for note in found.notes)
    assert parts.by_business_line == parts.by_event_type == {}


def test_cells_that_move_together_contribute_their_own_vars():
    cells = three()
    found = ob.total(cells, ob.CapitalSettings(copula="t", correlation=1, degrees_of_freedom=4, simulations=200_000))
    shares = np.array(list(found.contributions.copula.values())) / found.copula.var
    assert shares == pytest.approx(list(found.shares.values()), abs=0.02)
    assert not any("tail dependence" in note for note in found.notes)


def test_contributions_are_summed_by_line_and_by_event():
    names = "Retail Banking / External Fraud", "Retail Banking / Internal Fraud", "rest"
    parts = ob.total(three(names)).contributions
    a, b, c = parts.independent.values()
    assert parts.by_business_line == {"independent": {"Retail Banking": a + b, "other": c}}
    assert parts.by_event_type == {"independent": {"External Fraud": a, "Internal Fraud": b, "other": c}}


@pytest.mark.parametrize("rates", [(2, 0.7), (0.03, 0.02)])
def test_capped_cells_follow_a_lattice(rates):
    caps = 80, 120
    found = ob.total({cap: known(rate, cap) for rate, cap in zip(rates, caps, strict=True)})
    (x, a), (_, b) = (on_lattice(r, *pareto_points(cap), 0.01, 1500) for r, cap in zip(rates, caps, strict=True))
    at = round(found.independent / 0.01)
    joint = a[: at + 1] * b[at::-1]
    expected = x[: at + 1] @ joint / joint.sum()
    assert found.contributions.independent[80] == pytest.approx(expected, abs=1e-3 * found.independent)


def test_a_total_on_an_atom_is_shared_by_the_years_on_it():
    found = ob.total({"a": known(3, 10), "b": known(1, 10)})
    assert found.independent == 10 * stats.poisson(4).ppf(0.999)
    assert list(found.contributions.independent.values()) == pytest.approx(found.independent * np.array([0.75, 0.25]))


def test_one_cell_and_totals_of_0_and_infinity():
    settings = ob.CapitalSettings(copula="gaussian", correlation=0.2, simulations=20_000)
    one = ob.total({"a": lognormal(5, 1)}, settings)
    assert one.contributions.independent == one.contributions.copula == {"a": one.sum_of_vars}
    none = ob.total({"a": lognormal(1e-5, 1), "b": lognormal(1e-5, 1)}, settings).contributions
    assert none.independent == none.copula == {"a": 0, "b": 0}
    wild = ob.Cell(POISSON, ob.ParetoSeverity(ob.Gamma(shape=1, scale=2), threshold=1))
    assert ob.total({"a": wild, "b": lognormal(5, 1)}).contributions.independent is None
