"""Loading a model file, with the tables that it names."""

import dataclasses
import hashlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from opbayes.analysis.bank import Bank, BankCell
from opbayes.analysis.content import JsonDict
from opbayes.basel import BASEL_CELLS, cell_key
from opbayes.capital.settings import CapitalSettings
from opbayes.capital.standardised import ROUNDING, SMALLEST_EVENT, Standardised
from opbayes.errors import InputError
from opbayes.messages import at, figure, listed, quoted
from opbayes.modelfile.cells import build_cell, check_defaults
from opbayes.modelfile.given import with_given
from opbayes.modelfile.schema import ModelFile, parse_model
from opbayes.modelfile.sources import Sources, describe_tables, is_basel, read_sources
from opbayes.modelfile.workshops import with_scenario_cells
from opbayes.names import tidy
from opbayes.records import Json
from opbayes.registers.keys import Losses
from opbayes.registers.register import Bookings, Ledger
from opbayes.sections import require_keys, require_known_keys
from opbayes.tables import limits
from opbayes.tables.text import find_encoding, read_bytes

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")
_NEEDED = ["business_indicator", "euros_per_unit"]
_SCALES = {"": 1, "k": 1e3, "thousand": 1e3, "m": 1e6, "mn": 1e6, "million": 1e6, "bn": 1e9, "billion": 1e9}
_STRAYS = 0.05  # the share of events that recoveries may take below the amount from which they were collected


def load_model(path: str | os.PathLike[str]) -> Bank:
    """The bank that a TOML model file describes. Bad input raises one InputError that names the file and the key."""
    path = Path(path)
    with at(str(path)):
        data = read_bytes(path, limits.MODEL_FILE_BYTES)
        if path.suffix.lower() in _TABLE_SUFFIXES:
            raise InputError("is a table, not a model file; draft one for it with `opbayes init --from FILE DIR`")
        encoding = find_encoding(data)
        model = parse_model(data.decode(encoding, errors="replace"))
        with at("capital"):
            require_known_keys(model.capital, [field.name for field in dataclasses.fields(CapitalSettings)])
            capital = CapitalSettings(**model.capital)
        sources = read_sources(model, path.parent)
        model = with_scenario_cells(model, sources)
        if not encoding.startswith("utf"):
            sources.notes.append(f"{path.name} is not UTF-8 and was read as {encoding}; check the accents in its names")
        cells = _build_cells(model, sources)
        if capital.copula:
            with at("capital"):
                capital.correlation_matrix(sum(None not in (cell.frequency, cell.severity) for cell in cells.values()))
        found = describe_tables(model, sources, cells, {path.name: hashlib.sha256(data).hexdigest()})
        inputs: JsonDict = {"model_file": path.name, "tables": found.tables, "warnings": found.alerts}
        if model.placeholder_priors:
            inputs["placeholder_priors"] = True
        standardised = _read_standardised(model, sources)
        flags = standardised.compute().warnings if standardised else ()
        return Bank(
            cells,
            title=model.title,
            unit=model.unit,
            capital=capital,
            inputs=inputs,
            hashes=found.hashes,
            notes=(*found.alerts, *(f"Standardised approach: {flag}" for flag in flags), *found.notes, *sources.notes),
            standardised=standardised,
        )


def _build_cells(model: ModelFile, sources: Sources) -> dict[str, BankCell]:
    check_defaults(model.defaults)
    cells, errors = {}, {}
    for name in _cell_names(model, sources.register):
        try:
            cells[name] = with_given(build_cell(name, model, sources), name, model, sources)
        except InputError as error:
            errors[name] = error
    if errors:
        first, *others = errors
        also = f". Other cells with an error: {listed(map(quoted, others))}" if others else ""
        raise InputError(f"{errors[first]}{also}")
    for table in (sources.opinions, sources.workshops):
        if table:
            table.require_all_matched(list(cells))
    if sources.restated:
        sources.notes.append(
            f"The scenarios under `experts` of {listed(map(quoted, sources.restated))} are read as a workshop's "
            "statements, and not as opinions on one parameter, since the severity has a second unknown. Their `cv` or "
            "`sd` is then the cv of each stated frequency. To say so yourself, move them to `workshops`."
        )
    return cells


def _cell_names(model: ModelFile, register: Ledger | None) -> list[str]:
    """Basel's cells if asked for, then the model file's, then the register's if there are defaults for them."""
    named: dict[tuple[str, ...], str] = {}
    for name in model.cells:
        if not tidy(name):
            raise InputError("cells: a cell's name is blank; give it one")
        if named.setdefault(cell_key(name), name) != name:
            raise InputError(f"cells: {quoted(named[cell_key(name)])} and {quoted(name)} are one cell; merge them")
    has_defaults = model.defaults.frequency is not None or model.defaults.severity is not None
    if model.basel and not has_defaults:
        raise InputError("basel: the 56 cells need [defaults.frequency] or [defaults.severity]; add them")
    found = register.cells if register and has_defaults else ()
    if model.basel and register and register.rows["within_years"] and not any(map(is_basel, found)):
        raise InputError("basel: no row of [losses] lies in a Basel cell; set `by` to its business line and event type")
    names = {cell_key(name): name for name in BASEL_CELLS if model.basel} | named
    for name in found:
        names.setdefault(cell_key(name), name)
    if not names:
        raise InputError("has no cells; add [cells.NAME.frequency] or [cells.NAME.severity]")
    limits.require_at_most(limits.CELLS, len(names), "cells", "split the model file")
    return list(names.values())


def _read_standardised(model: ModelFile, sources: Sources) -> Standardised | None:
    """The section `[standardised]`, with the flags on the register that serves it."""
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
