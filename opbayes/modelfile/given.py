"""A cell's inputs as the model file and its tables give them, for the check that reads them back out of the twins.

This is a second reading on purpose. It starts from the parsed keys and rows, and calls nothing that builds a model.
"""

import dataclasses
import datetime
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import Part
from opbayes.checks.inputs.given import Given, GivenPanel, Tally
from opbayes.domains import Array
from opbayes.evidence.workshops import DEFAULT_CV
from opbayes.modelfile.schema import ModelFile
from opbayes.modelfile.sources import Sources
from opbayes.models import Model
from opbayes.models.families import frequencies, severities
from opbayes.records import Json
from opbayes.registers.keys import Losses
from opbayes.registers.register import Ledger

Keys = Mapping[str, Json]


def with_given(cell: BankCell, name: str, file: ModelFile, sources: Sources) -> BankCell:
    keys = {part: _keys(file, name, part, model) for part, model in cell.models.items()}
    threshold = float(keys.get("severity", {}).get("threshold", 0))
    table = _from_register(name, threshold, cell, file.losses, sources)
    is_first = next(iter(sources.thresholds), None) == name  # one cell answers for the register as a whole
    whole, found = tuple(_whole_years(file.losses, sources.register)) if is_first else (), {}
    for part, model in cell.models.items():
        own = keys[part]
        parameters = {name: own[name] for name in model.declared if own.get(name) is not None} | {
            model.parameter: own["prior"]
        }
        if (inputs := cell.inputs.get(part)) and (fit := inputs["industry"]) and fit["method"] != "hierarchical":
            parameters[model.parameter] = {key: fit["estimates"][key] for key in ("mean", "sd")} | own["prior"]
        given = Given(parameters, np.empty(0), tuple(_panels(name, part, model, own, sources)))
        if part == "frequency":
            given = _frequency(given, name, own, table, sources)
        else:
            losses = _numbers(own["losses"]) if "losses" in own else table.losses
            start = None if isinstance(own.get("tail_from"), str) else own.get("tail_from")
            given = dataclasses.replace(given, observations=losses, threshold=threshold, tail_from=start)
        tallies = () if model.observed_name in own else table.tallies
        found[part] = model, dataclasses.replace(given, tallies=(*tallies, *whole))
    return dataclasses.replace(cell, from_file=found)


def _keys(file: ModelFile, name: str, part: Part, model: Model) -> Keys:
    """The cell's own keys over the defaults. A prior and experts pass only between families of one main parameter."""
    defaults = dict(getattr(file.defaults, part) or {})
    families = frequencies() if part == "frequency" else severities()
    if "family" in defaults and families[defaults["family"]].parameter != model.parameter:
        defaults = {key: value for key, value in defaults.items() if key not in ("prior", "experts")}
    return defaults | (getattr(file.cells.get(name), part, None) or {})


def _numbers(values: Json) -> Array:
    return np.array(values, dtype=float, ndmin=1)


@dataclass(frozen=True)
class _Table:
    losses: Array
    calendar: dict[int, tuple[float, float]]
    counts: Sequence[int] = ()
    tallies: Sequence[Tally] = ()


def _from_register(name: str, threshold: float, cell: BankCell, keys: Losses | None, sources: Sources) -> _Table:
    if keys is None or (register := sources.register) is None:
        return _Table(np.empty(0), {})
    events, rows = register.events(name), cell.inputs.get("rows") or {}
    kept = events.amounts + events.rounding * threshold >= threshold
    tallies = [
        Tally("the rows in the cell's losses", int(events.rows[kept].sum()), rows.get("used", 0)),
        Tally("the rows below the threshold", int(events.rows[~kept].sum()), rows.get("below_threshold", 0)),
    ]
    calendar = _calendar(keys)
    by_year = Counter(events.years[kept].tolist())
    return _Table(np.maximum(events.amounts[kept], threshold), calendar, [by_year[year] for year in calendar], tallies)


