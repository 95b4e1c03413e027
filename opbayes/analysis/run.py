"""`fit` and `validate` over all the cells of a bank."""

from __future__ import annotations

import itertools
import platform
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from importlib import metadata
from typing import Any

from opbayes import domains
from opbayes.analysis import assemble, executors
from opbayes.analysis.bank import Bank
from opbayes.analysis.cells import derive_seed, fit_cell, validate_cell
from opbayes.analysis.executors import Failure
from opbayes.analysis.results import Results
from opbayes.checks import calibration
from opbayes.checks.cross_check import DRAWS
from opbayes.version import __version__

Progress = Callable[[int, int], None]
"""Called with the number of tasks done, and of all tasks."""

_FIT_LIBRARIES = ("numpy", "scipy")
_SAMPLING_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "llvmlite")


def fit(bank: Bank, *, executor: Executor | None = None, progress: Progress | None = None) -> Results:
    """Posteriors and capital, without sampling. Without an executor, local cores are used where that pays."""
    assemble.check_bank(bank)
    tasks = {name: partial(fit_cell, cell, bank.capital) for name, cell in bank.cells.items()}
    done = _run(tasks, executor, useful_workers(bank, sampling=False), progress)
    return assemble.fitted(bank, _work(bank, done, _FIT_LIBRARIES))


def validate(
    bank: Bank,
    *,
    seed: int = 0,
    draws: int = DRAWS,
    calibrate: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Results:
    """`fit`, then every check, with one false-alarm budget for the whole bank. `calibrate` is fits per model."""
    assemble.check_bank(bank)
    seed, draws = domains.whole("seed", seed), domains.whole("draws", draws, minimum=1)
    calibrate = domains.whole("calibrate", calibrate)
    models = {(name, part): model for name, cell in bank.cells.items() for part, model in cell.models.items()}
    plan = assemble.plan(bank, seed=seed, draws=draws, calibrate=calibrate)
    tasks: dict[Any, Any] = {
        name: partial(validate_cell, name, c, bank.capital, plan) for name, c in bank.cells.items()
    }
    seeds = {key: derive_seed(seed, *key, "calibration") for key in models}
    for key, batch in itertools.product(models, calibration.batches(calibrate)):
        tasks[key, batch] = partial(calibration.run_replicates, models[key], seeds[key], batch)
    done = _run(tasks, executor, useful_workers(bank, sampling=True, calibrate=calibrate), progress)

    calibrations = {
        key: calibration.judge(list(_replicates(done, key, calibrate)), seeds[key], plan.false_alarm)
        for key in models
        if calibrate and not isinstance(done[key[0]], Failure)
    }
    work = _work(bank, done, _FIT_LIBRARIES + _SAMPLING_LIBRARIES)
    return assemble.validated(bank, work, plan, calibrate, calibrations)


def useful_workers(bank: Bank, *, sampling: bool, calibrate: int = 0) -> int:
    """How many local processes have enough work to pay for their own start."""
    cells = len(bank.cells) + sum(len(m.priors) - 1 for cell in bank.cells.values() for m in cell.models.values())
    work = cells * (1 + calibrate / 50) / 3 if sampling else cells / 12
    return max(1, min(executors.available_cores(), int(work)))


def _run(
    tasks: Mapping[Any, Any], executor: Executor | None, workers: int, progress: Progress | None
) -> dict[Any, Any]:
    counter = itertools.count()

    def tick() -> None:
        if progress is not None:
            progress(next(counter), len(tasks))

    tick()
    with nullcontext(executor) if executor else executors.local_cores(min(workers, len(tasks))) as chosen:
        return executors.run_tasks(tasks, chosen, tick)


def _replicates(done: Mapping[Any, Any], key: tuple[str, str], fits: int) -> Iterator[calibration.Replicate]:
    for batch in calibration.batches(fits):
        if isinstance(result := done[key, batch], Failure):
            result = [calibration.Replicate(index, {}, None, result.message) for index in batch]
        yield from result


def _work(bank: Bank, done: Mapping[Any, Any], libraries: tuple[str, ...]) -> assemble.Work:
    versions = {"opbayes": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in libraries}
    return assemble.Work({name: done[name] for name in bank.cells}, versions)
