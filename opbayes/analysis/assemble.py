"""The bank's record, put together from the outcomes of its cells."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from opbayes import criticism, verdicts
from opbayes.analysis import executors, lookup, tails
from opbayes.analysis.bank import Bank
from opbayes.analysis.cells import CellOutcome, Plan, derive_seed, provenance
from opbayes.analysis.content import JsonDict, Part
from opbayes.analysis.executors import Failure
from opbayes.analysis.results import FORMAT, Results
from opbayes.capital import CellCapital, total
from opbayes.checks import coverage
from opbayes.checks.calibration import Calibration
from opbayes.checks.capital.standardised import check_standardised
from opbayes.checks.capital.totals import check_total
from opbayes.checks.cross_check import CHAINS
from opbayes.errors import InputError
from opbayes.records import Record, jsonable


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
    averages = sum(cell.average is not None for cell in bank.cells.values())
    capitals = len(_with_capital(bank))
    checks = models * (3 if calibrate else 2) + 2 * averages + capitals + bool(capitals)  # the last is the total's
    return Plan(seed, draws, verdicts.FALSE_ALARM / checks, criticism.FALSE_ALARM / len(bank.cells))


def fitted(bank: Bank, work: Work) -> Results:
    return Results(_record(bank, work, _outcomes(bank, work), None))


def validated(
    bank: Bank, work: Work, plan: Plan, calibrate: int, calibrations: Mapping[tuple[str, Part], Calibration]
) -> Results:
    outcomes = _outcomes(bank, work)
    record = _record(bank, work, outcomes, plan)
    for number, (name, cell) in enumerate(record["cells"].items(), start=1):
        for part, model in lookup.models(cell).items():
            if (name, part) in calibrations:
                model["calibration"] = jsonable(calibrations[name, part])
            if part in outcomes[name].runs:
                model["draws_file"] = _draws_file(number, name, part)
        checked = (check["verdict"] for *_, check in lookup.checks(cell))
        cell["verdict"] = "inconclusive" if "error" in cell else verdicts.worst(checked)
        cell["coverage"] = jsonable(coverage.of_cell(cell))
    record["coverage"] = jsonable(coverage.of_total(record))
    unfinished = ["inconclusive"] if "error" in record or "cut_short" in record else []
    overall = [check["verdict"] for _, check in lookup.bank_checks(record)]
    record["verdict"] = verdicts.worst([*(cell["verdict"] for cell in record["cells"].values()), *overall, *unfinished])
    record["seed"], record["thresholds"] = plan.seed, verdicts.THRESHOLDS
    record["settings"] |= {"draws": plan.draws, "chains": CHAINS, "calibrate": calibrate}
    return Results(record, {(name, part): run for name, o in outcomes.items() for part, run in o.runs.items()})


def _with_capital(bank: Bank) -> list[str]:
    return [name for name, cell in bank.cells.items() if cell.frequency and cell.severity]


def _outcomes(bank: Bank, work: Work) -> dict[str, CellOutcome]:
    return {
        name: CellOutcome({**provenance(bank.cells[name]), "error": outcome.message})
        if isinstance(outcome, Failure)
        else outcome
        for name, outcome in work.cells.items()
    }


def _draws_file(number: int, cell: str, part: str) -> str:
    """Safe on any file system whatever the cell is called, and unique by its number."""
    words = re.findall(r"[a-z0-9]+", cell.lower()[:60])
    return f"draws/{'-'.join((f'{number:03d}', *words, part))}.nc"


def _record(bank: Bank, work: Work, outcomes: dict[str, CellOutcome], plan: Plan | None) -> JsonDict:
    record: JsonDict = {
        "format": FORMAT,
        "command": "validate" if plan else "fit",
        "title": bank.title,
        "unit": bank.unit,
        "versions": work.versions,
        "hashes": jsonable(bank.hashes),
        "inputs": jsonable(bank.inputs),
        "notes": [*bank.notes, *work.notes],
        "settings": {"capital": jsonable(dataclasses.asdict(bank.capital))},
        "total": None,
        "cells": {name: outcome.record for name, outcome in outcomes.items()},
    }
    if work.cut_short:
        record["cut_short"] = work.cut_short
    for name, cell in record["cells"].items():
        if "study" in cell:
            tails.name_the_table(cell["study"], name)
    _add_total(record, bank, outcomes, plan)
    if record["total"] and (sums := tails.sums(record["cells"])):
        record["study"] = sums
    if inputs := bank.standardised:
        found = inputs.compute()
        record["standardised"] = jsonable(found)
        if plan:
            record["standardised"]["check"] = _judged(lambda: check_standardised(found, inputs))
    return record


def _add_total(record: JsonDict, bank: Bank, outcomes: dict[str, CellOutcome], plan: Plan | None) -> None:
    """A total that left out a failed cell would look right and be too low, so there is then none."""
    names = _with_capital(bank)
    capitals = {name: capital for name in names if (capital := outcomes[name].capital) is not None}
    if len(capitals) < len(names):
        record["error"] = f"there is no total, because {len(names) - len(capitals)} of its cells failed"
    elif names:
        found = executors.guarded(lambda: _total(bank, capitals, plan))
        if isinstance(found, Failure):
            record["error"] = f"there is no total: {found.message}"
        else:
            record["total"] = found


def _total(bank: Bank, capitals: dict[str, CellCapital], plan: Plan | None) -> JsonDict:
    found = total(capitals, bank.capital)
    record: JsonDict = jsonable(found)
    if plan:
        seed = derive_seed(plan.seed, "total")
        record["check"] = _judged(
            lambda: check_total(found, capitals, bank.capital, seed=seed, false_alarm=plan.false_alarm)
        )
    return record


def _judged(check: Callable[[], Record]) -> JsonDict:
    """A check that breaks down costs its verdict, and not the figures."""
    done = executors.guarded(lambda: jsonable(check()))
    if isinstance(done, Failure):
        return {"verdict": "inconclusive", "reason": f"it could not be run: {done.message}", "covers": []}
    return done
