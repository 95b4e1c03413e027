"""The tail study: the cell's VaR under each family and threshold, and under their weighted average."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from opbayes.capital import CapitalSettings
from opbayes.criticism.losses import MeanExcess, mean_excess
from opbayes.criticism.subject import Pricing
from opbayes.errors import InputError, NumericalError
from opbayes.evidence.surprise import Tabular, figure
from opbayes.inference.quadrature.grid import Grid
from opbayes.models import AveragedSeverity, Frequency, Severity
from opbayes.models.averaging.average import NEGLIGIBLE_WEIGHT, Scored, stated_model
from opbayes.models.averaging.candidates import FEWEST_LOSSES, study_families
from opbayes.models.cell import Cell, quiet_cell
from opbayes.models.joint import reweighed
from opbayes.records import Layout, Record

NOTABLE_FACTOR = 2.0
"""Stated and averaged VaRs that differ by more than this get advice."""
CHECKED_SHARE = 0.01
"""Of the weight, or of the chance of exceeding the VaR: `validate` checks an average's candidates from there up."""
SPREAD = (0.05, 0.95)
_INTERVAL_SCORES = np.array([0, -1.959964, 1.959964])


class HasModels(Protocol):
    @property
    def frequency(self) -> Frequency | None: ...

    @property
    def severity(self) -> Severity | AveragedSeverity | None: ...


@dataclass(frozen=True)
class Interval(Record):
    """A posterior's median and central 95% range."""

    median: float
    low: float
    high: float


@dataclass(frozen=True)
class Candidate(Record):
    """A family from `tail_from` up, where it has `size` losses. `var` is right to 1%.

    `exceedance_share` is its part of the chance that the averaged VaR is exceeded. A stated model that is not on the
    ladder has no score.
    """

    family: str
    tail_from: float
    size: int
    score: float | None
    weight: float
    var: float | None
    stated: bool
    priors: dict[str, dict[str, object]]
    tail_index: Interval | None
    exceedance_share: float | None
    error: str | None
    model: Severity = field(repr=False, compare=False)

    @property
    def matters(self) -> bool:
        return max(self.weight, self.exceedance_share or 0) >= CHECKED_SHARE


@dataclass(frozen=True, repr=False)
class TailStudy(Tabular):
    """`low` and `high` are the weighted 5% and 95% quantiles of the candidates' VaRs. Without a frequency, no VaR.

    `averaged` is the severity to put in a `Cell`, for capital under the average.
    """

    candidates: tuple[Candidate, ...]
    stated_var: float | None
    averaged_var: float | None
    low: float | None
    high: float | None
    sets_capital: bool
    highest_rung: float
    notes: tuple[str, ...]
    advice: str | None
    mean_excess: MeanExcess
    averaged: Severity | AveragedSeverity = field(repr=False, compare=False)

    _layout = Layout(
        ("family", "tail_from"), ("candidates",), Candidate, ("priors", "tail_index", "exceedance_share"), sparse=True
    )

    def _headline(self) -> str:
        figures = []
        if self.stated_var is not None and self.averaged_var is not None:
            figures = [f"The VaR is {figure(self.stated_var)} as stated and {figure(self.averaged_var)} averaged."]
        return " ".join(["Tail study.", *figures, *self.notes])


def study_tail(
    cell: HasModels, *, families: Sequence[str] | None = None, settings: CapitalSettings | None = None
) -> TailStudy:
    """Score each family on a ladder of thresholds by how well it predicts the largest losses, and average them.

    cell: a `Cell`, or a cell of a `Bank`. If its severity is an average already, those are the candidates.
        The VaRs are after its cap, and before its insurance.
    families: their names; by default pareto, gpd, lognormal and the stated one.
    """
    if not isinstance(severity := getattr(cell, "severity", None), Severity | AveragedSeverity):
        raise InputError(f"the tail study takes a cell with a severity, not {type(cell).__name__}")
    if isinstance(severity, AveragedSeverity) and families is not None:
        severity = severity.stated
    cap, workshops = getattr(cell, "cap", None), getattr(cell, "workshops", ())
    priced = None if cell.frequency is None else quiet_cell(cell.frequency, severity, cap, None, workshops)
    return study(severity, priced, families or getattr(cell, "families", families), settings or CapitalSettings())


