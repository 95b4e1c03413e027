"""Building one cell from its keys and the tables: its models, and its `cap` and `insurance`."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opbayes.analysis.bank import BankCell, Converted
from opbayes.basel import basel_cell
from opbayes.capital import Insurance
from opbayes.capital.cover.terms import checked_cover
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.evidence.experts import speaking_of
from opbayes.messages import at, quoted
from opbayes.modelfile.opinions import Heard, build_experts, next_volume
from opbayes.modelfile.parts import DATA_KEYS, KINDS, Part, build_severity, check_default_part, merge_part, tail_of
from opbayes.modelfile.priors import Keys, main_prior, number_or_prior
from opbayes.modelfile.schema import CellKeys, ModelFile
from opbayes.modelfile.sources import Sources
from opbayes.modelfile.workshops import build_workshops
from opbayes.models import Frequency, PoissonFrequency
from opbayes.records import jsonable
from opbayes.registers.register import Ledger
from opbayes.sections import key_path, require_known_keys


@dataclass(frozen=True)
class CellData:
    """What a cell takes from the register. All is None without one, and what concerns years without its dates."""

    losses: Array | None = None
    rows: dict[str, int] | None = None
    years: tuple[int, ...] | None = None
    counts: NDArray[np.int64] | None = None
    shares: Array | None = None  # of each year's days, within the period of collection
    midpoints: Array | None = None  # of those days, as a fraction of the year


def cell_data(name: str, threshold: float, register: Ledger | None) -> CellData:
    """A cell that the table lacks has had no loss."""
    if register is None:
        return CellData()
    events, period = register.events(name).above(threshold), register.period
    if period is None:
        return CellData(events.amounts, events.accounting())
    years = period.years
    return CellData(events.amounts, events.accounting(), years, events.counts(years), period.shares, period.midpoints)


def build_cell(name: str, model: ModelFile, sources: Sources) -> BankCell:
    own = model.cells.get(name, CellKeys())
    frequency, severity = (merge_part(name, kind, getattr(own, kind), getattr(model.defaults, kind)) for kind in KINDS)
    if not (frequency or severity):
        raise InputError(f"{key_path('cells', name)}: is empty; give it a frequency or a severity")
    if sources.register:
        _check_register(sources.register, frequency, severity)
    sources.thresholds[name] = severity.threshold if severity else 0
    data = cell_data(name, sources.thresholds[name], sources.register)
    line, event = basel_cell(name)
    inputs: dict[str, object] = {"business_line": line, "event_type": event, "rows": data.rows, **dict.fromkeys(KINDS)}

    built: dict[str, Any] = {}
    arguments: dict[str, dict[str, Any]] = {}
    yearly_rate = cache(partial(_yearly_rate, arguments))
    threshold = severity.threshold if severity else None
    built["workshops"] = build_workshops(name, own.workshops, sources, threshold, frequency is not None)
    if frequency:
        arguments["frequency"], inputs["frequency"], _ = _arguments(frequency, data.counts, sources, yearly_rate)
        with frequency.at():
            built["frequency"] = frequency.model(**arguments["frequency"])
        if "counts" not in frequency.keys:
            built |= {"frequency": _with_part_years(built["frequency"], data), "years": data.years}
    if severity:
        arguments["severity"], inputs["severity"], heard = _arguments(
            severity, data.losses, sources, yearly_rate, in_years=frequency is not None
        )
        built["severity"] = build_severity(severity, arguments["severity"])
        built["families"] = severity.keys.get("families")
        if heard.scenarios and heard.are_statements:
            built["workshops"] += heard.scenarios
            sources.restated.append(name)
        elif heard.scenarios:
            quiet = dataclasses.replace(severity, notes=[])
            without = build_severity(quiet, arguments["severity"] | {"experts": heard.without})
            built["converted"], inputs["key"] = Converted(tuple(heard.scenarios), without), key_path("cells", name)

    parts = [part for part in (frequency, severity) if part]
    sources.notes += [f"{quoted(name)}, {part.kind}: {note}" for part in parts for note in part.notes]
    if (rows := data.rows) is not None:
        rows["overridden"] = 0
        if all(DATA_KEYS[part.kind] in part.keys for part in parts):
            rows |= {"used": 0, "below_threshold": 0, "overridden": rows["used"] + rows["below_threshold"]}
    return _with_cover(BankCell(**built, inputs=jsonable(inputs)), name, own, model.defaults)


def _check_register(register: Ledger, frequency: Part | None, severity: Part | None) -> None:
    """Refuse a cell that the register cannot serve."""
    counts_rows = frequency is not None and "counts" not in frequency.keys
    if frequency and counts_rows and register.period is None:
        raise InputError(
            f"losses: needs the key `date` to count the losses of cell {quoted(frequency.cell)} by year; "
            "add it, or give the frequency its `counts` in place"
        )
    if severity and (counts_rows or "losses" not in severity.keys):
        threshold = severity.threshold
        with severity.at("threshold"):
            register.require_complete(threshold)


def _with_part_years(model: Frequency, data: CellData) -> Frequency:
    """A part year counts by its share of days. Next year is a whole one."""
    if data.shares is None or (data.shares == 1).all():
        return model
    return model.replace(volumes=model.volumes * data.shares, next_volume=model.next_volume, midpoints=data.midpoints)


def _arguments(
    part: Part, data: ArrayLike | None, sources: Sources, yearly_rate: Callable[[], float], in_years: bool = True
) -> tuple[dict[str, Any], dict[str, object], Heard]:
    """The arguments of the part's model, their provenance, and what its experts said."""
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
    tail = tail_of(part, arguments, yearly_rate) if part.kind == "severity" else None
    with part.at("prior"):
        arguments["prior"], fitted = main_prior(part, arguments, sources, tail)
    heard = build_experts(part, arguments, sources.opinions, tail, in_years)
    arguments["experts"] = heard.panels
    return (
        arguments,
        {"data": origin, "prior": part.keys["prior"], "industry": fitted, "opinions": heard.records},
        heard,
    )


