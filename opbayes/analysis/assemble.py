"""The bank's record, put together from the outcomes of its cells."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from opbayes import criticism
from opbayes.analysis import executors
from opbayes.analysis.bank import PARTS, Bank
from opbayes.analysis.cells import CellOutcome, Plan, provenance
from opbayes.analysis.executors import Failure
from opbayes.analysis.results import FORMAT, Results
from opbayes.capital import total
from opbayes.checks import verdicts
from opbayes.checks.calibration import Calibration
from opbayes.checks.cross_check import CHAINS
from opbayes.errors import InputError
from opbayes.records import jsonable


@dataclass(frozen=True)
class Work:
    """What the tasks of a run brought back.

    `versions` are those of the processes that did the work, and `notes` are about those processes.
    `cut_short` is the cause, where the run ended before all its tasks had.
    """

    cells: Mapping[str, CellOutcome | Failure]
    versions: dict[str, str]
    notes: tuple[str, ...] = ()
    cut_short: str | None = None


def check_bank(bank: Bank) -> None:
    """Refuses, before any work is done, a bank whose record could not be put together."""
    if not isinstance(bank, Bank):
        raise InputError(f"expected a Bank, from load_model(path) or Bank(cells), not {type(bank).__name__}")
    for name, cell in bank.cells.items():
        if cell.frequency and cell.severity and cell.frequency.next_volume is None:
            raise InputError(f"cell {name!r} has volumes, so its capital needs next year's; give next_volume")
    if cells := _with_capital(bank):
        bank.capital.correlation_matrix(len(cells))


def plan(bank: Bank, *, seed: int, draws: int, calibrate: int) -> Plan:
    """Shares one false-alarm budget among all the checks of the bank."""
    models = sum(len(cell.models) for cell in bank.cells.values())
    checks = models * (2 if calibrate else 1) + len(_with_capital(bank))
    return Plan(seed, draws, verdicts.FALSE_ALARM / checks, criticism.FALSE_ALARM / len(bank.cells))


def fitted(bank: Bank, work: Work) -> Results:
    return Results(_record(bank, "fit", work, _outcomes(bank, work)))


def validated(
    bank: Bank, work: Work, plan: Plan, calibrate: int, calibrations: Mapping[tuple[str, str], Calibration]
) -> Results:
    outcomes = _outcomes(bank, work)
    for (name, part), judged in calibrations.items():
        outcomes[name].record[part]["calibration"] = judged.to_dict()
    record = _record(bank, "validate", work, outcomes)
    for number, (name, cell) in enumerate(record["cells"].items(), start=1):
        cell["verdict"] = verdicts.worst(_verdicts(cell))
        for part in outcomes[name].runs:
            cell[part]["draws_file"] = _draws_file(number, name, part)
    record["verdict"] = verdicts.worst([*(c["verdict"] for c in record["cells"].values()), *_verdicts(record)])
    record |= {"seed": plan.seed, "thresholds": verdicts.THRESHOLDS}
    record["settings"] |= {"draws": plan.draws, "chains": CHAINS, "calibrate": calibrate}
    return Results(record, {(name, part): run for name, o in outcomes.items() for part, run in o.runs.items()})


def _with_capital(bank: Bank) -> list[str]:
    return [name for name, cell in bank.cells.items() if cell.frequency and cell.severity]


def _outcomes(bank: Bank, work: Work) -> dict[str, CellOutcome]:
    return {
        name: CellOutcome(jsonable(provenance(bank.cells[name])) | {"error": outcome.message})
        if isinstance(outcome, Failure)
        else outcome
        for name, outcome in work.cells.items()
    }


def _draws_file(number: int, cell: str, part: str) -> str:
    """Safe on any file system whatever the cell is called, and unique by its number."""
    words = re.findall(r"[a-z0-9]+", cell.lower()[:60])
    return f"draws/{'-'.join((f'{number:03d}', *words, part))}.nc"


def _verdicts(record: Mapping[str, Any]) -> Iterator[str]:
    if "error" in record or "cut_short" in record:
        yield "inconclusive"
    for part, check in itertools.product((*PARTS, "capital"), ("check", "calibration")):
        if check in record.get(part, {}):
            yield record[part][check]["verdict"]


def _record(bank: Bank, command: str, work: Work, outcomes: dict[str, CellOutcome]) -> dict[str, Any]:
    record = {
        "format": FORMAT,
        "command": command,
        "title": bank.title,
        "unit": bank.unit,
        "versions": work.versions,
        "hashes": bank.hashes,
        "inputs": bank.inputs,
        "notes": (*bank.notes, *work.notes),
        "settings": {"capital": dataclasses.asdict(bank.capital)},
    }
    if work.cut_short:
        record["cut_short"] = work.cut_short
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
