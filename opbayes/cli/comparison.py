"""What `compare` prints and writes."""

import json
from pathlib import Path

from rich.console import Console
from rich.text import Text

from opbayes.analysis import Bank
from opbayes.analysis.changes import BankComparison
from opbayes.cli.layout import new_table
from opbayes.cli.terminal import printable
from opbayes.errors import InputError
from opbayes.report import changes
from opbayes.report.comparison import render_comparison
from opbayes.storage.comparison import save_comparison
from opbayes.tables.currencies import same_currency

_MOST_INPUTS, _MOST_NOTES = 30, 12


def require_one_currency(old: Bank, new: Bank) -> None:
    """Two registers can show that their units differ where the model files do not say so."""
    tables = (bank.inputs.get("tables", {}).get("losses") for bank in (old, new))
    was, now = (table and table["reading"].get("currency") for table in tables)
    if was and now and not same_currency(str(was), str(now)):
        raise InputError(f"the units differ: the old losses are in {was}, and the new in {now}; use `exchange` on one")


def as_json(comparison: BankComparison) -> str:
    return json.dumps(comparison.to_dict(), allow_nan=False)


def write(comparison: BankComparison, out: Path) -> list[str]:
    return [f"Wrote {file}" for file in save_comparison(out, render_comparison(comparison), as_json(comparison))]


def show(comparison: BankComparison, console: Console) -> None:
    rows = [[printable(row.name), *row.figures] for row in changes.rows(comparison)]
    total = changes.total_row(comparison)
    rows += [["Sum of the VaRs", *total]] if total else []
    named = [dict(zip(["Cell", *changes.HEADERS], row, strict=True)) for row in rows]
    table = new_table(printable(f"Change in {changes.measure(comparison)}"), named)
    if total:
        table.rows[-1].style = "bold"
    console.print(table)
    if turnover := changes.turnover(comparison):
        console.print(f"{turnover}\n", soft_wrap=True)
    _list(console, "Inputs that differ", _inputs(comparison) or ["none"], _MOST_INPUTS)
    _list(console, "Notes", list(changes.remarks(comparison)), _MOST_NOTES)
    errors = [f"{name}: {error}" for name, error in comparison.errors.items()]
    _list(console, "There is no total, because these cells could not be computed", errors, len(errors))


def _inputs(comparison: BankComparison) -> list[str]:
    return [
        ("" if one.cell is None else f"{one.cell}: ")
        + f"{one.input} from {' to '.join(changes.stated(one))}"
        + (f" ({one.note})" if one.note else "")
        for one in changes.inputs(comparison)
    ]


def _list(console: Console, heading: str, lines: list[str], most: int) -> None:
    if len(lines) > most + 1:
        lines = [*lines[:most], f"and {len(lines) - most:,} more, which --json and --out give"]
    if lines:
        console.print(Text(heading, style="bold"))
        console.print("".join(f"- {printable(line)}\n" for line in lines), soft_wrap=True)
