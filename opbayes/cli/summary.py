"""The readable summary. It reads the results record alone."""

import math
from collections import defaultdict
from collections.abc import Iterator

from rich.console import Console
from rich.table import Table
from rich.text import Text

from opbayes import figures
from opbayes.analysis import Results, lookup, remarks
from opbayes.analysis.content import JsonDict
from opbayes.analysis.remarks import Remark, printable
from opbayes.cli.terminal import coloured, new_table, number, percent, show_list, with_error
from opbayes.figures import Figure
from opbayes.verdicts import worst

_MOST_REMARKS = 12
_MOST_CELLS = 8  # in a table that picks out the cells that matter most
_MOST_STATEMENTS = 12
Line = dict[str, str | Text]


def show(shown: Results, console: Console) -> None:
    results = shown.content
    if results["title"]:
        console.print(Text(printable(results["title"]), style="bold"))
    for make in (_posteriors, _statements, _capital, _cover, _totals, _contributions, _study):
        if (table := make(results)).row_count:
            console.print(table)
            console.line(bool(table.caption))
    _standardised(results, console)
    notes = [
        *_accounting(results),
        *remarks.cautions(results),
        *_caps(results),
        *_floors(results),
        *_fallbacks(results),
        *_points(results),
    ]
    for heading, found, most in (
        ("Notes", notes, _MOST_REMARKS),
        ("Findings on the model (they do not change the verdict)", remarks.findings(results), _MOST_REMARKS),
        ("Before you rely on the capital", remarks.warnings(results), math.inf),
        ("Problems", remarks.problems(results), math.inf),
    ):
        show_list(console, heading, [remark.lines for remark in found], most, "--json and the report")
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
    cells = results["cells"].values()
    models = (model for cell in cells for model in (*lookup.models(cell).values(), cell.get("workshops", {})))
    return [Remark(text) for text in dict.fromkeys(m["check"].get("fallback") for m in models if "check" in m) if text]


def _points(results: JsonDict) -> Iterator[Remark]:
    for name, cell in results["cells"].items():
        for part, model in [*lookup.models(cell).items(), ("joint posterior", cell.get("workshops", {}))]:
            if "before_workshops" not in model and (points := model.get("points")):
                size = f"{points['size']:,} weighted points, worth {points['effective_size']:,.0f} of equal weight"
                text = f"the {part} comes from {size} (Pareto k {number(points['pareto_k'], 2)})"
                yield Remark(f"{text}; ± is their standard error", (name,))


def _posteriors(results: JsonDict) -> Table:
    rows: list[Line] = []
    models = (model for cell in results["cells"].values() for model in lookup.models(cell).values())
    grouped = any(map(lookup.has_other_panels, models))
    for name, cell in results["cells"].items():
        label = printable(name)
        for part, model in lookup.models(cell).items():
            size = f"{model['data']['size']:,}"
            first: Line = {"Cell": label, "Family": _family(model), "Parameter": "", "Data": size}
            last = _verdicts(results, cell, part)
            for parameter, law in model["parameters"].items():
                row, errors = first | {"Parameter": printable(parameter)}, law.get("errors") or {}
                if grouped:
                    count = sum(len(panel["opinions"]) for panel in lookup.panels(model) if panel["on"] == parameter)
                    row["Opinions"] = f"{count:,}" if count else ""
                row["Mean"] = with_error(law["mean"], errors.get("mean"))
                row["SD"] = with_error(law["sd"], errors.get("sd"), 4)
                rows.append(row | last)
                label, first, last = "", {}, {}
    return new_table("Posteriors", rows, ("Cell", "Family", "Parameter", "Check"))


def _statements(results: JsonDict) -> Table:
    """Of very many statements, those that the model found most surprising."""
    title = "Said, and what the model says"
    found = [(name, one) for name, cell in results["cells"].items() for one in cell.get("statements", ())]
    several = len({(name, one["workshop"]) for name, one in found}) > len(dict(found))  # workshops in one cell
    if len(found) > _MOST_STATEMENTS:
        title += f": the {_MOST_STATEMENTS} most surprising of {len(found):,}; --json and the report give all"
        places = sorted(range(len(found)), key=lambda i: (not found[i][1]["conflict"], found[i][1]["p_value"]))
        found = [found[i] for i in sorted(places[:_MOST_STATEMENTS])]
    rows: list[Line] = [
        {"Cell": printable(name) * (i == 0 or name != found[i - 1][0])}
        | ({"Workshop": "" if one["converted"] else printable(one["workshop"])} if several else {})
        | {"Statement": printable(one["words"]) + " *" * one["converted"]}
        | {"Said": f"{number(one['said'], 4)} {one['unit']}"}
        | {when.title(): figures.ranged(one[when], one[f"{when}_range"]) for when in ("before", "after")}
        for i, (name, one) in enumerate(found)
    ]
    table = new_table(title, rows, ("Cell", "Workshop", "Statement"))
    table.caption = "Once in so many years or losses, before and after the statements: median (95% range)"
    table.caption += "\n*: converted to an opinion on one parameter" * any(one["converted"] for _, one in found)
    table.caption_justify = "left"
    return table


