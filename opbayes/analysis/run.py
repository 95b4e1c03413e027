"""`fit` and `validate`: the tasks for the cells of a bank, running them, and the versions that they ran on."""

from __future__ import annotations

import itertools
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import cache, partial
from importlib import metadata
from typing import TypeVar, cast

from opbayes import domains
from opbayes.analysis import assemble, executors
from opbayes.analysis.bank import Bank
from opbayes.analysis.cells import CellOutcome, derive_seed, fit_cell, provenance, validate_cell
from opbayes.analysis.executors import Failure, Progress, Unfinished
from opbayes.analysis.results import Results
from opbayes.checks import calibration
from opbayes.checks.calibration import Replicate
from opbayes.checks.cross_check import DRAWS
from opbayes.models import Model
from opbayes.models.joint import Joint
from opbayes.records import jsonable
from opbayes.version import __version__

_Key = str | tuple[str, str, range]
"""A task is a cell, by its name, or some of the fits that calibrate one part of a cell."""
_Tasks = dict[_Key, Callable[[], CellOutcome | list[Replicate]]]
_Done = Mapping[_Key, CellOutcome | list[Replicate] | Failure]
Value = TypeVar("Value")
FIT_LIBRARIES = ("numpy", "scipy")
VALIDATE_LIBRARIES = (*FIT_LIBRARIES, "pymc", "pytensor", "nutpie", "arviz", "llvmlite")


def fit(
    bank: Bank, *, study: bool = False, executor: Executor | None = None, progress: Progress | None = None
) -> Results:
    """Posteriors and capital, without sampling; with `study`, also each cell's tail study.

    Without an executor, local cores are used where that pays.
    """
    assemble.check_bank(bank)
    tasks: _Tasks = {name: partial(fit_cell, cell, bank.capital, study=study) for name, cell in bank.cells.items()}
    workers = useful_workers(bank, sampling=False, study=study)
    work, _ = _run(bank, tasks, FIT_LIBRARIES, executor, workers, progress)
    return Results(assemble.bank_record(bank, work))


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
    models: dict[tuple[str, str], Model | Joint] = {
        (name, part): model for name, cell in bank.cells.items() for part, model in cell.models.items()
    }
    models |= {(name, "workshops"): joint for name, cell in bank.cells.items() if (joint := cell.joint)}
    seeds = {key: derive_seed(seed, *key, "calibration") for key in models}
    for key, fits in itertools.product(models, calibration.batches(calibrate)):
        tasks[*key, fits] = partial(calibration.run_replicates, models[key], seeds[key], fits)
    workers = useful_workers(bank, sampling=True, calibrate=calibrate)
    work, done = _run(bank, tasks, VALIDATE_LIBRARIES, executor, workers, progress)
    for name, part in models:
        if calibrate and not isinstance(done[name], Failure):
            replicates = list(_replicates(done, name, part, calibrate))
            judged = calibration.judge(replicates, seeds[name, part], plan.false_alarm)
            work.cells[name].record[part]["calibration"] = jsonable(judged)
    return assemble.validated(bank, work, plan)


def useful_workers(bank: Bank, *, sampling: bool, calibrate: int = 0, study: bool = False) -> int:
    """How many local processes have enough work to pay for their own start."""
    cells = len(bank.cells) + sum(len(m.priors) - 1 for cell in bank.cells.values() for m in cell.models.values())
    cells += 6 * sum(bool(cell.workshops) for cell in bank.cells.values())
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
    stamping = {key: partial(_stamped, task, libraries) for key, task in tasks.items()}
    ends = executors.run_with_progress(stamping, executor, workers, progress)
    done: _Done = {key: end if isinstance(end, Failure) else end[0] for key, end in ends.items()}
    used, notes = versions_used([end[1] for end in ends.values() if not isinstance(end, Failure)], libraries)
    if cause := next((end.message for end in done.values() if isinstance(end, Unfinished)), None):
        finished = sum(not isinstance(done[name], Unfinished) for name in bank.cells)
        notes = (f"The run was cut short after {finished} of {len(bank.cells)} cells, because {cause}", *notes)
    cells: dict[str, CellOutcome] = {}
    for name, cell in bank.cells.items():
        if isinstance(end := done[name], Failure):
            error = f"not finished, because {cause}" if isinstance(end, Unfinished) else end.message
            end = CellOutcome({**provenance(cell), "error": error})
        cells[name] = cast(CellOutcome, end)
    return assemble.Work(cells, used, notes, cause), done


def _replicates(done: _Done, name: str, part: str, fits: int) -> Iterator[Replicate]:
    for batch in calibration.batches(fits):
        if isinstance(end := done[name, part, batch], Failure):
            yield from (Replicate(index, {}, None, end.message) for index in batch)
        else:
            yield from cast(list[Replicate], end)


def _stamped(task: Callable[[], Value], libraries: tuple[str, ...]) -> tuple[Value, Mapping[str, str]]:
    """A task's result, with the versions of its process. On a cluster they need not be ours."""
    return task(), installed(libraries)


@cache
def installed(libraries: tuple[str, ...]) -> Mapping[str, str]:
    ours = {"opbayes": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in libraries}


def versions_used(
    stamps: Sequence[Mapping[str, str]], libraries: tuple[str, ...]
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Every version that a task ran on, by name; and a note where they are not those of this process."""
    here = installed(libraries)
    versions = {name: ", ".join(sorted({stamp[name] for stamp in stamps})) or here[name] for name in here}
    differences = [f"{name} {versions[name]}, against {here[name]}" for name in here if versions[name] != here[name]]
    note = (
        f"The workers had other versions than the process that added up the totals ({'; '.join(differences)}). "
        "Install the same ones everywhere, so that the run can be reproduced"
    )
    return versions, (note,) if differences else ()
