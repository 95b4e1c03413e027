"""Building one cell's models from its keys and the tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from opbayes.analysis.bank import BankCell
from opbayes.distributions import Distribution
from opbayes.domains import non_negative
from opbayes.errors import InputError
from opbayes.files.industry import CountTable, LossTable
from opbayes.files.messages import quoted
from opbayes.files.opinions import OpinionTable, build_experts, next_volume
from opbayes.files.parts import Part
from opbayes.files.priors import BOUNDS, build_prior, number_or_prior, truncated
from opbayes.files.register import Register, events_of
from opbayes.files.schema import require_known_keys
from opbayes.files.volumes import VolumeTable
from opbayes.models import PoissonFrequency
from opbayes.records import jsonable
from opbayes.sources.basel import basel_cell

DATA_KEYS = {"frequency": "counts", "severity": "losses"}


@dataclass
class Sources:
    """The tables that a model file names, and the notes that arise as cells draw on them."""

    register: Register | None = None
    volumes: VolumeTable | None = None
    opinions: OpinionTable | None = None
    industry_counts: CountTable | None = None
    industry_losses: LossTable | None = None
    notes: list[str] = field(default_factory=list)

    def note(self, part: Part, notes: list[str]) -> None:
        self.notes += [f"{quoted(part.cell)}, {part.kind}: {note}" for note in notes]


def build_cell(name: str, frequency: Part | None, severity: Part | None, sources: Sources) -> BankCell:
    threshold = 0.0
    if severity:
        with severity.at("threshold"):
            threshold = non_negative("threshold", severity.keys.get("threshold", 0))
    counts, losses, rows = _table_data(name, threshold, sources.register)
    line, event = basel_cell(name)
    inputs = {"business_line": line, "event_type": event, "rows": rows, "frequency": None, "severity": None}

    models: dict[str, Any] = {}
    arguments: dict[str, dict[str, Any]] = {}
    yearly_rate = cache(partial(_yearly_rate, arguments))
    for part, data in ((frequency, counts), (severity, losses)):
        if part:
            arguments[part.kind], inputs[part.kind] = _arguments(part, data, sources, yearly_rate)
            with part.at():
                models[part.kind] = part.model(**arguments[part.kind])

    from_table = {part.kind for part in (frequency, severity) if part and DATA_KEYS[part.kind] not in part.keys}
    if rows is not None:
        rows["overridden"] = 0
        if not from_table:
            rows |= {"used": 0, "below_threshold": 0, "overridden": rows["used"] + rows["below_threshold"]}
    years = sources.register.years if sources.register and "frequency" in from_table else None
    return BankCell(**models, years=years, inputs=jsonable(inputs))


def _table_data(name: str, threshold: float, register: Register | None) -> tuple[Any, Any, dict[str, int] | None]:
    """The cell's counts, losses and row accounting. A cell that the table lacks has had no loss."""
    if register is None:
        return None, None, None
    events = events_of(register, name).above(threshold)
    return events.counts(register.years), events.amounts, events.accounting()


def _arguments(part: Part, data: Any, sources: Sources, yearly_rate: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of the part's model, and their provenance."""
    arguments = {key: value for key, value in part.keys.items() if key not in ("prior", "experts")}
    for key in part.model.law_parameters[1:]:
        with part.at(key):
            arguments[key] = number_or_prior(arguments[key])
    data_key = DATA_KEYS[part.kind]
    origin = "in place" if data_key in arguments else "none" if data is None else "table"
    if origin == "table":
        arguments[data_key] = data
    if part.kind == "frequency" and sources.volumes and "volumes" not in arguments:
        arguments["volumes"], following = sources.volumes.volumes(part.cell)
        if following is not None:
            arguments.setdefault("next_volume", following)
    with part.at("prior"):
        arguments["prior"], industry = _prior(part, arguments, sources)
    arguments["experts"], opinions, notes = build_experts(part, arguments, sources.opinions, yearly_rate)
    sources.note(part, notes)
    return arguments, {"data": origin, "prior": part.keys["prior"], "industry": industry, "opinions": opinions}


def _prior(part: Part, arguments: Mapping[str, Any], sources: Sources) -> tuple[Distribution, dict[str, Any] | None]:
    spec = part.keys["prior"]
    if not (isinstance(spec, Mapping) and "industry" in spec):
        return build_prior(spec), None
    require_known_keys(spec, ["industry", *BOUNDS])
    table = sources.industry_counts if part.kind == "frequency" else sources.industry_losses
    if table is None:
        raise InputError(f"needs the table [industry.{DATA_KEYS[part.kind]}]; add it, or state the prior by hand")
    fit, notes = table.fit(part.cell, part.model.family, arguments, spec["industry"])
    sources.note(part, [*fit.warnings, *notes])
    return truncated(fit.prior, spec), fit.to_dict()


def _yearly_rate(arguments: Mapping[str, Mapping[str, Any]]) -> float:
    """Next year's expected number of losses, from the frequency's prior and opinions and never its counts."""
    if "frequency" not in arguments:
        raise InputError("a scenario needs a yearly number of losses; add `losses_per_year`, or the cell's frequency")
    frequency = arguments["frequency"]
    before_data = PoissonFrequency(frequency["prior"], experts=frequency["experts"])
    return float(before_data.posterior["rate"].mean() * next_volume(frequency))
