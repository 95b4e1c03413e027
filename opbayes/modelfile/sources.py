"""The tables that a model file names, and what results say of them: how each was read, and where its rows went."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.basel import BASEL_CELLS, SEPARATOR, cell_key
from opbayes.errors import InputError
from opbayes.messages import at, counted, listed, nearest, quoted
from opbayes.modelfile.schema import ModelFile
from opbayes.registers.ledger import load_register
from opbayes.registers.opinions import OpinionTable
from opbayes.registers.register import Ledger, reconciled
from opbayes.registers.side_table import Context, CountTable, LossTable, VolumeTable, shown_name
from opbayes.registers.workshops import ScenarioTable, WorkshopTable
from opbayes.tables.currencies import same_currency

PLACEHOLDER_ALERT = (
    "The priors are placeholders: they are wide, and hold no industry data or expert opinion. "
    "Replace them before you rely on the capital, and then delete `placeholder_priors` from the model file"
)


@dataclass
class Sources:
    """The tables that a model file names, and the notes that arise as cells draw on them."""

    register: Ledger | None = None
    volumes: VolumeTable | None = None
    opinions: OpinionTable | None = None
    workshops: WorkshopTable | None = None
    scenarios: ScenarioTable | None = None
    industry_counts: CountTable | None = None
    industry_losses: LossTable | None = None
    notes: list[str] = field(default_factory=list)
    thresholds: dict[str, float] = field(default_factory=dict)  # by cell
    restated: list[str] = field(default_factory=list)  # the cells whose scenarios under `experts` became statements


def read_sources(model: ModelFile, folder: Path) -> Sources:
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
    if model.workshops:
        sources.workshops = WorkshopTable(model.workshops, context)
    if model.scenarios:
        sources.scenarios = ScenarioTable(model.scenarios, context)
    if model.industry.counts:
        sources.industry_counts = CountTable(model.industry.counts, context)
    if model.industry.losses:
        sources.industry_losses = LossTable(model.industry.losses, context)
    return sources


@dataclass
class Provenance:
    hashes: dict[str, str]
    tables: dict[str, JsonDict] = field(default_factory=dict)
    alerts: list[str] = field(default_factory=list)  # flags that the capital may be wrong, the gravest first
    notes: list[str] = field(default_factory=list)

    def add(self, section: str, table: JsonDict, files: Sequence[str], hashes: Sequence[str | None]) -> None:
        names = []
        for file, digest in zip(map(shown_name, files), map(str, hashes), strict=True):
            while self.hashes.setdefault(file, digest) != digest:  # two files of one name, in different folders
                file = f"{file} ({section})"
            names.append(file)
        self.tables[section] = {"file": ", ".join(names), **table}

    def flag(self, section: str, alerts: Sequence[str], notes: Sequence[str]) -> None:
        file = self.tables[section]["file"]
        self.alerts += [f"{file}: {alert}" for alert in alerts]
        self.notes += [f"{file}: {note}" for note in notes if note not in alerts]


def describe_tables(
    model: ModelFile, sources: Sources, cells: Mapping[str, BankCell], hashes: dict[str, str]
) -> Provenance:
    """`hashes` holds that of the model file."""
    found = Provenance(hashes, alerts=[PLACEHOLDER_ALERT] * model.placeholder_priors)
    if model.losses and (register := sources.register):
        table: JsonDict = {
            "skipped": register.skipped,
            "reading": register.reading,
            "footer_rows": register.footer_rows,
            **_accounts(register, cells, sources.thresholds),
        }
        found.add("losses", table, model.losses.file, register.hashes)
        if table["rows"]["below_threshold"] and not table["rows"]["used"]:
            found.flag("losses", ["every loss lies below its threshold; check that both are in the same unit"], [])
        found.flag("losses", [*register.alerts, *_roster_alerts(model, register, cells)], register.notes)
    experts = sources.opinions, sources.workshops, sources.scenarios
    for side in filter(None, (sources.volumes, *experts, sources.industry_counts, sources.industry_losses)):
        found.add(side.section, side.account(), side.files, side.table.hashes)
        unused = [] if side.used.any() else [f"no cell uses [{side.section}]"]
        found.flag(side.section, side.table.alerts, [*side.table.notes, *unused])
    marks = {table["reading"].get("currency") for table in found.tables.values()}
    if len(currencies := sorted(str(mark) for mark in marks if mark)) == 2 and not same_currency(*currencies):
        raise InputError(f"[losses] and [industry.losses] are in {listed(currencies)}; convert one with `exchange`")
    return found


def _roster_alerts(model: ModelFile, register: Ledger, cells: Mapping[str, BankCell]) -> list[str]:
    """Flag cells without rows and rows without cells, which is what a misspelt name leads to."""
    if not (model.losses and model.losses.by):
        return []
    notes = []
    named = set(map(cell_key, model.cells))
    unclaimed = [name for name in register.cells if cell_key(name) not in named]
    for name in model.cells:
        inputs = cells[name].inputs
        parts = filter(None, (inputs["frequency"], inputs["severity"]))
        if _tally(cells[name])["total"] or all(part["data"] != "table" for part in parts):
            continue
        # Internal and external fraud are similar names, but neither is a slip for the other.
        others = [other for other in unclaimed if not (is_basel(name) and is_basel(other))]
        if similar := nearest(name, others, cutoff=0.75) or _nearest_spelt_out(name, others):
            notes.append(f"cell {quoted(name)} matches no row, while {quoted(similar)} does; check the spelling")
        elif not is_basel(name):
            notes.append(f"cell {quoted(name)} matches no row, so it counts as having had no loss")
    if left := _without_model(register, cells):
        rows = sum(int(register.events(name).rows.sum()) for name in left)
        notes.append(f"{counted(rows, 'row')} in no cell of the model file: {listed(map(quoted, left))}")
    return notes


def _accounts(register: Ledger, cells: Mapping[str, BankCell], thresholds: Mapping[str, float]) -> JsonDict:
    """What became of every row, and the register's reconciliation, carried on to what the models saw."""
    unmodelled = [register.events(name) for name in _without_model(register, cells)]
    rows = dict.fromkeys(("total", "used", "below_threshold", "overridden"), 0)
    rows["no_cell"] = sum(int(events.rows.sum()) for events in unmodelled)
    changes = {step["step"]: step["change"] for step in register.reconciliation["steps"]}
    changes |= {"no_cell": -sum(events.amounts.sum() for events in unmodelled), "overridden": 0, "below_threshold": 0}
    used = 0.0
    for name in _accountable(register, cells):
        events, tally = register.events(name), _tally(cells[name])
        for kind in ("used", "below_threshold", "overridden"):
            rows[kind] += tally[kind]
        if tally["overridden"]:
            changes["overridden"] -= events.amounts.sum()
        else:
            changes["below_threshold"] -= events.amounts[~events.at_or_above(thresholds[name])].sum()
            used += events.above(thresholds[name]).amounts.sum()
    rows |= {kind: number for kind, number in register.rows.items() if kind != "within_years"}
    return {"rows": rows, "reconciliation": reconciled(register.reconciliation["file_total"], changes, used)}


def _accountable(register: Ledger, cells: Mapping[str, BankCell]) -> list[str]:
    """Where all cells see the whole table, a row is used if any of them uses it."""
    if register.cells:
        return list(cells)
    return [max(cells, key=lambda name: (_tally(cells[name])["used"], _tally(cells[name])["below_threshold"]))]


def _tally(cell: BankCell) -> dict[str, int]:
    return cell.inputs["rows"] or {}


def _without_model(register: Ledger, cells: Mapping[str, BankCell]) -> list[str]:
    keys = set(map(cell_key, cells))
    return [name for name in register.cells if cell_key(name) not in keys]


def _nearest_spelt_out(name: str, others: list[str]) -> str | None:
    """The nearest name once abbreviations are spelt out."""
    spelt = {SEPARATOR.join(cell_key(other)): other for other in others}
    return spelt.get(nearest(SEPARATOR.join(cell_key(name)), spelt, cutoff=0.75) or "")


def is_basel(name: str) -> bool:
    return SEPARATOR.join(cell_key(name)) in BASEL_CELLS