def _capital(results: JsonDict) -> Table:
    shares = lookup.shares(results)
    rows = [
        _line(name, figures.of_cell(cell, "terminal", "capital", shares.get(name)))
        | _verdicts(results, cell, "capital")
        for name, cell in results["cells"].items()
        if "capital" in cell
    ]
    return new_table(f"Capital: {_capital_title(results)}", rows, ("Cell", "Check"))


def _cover(results: JsonDict) -> Table:
    rows = [
        _line(name, net, Gross=number(cell["capital"]["var"]))
        for name, cell in results["cells"].items()
        if (net := figures.of_cell(cell, "terminal", "insurance"))
    ]
    if (total := results["total"]) and (sums := total.get("net")):
        gross = number(total["sum_of_vars"])
        if len(total["shares"]) > 1:
            rows.append(_line("Sum over all cells", figures.of_bank(results, "terminal", "insurance"), Gross=gross))
        rows.append(_line("Recognised, with at most 20% relief", [], Gross=gross, Net=number(sums["recognised"])))
    return new_table(f"Insurance: {_capital_title(results)}", rows)


def _totals(results: JsonDict) -> Table:
    rows = [
        {"Assumption": total.label, "VaR": number(total.value), "±": number(total.error, 2)}
        | {"Diversification": percent(figures.saving(results, total))}
        for total in figures.of_bank(results, "terminal", "capital")
        if len(lookup.shares(results)) > 1
    ]
    return new_table(f"The bank: {_capital_title(results)}", rows, ("Assumption",))


def _contributions(results: JsonDict) -> Table:
    totals = lookup.contributions(results)
    first = next(iter(totals.values()), {})
    names = sorted(first, key=lambda name: -first[name])
    groups = [(name, [name]) for name in names[:_MOST_CELLS]]
    groups += [(f"{len(rest)} more", rest)] if (rest := names[_MOST_CELLS:]) else []
    rows = [
        _line(label, [], **{key.capitalize(): number(sum(by[n] for n in group), 4) for key, by in totals.items()})
        for label, group in groups
    ]
    return new_table("Contributions to the bank's VaR", rows)


def _study(results: JsonDict) -> Table:
    """Of a large bank, the cells in which the average moves the VaR furthest."""
    title, caption = f"Tail study: {_capital_title(results)}", "5% and 95%: weighted quantiles of the candidates' VaRs"
    cells = [(name, cell) for name, cell in results["cells"].items() if "study" in cell and "capital" in cell]
    if len(cells) > _MOST_CELLS:
        title += f", in the {_MOST_CELLS} of {len(cells)} cells where it matters most"
        cells = sorted(cells, key=lambda pair: -lookup.gap(pair[1]["study"]))[:_MOST_CELLS]
    rows = [
        _line(name + " *" * cell["study"]["sets_capital"], figures.of_cell(cell, "terminal", "study"))
        for name, cell in cells
    ]
    if "study" in results and len(lookup.shares(results)) > 1:
        rows.append(_line("Sum over all cells", figures.of_bank(results, "terminal", "study")))
    table = new_table(title, rows)
    table.caption, table.caption_justify, table.min_width = caption, "left", len(caption)
    if any(cell["study"]["sets_capital"] for cell in results["cells"].values() if "study" in cell):
        table.caption += "\n*: the average sets the capital"
    return table


def _line(name: str, found: list[Figure], **first: str) -> Line:
    row: Line = {"Cell": printable(name), **first}
    for figure in found:
        if figure.own_error:
            row[figure.label], row["±"] = number(figure.value), number(figure.error, 2)
        elif figure.form == "share":
            row[figure.label] = percent(figure.value)
        else:
            row[figure.label] = with_error(figure.value, figure.error, 4 if figure.form == "rough" else 5)
    return row


def _capital_title(results: JsonDict) -> str:
    unit = f" ({printable(results['unit'])})" if results["unit"] else ""
    return f"{100 * results['settings']['capital']['level']:g}% VaR{unit}"


def _family(model: JsonDict) -> str:
    data = lookup.losses(model)
    return printable(model["family"]) + (f" from {data['tail_from']:g}" if data and "tail_from" in data else "")


def _verdicts(results: JsonDict, cell: JsonDict, part: str) -> Line:
    """The worst of the part's checks, where there were any. Those of workshops count for both posteriors."""
    parts = (part, "workshops") if "before_workshops" in cell[part] else (part,)
    verdicts = (check["verdict"] for checked, _, check in lookup.checks(cell) if checked in parts)
    return {"Check": coloured(worst(verdicts))} if "verdict" in results else {}
