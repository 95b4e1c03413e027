"""Faults in further panels, an average's candidates, weighted points and workshops, under all of `validate`."""

import pytest

from validation.faults import open_model, study, workshops
from validation.faults.cases import Planted

pytestmark = pytest.mark.slow
CAUGHT_BY = {"model": "read-back", "formula": "cross-check", "twin": "cross-check", "average": "read-back"}
CAUGHT_BY |= {"capital": "capital"}
FAULTS = [*open_model.faults(), *workshops.faults()]


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_it_is_caught(fault):
    expected = CAUGHT_BY.get(fault.place, "capital" if fault.bank is open_model.priced else "figures")
    assert expected in study.caught_by(study.validated(fault, seed=0))


@pytest.mark.parametrize("bank", [open_model.priced, open_model.averaged, workshops.bank])
def test_without_a_fault_they_pass(bank):
    assert study.validated(Planted("none", "nowhere", bank), seed=0).verdict == "pass"