def study(
    severity: Severity | AveragedSeverity,
    cell: Cell | None,
    families: Sequence[str] | None,
    settings: CapitalSettings,
    var: float | None = None,
) -> TailStudy:
    """`cell` holds `severity`, if there is a frequency. `var` is its VaR, if that is known already."""
    stated, sets_capital = stated_model(severity), isinstance(severity, AveragedSeverity)
    if cell is not None and var is None:
        var = cell.annual_loss(floor=settings.floor).value_at_risk(settings.level).value
    notes: list[str] = []
    if stated.losses.size < FEWEST_LOSSES:
        study_families(stated, families)
        averaged, averaged_var = severity, var
        found = [dataclasses.replace(_candidate(Scored(stated, weight=1.0), is_stated=True), var=var)]
        notes.append(
            f"The study needs {FEWEST_LOSSES} losses, not {stated.losses.size}, so the stated model stands alone."
        )
    else:
        averaged = (
            severity if isinstance(severity, AveragedSeverity) else AveragedSeverity.over_families(stated, families)
        )
        scored = reweighed(cell.frequency, averaged.scored, tuple(cell.workshops)) if cell else list(averaged.scored)
        if stated not in averaged.candidates:
            scored.append(Scored(stated))
            notes.append("The stated model is not among the candidates, and stands beside them without a score.")
        found, averaged_var = [_candidate(entry, entry.model is stated) for entry in scored], None
        if cell is not None:
            averaged_var = _price(found, scored, Pricing(cell, settings), None if sets_capital else var, notes)
            averaged_var = var if sets_capital else averaged_var
    if failed := [one for one in found if one.error and (one.score is None or one.weight > NEGLIGIBLE_WEIGHT)]:
        notes.append(_failure_note(failed, sets_capital))
    stated_var = next(one.var for one in found if one.stated)
    low, high = _weighted_quantiles(found)
    return TailStudy(
        candidates=tuple(found),
        stated_var=stated_var,
        averaged_var=averaged_var,
        low=low,
        high=high,
        sets_capital=sets_capital,
        highest_rung=max(one.tail_from for one in found if one.weight or one.score is not None),
        notes=tuple(notes),
        advice=None if sets_capital else _advice(stated, stated_var, averaged_var),
        mean_excess=mean_excess(stated.losses),
        averaged=averaged,
    )


def _candidate(entry: Scored, is_stated: bool) -> Candidate:
    model, index = entry.model, None
    if entry.grid is not None and model.parameter == "tail_index":
        law = entry.grid if isinstance(entry.grid, Grid) else entry.grid[model.parameter]
        index = Interval(*law.from_score(_INTERVAL_SCORES).tolist())
    priors = {name: law.describe() for name, law in model.priors.items()}
    place = (model.family, model.tail_from, model.tail.losses.size)
    return Candidate(*place, entry.score, entry.weight, None, is_stated, priors, index, None, entry.error, model)


def _price(
    found: list[Candidate], scored: list[Scored], pricing: Pricing, stated_var: float | None, notes: list[str]
) -> float | None:
    """Give each of `found` its VaR or its error. Returns the VaR of the average of those that have one."""
    mixture = {}
    for index, entry in enumerate(scored):
        if entry.error is not None:
            continue
        try:
            laws = pricing.laws(entry.model, entry.grid)
            known = stated_var if found[index].stated else None
            var = pricing.with_laws([(1, laws)]).value if known is None else known
        except (InputError, NumericalError) as error:
            found[index] = dataclasses.replace(found[index], error=str(error))
            continue
        found[index] = dataclasses.replace(found[index], var=var)
        if entry.weight > NEGLIGIBLE_WEIGHT:
            mixture[index] = entry.weight, laws
    if not mixture:
        return None
    try:
        averaged = pricing.with_laws(list(mixture.values()))
    except NumericalError as error:
        notes.append(f"The average could not be computed: {error}.")
        return None
    if averaged.shares is not None:
        for index, share in zip(mixture, averaged.shares.tolist(), strict=True):
            found[index] = dataclasses.replace(found[index], exceedance_share=share)
    return averaged.value


def _failure_note(failed: list[Candidate], sets_capital: bool) -> str:
    names = ", ".join(f"the {one.family} from {one.tail_from:.6g}" for one in failed)
    if sets_capital:
        return f"There is no VaR of its own for {names}, so the range of the candidates' VaRs may be too narrow."
    return f"The average leaves out {names}, which could not be computed. Heavy tails fail first, so it may be too low."


def _weighted_quantiles(found: list[Candidate]) -> list[float | None]:
    pairs = sorted((one.var, one.weight) for one in found if one.var is not None and one.weight)
    if not pairs:
        return [None] * len(SPREAD)
    reached = np.cumsum([weight for _, weight in pairs])
    return [pairs[int(np.searchsorted(reached, level * reached[-1]))][0] for level in SPREAD]


def _advice(stated: Severity, stated_var: float | None, averaged_var: float | None) -> str | None:
    """Plain words, and after a line break what to put in the severity's table."""
    if stated_var is None or averaged_var is None:
        return None
    smaller, larger = sorted((stated_var, averaged_var))
    if larger <= NOTABLE_FACTOR * smaller:
        return None
    relation = f"far {'above' if stated_var > averaged_var else 'below'}"
    if smaller and math.isfinite(larger):
        factor = figure(float(f"{larger / smaller:.2g}"))
        relation = f"{factor} times" if stated_var > averaged_var else f"a factor of {factor} below"
    unshare = " (in place of its tail_from and any tail_share)" if stated.tail is not stated else ""
    return (
        f"The stated model's VaR of {figure(stated_var)} is {relation} the {figure(averaged_var)} from averaging the "
        "families and thresholds by how well they predict the largest losses. The choice of a tail decides this "
        f'figure. To let the average set the capital, put this in the model file{unshare}:\ntail_from = "average"'
    )
