"""The section `[standardised]`, and the flags on the register that serves it."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from opbayes.capital.standardised import ROUNDING, SMALLEST_EVENT, Standardised
from opbayes.messages import at, figure, quoted
from opbayes.modelfile.schema import ModelFile
from opbayes.modelfile.sources import Sources
from opbayes.records import Json
from opbayes.registers.keys import Losses
from opbayes.registers.register import Bookings
from opbayes.sections import require_keys, require_known_keys

_NEEDED = ["business_indicator", "euros_per_unit"]
_SCALES = {"": 1, "k": 1e3, "thousand": 1e3, "m": 1e6, "mn": 1e6, "million": 1e6, "bn": 1e9, "billion": 1e9}
_STRAYS = 0.05  # the share of events that recoveries may take below the amount from which they were collected


def read_standardised(model: ModelFile, sources: Sources) -> Standardised | None:
    keys: Mapping[str, Json] | None = model.standardised
    if keys is None:
        return None
    rows = sources.register.bookings if sources.register else None
    with at("standardised"):
        require_known_keys(keys, [*_NEEDED, "multiplier"])
        require_keys(keys, _NEEDED)
        approach = Standardised(**keys, rows=rows)
    warnings = [*_unit_warnings(model.unit, approach.euros_per_unit)]
    if model.losses and rows:
        warnings += _start_warnings(approach.smallest_event, model.losses, rows, sources.thresholds)
    return dataclasses.replace(approach, warnings=tuple(warnings))


def standardised_notes(approach: Standardised | None) -> list[str]:
    return [f"Standardised approach: {warning}" for warning in approach.compute().warnings] if approach else []


def _unit_warnings(unit: str, euros_per_unit: float) -> Iterator[str]:
    """Only a unit that plainly names a number of euros is held against `euros_per_unit`."""
    scale, is_euro = re.subn(r"(of )?(euros?|eur|€)", "", unit.casefold())
    euros = _SCALES.get(scale.strip().removesuffix("s")) if is_euro else None
    if euros and not math.isclose(euros, euros_per_unit):
        yield f"the unit is {quoted(unit)}, but euros_per_unit is {figure(euros_per_unit)}; check both"


def _start_warnings(limit: float, keys: Losses, rows: Bookings, thresholds: Mapping[str, float]) -> Iterator[str]:
    """Without `collected_from`, the register is taken to start at a cell's threshold or at its smallest losses."""
    above = f"above the €{SMALLEST_EVENT:,} ({figure(limit)} in this unit) from which events count"
    effect = "so the loss component may be too low"
    limit *= 1 + ROUNDING
    if keys.collected_from is not None:
        if keys.collected_from > limit:
            yield f"the register starts at {figure(keys.collected_from)}, {above}, {effect}"
        return
    totals = np.bincount(rows.events, rows.amounts)
    if not (totals > 0).any() or any(0 < threshold <= limit for threshold in thresholds.values()):
        return
    strays = _STRAYS if keys.event or keys.recovery_columns else 0
    if (start := float(np.quantile(totals[totals > 0], strays, method="lower"))) > limit:
        remedy = "if it is complete from a lower amount, give that as `collected_from`"
        yield f"the register seems to start at {figure(start)}, {above}, {effect}; {remedy}"
