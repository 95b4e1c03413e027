"""The work on one cell. It runs in any process, and depends on nothing but its arguments."""

from __future__ import annotations

import dataclasses
import hashlib
from dataclasses import dataclass, field

from opbayes.analysis import describe, tails, warnings
from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.capital import CapitalSettings, CellCapital, summarise
from opbayes.checks.capital.cell import check_cell_capital
from opbayes.checks.cross_check import cross_check
from opbayes.checks.figures import check_figures
from opbayes.checks.inputs import check_inputs
from opbayes.criticism.cell import review
from opbayes.criticism.study import TailStudy
from opbayes.criticism.subject import CriticisedCell
from opbayes.records import jsonable
from opbayes.sampling.runs import Run


@dataclass(frozen=True)
class Plan:
    """How to validate a cell. The false-alarm rates are one check's, and one cell's, share of the run's."""

    seed: int
    draws: int
    false_alarm: float
    findings_false_alarm: float


@dataclass(frozen=True)
class CellOutcome:
    record: JsonDict
    capital: CellCapital | None = None
    runs: dict[str, Run] = field(default_factory=dict)


def derive_seed(seed: int, *labels: str) -> int:
    """A seed that depends on names and not on order, so that one cell's draws do not change with the others."""
    return int.from_bytes(hashlib.sha256(ascii((seed, *labels)).encode()).digest()[:4], "big")


def provenance(cell: BankCell) -> JsonDict:
    """The part of a cell's record that needs no computation."""
    return jsonable({"years": cell.years, "inputs": cell.inputs})


def fit_cell(cell: BankCell, settings: CapitalSettings, study: bool = False) -> CellOutcome:
    outcome = _fit(cell, settings)
    tails.add_study(outcome.record, cell, settings, asked=study)
    return outcome


def _fit(cell: BankCell, settings: CapitalSettings) -> CellOutcome:
    record, capital = provenance(cell), None
    for part, model in cell.models.items():
        record[part] = describe.describe(model)
    if priced := cell.priced:
        capital = summarise(priced, settings)
        record["capital"] = jsonable(capital)
        record["capital"]["past_years"] = describe.past_years(cell)
    if found := warnings.find(cell, record):
        record["warnings"] = found
    return CellOutcome(record, capital)


def validate_cell(name: str, cell: BankCell, settings: CapitalSettings, plan: Plan) -> CellOutcome:
    fitted = _fit(cell, settings)
    record = fitted.record
    if (study := tails.add_study(record, cell, settings, asked=True)) and study.sets_capital:
        _check_candidates(record["study"], study, name, plan)
    runs: dict[str, Run] = {}
    for part, model in cell.models.items():
        seed = derive_seed(plan.seed, name, part)
        check = cross_check(model, draws=plan.draws, seed=seed, false_alarm=plan.false_alarm)
        record[part]["check"] = jsonable(check)
        seed = derive_seed(plan.seed, name, part, "figures")
        figures = check_figures(model, record[part], seed=seed, false_alarm=plan.false_alarm)
        record[part]["figures_check"] = jsonable(figures)
        record[part]["sources"] = describe.sources(model)
        if others := describe.other_sources(model, record[part]):
            record[part]["other_sources"] = others
        record[part]["estimator_path"] = describe.estimator_path(model)
        if check.run is not None:
            runs[part] = dataclasses.replace(check.run, statistics={"diverging": check.run.statistics["diverging"]})
    if fitted.capital is not None:
        seed = derive_seed(plan.seed, name, "capital")
        record["capital"]["check"] = jsonable(
            check_cell_capital(fitted.capital, seed=seed, false_alarm=plan.false_alarm)
        )
    record["inputs_check"] = jsonable(check_inputs(cell.given, cell.models, record, cell.average))
    var = fitted.capital.var if fitted.capital else None
    subject = CriticisedCell(cell.frequency, cell.severity, settings, var, cell.cap)
    criticism = review(subject, plan.findings_false_alarm, derive_seed(plan.seed, name, "criticism"), cell.years)
    record["criticism"] = jsonable(criticism)
    return CellOutcome(record, fitted.capital, runs)


def _check_candidates(record: JsonDict, study: TailStudy, name: str, plan: Plan) -> None:
    """Those that matter to an average's capital. Together they spend the budget of one model."""
    pairs = zip(study.candidates, record["candidates"], strict=True)
    chosen = [(one, entry) for one, entry in pairs if one.matters and not one.stated]
    for one, entry in chosen:
        labels, false_alarm = (name, f"{one.family} from {one.tail_from!r}"), plan.false_alarm / len(chosen)
        check = cross_check(one.model, draws=plan.draws, seed=derive_seed(plan.seed, *labels), false_alarm=false_alarm)
        entry["check"] = jsonable(dataclasses.replace(check, plots={}))
        seed = derive_seed(plan.seed, *labels, "figures")
        entry["figures_check"] = jsonable(check_figures(one.model, seed=seed, false_alarm=false_alarm))
