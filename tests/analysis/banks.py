import os
import signal

import opbayes as ob
from tests.examples import FREQUENCY, SEVERITY

CELL = ob.Cell(FREQUENCY, SEVERITY)


def small_bank(cells):
    return ob.Bank({f"cell {i}": ob.Cell(FREQUENCY.update(counts=[i]), SEVERITY) for i in range(cells)})


class Raising(ob.PoissonFrequency):
    def _solve(self):
        raise RuntimeError("planted")


class Crashing(ob.PoissonFrequency):
    def _solve(self):
        os.kill(os.getpid(), signal.SIGKILL)
