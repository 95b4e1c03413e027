"""The readable summary. It reads the results record alone."""

import math
from collections import defaultdict
from collections.abc import Iterator

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from opbayes.analysis import Results, reading
from opbayes.analysis.content import Cell, Content, Figure, Verdict
from opbayes.cli.terminal import printable

_COLOURS = {"pass": "green", "fail": "bold red", "inconclusive": "bold yellow"}
_MOST_NAMES = 3


def show(shown: Results, console: Console, footer: str = "") -> None:
    results = shown.content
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
    if "verdict" in results:
        console.print(Text.assemble("Verdict: ", _verdict(results["verdict"]), f" (seed {results['seed']})"))
    if footer:
        console.print(printable(footer), soft_wrap=True)


def number(value: Figure | None, digits: int = 5) -> str:
    if value is None:
        return "-"
    if math.isinf(value := float(value)):
        return "infinite"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e13 else f"{value:.{digits}g}"


def _share(value: Figure | None) -> str:
    return "-" if value is None else f"{float(value):.1%}"


def _verdict(*verdicts: Verdict) -> Text:
    return Text(", ").join(Text(verdict, style=_COLOURS[verdict]) for verdict in verdicts)


def _verdicts(cell: Cell, part: str) -> Text:
    return _verdict(*(check["verdict"] for checked, _, check in reading.checks(cell) if checked == part))


def _table(title: str, words: list[str], figures: list[str], checked: bool) -> Table:
    columns = [Column(header, overflow="fold") for header in words]
    columns += [Column(header, justify="right", overflow="fold") for header in figures]
    columns += [Column("Check", overflow="fold")] if checked else []
    return Table(*columns, title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)


def _add(table: Table, *values: str | Text) -> None:
    table.add_row(*values[: len(table.columns)])


def _posteriors(results: Content) -> Table:
    table = _table("Posteriors", ["Cell", "Family", "Parameter"], ["Data", "Mean", "SD"], "verdict" in results)
    for name, cell in results["cells"].items():
        label = printable(name)
        for part, model in reading.models(cell).items():
            family, size = printable(model["family"]), f"{model['data']['size']:,}"
            verdict = _verdicts(cell, part)
            for parameter, law in model["parameters"].items():
                _add(table, label, family, parameter, size, number(law["mean"]), number(law["sd"], 4), verdict)
                label, family, size, verdict = "", "", "", Text()
    return table


def _capital_title(results: Content) -> str:
    unit = f" ({printable(results['unit'])})" if results["unit"] else ""
    return f"{100 * results['settings']['capital']['level']:g}% VaR{unit}"


def _capital(results: Content) -> Table:
    figures = ["VaR", "±", "At means", "Shortfall", "Share"]
    table = _table(f"Capital: {_capital_title(results)}", ["Cell"], figures, "verdict" in results)
    shares = reading.shares(results)
    for name, cell in results["cells"].items():
        if capital := cell.get("capital"):
            var, error = number(capital["var"]), number(capital["var_error"], 2)
            others = map(number, (capital["var_at_posterior_means"], capital["expected_shortfall"]))
            _add(table, printable(name), var, error, *others, _share(shares.get(name)), _verdicts(cell, "capital"))
    return table


def _totals(results: Content) -> Table:
    table = _table(f"The bank: {_capital_title(results)}", ["Assumption"], ["VaR", "±", "Diversification"], False)
    if (total := results["total"]) and len(total["shares"]) > 1:
        saved = total["diversification"]
        for label, var, error, saving in (
            ("Sum of the cells' VaRs", total["sum_of_vars"], total["sum_of_vars_error"], None),
            ("Independent cells", total["independent"], total["independent_error"], saved.get("independent")),
            ("Best dependence", total["best"], total["best_error"], saved.get("best")),
            ("Worst dependence", total["worst"], total["worst_error"], saved.get("worst")),
        ):
            table.add_row(label, number(var), number(error, 2), _share(saving))
        if copula := total["copula"]:
            reach = max(abs(float(end) - float(copula["var"])) for end in copula["interval"])
            label = f"{copula['family'].replace('g', 'G')} copula"
            table.add_row(label, number(copula["var"]), number(reach, 2), _share(saved["copula"]))
    return table


def _row_accounting(results: Content) -> list[str]:
    if not (table := results["inputs"].get("tables", {}).get("losses")):
        return []
    counts = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in table["rows"].items() if count)
    return [f"Rows of {table['file']}: {counts}"]


def _notes(results: Content) -> Iterator[tuple[str, str]]:
    for name, cell in results["cells"].items():
        yield from ((name, text) for text in reading.cautions(cell))
        if (capital := cell.get("capital")) and capital["floored_parameters"] and capital["unfloored"]:
            yield name, f"the floor on uncertainty applies; without it the VaR is {number(capital['unfloored']['var'])}"
    if total := results["total"]:
        names = tuple(f"{name}: " for name in results["cells"])
        yield from (("Total", text) for text in total["notes"] if not text.startswith(names))


def _findings(results: Content) -> Iterator[tuple[str, str]]:
    for name, cell in results["cells"].items():
        yield from ((name, text) for text in reading.findings(cell))


def _problems(results: Content) -> Iterator[tuple[str, str]]:
    for name, cell in results["cells"].items():
        if "error" in cell:
            yield name, cell["error"]
        for part, _, check in reading.checks(cell):
            if check["verdict"] != "pass":
                yield name, f"{part}, {check['verdict']}: {check['reason']}"
    if "error" in results:
        yield "Total", results["error"]


def _grouped(remarks: Iterator[tuple[str, str]]) -> list[str]:
    """One line for each text, with the cells that it is about."""
    cells = defaultdict(list)
    for name, text in remarks:
        cells[text].append(name)
    return [
        f"{'; '.join(names) if len(names) <= _MOST_NAMES else f'{names[0]} and {len(names) - 1} more cells'}: {text}"
        for text, names in cells.items()
    ]
