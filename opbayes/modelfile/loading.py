"""Loading a model file, with the tables that it names."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

from opbayes.analysis.bank import Bank, BankCell
from opbayes.analysis.content import JsonDict
from opbayes.capital.settings import CapitalSettings
from opbayes.domains import non_negative
from opbayes.errors import InputError
from opbayes.messages import at, listed, quoted
from opbayes.modelfile.cells import build_cell
from opbayes.modelfile.cover import check_default_cover, with_cover
from opbayes.modelfile.given import with_given
from opbayes.modelfile.parts import KINDS, Part, check_defaults, merge_part
from opbayes.modelfile.provenance import describe_tables
from opbayes.modelfile.roster import cell_names
from opbayes.modelfile.schema import CellKeys, ModelFile
from opbayes.modelfile.sources import Sources
from opbayes.modelfile.standardised import read_standardised, standardised_notes
from opbayes.modelfile.syntax import parse_model
from opbayes.registers.industry import CountTable, LossTable
from opbayes.registers.ledger import load_register
from opbayes.registers.opinions import OpinionTable
from opbayes.registers.register import Ledger
from opbayes.registers.side_table import Context
from opbayes.registers.volumes import VolumeTable
from opbayes.sections import key_path, require_known_keys
from opbayes.tables import limits
from opbayes.tables.text import find_encoding, read_bytes

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")


def load_model(path: str | os.PathLike[str]) -> Bank:
    """The bank that a TOML model file describes. Bad input raises one InputError that names the file and the key."""
    path = Path(path)
    with at(str(path)):
        data = read_bytes(path, limits.MODEL_FILE_BYTES)
        encoding = find_encoding(data) if path.suffix.lower() not in _TABLE_SUFFIXES else None
        if encoding is None:
            raise InputError("is a table, not a model file; draft one for it with `opbayes init --from FILE DIR`")
        model = parse_model(data.decode(encoding, errors="replace"))
        capital = _capital(model.capital)
        sources = _read_sources(model, path.parent)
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
        standardised = read_standardised(model, sources)
        return Bank(
            cells,
            title=model.title,
            unit=model.unit,
            capital=capital,
            inputs=inputs,
            hashes=found.hashes,
            notes=(*found.alerts, *standardised_notes(standardised), *found.notes, *sources.notes),
            standardised=standardised,
        )


def _capital(keys: dict[str, Any]) -> CapitalSettings:
    with at("capital"):
        require_known_keys(keys, [field.name for field in dataclasses.fields(CapitalSettings)])
        return CapitalSettings(**keys)


def _read_sources(model: ModelFile, folder: Path) -> Sources:
    context = Context(folder, list(model.cells), model.losses.by if model.losses else [])
    sources = Sources()
    if model.losses:
        with at(f"losses: {', '.join(model.losses.file)}"):
            sources.register = load_register(context.paths(model.losses.file), model.losses, context.expected())
        context = dataclasses.replace(context, names=[*model.cells, *sources.register.cells])
    if model.volumes:
        if model.losses is None or model.losses.collection is None:
            raise InputError("volumes: needs the years of [losses]; add them, or give `volumes` in each cell")
        sources.volumes = VolumeTable(model.volumes, context, model.losses.collection)
    if model.opinions:
        sources.opinions = OpinionTable(model.opinions, context)
    if model.industry.counts:
        sources.industry_counts = CountTable(model.industry.counts, context)
    if model.industry.losses:
        sources.industry_losses = LossTable(model.industry.losses, context)
    return sources


def _build_cells(model: ModelFile, sources: Sources) -> dict[str, BankCell]:
    for kind in KINDS:
        check_defaults(kind, getattr(model.defaults, kind) or {})
    check_default_cover(model.defaults)
    cells, errors = {}, {}
    for name in cell_names(model, sources.register):
        try:
            cells[name] = _build_cell(name, model, sources)
        except InputError as error:
            errors[name] = error
    if errors:
        first, *others = errors
        also = f". Other cells with an error: {listed(map(quoted, others))}" if others else ""
        raise InputError(f"{errors[first]}{also}")
    if sources.opinions:
        sources.opinions.require_all_matched(list(cells))
    return cells


def _build_cell(name: str, model: ModelFile, sources: Sources) -> BankCell:
    own = model.cells.get(name, CellKeys())
    frequency, severity = (merge_part(name, kind, getattr(own, kind), getattr(model.defaults, kind)) for kind in KINDS)
    if not (frequency or severity):
        raise InputError(f"{key_path('cells', name)}: is empty; give it a frequency or a severity")
    if sources.register:
        sources.thresholds[name] = _check_register(sources.register, frequency, severity)
    cell = with_cover(build_cell(name, frequency, severity, sources), name, own, model.defaults)
    return with_given(cell, name, model, sources)


def _check_register(register: Ledger, frequency: Part | None, severity: Part | None) -> float:
    """Refuse a cell that the register cannot serve, and return the cell's threshold."""
    counts_rows = frequency is not None and "counts" not in frequency.keys
    if frequency and counts_rows and register.period is None:
        raise InputError(
            f"losses: needs the key `date` to count the losses of cell {quoted(frequency.cell)} by year; "
            "add it, or give the frequency its `counts` in place"
        )
    if severity is None:
        return 0
    with severity.at("threshold"):
        threshold = non_negative("threshold", severity.keys.get("threshold", 0))
        if counts_rows or "losses" not in severity.keys:
            register.require_complete(threshold)
    return threshold
