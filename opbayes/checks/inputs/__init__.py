"""The read-back: what a cell's twins state, against its inputs as the user gave them.

Both routes to a posterior start from the same model, so neither sees a fault on the way into it. This check starts
from the twin, works back to the user's terms, and shares no code with the way in.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cache
from typing import TypeVar

import numpy as np

from opbayes.audit import Audit, Held, guarded, not_covered
from opbayes.checks.inputs.data import centre, read_counts, read_losses
from opbayes.checks.inputs.given import Given, GivenPanel, Tally
from opbayes.checks.inputs.opinions import read_opinions
from opbayes.checks.inputs.priors import prior_names, read_parameter
from opbayes.checks.inputs.read_back import CHECK, TOLERANCE, read_back
from opbayes.covered import Covered
from opbayes.evidence.experts import speaking_of
from opbayes.evidence.opinions import panels_of
from opbayes.models import AveragedSeverity, Frequency, Model, PoissonFrequency, Severity
from opbayes.models.severity import DEFAULT_SHARE
from opbayes.records import Json
from opbayes.sampling.reader import TwinReader

__all__ = ["Given", "Tally", "check_inputs"]

_Part = TypeVar("_Part", bound=str)


def check_inputs(
    given: Mapping[_Part, Given],
    models: Mapping[_Part, Model],
    record: Json | None = None,
    average: AveragedSeverity | None = None,
) -> Audit:
    """Both mappings go by "frequency" and "severity". With the cell's `record`, what it prints is read back too.

    So is every candidate of the `average` that sets the cell's capital.
    """

    @cache
    def yearly_losses() -> float:
        """From the frequency's prior and opinions, which are read back themselves."""
        ((part, frequency),) = (pair for pair in models.items() if isinstance(pair[1], Frequency))
        on_rate = speaking_of(frequency.experts, ["rate"], "rate")
        rate = PoissonFrequency(frequency.prior, experts=on_rate).solution.posterior["rate"].mean()
        return rate * (given[part].next_volume or 1)

    def read(model: Model, own: Given, printed: Mapping[str, Json], values: Mapping[str, float]) -> Iterator[Held]:
        twin = TwinReader(model.statement.generative())
        yield from _read_parameters(model, twin, own)
        yield from guarded("data", "The data", _read_data(model, own, printed.get("data", {}), used, values))
        yield from guarded("experts", "The opinions", read_opinions(model, twin, own, printed, yearly_losses))

    held, used = [], (record or {}).get("capital", {}).get("next_volume")
    with np.errstate(all="ignore"):
        for part, model in models.items():
            found = read(model, given[part], (record or {}).get(part, {}), centre(model))
            held += [_within(part, one) for one in found]
            for entry in average.scored if average and model is average.stated else ():
                if entry.model is not model and entry.grid is not None:
                    assert average
                    own = _inherited(entry.model, average.stated, given[part]) if average.follows_stated else None
                    values, log_weights, _ = entry.grid.nodes(len(entry.grid.order))
                    densest = {name: float(x[log_weights.argmax()]) for name, x in values.items()}
                    found = read(entry.model, own or Given.of(entry.model), {}, densest)
                    held += [_of_candidate(entry.name, one) for one in found]
    return Audit.of(held, "statements of the twins agree with the inputs as given")


def _inherited(candidate: Severity, stated: Severity, given: Given) -> Given:
    """What a candidate must hold: the data, and each prior and panel on a parameter that means the same in it.

    Scenarios count as the opinions that they were read back as.
    """
    same = [one.name for one in candidate.tail.parameters if one in stated.parameters and not one.per_threshold]
    panels = [
        GivenPanel(
            panel.on,
            tuple({**said, panel.on: x} for said, x in zip(panel.opinions, term.opinions, strict=False)),
            panel.common,
        )
        for on in [*same, *["tail_share"] * (candidate.tail_from == stated.tail_from)]
        for panel, term in zip(
            (panel for panel in given.panels if panel.on == on),
            (term for term in panels_of(stated.source_terms) if term.on.name == on),
            strict=False,
        )
    ]
    parameters = {name: given.parameters[name] for name in same}
    return dataclasses.replace(
        given, parameters=parameters, panels=tuple(panels), tail_from=candidate.tail_from, tallies=()
    )


def _read_parameters(model: Model, twin: TwinReader, given: Given) -> Iterator[Held]:
    default = {"tail_share": DEFAULT_SHARE.describe()} if "tail_share" in model.law_parameters else {}
    for name, stated in {**default, **given.parameters}.items():
        held = model.priors.get(name, model.known.get(name))
        yield from guarded(*prior_names(name), read_parameter(twin, name, stated, held))
        if isinstance(stated, Mapping) and "industry" in stated:
            why = "the peers' rows are not read back, and a prior that is fitted to them has no second route"
            yield not_covered("industry", "The industry's data", why)


def _read_data(
    model: Model, given: Given, printed: Mapping[str, Json], used: float | None, values: Mapping[str, float]
) -> Iterator[Held]:
    for tally in given.tallies:
        accounted = {"the register's accounting": tally.accounted}
        yield read_back("rows", "The register's rows", tally.counted, accounted, what=tally.words, tolerance=0)
    if isinstance(model, Frequency):
        yield from read_counts(model, given, printed, used)
    elif isinstance(model, Severity):
        yield from read_losses(model, given, printed, values)


def _within(part: str, held: Held) -> Held:
    covered = dataclasses.replace(held.covered, key=f"{part}.{held.covered.key}")
    return Held(covered, held.problem and f"{part}, {held.problem}", held.doubt)


def _of_candidate(name: str, held: Held) -> Held:
    """All the candidates share one row of the coverage table. What the stated model's row leaves out, it does too."""
    covered = Covered("study.inputs", "The candidates' priors, opinions and losses", CHECK, TOLERANCE)
    return Held(covered, held.problem and f"the candidate {name}, {held.problem}", held.doubt)
