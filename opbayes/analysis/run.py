"""`fit` and `validate`: the tasks for the cells of a bank, and running them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, cast

from opbayes import domains
from opbayes.analysis import assemble, executors, versions
from opbayes.analysis.bank import Bank
from opbayes.analysis.cells import CellOutcome, derive_seed, fit_cell, validate_cell
from opbayes.analysis.executors import Failure, Unfinished
from opbayes.analysis.results import Results
from opbayes.checks import calibration
from opbayes.checks.calibration import Replicate
from opbayes.checks.cross_check import DRAWS

Progress = Callable[[int, int], None]
"""Called with the number of tasks done, and of all tasks."""


class _Fits(NamedTuple):
    """Some of the fits that calibrate one model."""

    model: tuple[str, str]
    fits: range


_Tasks = dict[str | _Fits, Callable[[], CellOutcome | list[Replicate]]]
_Done = Mapping[str | _Fits, versions.Stamped[CellOutcome | list[Replicate]] | Failure]


def fit(
    bank: Bank, *, study: bool = False, executor: Executor | None = None, progress: Progress | None = None
) -> Results:
    """Posteriors and capital, without sampling; with `study`, also each cell's tail study.

    Without an executor, local cores are used where that pays.
    """
    assemble.check_bank(bank)
    tasks: _Tasks = {name: partial(fit_cell, cell, bank.capital, study=study) for name, cell in bank.cells.items()}
    workers = useful_workers(bank, sampling=False, study=study)
    work, _ = _run(bank, tasks, versions.FIT_LIBRARIES, executor, workers, progress)
    return assemble.fitted(bank, work)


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
    plan = assemble.plan(bank, seed=seed, draws=draws, calibrate=calibrate)
    tasks: _Tasks = {name: partial(validate_cell, name, cell, bank.capital, plan) for name, cell in bank.cells.items()}
    models = {(name, part): model for name, cell in bank.cells.items() for part, model in cell.models.items()}
    seeds = {key: derive_seed(seed, *key, "calibration") for key in models}
    for key, fits in itertools.product(models, calibration.batches(calibrate)):
        tasks[_Fits(key, fits)] = partial(calibration.run_replicates, models[key], seeds[key], fits)
    workers = useful_workers(bank, sampling=True, calibrate=calibrate)
    work, done = _run(bank, tasks, versions.VALIDATE_LIBRARIES, executor, workers, progress)
    calibrations = {
        key: calibration.judge(list(_replicates(done, key, calibrate)), seeds[key], plan.false_alarm)
        for key in models
        if calibrate and not isinstance(done[key[0]], Failure)
    }
    return assemble.validated(bank, work, plan, calibrate, calibrations)


def useful_workers(bank: Bank, *, sampling: bool, calibrate: int = 0, study: bool = False) -> int:
    """How many local processes have enough work to pay for their own start."""
    cells = len(bank.cells) + sum(len(m.priors) - 1 for cell in bank.cells.values() for m in cell.models.values())
    work = int(cells * (1 + calibrate / 50) / 3 if sampling or study else cells / 12)
    return min(executors.available_cores(), work) if work > 1 else 1


def _run(
    bank: Bank,
    tasks: _Tasks,
    libraries: tuple[str, ...],
    executor: Executor | None,
    workers: int,
    progress: Progress | None,
) -> tuple[assemble.Work, _Done]:
    counter = itertools.count()

    def tick() -> None:
        if progress is not None:
            progress(next(counter), len(tasks))

    tick()
    stamping = {key: partial(versions.stamped, task, libraries) for key, task in tasks.items()}
    with nullcontext(executor) if executor else executors.local_cores(min(workers, len(tasks))) as chosen:
        done: _Done = executors.run_tasks(stamping, chosen, tick)
    return _work(bank, done, libraries), done


def _work(bank: Bank, done: _Done, libraries: tuple[str, ...]) -> assemble.Work:
    used, notes = versions.used([end.versions for end in done.values() if not isinstance(end, Failure)], libraries)
    cause = next((end.message for end in done.values() if isinstance(end, Unfinished)), None)
    cells: dict[str, CellOutcome | Failure] = {}
    for name in bank.cells:
        if isinstance(end := done[name], Unfinished):
            cells[name] = Unfinished(f"not finished, because {cause}")
        else:
            cells[name] = end if isinstance(end, Failure) else cast(CellOutcome, end.value)
    if cause:
        finished = sum(not isinstance(cell, Unfinished) for cell in cells.values())
        notes = (f"The run was cut short after {finished} of {len(cells)} cells, because {cause}", *notes)
    return assemble.Work(cells, used, notes, cause)


def _replicates(done: _Done, model: tuple[str, str], fits: int) -> Iterator[Replicate]:
    for batch in calibration.batches(fits):
        if isinstance(end := done[_Fits(model, batch)], Failure):
            yield from (Replicate(index, {}, None, end.message) for index in batch)
        else:
            yield from cast(list[Replicate], end.value)
