"""Each planted fault fails the check that is meant for it, and the same models pass without it."""

import pytest

import opbayes as ob
from opbayes.analysis import describe
from opbayes.checks.figures import check_figures
from opbayes.checks.inputs import check_inputs
from validation.faults import cases, figures, inputs


def label(fault):
    return f"{fault.place}: {fault.name}"


def of_figures(bank):
    ((model,),) = (cell.models.values() for cell in bank.cells.values())
    return check_figures(model, describe.describe(model), seed=0)


def of_inputs(bank):
    (cell,) = bank.cells.values()
    return check_inputs(cell.given, cell.models, *ob.fit(bank)["cells"].values())


@pytest.mark.parametrize("fault", list(figures.faults()), ids=label)
def test_a_fault_in_a_law_a_quadrature_or_a_summary_fails(fault):
    with fault.patch():
        assert of_figures(fault.bank()).verdict == "fail"


@pytest.mark.parametrize("fault", list(inputs.faults()), ids=label)
def test_a_fault_that_both_routes_share_fails(fault):
    with fault.patch():
        assert of_inputs(fault.bank()).verdict == "fail"


@pytest.mark.parametrize("name", ["POISSON", "PARETO", "LOGNORMAL", "TRUNCATED", "GPD", "NEGATIVE_BINOMIAL"])
def test_the_same_models_pass_with_every_figure_covered(name):
    audit = of_figures(cases.alone(getattr(cases, name).replace)())
    assert audit.verdict == "pass", audit.reason
    assert all(row.check for row in audit.covers)


@pytest.mark.parametrize("bank", [inputs.both, inputs.from_file])
def test_the_same_inputs_pass_with_every_statement_covered(bank):
    audit = of_inputs(bank())
    assert audit.verdict == "pass", audit.reason
    assert all(row.check for row in audit.covers)


def test_mass_beyond_a_quadratures_range_is_found_and_measured():
    fault = next(fault for fault in figures.faults() if "cut off" in fault.name)
    missing = cases.TRUNCATED.posterior["sigma"].sf(1.45)
    with fault.patch():
        (found,) = (text for text in of_figures(fault.bank()).problems if "misses about" in text)
    assert missing / 4 < float(found.split()[4]) < 4 * missing
