"""`fit` and `validate` over all the cells of a bank."""

from __future__ import annotations

import dataclasses
import itertools
import platform
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from importlib import metadata
from typing import Any

from opbayes import criticism, domains
from opbayes.analysis import executors
from opbayes.analysis.bank import PARTS, Bank
from opbayes.analysis.cells import CellOutcome, Plan, derive_seed, fit_cell, provenance, validate_cell
from opbayes.analysis.executors import Failure
from opbayes.analysis.results import FORMAT, Results
from opbayes.capital import total
from opbayes.checks import calibration, verdicts
from opbayes.checks.cross_check import CHAINS, DRAWS
from opbayes.errors import InputError
from opbayes.records import jsonable
from opbayes.version import __version__

Progress = Callable[[int, int], None]
"""Called with the number of tasks done, and of all tasks."""

_FIT_LIBRARIES = ("numpy", "scipy")
_SAMPLING_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "llvmlite")


def fit(bank: Bank, *, executor: Executor | None = None, progress: Progress | None = None) -> Results:
    """Posteriors and capital, without sampling. Without an executor, local cores are used where that pays."""
    _check_bank(bank)
    tasks = {name: partial(fit_cell, cell, bank.capital) for name, cell in bank.cells.items()}
    done = _run(tasks, executor, useful_workers(bank, sampling=False), progress)
    return Results(_record(bank, "fit", _outcomes(bank, done), _FIT_LIBRARIES))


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
    _check_bank(bank)
    seed, draws = domains.whole("seed", seed), domains.whole("draws", draws, minimum=1)
    calibrate = domains.whole("calibrate", calibrate)
    models = {(name, part): model for name, cell in bank.cells.items() for part, model in cell.models.items()}
    checks = len(models) * (2 if calibrate else 1) + len(_with_capital(bank))
    plan = Plan(seed, draws, verdicts.FALSE_ALARM / checks, criticism.FALSE_ALARM / len(bank.cells))
    tasks: dict[Any, Any] = {
        name: partial(validate_cell, name, c, bank.capital, plan) for name, c in bank.cells.items()
    }
    seeds = {key: derive_seed(seed, *key, "calibration") for key in models}
    for key, batch in itertools.product(models, calibration.batches(calibrate)):
        tasks[key, batch] = partial(calibration.run_replicates, models[key], seeds[key], batch)
    done = _run(tasks, executor, useful_workers(bank, sampling=True, calibrate=calibrate), progress)

    outcomes = _outcomes(bank, done)
    for name, part in models if calibrate else ():
        if part in outcomes[name].record:
            replicates = list(_replicates(done, (name, part), calibrate))
            judged = calibration.judge(replicates, seeds[name, part], plan.false_alarm)
            outcomes[name].record[part]["calibration"] = judged.to_dict()
    record = _record(bank, "validate", outcomes, _FIT_LIBRARIES + _SAMPLING_LIBRARIES)
    for number, (name, cell) in enumerate(record["cells"].items(), start=1):
        cell["verdict"] = verdicts.worst(_verdicts(cell))
        for part in outcomes[name].runs:
            cell[part]["draws_file"] = _draws_file(number, name, part)
    record["verdict"] = verdicts.worst([*(c["verdict"] for c in record["cells"].values()), *_verdicts(record)])
    record |= {"seed": seed, "thresholds": verdicts.THRESHOLDS}
    record["settings"] |= {"draws": draws, "chains": CHAINS, "calibrate": calibrate}
    return Results(record, {(name, part): run for name, o in outcomes.items() for part, run in o.runs.items()})


def useful_workers(bank: Bank, *, sampling: bool, calibrate: int = 0) -> int:
    """How many local processes have enough work to pay for their own start."""
    cells = len(bank.cells) + sum(len(m.priors) - 1 for cell in bank.cells.values() for m in cell.models.values())
    work = cells * (1 + calibrate / 50) / 3 if sampling else cells / 12
    return max(1, min(executors.available_cores(), int(work)))


def _draws_file(number: int, cell: str, part: str) -> str:
    """Safe on any file system whatever the cell is called, and unique by its number."""
    words = re.findall(r"[a-z0-9]+", cell.lower()[:60])
    return f"draws/{'-'.join((f'{number:03d}', *words, part))}.nc"


def _with_capital(bank: Bank) -> list[str]:
    return [name for name, cell in bank.cells.items() if cell.frequency and cell.severity]


def _check_bank(bank: Bank) -> None:
    if not isinstance(bank, Bank):
        raise InputError(f"expected a Bank, from load_model(path) or Bank(cells), not {type(bank).__name__}")
    for name, cell in bank.cells.items():
        if cell.frequency and cell.severity and cell.frequency.next_volume is None:
            raise InputError(f"cell {name!r} has volumes, so its capital needs next year's; give next_volume")
    if cells := _with_capital(bank):
        bank.capital.correlation_matrix(len(cells))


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


def _outcomes(bank: Bank, done: Mapping[Any, Any]) -> dict[str, CellOutcome]:
    return {
        name: CellOutcome(jsonable(provenance(cell)) | {"error": done[name].message})
        if isinstance(done[name], Failure)
        else done[name]
        for name, cell in bank.cells.items()
    }


def _replicates(done: Mapping[Any, Any], key: tuple[str, str], fits: int) -> Iterator[calibration.Replicate]:
    for batch in calibration.batches(fits):
        if isinstance(result := done[key, batch], Failure):
            result = [calibration.Replicate(index, {}, None, result.message) for index in batch]
        yield from result


def _verdicts(record: Mapping[str, Any]) -> Iterator[str]:
    if "error" in record:
        yield "inconclusive"
    for part, check in itertools.product((*PARTS, "capital"), ("check", "calibration")):
        if check in record.get(part, {}):
            yield record[part][check]["verdict"]


def _record(bank: Bank, command: str, outcomes: dict[str, CellOutcome], libraries: tuple[str, ...]) -> dict[str, Any]:
    versions = {"opbayes": __version__, "python": platform.python_version()}
    record = {
        "format": FORMAT,
        "command": command,
        "title": bank.title,
        "unit": bank.unit,
        "versions": versions | {name: metadata.version(name) for name in libraries},
        "hashes": bank.hashes,
        "inputs": bank.inputs,
        "notes": bank.notes,
        "settings": {"capital": dataclasses.asdict(bank.capital)},
    }
    return jsonable(record) | _total(bank, outcomes) | {"cells": {name: o.record for name, o in outcomes.items()}}


def _total(bank: Bank, outcomes: dict[str, CellOutcome]) -> dict[str, Any]:
    """A total that left out a failed cell would look right and be too low, so there is then none."""
    names = _with_capital(bank)
    capitals = {name: capital for name in names if (capital := outcomes[name].capital) is not None}
    if len(capitals) < len(names):
        return {"total": None, "error": f"there is no total, because {len(names) - len(capitals)} of its cells failed"}
    found = executors.guarded(lambda: total(capitals, bank.capital).to_dict()) if names else None
    return (
        {"total": None, "error": f"there is no total: {found.message}"}
        if isinstance(found, Failure)
        else {"total": found}
    )
