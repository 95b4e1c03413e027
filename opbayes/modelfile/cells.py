"""Building one cell's models from its keys and the tables."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

from numpy.typing import ArrayLike

from opbayes.analysis.bank import BankCell
from opbayes.basel import basel_cell
from opbayes.distributions import Distribution
from opbayes.domains import non_negative
from opbayes.errors import InputError
from opbayes.evidence.experts import speaking_of
from opbayes.modelfile import industry
from opbayes.modelfile.opinions import build_experts, next_volume
from opbayes.modelfile.parts import Part
from opbayes.modelfile.priors import Keys, build_prior, number_or_prior, truncated
from opbayes.modelfile.sources import CellData, Sources, cell_data
from opbayes.modelfile.tails import TailStart, build_severity, tail_of
from opbayes.models import Frequency, PoissonFrequency
from opbayes.records import Json, jsonable

DATA_KEYS = {"frequency": "counts", "severity": "losses"}


def build_cell(name: str, frequency: Part | None, severity: Part | None, sources: Sources) -> BankCell:
    threshold = 0.0
    if severity:
        with severity.at("threshold"):
            threshold = non_negative("threshold", severity.keys.get("threshold", 0))
    data = cell_data(name, threshold, sources.register)
    line, event = basel_cell(name)
    inputs: dict[str, object] = {
        "business_line": line,
        "event_type": event,
        "rows": data.rows,
        "frequency": None,
        "severity": None,
    }

    built: dict[str, Any] = {}
    arguments: dict[str, dict[str, Any]] = {}
    yearly_rate = cache(partial(_yearly_rate, arguments))
    if frequency:
        arguments["frequency"], inputs["frequency"] = _arguments(frequency, data.counts, sources, yearly_rate)
        with frequency.at():
            built["frequency"] = frequency.model(**arguments["frequency"])
        if "counts" not in frequency.keys:
            built |= {"frequency": _with_part_years(built["frequency"], data), "years": data.years}
    if severity:
        arguments["severity"], inputs["severity"] = _arguments(severity, data.losses, sources, yearly_rate)
        built["severity"], notes = build_severity(severity, arguments["severity"])
        built["families"] = severity.keys.get("families")
        sources.note(severity, notes)

    if (rows := data.rows) is not None:
        rows["overridden"] = 0
        if all(DATA_KEYS[part.kind] in part.keys for part in (frequency, severity) if part):
            rows |= {"used": 0, "below_threshold": 0, "overridden": rows["used"] + rows["below_threshold"]}
    return BankCell(**built, inputs=jsonable(inputs))


def _with_part_years(model: Frequency, data: CellData) -> Frequency:
    """A part year counts by its share of days. Next year is a whole one."""
    if data.shares is None or (data.shares == 1).all():
        return model
    return model.replace(volumes=model.volumes * data.shares, next_volume=model.next_volume, midpoints=data.midpoints)


def _arguments(
    part: Part, data: ArrayLike | None, sources: Sources, yearly_rate: Callable[[], float]
) -> tuple[dict[str, Any], dict[str, object]]:
    """The arguments of the part's model, and their provenance."""
    arguments = {key: value for key, value in part.keys.items() if key not in ("prior", "experts")}
    for key in (key for key in (*part.model.law_parameters, "trend", "tail_share") if key in arguments):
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
    tail = tail_of(part, arguments) if part.kind == "severity" else None
    with part.at("prior"):
        arguments["prior"], fitted = _prior(part, arguments, sources, tail)
    arguments["experts"], opinions, notes = build_experts(part, arguments, sources.opinions, yearly_rate, tail)
    sources.note(part, notes)
    return arguments, {"data": origin, "prior": part.keys["prior"], "industry": fitted, "opinions": opinions}


def _prior(
    part: Part, arguments: Keys, sources: Sources, tail: TailStart | None
) -> tuple[Distribution, dict[str, Json] | None]:
    spec = part.keys["prior"]
    if not (isinstance(spec, Mapping) and "industry" in spec):
        return build_prior(spec), None
    if part.kind == "frequency" and sources.industry_counts:
        fit, notes = industry.rate_prior(sources.industry_counts, part, arguments)
    elif tail and sources.industry_losses:
        fit, notes = industry.severity_prior(sources.industry_losses, part, tail)
    else:
        raise InputError(f"needs the table [industry.{DATA_KEYS[part.kind]}]; add it, or state the prior by hand")
    sources.note(part, [*fit.warnings, *notes])
    return truncated(fit.prior, spec), fit.to_dict()


def _yearly_rate(arguments: Mapping[str, Keys]) -> float:
    """Next year's expected number of losses, from the frequency's prior and opinions and never its counts."""
    if "frequency" not in arguments:
        raise InputError("a scenario needs a yearly number of losses; add `losses_per_year`, or the cell's frequency")
    frequency = arguments["frequency"]
    before_data = PoissonFrequency(frequency["prior"], experts=speaking_of(frequency["experts"], ["rate"], "rate"))
    return float(before_data.posterior["rate"].mean() * next_volume(frequency))
