"""Loading a model file, with the tables that it names."""

import dataclasses
import hashlib
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from opbayes.analysis.bank import Bank, BankCell
from opbayes.capital.settings import CapitalSettings
from opbayes.errors import InputError
from opbayes.messages import at, listed, quoted
from opbayes.modelfile.cells import build_cell
from opbayes.modelfile.parts import KINDS, check_defaults, merge_part
from opbayes.modelfile.roster import account_for_rows, cell_names, roster_notes
from opbayes.modelfile.schema import FORMAT, UNSTATED, Cell, ModelFile
from opbayes.modelfile.sources import Sources
from opbayes.registers.industry import CountTable, LossTable
from opbayes.registers.opinions import OpinionTable
from opbayes.registers.register import load_register
from opbayes.registers.side_table import Context, shown_name
from opbayes.registers.volumes import VolumeTable
from opbayes.sections import key_path, parse, require_known_keys
from opbayes.tables import limits
from opbayes.tables.currencies import same_currency
from opbayes.tables.text import find_encoding, read_bytes

PLACEHOLDER_NOTE = (
    "The priors are placeholders: they are wide, and hold no industry data or expert opinion. "
    "Replace them before you rely on the capital, and then delete `placeholder_priors` from the model file"
)


def load_model(path: str | os.PathLike[str]) -> Bank:
    """The bank that a TOML model file describes. Bad input raises one InputError that names the file and the key."""
    path = Path(path)
    with at(str(path)):
        data = read_bytes(path, limits.MODEL_FILE_BYTES)
        encoding = find_encoding(data) if path.suffix.lower() not in (".csv", ".tsv", ".xlsx", ".xls") else None
        if encoding is None:
            raise InputError("is a table, not a model file; draft one for it with `opbayes init --from FILE DIR`")
        model = _parse(data.decode(encoding, errors="replace"))
        capital = _capital(model.capital)
        sources = _read_sources(model, path.parent)
        if not encoding.startswith("utf"):
            sources.notes.append(f"{path.name} is not UTF-8 and was read as {encoding}; check the accents in its names")
        cells = _build_cells(model, sources)
        if capital.copula:
            with at("capital"):
                capital.correlation_matrix(sum(None not in (cell.frequency, cell.severity) for cell in cells.values()))
        hashes = {path.name: hashlib.sha256(data).hexdigest()}
        tables, notes = _describe_tables(model, sources, cells, hashes)
        return Bank(
            cells,
            title=model.title,
            unit=model.unit,
            capital=capital,
            inputs={"model_file": path.name, "tables": tables},
            hashes=hashes,
            notes=(*[PLACEHOLDER_NOTE] * model.placeholder_priors, *notes, *sources.notes),
        )


def _parse(text: str) -> ModelFile:
    text = re.sub(r"\r+\n|\r", "\n", text).strip("\ufeff\x1a")
    if "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(f"line {line} holds a character in another encoding; type it again and save the file as UTF-8")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}; {_toml_remedy(text, str(error))}") from None
    version = data.get("format", FORMAT)
    if version != FORMAT:
        later = isinstance(version, int) and version > FORMAT
        remedy = "upgrade opbayes" if later else f"write format = {FORMAT} or leave it out"
        raise InputError(f"format: this version of opbayes reads format {FORMAT}, not {version!r:.20}; {remedy}")
    if unstated := list(_unstated(data)):
        raise InputError(f'{listed(unstated)}: not stated yet; replace each "{UNSTATED}" with your own value')
    return parse(ModelFile, data)


def _toml_remedy(text: str, error: str) -> str:
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    for pattern, remedy in (
        ("[“”‘’„]", "use straight quotes"),
        ("\xa0", "replace its non-breaking spaces"),
        (r'"[^"]*\\', "write paths with / or in 'single quotes'"),
        (r"^\s*\[cells\.[^\"\]]*[^\w.\-\"\]]", 'put a name with spaces or accents in quotes: [cells."a b".frequency]'),
        (r"=\s*\d+,\d", "write numbers with a decimal point and no thousands separator"),
    ):
        if re.search(pattern, line, re.ASCII):
            return f"in {quoted(line.strip())}, {remedy}"
    return f"correct {quoted(line.strip())}"


def _unstated(data: Any, *keys: str) -> Any:
    """The keys that a draft left for its user."""
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _unstated(value, *keys, key)
    elif data == UNSTATED:
        yield key_path(*keys)


def _capital(keys: dict[str, Any]) -> CapitalSettings:
    with at("capital"):
        require_known_keys(keys, [field.name for field in dataclasses.fields(CapitalSettings)])
        return CapitalSettings(**keys)


def _read_sources(model: ModelFile, folder: Path) -> Sources:
    context = Context(folder, list(model.cells), model.losses.by if model.losses else [])
    sources = Sources()
    if model.losses:
        with at(f"losses: {model.losses.file}"):
            sources.register = load_register(context.path(model.losses.file), model.losses, context.expected())
        context = dataclasses.replace(context, names=[*model.cells, *sources.register.cells])
    if model.volumes:
        if sources.register is None:
            raise InputError("volumes: needs the years of [losses]; add that table, or give `volumes` in each cell")
        sources.volumes = VolumeTable(model.volumes, context, sources.register.years)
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
    own = model.cells.get(name, Cell())
    frequency, severity = (merge_part(name, kind, getattr(own, kind), getattr(model.defaults, kind)) for kind in KINDS)
    if not (frequency or severity):
        raise InputError(f"{key_path('cells', name)}: is empty; give it a frequency or a severity")
    return build_cell(name, frequency, severity, sources)


def _describe_tables(
    model: ModelFile, sources: Sources, cells: dict[str, BankCell], hashes: dict[str, str]
) -> tuple[dict[str, Any], list[str]]:
    """Each table's provenance, and the notes on all of them. Their hashes are added to `hashes`."""
    tables: dict[str, Any] = {}
    notes: list[str] = []

    def add(section: str, file: str, digest: Any, account: dict[str, Any], remarks: list[str]) -> None:
        if hashes.setdefault(file, digest) != digest:  # two files of one name, in different folders
            hashes[file := f"{file} ({section})"] = digest
        tables[section] = {"file": file, "skipped": {}, **account}
        notes.extend(f"{file}: {remark}" for remark in remarks)

    if model.losses and (register := sources.register):
        account = {key: getattr(register, key) for key in ("reading", "skipped", "footer_rows")}
        account["rows"] = account_for_rows(register, cells)
        remarks = [*register.notes, *roster_notes(model, register, cells)]
        if account["rows"]["below_threshold"] and not account["rows"]["used"]:
            remarks.append("every loss lies below its threshold; check that both are in the same unit")
        add("losses", shown_name(model.losses.file), register.sha256, account, remarks)
    for side in filter(None, (sources.volumes, sources.opinions, sources.industry_counts, sources.industry_losses)):
        unused = [] if side.used.any() else [f"no cell uses [{side.section}]"]
        add(side.section, side.file, side.table.sha256, side.account(), [*side.table.notes, *unused])
    currencies = {tables[key]["reading"]["currency"] for key in ("losses", "industry.losses") if key in tables}
    if len(currencies := currencies - {None}) == 2 and not same_currency(*currencies):
        raise InputError(f"[losses] and [industry.losses] are in {listed(sorted(currencies))}; convert one of them")
    return tables, notes
