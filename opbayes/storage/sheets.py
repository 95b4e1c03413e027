"""The workbook's sheets, each as rows of values by their column's heading."""

from collections.abc import Iterable, Iterator

from opbayes import figures
from opbayes.analysis import lookup, remarks
from opbayes.analysis.content import JsonDict, Number
from opbayes.figures import Figure

Value = str | float | bool | None
Row = dict[str, Value]
_ERRORS = {"capital.var": "Its numerical error", "capital.net.var": "Its error"}
_POINTS = {"size": "Weighted points", "effective_size": "Effective points", "pareto_k": "Pareto k"}


def sheets(results: JsonDict) -> dict[str, list[Row]]:
    def by_cell(rows: dict[str, Iterator[Row]]) -> list[Row]:
        return [{"Cell": name, **row} for name, found in rows.items() for row in found]

    cells, shares = results["cells"], lookup.shares(results)
    return {
        "Summary": [{"Item": item, "Value": value} for item, value in _summary(results) if value not in (None, "")],
        "Parameters": by_cell({name: _parameters(cell) for name, cell in cells.items()}),
        "Capital": by_cell({name: _capital(cell, shares.get(name)) for name, cell in cells.items()}),
        "Contributions": list(_contributions(results)),
        "Candidates": by_cell({name: _candidates(cell) for name, cell in cells.items()}),
        "Checks": [*by_cell({name: _checks(cell) for name, cell in cells.items()}), *_bank_checks(results)],
        "Coverage": [*by_cell({name: _coverage(cell) for name, cell in cells.items()}), *_coverage(results)],
        "Findings": list(_findings(results)),
        "Reconciliation": list(_reconciliation(results)),
        "Opinions": by_cell({name: _opinions(cell) for name, cell in cells.items()}),
    }


def _number(figure: Number | None) -> float | None:
    return None if figure is None else float(figure)


def _columns(found: Iterable[Figure]) -> Row:
    row: Row = {}
    for figure in found:
        row[figure.label] = figure.value
        if figure.error is not None:
            row[_ERRORS.get(figure.key, f"{figure.label}, its error")] = figure.error
    return row


def _summary(results: JsonDict) -> Iterator[tuple[str, Value]]:
    yield "Title", results["title"]
    yield "Unit", results["unit"]
    yield "Verdict on the computation", results.get("verdict", "not checked")
    yield "Problem", results.get("error")
    yield from (("Warning", "\n".join(remark.lines)) for remark in remarks.warnings(results))
    yield "Cells", len(results["cells"])
    yield "Level of the VaR", results["settings"]["capital"]["level"]
    totals = figures.of_bank(results, "workbook", "capital")
    several = len(lookup.shares(results)) > 1
    yield from _columns(totals if several else totals[:1]).items()  # the totals of one cell are all the same
    for table in ("insurance", "study"):
        yield from _columns(figures.of_bank(results, "workbook", table)).items()
    for heading, value in _columns(figures.of_bank(results, "workbook", "standardised")).items():
        yield f"Standardised approach: {heading[0].lower()}{heading[1:]}", value
    if "verdict" in results:
        yield "Findings on the model", sum(len(lookup.findings(cell)) for cell in results["cells"].values())
    yield "Command", results["command"]
    yield "Seed", None if "seed" not in results else str(results["seed"])  # a long one is not exact as a number
    yield from ((f"SHA-256 of {file}", digest) for file, digest in results["hashes"].items())
    yield from ((f"Version of {name}", version) for name, version in results["versions"].items())


def _parameters(cell: JsonDict) -> Iterator[Row]:
    for part, model in lookup.models(cell).items():
        common: Row = {"Part": part, "Family": model["family"], "Data": model["data"]["size"]}
        points = model.get("points") or {}
        for name, marginal in model["parameters"].items():
            row: Row = {**common, "Parameter": name, "Method": model["method"], **_statistics(marginal)}
            row |= {f"{key}, its error": error for key, error in _statistics(marginal.get("errors") or {}).items()}
            yield row | {_POINTS[key]: _number(value) for key, value in points.items() if key in _POINTS}
        for name, value in model["known"].items():
            yield {**common, "Parameter": name, "Method": "given", "Mean": value, "Sd": 0}


def _statistics(marginal: JsonDict) -> Row:
    """Of a posterior, or of its errors."""
    found: Row = {key.capitalize(): _number(marginal[key]) for key in ("mean", "sd", "mode") if key in marginal}
    return found | {f"{100 * float(p):g}% quantile": _number(at) for p, at in marginal.get("quantiles", {}).items()}


