"""The readable summary. It reads the results record alone."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from opbayes.analysis import Results
from opbayes.analysis.bank import PARTS
from opbayes.cli.terminal import printable

_COLOURS = {"pass": "green", "fail": "bold red", "inconclusive": "bold yellow"}
_TOTALS = {
    "sum_of_vars": "Sum of the cells' VaRs",
    "independent": "Independent cells",
    "best": "Best dependence",
    "worst": "Worst dependence",
}
_MOST_NAMES = 3


def show(results: Results, console: Console, footer: str = "") -> None:
    if results["title"]:
        console.print(Text(printable(results["title"]), style="bold"))
    for table in (_posteriors(results), _capital(results), _totals(results)):
        if table.row_count:
            console.print(table)
    for heading, lines in (
        ("Notes", [*results["notes"], *_row_accounting(results), *_grouped(_notes(results))]),
        ("Findings on the model (they do not change the verdict)", _grouped(_findings(results))),
        ("Problems", _grouped(_problems(results))),
    ):
        if lines:
            console.print(Text(heading, style="bold"))
            console.print("\n".join(f"- {printable(line)}" for line in lines) + "\n", soft_wrap=True)
    if results.verdict:
        console.print(Text.assemble("Verdict: ", _verdict(results), f" (seed {results['seed']})"))
    if footer:
        console.print(printable(footer), soft_wrap=True)


def number(value: Any, digits: int = 5) -> str:
    if value is None:
        return "-"
    if math.isinf(value := float(value)):
        return "infinite"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e13 else f"{value:.{digits}g}"


def _share(value: Any) -> str:
    return "-" if value is None else f"{float(value):.1%}"


def _verdict(*checks: Mapping[str, Any] | None) -> Text:
    return Text(", ").join(Text(check["verdict"], style=_COLOURS[check["verdict"]]) for check in checks if check)


def _table(title: str, words: list[str], figures: list[str], checked: bool) -> Table:
    columns = [Column(header, overflow="fold") for header in words]
    columns += [Column(header, justify="right", overflow="fold") for header in figures]
    columns += [Column("Check", overflow="fold")] if checked else []
    return Table(*columns, title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)


def _add(table: Table, *values: str | Text) -> None:
    table.add_row(*values[: len(table.columns)])


def _posteriors(results: Results) -> Table:
    table = _table("Posteriors", ["Cell", "Family", "Parameter"], ["Data", "Mean", "SD"], bool(results.verdict))
    for name, cell in results["cells"].items():
        label = printable(name)
        for model in (cell[part] for part in PARTS if part in cell):
            family, size = model["family"], f"{model['data']['size']:,}"
            verdict = _verdict(model.get("check"), model.get("calibration"))
            for parameter, law in model["parameters"].items():
                _add(table, label, family, parameter, size, number(law["mean"]), number(law["sd"], 4), verdict)
                label, family, size, verdict = "", "", "", Text()
    return table


def _capital_title(results: Results) -> str:
    unit = f" ({printable(results['unit'])})" if results["unit"] else ""
    return f"{100 * results['settings']['capital']['level']:g}% VaR{unit}"


def _capital(results: Results) -> Table:
    figures = ["VaR", "±", "At means", "Shortfall", "Share"]
    table = _table(f"Capital: {_capital_title(results)}", ["Cell"], figures, bool(results.verdict))
    shares = (results["total"] or {}).get("shares", {})
    for name, cell in results["cells"].items():
        if capital := cell.get("capital"):
            var, error = number(capital["var"]), number(capital["var_error"], 2)
            others = (number(capital[key]) for key in ("var_at_posterior_means", "expected_shortfall"))
            _add(table, printable(name), var, error, *others, _share(shares.get(name)), _verdict(capital.get("check")))
    return table


def _totals(results: Results) -> Table:
    table = _table(f"The bank: {_capital_title(results)}", ["Assumption"], ["VaR", "±", "Diversification"], False)
    if (total := results["total"]) and len(total["shares"]) > 1:
        saved = total["diversification"]
        for key, label in _TOTALS.items():
            table.add_row(label, number(total[key]), number(total[f"{key}_error"], 2), _share(saved.get(key)))
        if copula := total["copula"]:
            reach = max(abs(float(end) - float(copula["var"])) for end in copula["interval"])
            label = f"{results['settings']['capital']['copula'].replace('g', 'G')} copula"
            table.add_row(label, number(copula["var"]), number(reach, 2), _share(saved["copula"]))
    return table


def _row_accounting(results: Results) -> list[str]:
    if not (table := results["inputs"].get("tables", {}).get("losses")):
        return []
    counts = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in table["rows"].items() if count)
    return [f"Rows of {table['file']}: {counts}"]


def _notes(results: Results) -> Iterator[tuple[str, str]]:
    for name, cell in results["cells"].items():
        capital = cell.get("capital", {})
        yield from ((name, text) for part in PARTS for text in cell.get(part, {}).get("warnings", ()))
        yield from ((name, text) for text in capital.get("notes", ()))
        if capital.get("floored_parameters"):
            yield name, f"the floor on uncertainty applies; without it the VaR is {number(capital['unfloored']['var'])}"
    names = tuple(f"{name}: " for name in results["cells"])
    yield from (("Total", text) for text in (results["total"] or {}).get("notes", ()) if not text.startswith(names))


def _findings(results: Results) -> Iterator[tuple[str, str]]:
    for name, cell in results["cells"].items():
        yield from ((name, text) for text in cell.get("criticism", {}).get("findings", ()))


def _problems(results: Results) -> Iterator[tuple[str, str]]:
    for name, cell in (*results["cells"].items(), ("Total", results)):
        if "error" in cell:
            yield name, cell["error"]
        for part in (*PARTS, "capital"):
            for check in filter(None, (cell.get(part, {}).get(kind) for kind in ("check", "calibration"))):
                if check["verdict"] != "pass":
                    yield name, f"{part}, {check['verdict']}: {check['reason']}"


def _grouped(remarks: Iterator[tuple[str, str]]) -> list[str]:
    """One line for each text, with the cells that it is about."""
    cells = defaultdict(list)
    for name, text in remarks:
        cells[text].append(name)
    return [
        f"{'; '.join(names) if len(names) <= _MOST_NAMES else f'{names[0]} and {len(names) - 1} more cells'}: {text}"
        for text, names in cells.items()
    ]
