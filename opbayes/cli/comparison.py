"""What `compare` prints and writes."""

import json
from pathlib import Path

from rich.console import Console

from opbayes.analysis import Bank
from opbayes.analysis.changes import BankComparison
from opbayes.analysis.changes.inputs import Difference
from opbayes.analysis.remarks import printable
from opbayes.cli import terminal
from opbayes.errors import InputError
from opbayes.report import changes
from opbayes.report.page import render_comparison
from opbayes.storage.comparison import save_comparison
from opbayes.tables.currencies import same_currency

_MOST_INPUTS, _MOST_NOTES = 30, 12


def require_one_currency(old: Bank, new: Bank) -> None:
    """Two registers can show that their units differ where the model files do not say so."""
    tables = (bank.inputs.get("tables", {}).get("losses") for bank in (old, new))
    was, now = (table and table["reading"].get("currency") for table in tables)
    if was and now and not same_currency(str(was), str(now)):
        raise InputError(f"the units differ: the old losses are in {was}, and the new in {now}; use `exchange` on one")


def finish(comparison: BankComparison, as_json: bool, out: Path | None) -> None:
    record = json.dumps(comparison.to_dict(), allow_nan=False)
    if as_json:
        print(record)
    else:
        _show(comparison, terminal.console())
    if out is not None:
        files = save_comparison(out, render_comparison(comparison), record)
        terminal.say("\n".join(f"Wrote {file}" for file in files), error=as_json)
    elif not as_json:
        terminal.say("For a page with a waterfall chart, add --out DIR.")


def _show(comparison: BankComparison, console: Console) -> None:
    rows = [[printable(row.name), *row.figures] for row in changes.rows(comparison)]
    total = changes.total_row(comparison)
    rows += [["Sum of the VaRs", *total]] if total else []
    named = [dict(zip(["Cell", *changes.headers(comparison)], row, strict=True)) for row in rows]
    table = terminal.new_table(printable(f"Change in {changes.measure(comparison)}"), named)
    if total:
        table.rows[-1].style = "bold"
    console.print(table)
    if turnover := changes.turnover(comparison):
        console.print(f"{turnover}\n", soft_wrap=True)
    inputs = [[_difference(one)] for one in changes.inputs(comparison)]
    terminal.show_list(console, "Inputs that differ", inputs or [["none"]], _MOST_INPUTS, "--json and --out")
    terminal.show_list(
        console, "Notes", [[text] for text in changes.remarks(comparison)], _MOST_NOTES, "--json and --out"
    )
    errors = [[f"{name}: {error}"] for name, error in comparison.errors.items()]
    terminal.show_list(console, "There is no total, because these cells could not be computed", errors)


def _difference(one: Difference) -> str:
    cell = "" if one.cell is None else f"{one.cell}: "
    return f"{cell}{one.input} from {' to '.join(changes.stated(one))}" + (f" ({one.note})" if one.note else "")
