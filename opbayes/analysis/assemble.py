"""The bank's record, put together from the outcomes of its cells."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from opbayes import criticism, verdicts
from opbayes.analysis import executors, lookup
from opbayes.analysis.bank import Bank
from opbayes.analysis.cells import CellOutcome, Plan, derive_seed
from opbayes.analysis.content import JsonDict
from opbayes.analysis.executors import Failure
from opbayes.analysis.results import FORMAT, Results
from opbayes.capital import CellCapital, total
from opbayes.checks import coverage
from opbayes.checks.capital.standardised import check_standardised
from opbayes.checks.capital.totals import check_total
from opbayes.checks.cross_check import CHAINS
from opbayes.errors import InputError
from opbayes.records import Record, jsonable
from opbayes.sections import key_path


@dataclass(frozen=True)
class Work:
    """What the tasks of a run brought back.

    `versions` are those of the processes that did the work, and `notes` are about those processes.
    `cut_short` is the cause, where the run ended before all its tasks had.
    """

    cells: dict[str, CellOutcome]
    versions: dict[str, str]
    notes: tuple[str, ...] = ()
    cut_short: str | None = None


def check_bank(bank: Bank) -> None:
    """Refuses, before any work is done, a bank whose record could not be put together."""
    if not isinstance(bank, Bank):
        raise InputError(f"expected a Bank, from load_model(path) or Bank(cells), not {type(bank).__name__}")
    for name, cell in bank.cells.items():
        if cell.frequency and (cell.severity or cell.workshops) and cell.frequency.next_volume is None:
            raise InputError(f"cell {name!r} has volumes, so its capital needs next year's; give next_volume")
    if cells := _with_capital(bank):
        bank.capital.correlation_matrix(len(cells))


def plan(bank: Bank, *, seed: int, draws: int, calibrate: int) -> Plan:
    """Shares one false-alarm budget among all the checks of the bank."""
    models = sum(len(cell.models) + bool(cell.workshops) for cell in bank.cells.values())
    averages = sum(cell.average is not None for cell in bank.cells.values())
    capitals = len(_with_capital(bank))
    checks = models * (3 if calibrate else 2) + 2 * averages + capitals + bool(capitals)  # the last is the total's
    return Plan(seed, draws, calibrate, verdicts.FALSE_ALARM / checks, criticism.FALSE_ALARM / len(bank.cells))


def validated(bank: Bank, work: Work, plan: Plan) -> Results:
    outcomes, record = work.cells, bank_record(bank, work, plan)
    for number, (name, cell) in enumerate(record["cells"].items(), start=1):
        for part, model in lookup.models(cell).items():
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
    record["settings"] |= {"draws": plan.draws, "chains": CHAINS, "calibrate": plan.calibrate}
    return Results(record, {(name, part): run for name, o in outcomes.items() for part, run in o.runs.items()})


def _with_capital(bank: Bank) -> list[str]:
    return [name for name, cell in bank.cells.items() if cell.frequency and cell.severity]


def _draws_file(number: int, cell: str, part: str) -> str:
    """Safe on any file system whatever the cell is called, and unique by its number."""
    words = re.findall(r"[a-z0-9]+", cell.lower()[:60])
    return f"draws/{'-'.join((f'{number:03d}', *words, part))}.nc"


def bank_record(bank: Bank, work: Work, plan: Plan | None = None) -> JsonDict:
    """With a `plan`, the bank's own figures are checked too."""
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
        "cells": {name: outcome.record for name, outcome in work.cells.items()},
    }
    if work.cut_short:
        record["cut_short"] = work.cut_short
    for name, cell in record["cells"].items():
        if "study" in cell:
            _name_the_table(cell["study"], name)
    _add_total(record, bank, work.cells, plan)
    if record["total"] and (sums := _study_sums(record["cells"])):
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


def _name_the_table(record: JsonDict, cell: str) -> None:
    """Say where in the model file the advice's lines belong."""
    if record["advice"]:
        prose, _, lines = record["advice"].partition("\n")
        header = f"[{key_path('cells', cell, 'severity')}]  # leave this line out where the file has it already"
        record["advice"] = "\n".join((prose, header, lines))


def _study_sums(cells: Mapping[str, JsonDict]) -> JsonDict | None:
    """None where no cell with capital has a study."""
    priced = [cell for cell in cells.values() if "capital" in cell]
    studies = [cell["study"] for cell in priced if "study" in cell]
    rest = sum(float(cell["capital"]["var"]) for cell in priced if "study" not in cell)
    if not studies:
        return None
    found: JsonDict = {}
    for key in ("stated_var", "averaged_var", "low", "high"):
        known = [float(one[key]) for one in studies if one[key] is not None]
        found[key] = jsonable(rest + sum(known)) if len(known) == len(studies) else None
    averaged = sum(one["sets_capital"] for one in studies)
    return found | {"studied": len(studies), "unstudied": len(priced) - len(studies), "averaged": averaged}