def _whole_years(keys: Losses | None, register: Ledger | None) -> Iterator[Tally]:
    """Every sound row that is dated in a whole year must be a loss of some cell, unless it was recovered."""
    if keys is None or register is None or register.bookings is None or keys.event is not None:
        return  # an event's rows can lie in several years
    years = [year for year, (share, _) in _calendar(keys).items() if share == 1]
    dated = int(np.isin(register.bookings.years, years).sum())
    used = sum(int(np.isin(register.events(cell).years, years).sum()) for cell in register.cells or ("",))
    recovered = min(max(dated - used, 0), register.rows.get("recovered", 0))
    yield Tally("the rows that are dated in whole years of collection", dated, used + recovered)


def _calendar(keys: Losses) -> dict[int, tuple[float, float]]:
    """For each year, the share of its days that were collected, and their middle as a fraction of the year."""
    if keys.period is None:
        return dict.fromkeys(range(keys.years[0], keys.years[1] + 1) if keys.years else (), (1.0, 0.5))
    (first, last), found = keys.period, {}
    for year in range(max(first.year - 1, 1), last.year + 1):
        start = datetime.date(year, keys.year_starts, 1)
        length = (start.replace(year=year + 1) - start).days
        before, until = max((first - start).days, 0), min((last - start).days + 1, length)
        if until > before:
            found[year] = (until - before) / length, (until + before) / 2 / length
    return found


def _frequency(given: Given, name: str, keys: Keys, table: _Table, sources: Sources) -> Given:
    volumes, following = keys.get("volumes"), keys.get("next_volume")
    if volumes is None and (side := sources.volumes) and (rows := side.rows_for(name)) is not None:
        by_year = dict(zip(side.years[rows].tolist(), side.amounts[rows].tolist(), strict=True))
        volumes = [by_year.get(year, np.nan) for year in table.calendar]
        following = following or by_year.get(max(table.calendar) + 1)
    midpoints, shares = keys.get("midpoints"), [share for share, _ in table.calendar.values()]
    if "counts" not in keys and min(shares, default=1) < 1:
        following = following or (1.0 if volumes is None else None)
        whole = np.ones(len(shares)) if volumes is None else _numbers(volumes)
        volumes = whole * shares if whole.size == len(shares) else whole
        midpoints = [middle for _, middle in table.calendar.values()]
    return dataclasses.replace(
        given,
        observations=_numbers(keys.get("counts", table.counts)),
        volumes=None if volumes is None else _numbers(volumes),
        next_volume=following,
        midpoints=None if midpoints is None else _numbers(midpoints),
    )


def _panels(name: str, part: Part, model: Model, keys: Keys, sources: Sources) -> Iterator[GivenPanel]:
    given = keys.get("experts", [])
    entries: list[Json] = [
        {"on": model.parameter, **entry} for entry in (given if isinstance(given, list) else [given])
    ]
    from_table: dict[str, list[Json]] = {}
    if (table := sources.opinions) and (rows := table.rows_for(name)) is not None:
        on_counts = {"once_in", "trend", *(name for family in frequencies().values() for name in family.law_parameters)}
        for one in (table.opinions[row].statement.model_dump(exclude_none=True) for row in rows):
            if ("above" not in one and bool(one.keys() & on_counts)) == (part == "frequency"):
                from_table.setdefault(next(iter(one.keys() & model.priors), model.parameter), []).append(one)
    for entry in (entry for entry in entries if "opinions" in entry):
        from_table.pop(entry["on"], None)
    entries += [{"on": on} for on in from_table]
    others = set(model.law_parameters) - {model.parameter, "tail_share"}
    has_second_unknown = any(isinstance(keys.get(other), Mapping) for other in others)
    for entry in entries:
        said = entry["opinions"] if "opinions" in entry else from_table.pop(entry["on"], [])
        said = [one if isinstance(one, Mapping) else {entry["on"]: one} for one in np.array(said, object, ndmin=1)]
        opinions = tuple({key: float(value) for key, value in one.items() if key != "expert"} for one in said)
        for key in ("cv", "sd"):
            for opinion, own in zip(opinions, entry[key] if isinstance(entry.get(key), list) else (), strict=False):
                opinion[key] = own
        if has_second_unknown and any("above" in one for one in opinions):  # these are a workshop's statements
            opinions = tuple(one for one in opinions if "above" not in one)
            if len({one[entry["on"]] for one in opinions}) == 1:
                entry = {model.precision_key: DEFAULT_CV, **entry}
        if opinions:
            yield GivenPanel(entry["on"], opinions, entry)
