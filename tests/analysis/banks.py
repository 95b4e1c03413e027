import os
import signal
import time

import opbayes as ob
from tests.examples import FREQUENCY, SEVERITY

CELL = ob.Cell(FREQUENCY, SEVERITY)


def small_bank(cells):
    return ob.Bank({f"cell {i}": ob.Cell(FREQUENCY.update(counts=[i]), SEVERITY) for i in range(cells)})


class Raising(ob.PoissonFrequency):
    @property
    def solution(self):
        raise RuntimeError("planted")


class Crashing(ob.PoissonFrequency):
    @property
    def solution(self):
        os.kill(os.getpid(), signal.SIGKILL)


class Waiting(ob.PoissonFrequency):
    """Is not solved within any test."""

    @property
    def solution(self):
        time.sleep(300)
