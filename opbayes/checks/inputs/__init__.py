"""The read-back: what a cell's twins state, against its inputs as the user gave them.

Both routes to a posterior start from the same model, so neither sees a fault on the way into it. This check starts
from the twin, works back to the user's terms, and shares no code with the way in.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, TypeVar

import numpy as np

from opbayes.audit import Audit, Covered, Held, guarded, not_covered
from opbayes.checks.inputs.data import read_counts, read_loss_sizes, read_tail_count
from opbayes.checks.inputs.given import CHECK, TOLERANCE, Given, Subject, Tally, read_back
from opbayes.checks.inputs.opinions import count_opinions, given_panel, read_panel
from opbayes.checks.inputs.priors import read_parameters
from opbayes.evidence.counts import YearlyCounts
from opbayes.evidence.experts import speaking_of
from opbayes.evidence.losses import LossSizes, TailCount
from opbayes.evidence.opinions import Panel, panels_of
from opbayes.evidence.term import Term
from opbayes.models import AveragedSeverity, Frequency, Model, PoissonFrequency, Severity
from opbayes.records import Json

__all__ = ["Given", "Tally", "check_inputs"]

_Part = TypeVar("_Part", bound=str)

_READERS: dict[type[Term], Callable[[Any, Subject], Iterator[Held]]] = {
    YearlyCounts: read_counts,
    LossSizes: read_loss_sizes,
    TailCount: read_tail_count,
    Panel: read_panel,
}
_SOURCES = {"data": "The data", "experts": "The opinions"}


def check_inputs(
    given: Mapping[_Part, Given],
    models: Mapping[_Part, Model],
    record: Json | None = None,
    average: AveragedSeverity | None = None,
    more: Iterable[Held] = (),
) -> Audit:
    """Both mappings go by "frequency" and "severity". With the cell's `record`, what it prints is read back too.

    So is every candidate of the `average` that sets the cell's capital. `more` is what was read of its workshops.
    """

    @cache
    def yearly_losses() -> float:
        """From the frequency's prior and opinions, which are read back themselves."""
        ((part, frequency),) = (pair for pair in models.items() if isinstance(pair[1], Frequency))
        on_rate = speaking_of(frequency.experts, ["rate"], "rate")
        rate = PoissonFrequency(frequency.prior, experts=on_rate).solution.posterior["rate"].mean()
        return rate * (given[part].next_volume or 1)

    held, record = list(more), record or {}
    volume = record.get("capital", {}).get("next_volume")
    with np.errstate(all="ignore"):
        for part, model in models.items():
            subject = Subject(model, given[part], _medians(model), yearly_losses, record.get(part, {}), volume)
            held += [_within(part, one) for one in _read(subject)]
            if average and model is average.stated:
                held += _read_candidates(average, subject)
    return Audit.of(held, "statements of the twins agree with the inputs as given")


def _read(subject: Subject) -> Iterator[Held]:
    yield from read_parameters(subject)
    for tally in subject.given.tallies:
        accounted = {"the register's accounting": tally.accounted}
        yield read_back("rows", "The register's rows", tally.counted, accounted, what=tally.words, tolerance=0)
    for term in subject.model.source_terms:
        if reader := next((reader for kind, reader in _READERS.items() if isinstance(term, kind)), None):
            yield from guarded(term.source, _SOURCES[term.source], reader(term, subject))
        else:
            yield not_covered(f"terms.{term.name}", f"The {term.name}", "this kind of evidence is not read back")
    # A panel that was lost on the way in has left no term, so the panels are counted too.
    yield from guarded("experts", _SOURCES["experts"], count_opinions(subject))


def _read_candidates(average: AveragedSeverity, stated: Subject) -> Iterator[Held]:
    """All the candidates share one row of the coverage table. What the stated model's row leaves out, it does too."""
    covered = Covered("study.inputs", "The candidates' priors, opinions and losses", CHECK, TOLERANCE)
    for entry in average.scored:
        if entry.model is stated.model or entry.grid is None:
            continue
        given = _inherited(entry.model, stated) if average.follows_stated else Given.of(entry.model)
        values, log_weights, _ = entry.grid.nodes(len(entry.grid.order))
        densest = {name: float(x[log_weights.argmax()]) for name, x in values.items()}
        for one in _read(Subject(entry.model, given, densest, stated.yearly_losses)):
            yield Held(covered, one.problem and f"the candidate {entry.name}, {one.problem}", one.doubt)


def _inherited(candidate: Severity, stated: Subject[Severity]) -> Given:
    """What a candidate must hold: the data, and each prior and panel on a parameter that means the same in it."""
    same = [one.name for one in candidate.tail.parameters if one in stated.model.parameters and not one.per_threshold]
    parameters = {name: stated.given.parameters[name] for name in same}
    if candidate.tail_from == stated.model.tail_from:
        same.append("tail_share")
    panels = []
    for term in panels_of(stated.model.source_terms):
        if term.on.name in same and (panel := given_panel(term, stated)):
            # Scenarios count as the opinions that they were read back as.
            opinions = ({**said, panel.on: x} for said, x in zip(panel.opinions, term.opinions, strict=True))
            panels.append(dataclasses.replace(panel, opinions=tuple(opinions)))
    return dataclasses.replace(
        stated.given, parameters=parameters, panels=tuple(panels), tail_from=candidate.tail_from, tallies=()
    )


def _medians(model: Model) -> dict[str, float]:
    posterior = model.solution.posterior
    return {name: float(model.declared[name].clip(posterior[name].median())) for name in posterior}


def _within(part: str, held: Held) -> Held:
    covered = dataclasses.replace(held.covered, key=f"{part}.{held.covered.key}")
    return Held(covered, held.problem and f"{part}, {held.problem}", held.doubt)
