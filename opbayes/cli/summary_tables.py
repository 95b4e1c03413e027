"""The summary's tables."""

from rich.table import Table
from rich.text import Text

from opbayes.analysis import reading
from opbayes.analysis.content import Cell, Content, Model, Spread
from opbayes.cli.layout import coloured, new_table, number, percent
from opbayes.cli.terminal import printable
from opbayes.verdicts import worst

_MOST_CELLS = 8  # in a table that picks out the cells that matter most


def tables(results: Content) -> list[Table]:
    """Those that have anything to show."""
    makers = (_posteriors, _capital, _cover, _totals, _contributions, _study)
    return [table for make in makers if (table := make(results)).row_count]


def _posteriors(results: Content) -> Table:
    table = new_table("Posteriors", ["Cell", "Family", "Parameter"], ["Data", "Mean", "SD"], "verdict" in results)
    for name, cell in results["cells"].items():
        label = printable(name)
        for part, model in reading.models(cell).items():
            family, size = _family(model), f"{model['data']['size']:,}"
            verdict = _verdicts(cell, part)
            for parameter, law in model["parameters"].items():
                _add(table, label, family, parameter, size, number(law["mean"]), number(law["sd"], 4), verdict)
                label, family, size, verdict = "", "", "", Text()
    return table


def _capital(results: Content) -> Table:
    figures = ["VaR", "±", "At means", "Shortfall", "Share"]
    table = new_table(f"Capital: {_capital_title(results)}", ["Cell"], figures, "verdict" in results)
    shares = reading.shares(results)
    for name, cell in results["cells"].items():
        if capital := cell.get("capital"):
            var, error = number(capital["var"]), number(capital["var_error"], 2)
            others = map(number, (capital["var_at_posterior_means"], capital["expected_shortfall"]))
            _add(table, printable(name), var, error, *others, percent(shares.get(name)), _verdicts(cell, "capital"))
    return table


def _cover(results: Content) -> Table:
    table = new_table(f"Insurance: {_capital_title(results)}", ["Cell"], ["Gross", "Net", "±", "Paid a year"], False)
    for name, cell in results["cells"].items():
        if (capital := cell.get("capital")) and (net := capital.get("net")):
            figures = (number(capital["var"]), number(net["var"]), number(net["var_error"], 2))
            table.add_row(printable(name), *figures, number(net["expected_payment"]))
    if (total := results["total"]) and (sums := total.get("net")):
        gross = number(total["sum_of_vars"])
        if len(total["shares"]) > 1:
            figures = (gross, number(sums["sum_of_vars"]), number(sums["sum_of_vars_error"], 2))
            table.add_row("Sum over all cells", *figures, number(sums["expected_payment"]))
        table.add_row("Recognised, with at most 20% relief", gross, number(sums["recognised"]))
    return table


def _totals(results: Content) -> Table:
    table = new_table(f"The bank: {_capital_title(results)}", ["Assumption"], ["VaR", "±", "Diversification"], False)
    if (total := results["total"]) and len(total["shares"]) > 1:
        saved = total["diversification"]
        for label, var, error, saving in (
            ("Sum of the cells' VaRs", total["sum_of_vars"], total["sum_of_vars_error"], None),
            ("Independent cells", total["independent"], total["independent_error"], saved.get("independent")),
            ("Best dependence", total["best"], total["best_error"], saved.get("best")),
            ("Worst dependence", total["worst"], total["worst_error"], saved.get("worst")),
        ):
            table.add_row(label, number(var), number(error, 2), percent(saving))
        if copula := total["copula"]:
            reach = max(abs(float(end) - float(copula["var"])) for end in copula["interval"])
            label = f"{copula['family'].replace('g', 'G')} copula"
            table.add_row(label, number(copula["var"]), number(reach, 2), percent(saved["copula"]))
    return table


def _contributions(results: Content) -> Table:
    totals = reading.contributions(results)
    table = new_table("Contributions to the bank's VaR", ["Cell"], [key.capitalize() for key in totals], False)
    first = next(iter(totals.values()), {})
    names = sorted(first, key=lambda name: -first[name])
    for name in names[:_MOST_CELLS]:
        table.add_row(printable(name), *(number(by[name], 4) for by in totals.values()))
    if rest := names[_MOST_CELLS:]:
        table.add_row(f"{len(rest)} more", *(number(sum(by[name] for name in rest), 4) for by in totals.values()))
    return table


def _study(results: Content) -> Table:
    """Of a large bank, the cells in which the average moves the VaR furthest."""
    figures = ["Stated", "Averaged", "5%", "95%"]
    table = new_table(f"Tail study: {_capital_title(results)}", ["Cell"], figures, False)
    table.caption, table.caption_justify = "5% and 95%: weighted quantiles of the candidates' VaRs", "left"
    table.min_width = len(table.caption)
    rows: list[tuple[str, Spread]] = [
        (name + " *" * cell["study"]["sets_capital"], cell["study"])
        for name, cell in results["cells"].items()
        if "study" in cell and "capital" in cell
    ]
    if any(cell["study"]["sets_capital"] for cell in results["cells"].values() if "study" in cell):
        table.caption += "\n*: the average sets the capital"
    if len(rows) > _MOST_CELLS:
        table.title = Text(f"{table.title}, in the {_MOST_CELLS} of {len(rows)} cells where it matters most")
        rows = sorted(rows, key=lambda row: -reading.gap(row[1]))[:_MOST_CELLS]
    if "study" in results and len(reading.shares(results)) > 1:
        rows.append(("Sum over all cells", results["study"]))
    for name, study in rows:
        rough = (number(value, 4) for value in (study["averaged_var"], study["low"], study["high"]))
        table.add_row(printable(name), number(study["stated_var"]), *rough)
    return table


def _capital_title(results: Content) -> str:
    unit = f" ({printable(results['unit'])})" if results["unit"] else ""
    return f"{100 * results['settings']['capital']['level']:g}% VaR{unit}"


def _family(model: Model) -> str:
    data = reading.losses(model)
    return printable(model["family"]) + (f" from {data['tail_from']:g}" if data and "tail_from" in data else "")


def _verdicts(cell: Cell, part: str) -> Text:
    """The worst of the part's checks."""
    return coloured(worst(check["verdict"] for checked, _, check in reading.checks(cell) if checked == part))


def _add(table: Table, *values: str | Text) -> None:
    table.add_row(*values[: len(table.columns)])
