"""The readable summary. It reads the results record alone."""

import math
from collections import defaultdict
from collections.abc import Iterator

from rich.console import Console
from rich.text import Text

from opbayes import figures
from opbayes.analysis import Results, lookup, remarks
from opbayes.analysis.content import JsonDict
from opbayes.analysis.remarks import Remark
from opbayes.cli.layout import coloured, number
from opbayes.cli.summary_tables import tables
from opbayes.cli.terminal import printable

_MOST_REMARKS = 12


def show(shown: Results, console: Console) -> None:
    results = shown.content
    if results["title"]:
        console.print(Text(printable(results["title"]), style="bold"))
    for table in tables(results):
        console.print(table)
        console.line(bool(table.caption))
    _standardised(results, console)
    notes = [
        *_accounting(results),
        *remarks.cautions(results),
        *_caps(results),
        *_floors(results),
        *_fallbacks(results),
    ]
    _list(console, "Notes", notes, _MOST_REMARKS)
    _list(console, "Findings on the model (they do not change the verdict)", remarks.findings(results), _MOST_REMARKS)
    _list(console, "Before you rely on the capital", remarks.warnings(results), math.inf)
    _list(console, "Problems", remarks.problems(results), math.inf)
    if "verdict" in results:
        console.print(Text.assemble("Verdict: ", coloured(results["verdict"]), f" (seed {results['seed']})"))


def _standardised(results: JsonDict, console: Console) -> None:
    if basel := results.get("standardised"):
        beside = f", beside the model's {number(total['sum_of_vars'])}" if (total := results["total"]) else ""
        parts = f"BIC {number(basel['bic'])} × multiplier {number(basel['multiplier'], 4)}"
        more = "".join(f"; {f.label} {number(f.value)}" for f in figures.of_bank(results, "terminal", "standardised"))
        console.print(f"Standardised approach: {number(basel['capital'])} ({parts}){beside}{more}\n", soft_wrap=True)


def _accounting(results: JsonDict) -> Iterator[Remark]:
    if not (table := results["inputs"].get("tables", {}).get("losses")):
        return
    counts = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in table["rows"].items() if count)
    yield Remark(f"Rows of {table['file']}: {counts}")
    if (money := table.get("reconciliation")) and money["steps"]:
        steps = "".join(f"; {step['words'].lower()} {_signed(step['change'])}" for step in money["steps"])
        yield Remark(f"In money: {number(money['file_total'])} in the file{steps}; {number(money['used'])} used")


def _signed(value: float) -> str:
    return "+" * (value > 0) + number(value)


def _caps(results: JsonDict) -> list[Remark]:
    cells = defaultdict(list)
    for name, cell in results["cells"].items():
        if "capital" in cell and (cap := cell["capital"].get("cap")):
            cells[cap].append(name)
    return [Remark(f"capital is after a cap of {number(cap)} on each loss", tuple(cells[cap])) for cap in cells]


def _floors(results: JsonDict) -> list[Remark]:
    return [
        Remark(f"the floor on uncertainty applies; without it the VaR is {number(plain['var'])}", (name,))
        for name, cell in results["cells"].items()
        if (capital := cell.get("capital")) and capital["floored_parameters"] and (plain := capital["unfloored"])
    ]


def _fallbacks(results: JsonDict) -> list[Remark]:
    models = (model for cell in results["cells"].values() for model in lookup.models(cell).values())
    return [Remark(text) for text in dict.fromkeys(m["check"].get("fallback") for m in models if "check" in m) if text]


def _list(console: Console, heading: str, found: list[Remark], most: float) -> None:
    if len(found) > most + 1:
        found = [*found[: int(most)], Remark(f"and {len(found) - most:,} more, which --json and the report give")]
    if found:
        console.print(Text(heading, style="bold"))
        items = ("- " + "\n    ".join(map(printable, remark.lines)) for remark in found)
        console.print(Text("\n".join(items) + "\n"), soft_wrap=True)
