import json

import pytest

import opbayes as ob
from tests.report.samples import HOSTILE, LOSSES


@pytest.fixture(scope="session")
def bank():
    """Rising counts under a hostile name, a cell without data, and cells with one model each."""
    rate, index = ob.Gamma(shape=4, scale=10), ob.Gamma(shape=16, scale=0.125)
    rising = ob.PoissonFrequency(rate, [10, 22, 35, 50, 64, 90], experts=ob.Experts([40, 55]))
    pareto = ob.ParetoSeverity(index, LOSSES, threshold=1, experts=ob.Experts([2.2], cv=0.3))
    cells = {
        f"Retail / {HOSTILE}": ob.BankCell(rising, pareto, years=tuple(range(2019, 2025))),
        "Retail / Empty": ob.Cell(
            ob.PoissonFrequency(ob.Gamma(shape=2, scale=1e-4)), pareto.replace(losses=[], experts=None)
        ),
        "Trading / Empty": ob.BankCell(rising.replace(counts=[41, 38], volumes=[1, 0.9])),
        "Sizes only": ob.BankCell(severity=pareto),
    }
    settings = ob.CapitalSettings(floor=0.1, copula="gaussian", correlation=0.3, simulations=20_000)
    return ob.Bank(cells, title=HOSTILE, unit=HOSTILE, capital=settings, notes=(HOSTILE,), hashes={HOSTILE: "ab" * 32})


@pytest.fixture(scope="session")
def validated(bank):
    from opbayes.analysis.executors import ThisProcess

    return ob.validate(bank, draws=2000, calibrate=20, executor=ThisProcess())


@pytest.fixture
def record(validated):
    """A copy to change."""
    return json.loads(validated.to_json())