def _yearly_rate(arguments: Mapping[str, Keys]) -> float:
    """Next year's expected number of losses, from the frequency's prior and opinions and never its counts."""
    if "frequency" not in arguments:
        raise InputError("a scenario needs a yearly number of losses; add `losses_per_year`, or the cell's frequency")
    frequency = arguments["frequency"]
    before_data = PoissonFrequency(frequency["prior"], experts=speaking_of(frequency["experts"], ["rate"], "rate"))
    return float(before_data.posterior["rate"].mean() * next_volume(frequency))


def check_defaults(defaults: CellKeys) -> None:
    """A bad default is an error even if every cell would override it."""
    for kind in KINDS:
        check_default_part(kind, getattr(defaults, kind) or {})
    if defaults.workshops != []:
        raise InputError("defaults.workshops: a workshop speaks of one cell; move it to [[cells.NAME.workshops]]")
    with at("defaults.cap"):
        checked_cover(defaults.cap, None, None)
    with at("defaults.insurance"):
        _insurance(defaults.insurance, None)


def _with_cover(cell: BankCell, name: str, own: CellKeys, defaults: CellKeys) -> BankCell:
    """A cell without capital takes no default. `cap = inf` and `insurance = false` set one aside."""
    if cell.priced is None:
        if stated := [key for key in ("cap", "insurance") if getattr(own, key) is not None]:
            place = key_path("cells", name, stated[0])
            raise InputError(f"{place}: acts on capital, which needs a frequency and a severity; add the missing one")
        return cell
    with at(key_path("cells", name, "insurance")):
        insurance = _insurance(own.insurance, defaults.insurance)
    with at(f"defaults.cap, for cell {quoted(name)}" if own.cap is None else key_path("cells", name, "cap")):
        return dataclasses.replace(cell, cap=defaults.cap if own.cap is None else own.cap, insurance=insurance)


def _insurance(own: object, default: object) -> Insurance | None:
    """A cell's own terms replace the default's as a whole."""
    keys = default if own is None else own
    if keys is None or keys is False:
        return None
    if not isinstance(keys, dict) or not keys:
        raise InputError("must be a table such as { deductible = 200, limit = 1000 }, or false for none")
    require_known_keys(keys, [field.name for field in dataclasses.fields(Insurance)])
    return Insurance(**keys)
