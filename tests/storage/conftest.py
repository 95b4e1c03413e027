import pytest

import opbayes as ob
from tests.analysis.banks import CELL
from tests.examples import FREQUENCY

BANK = ob.Bank({"../A: <b>": CELL, "../a: <b>": ob.BankCell(FREQUENCY)})


@pytest.fixture(scope="session")
def results():
    return ob.validate(BANK, draws=2000)


@pytest.fixture(scope="session")
def rerun():
    """Other draws, under the same file names."""
    return ob.validate(BANK, draws=2000, seed=1)