def _opinions(cell: JsonDict) -> Iterator[Row]:
    for part, model in lookup.models(cell).items():
        for number, (panel, said) in enumerate(zip(lookup.panels(model), lookup.opinions(cell, part), strict=True)):
            for one in said:
                yield (
                    {"Part": part, "Group": number + 1, "Parameter": panel["on"], "Expert": one.get("expert")}
                    | {"Opinion": one["value"], "Measure": panel["measure"], "Spread": one["spread"]}
                    | {"Precision": panel["precision"], "Shared error": panel.get("shared"), "Said": one.get("words")}
                )


def _capital(cell: JsonDict, share: float | None) -> Iterator[Row]:
    if "error" in cell:
        yield {"VaR": "not computed"}
    if "capital" in cell:
        yield _columns(figures.of_cell(cell, "workbook", share=share))


def _contributions(results: JsonDict) -> Iterator[Row]:
    if not (results["total"] and (by_cell := lookup.contributions(results))):
        return
    found = results["total"]["contributions"]
    groups = {"cell": by_cell, "business line": found["by_business_line"], "event type": found["by_event_type"]}
    for kind, totals in groups.items():
        for name in next(iter(totals.values()), ()):
            row: Row = {"By": kind, "Name": name, **{key.capitalize(): by[name] for key, by in totals.items()}}
            if kind == "cell" and found["copula_intervals"]:
                row["Copula, 95% from"], row["Copula, 95% to"] = found["copula_intervals"][name]
            yield row


def _candidates(cell: JsonDict) -> Iterator[Row]:
    for candidate in cell["study"]["candidates"] if "study" in cell else ():
        index = candidate["tail_index"]
        yield {
            "Family": candidate["family"],
            "Tail from": candidate["tail_from"],
            "Losses in the tail": candidate["size"],
            "Stated": candidate["stated"],
            "Score": _number(candidate["score"]),
            "Weight": candidate["weight"],
            "VaR": _number(candidate["var"]),
            "Share of the chance of exceeding the averaged VaR": candidate["exceedance_share"],
            "Median tail index": index["median"] if index else None,
            "Not computed, because": candidate["error"],
        }


def _checks(cell: JsonDict) -> Iterator[Row]:
    for part, kind, check in lookup.checks(cell):
        yield {"Part": part, "Kind": kind, "Verdict": check["verdict"], "Reason": check["reason"]}


def _bank_checks(results: JsonDict) -> Iterator[Row]:
    for what, check in lookup.bank_checks(results):
        yield {"Part": what, "Kind": "check", "Verdict": check["verdict"], "Reason": check["reason"]}


def _coverage(record: JsonDict) -> Iterator[Row]:
    for row in record.get("coverage", ()):
        yield {
            "Part": row["part"],
            "Figure": row["figure"],
            "Check": row["check"] or "not covered",
            "Smallest error that would show": _number(row["smallest"]),
            "Its unit": None if row["smallest"] is None else row["unit"],
            "Note": row["note"],
        }


def _findings(results: JsonDict) -> Iterator[Row]:
    grave = results["inputs"].get("warnings", [])
    for text in results["notes"]:
        yield {"Cell": None, "Kind": "warning" if text in grave else "note", "Text": text}
    for name, cell in results["cells"].items():
        kinds = {
            "not computed": [cell["error"]] if "error" in cell else [],
            "warning": list(lookup.warnings(cell).values()),
            "finding": lookup.findings(cell),
            "note": lookup.cautions(cell),
        }
        for kind, texts in kinds.items():
            for text in texts:
                yield {"Cell": name, "Kind": kind, "Text": text}
    for text in lookup.notes_on_total(results):
        yield {"Cell": None, "Kind": "note on the total", "Text": text}


def _reconciliation(results: JsonDict) -> Iterator[Row]:
    """In money for the loss register, and in rows for every table."""
    for name, table in results["inputs"].get("tables", {}).items():
        where: Row = {"Table": name, "File": table["file"]}
        if money := table.get("reconciliation"):
            yield {**where, "Item": "Total of the file", "Change": None, "Amount": money["file_total"]}
            for step in money["steps"]:
                yield {**where, "Item": step["words"], "Change": step["change"], "Amount": step["total"]}
            yield {**where, "Item": "What the models saw", "Amount": money["used"]}
        for kind, count in table["rows"].items():
            yield {**where, "Item": f"Rows: {kind.replace('_', ' ')}", "Rows": count}
        for kind, skipped in table["skipped"].items():
            item = f"Of the skipped rows: {kind.replace('_', ' ')}"
            yield {**where, "Item": item, "Amount": skipped.get("amount"), "Rows": skipped["count"]}
