"""Each planted fault in capital, in its cover or in the totals fails `validate`, by the check that should see it."""

import pytest

import opbayes as ob
from validation.faults import capital, cover


@pytest.mark.slow
@pytest.mark.parametrize("fault", [*capital.faults(), *cover.faults()], ids=lambda fault: fault.name)
def test_a_planted_fault_fails_validate(fault):
    with fault.patch():
        results = ob.validate(fault.bank(), draws=1000)
    checked = results["total"] if fault.place == "total" else results["cells"]["cell"]["capital"]
    assert results["verdict"] == checked["check"]["verdict"] == "fail"
