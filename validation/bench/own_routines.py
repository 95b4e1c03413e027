"""What opbayes does itself although a library could: the translation to machine code, and R-hat and ESS."""

import dataclasses
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import arviz as az
import numpy as np

import opbayes as ob
from opbayes.checks import health
from opbayes.checks import rows as statistics
from opbayes.domains import Array
from opbayes.sampling.diagnostics import convergence, effective_size
from opbayes.sampling.programs import SWITCH
from validation.bench.commands import BANK, PAPER, measure
from validation.bench.rows import Row, require

_FIRST_SAMPLE = """
import sys, time
import opbayes as ob
import nutpie, pymc
from opbayes.testing import assert_draws_match

model = ob.load_model(sys.argv[1]).cells["example"].frequency
start = time.process_time()
draws = model.sample(draws=1000, chains=4, seed=0)
print(time.process_time() - start)
assert_draws_match(draws, model.posterior)
"""


def rows() -> list[Row]:
    return [first_sample(), diagnostics()]


def first_sample() -> Row:
    """Each backend starts with empty caches. Numba's second process finds them filled."""

    def seconds(backend: str, caches: str) -> float:
        settings = {SWITCH: backend, "PYTENSOR_FLAGS": f"base_compiledir={caches}", "NUMBA_CACHE_DIR": caches}
        with mock.patch.dict(os.environ, settings):
            return float(measure(["-c", _FIRST_SAMPLE, PAPER]).output)

    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        ours, cold, warm = seconds("llvm", one), seconds("numba", other), seconds("numba", other)
    note = f"{warm:.3g} s, or {warm / ours:.3g}×, with its caches filled"
    return Row("A first sample in a new process", f"`{SWITCH}=numba`", ours, cold, 10, note)


def diagnostics() -> Row:
    """On the very draws that `validate` passes to them, for every eighth cell of the bank."""
    bank = ob.load_model(BANK)
    bank = dataclasses.replace(bank, cells=dict(list(bank.cells.items())[::8]))
    with (
        ThreadPoolExecutor(1) as executor,
        mock.patch.object(health, "convergence", wraps=convergence) as of_health,
        mock.patch.object(statistics, "effective_size", wraps=effective_size) as of_statistics,
    ):
        whole, _ = _processor_time(lambda: [ob.validate(bank, executor=executor)["total"]["sum_of_vars"]])
    runs, series = ([np.asarray(c.args[0], float) for c in spy.call_args_list] for spy in (of_health, of_statistics))

    def ours() -> list[float]:
        return [x for draws in runs for x in convergence(draws)] + [effective_size(draws) for draws in series]

    def theirs() -> list[float]:
        return [x for draws in runs for x in _by_arviz(draws)] + [az.ess(draws, method="mean") for draws in series]

    turns = [(_processor_time(ours), _processor_time(theirs)) for _ in range(3)]
    (own, found), (peer, expected) = map(min, zip(*turns, strict=True))
    require(np.allclose(found, expected, rtol=1e-3), "R-hat and ESS")
    note = f"ArviZ's would add {(peer - own) / whole:.1%} to `validate`"
    return Row(f"R-hat and ESS for {len(bank.cells)} cells of the bank", "ArviZ", own, peer, 1.5, note)


def _by_arviz(draws: Array) -> list[float]:
    return [az.rhat(draws), az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.05, 0.95))]


def _processor_time(work: Callable[[], list[float]]) -> tuple[float, list[float]]:
    start = time.process_time()
    found = work()
    return time.process_time() - start, found
