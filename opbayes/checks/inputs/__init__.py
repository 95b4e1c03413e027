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
from opbayes.checks.inputs.data import read_counts, read_losses
from opbayes.checks.inputs.given import Given, Tally
from opbayes.checks.inputs.opinions import read_opinions
from opbayes.checks.inputs.priors import prior_names, read_parameter
from opbayes.checks.inputs.readings import read_back
from opbayes.models import Frequency, Model, PoissonFrequency, Severity
from opbayes.models.splice import DEFAULT_SHARE
from opbayes.records import Json
from opbayes.sampling.reading import Reading

__all__ = ["Given", "Tally", "check_inputs"]

_Part = TypeVar("_Part", bound=str)


def check_inputs(given: Mapping[_Part, Given], models: Mapping[_Part, Model], record: Json | None = None) -> Audit:
    """Both mappings go by "frequency" and "severity". With the cell's `record`, what it prints is read back too."""

    @cache
    def yearly_losses() -> float:
        """From the frequency's prior and opinions, which are read back themselves."""
        ((part, frequency),) = (pair for pair in models.items() if isinstance(pair[1], Frequency))
        rate = PoissonFrequency(frequency.prior, experts=frequency.experts).solution.posterior["rate"].mean()
        return rate * (given[part].next_volume or 1)

    held, record = [], record or {}
    with np.errstate(all="ignore"):
        for part, model in models.items():
            twin, own, printed = Reading(model.statement.generative()), given[part], record.get(part, {})
            opinions = read_opinions(model, twin, own, printed.get("experts") or {}, yearly_losses)
            found = [
                *_read_parameters(model, twin, own),
                *guarded(
                    "data", "The data", _read_data(model, own, printed.get("data", {}), record.get("capital", {}))
                ),
                *guarded("experts", "The opinions", opinions),
            ]
            held += [_within(part, one) for one in found]
    return Audit.of(held, "statements of the twins agree with the inputs as given")


def _read_parameters(model: Model, twin: Reading, given: Given) -> Iterator[Held]:
    default = {"tail_share": DEFAULT_SHARE.describe()} if "tail_share" in model.law_parameters else {}
    for name, stated in {**default, **given.parameters}.items():
        held = model.priors.get(name, model.known.get(name))
        yield from guarded(*prior_names(name), read_parameter(twin, name, stated, held))
        if isinstance(stated, Mapping) and "industry" in stated:
            why = "the peers' rows are not read back, and a prior that is fitted to them has no second route"
            yield not_covered("industry", "The industry's data", why)


def _read_data(model: Model, given: Given, printed: Mapping[str, Json], capital: Mapping[str, Json]) -> Iterator[Held]:
    for tally in given.tallies:
        accounted = {"the register's accounting": tally.accounted}
        yield read_back("rows", "The register's rows", tally.counted, accounted, what=tally.words, tolerance=0)
    if isinstance(model, Frequency):
        yield from read_counts(model, given, printed, capital.get("next_volume"))
    elif isinstance(model, Severity):
        yield from read_losses(model, given, printed)


def _within(part: str, held: Held) -> Held:
    covered = dataclasses.replace(held.covered, key=f"{part}.{held.covered.key}")
    return Held(covered, held.problem and f"{part}, {held.problem}", held.doubt)
