"""The readable summary. It reads the results record alone."""

import math
from collections.abc import Iterator

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from opbayes.analysis import Results, reading, remarks
from opbayes.analysis.content import Cell, Content, Figure, Model, Spread, Verdict
from opbayes.analysis.remarks import Remark
from opbayes.cli.terminal import printable

_COLOURS = {"pass": "green", "fail": "bold red", "inconclusive": "bold yellow"}
_MOST_REMARKS, _MOST_STUDIES = 12, 8


def show(shown: Results, console: Console) -> None:
    results = shown.content
    if results["title"]:
        console.print(Text(printable(results["title"]), style="bold"))
    for table in (_posteriors(results), _capital(results), _totals(results), _study(results)):
        if table.row_count:
            console.print(table)
            console.line(bool(table.caption))
    _standardised(results, console)
    notes = [*_accounting(results), *remarks.cautions(results), *_floors(results), *_fallbacks(results)]
    _list(console, "Notes", notes, _MOST_REMARKS)
    _list(console, "Findings on the model (they do not change the verdict)", remarks.findings(results), _MOST_REMARKS)
    _list(console, "Before you rely on the capital", remarks.warnings(results), math.inf)
    _list(console, "Problems", remarks.problems(results), math.inf)
    if "verdict" in results:
        console.print(Text.assemble("Verdict: ", _verdict(results["verdict"]), f" (seed {results['seed']})"))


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


def _family(model: Model) -> str:
    data = reading.losses(model)
    return printable(model["family"]) + (f" from {data['tail_from']:g}" if data and "tail_from" in data else "")


def _posteriors(results: Content) -> Table:
    table = _table("Posteriors", ["Cell", "Family", "Parameter"], ["Data", "Mean", "SD"], "verdict" in results)
    for name, cell in results["cells"].items():
        label = printable(name)
        for part, model in reading.models(cell).items():
            family, size = _family(model), f"{model['data']['size']:,}"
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


def _study(results: Content) -> Table:
    """Of a large bank, the cells in which the average moves the VaR furthest."""
    figures = ["Stated", "Averaged", "5%", "95%"]
    table = _table(f"Tail study: {_capital_title(results)}", ["Cell"], figures, False)
    table.caption, table.caption_justify = "5% and 95%: weighted quantiles of the candidates' VaRs", "left"
    table.min_width = len(table.caption)
    rows: list[tuple[str, Spread]] = [
        (name + " *" * cell["study"]["sets_capital"], cell["study"])
        for name, cell in results["cells"].items()
        if "study" in cell and "capital" in cell
    ]
    if any(cell["study"]["sets_capital"] for cell in results["cells"].values() if "study" in cell):
        table.caption += "\n*: the average sets the capital"
    if len(rows) > _MOST_STUDIES:
        table.title = Text(f"{table.title}, in the {_MOST_STUDIES} of {len(rows)} cells where it matters most")
        rows = sorted(rows, key=lambda row: -reading.gap(row[1]))[:_MOST_STUDIES]
    if "study" in results and len(reading.shares(results)) > 1:
        rows.append(("Sum over all cells", results["study"]))
    for name, study in rows:
        rough = (number(value, 4) for value in (study["averaged_var"], study["low"], study["high"]))
        table.add_row(printable(name), number(study["stated_var"]), *rough)
    return table


def _standardised(results: Content, console: Console) -> None:
    if basel := results.get("standardised"):
        beside = f", beside the model's {number(total['sum_of_vars'])}" if (total := results["total"]) else ""
        parts = f"BIC {number(basel['bic'])} × multiplier {number(basel['multiplier'], 4)}"
        console.print(f"Standardised approach: {number(basel['capital'])} ({parts}){beside}\n", soft_wrap=True)


def _accounting(results: Content) -> Iterator[Remark]:
    if not (table := results["inputs"].get("tables", {}).get("losses")):
        return
    counts = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in table["rows"].items() if count)
    yield Remark(f"Rows of {table['file']}: {counts}")
    if (money := table.get("reconciliation")) and money["steps"]:
        steps = "".join(f"; {step['words'].lower()} {_signed(step['change'])}" for step in money["steps"])
        yield Remark(f"In money: {number(money['file_total'])} in the file{steps}; {number(money['used'])} used")


def _signed(value: float) -> str:
    return "+" * (value > 0) + number(value)


def _floors(results: Content) -> list[Remark]:
    return [
        Remark(f"the floor on uncertainty applies; without it the VaR is {number(plain['var'])}", (name,))
        for name, cell in results["cells"].items()
        if (capital := cell.get("capital")) and capital["floored_parameters"] and (plain := capital["unfloored"])
    ]


def _fallbacks(results: Content) -> list[Remark]:
    models = (model for cell in results["cells"].values() for model in reading.models(cell).values())
    return [Remark(text) for text in dict.fromkeys(m["check"].get("fallback") for m in models if "check" in m) if text]


def _list(console: Console, heading: str, found: list[Remark], most: float) -> None:
    if len(found) > most + 1:
        found = [*found[: int(most)], Remark(f"and {len(found) - most:,} more, which --json and the report give")]
    if found:
        console.print(Text(heading, style="bold"))
        items = ("- " + "\n    ".join(map(printable, remark.lines)) for remark in found)
        console.print("\n".join(items) + "\n", soft_wrap=True)
