"""What results say of the tables: how each was read, what became of its rows and money, and the flags on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.errors import InputError
from opbayes.messages import listed
from opbayes.modelfile.roster import account_for_money, account_for_rows, roster_alerts
from opbayes.modelfile.schema import ModelFile
from opbayes.modelfile.sources import Sources
from opbayes.registers.side_table import shown_name
from opbayes.tables.currencies import same_currency

PLACEHOLDER_ALERT = (
    "The priors are placeholders: they are wide, and hold no industry data or expert opinion. "
    "Replace them before you rely on the capital, and then delete `placeholder_priors` from the model file"
)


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
        self.tables[section] = table | {"file": ", ".join(names)}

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
        rows = account_for_rows(register, cells)
        table: JsonDict = {
            "file": "",
            "skipped": register.skipped,
            "reading": register.reading,
            "footer_rows": register.footer_rows,
            "rows": rows,
            "reconciliation": account_for_money(register, cells, sources.thresholds),
        }
        found.add("losses", table, model.losses.file, register.hashes)
        if rows["below_threshold"] and not rows["used"]:
            found.flag("losses", ["every loss lies below its threshold; check that both are in the same unit"], [])
        found.flag("losses", [*register.alerts, *roster_alerts(model, register, cells)], register.notes)
    for side in filter(None, (sources.volumes, sources.opinions, sources.industry_counts, sources.industry_losses)):
        found.add(side.section, side.account(), side.files, side.table.hashes)
        unused = [] if side.used.any() else [f"no cell uses [{side.section}]"]
        found.flag(side.section, side.table.alerts, [*side.table.notes, *unused])
    marks = {table["reading"].get("currency") for table in found.tables.values()}
    if len(currencies := sorted(str(mark) for mark in marks if mark)) == 2 and not same_currency(*currencies):
        raise InputError(f"[losses] and [industry.losses] are in {listed(currencies)}; convert one with `exchange`")
    return found
