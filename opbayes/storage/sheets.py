"""The workbook's sheets, each as rows of values by their column's heading."""

from collections.abc import Iterator

from opbayes.analysis import content, reading, remarks

Value = str | float | bool | None
Row = dict[str, Value]


def sheets(results: content.Content) -> dict[str, list[Row]]:
    def by_cell(rows: dict[str, Iterator[Row]]) -> list[Row]:
        return [{"Cell": name, **row} for name, found in rows.items() for row in found]

    cells, shares = results["cells"], reading.shares(results)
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
    }


def _number(figure: content.Figure | None) -> float | None:
    return None if figure is None else float(figure)


def _summary(results: content.Content) -> Iterator[tuple[str, Value]]:
    yield "Title", results["title"]
    yield "Unit", results["unit"]
    yield "Verdict on the computation", results.get("verdict", "not checked")
    yield "Problem", results.get("error")
    yield from (("Warning", "\n".join(remark.lines)) for remark in remarks.warnings(results))
    yield "Cells", len(results["cells"])
    yield "Level of the VaR", results["settings"]["capital"]["level"]
    if total := results["total"]:
        yield "Sum of the cells' VaRs", float(total["sum_of_vars"])
        if len(total["shares"]) > 1:
            yield "VaR of independent cells", float(total["independent"])
            if copula := total["copula"]:
                yield f"VaR under the {copula['family']} copula", float(copula["var"])
            yield "VaR under the best dependence", float(total["best"])
            yield "VaR under the worst dependence", float(total["worst"])
        if net := total.get("net"):
            yield "Sum of the VaRs after insurance", float(net["sum_of_vars"])
            yield "Recognised, with the relief held to 20%", float(net["recognised"])
            yield "Expected insurance payment in a year", float(net["expected_payment"])
    if study := results.get("study"):
        yield from _spread(study).items()
    if basel := results.get("standardised"):
        yield "Standardised approach: capital", basel["capital"]
        yield "Standardised approach: business indicator component", basel["bic"]
        yield "Standardised approach: loss component", basel["loss_component"]
        yield "Standardised approach: multiplier", basel["multiplier"]
        yield "Standardised approach: risk-weighted assets", basel["rwa"]
    if "verdict" in results:
        yield "Findings on the model", sum(len(reading.findings(cell)) for cell in results["cells"].values())
    yield "Command", results["command"]
    yield "Seed", None if "seed" not in results else str(results["seed"])  # a long one is not exact as a number
    yield from ((f"SHA-256 of {file}", digest) for file, digest in results["hashes"].items())
    yield from ((f"Version of {name}", version) for name, version in results["versions"].items())


def _spread(study: content.Spread) -> Row:
    return {
        "VaR with the stated tail": _number(study["stated_var"]),
        "VaR with the averaged tail": _number(study["averaged_var"]),
        "Candidates' VaRs, weighted 5% quantile": _number(study["low"]),
        "Candidates' VaRs, weighted 95% quantile": _number(study["high"]),
    }


def _parameters(cell: content.Cell) -> Iterator[Row]:
    for part, model in reading.models(cell).items():
        common: Row = {"Part": part, "Family": model["family"], "Data": model["data"]["size"]}
        for name, marginal in model["parameters"].items():
            yield {
                **common,
                "Parameter": name,
                "Method": model["method"],
                "Mean": float(marginal["mean"]),
                "Sd": float(marginal["sd"]),
                "Mode": float(marginal["mode"]),
                **{f"{100 * float(p):g}% quantile": float(value) for p, value in marginal["quantiles"].items()},
            }
        for name, value in model["known"].items():
            yield {**common, "Parameter": name, "Method": "given", "Mean": value, "Sd": 0}


def _capital(cell: content.Cell, share: float | None) -> Iterator[Row]:
    if "error" in cell:
        yield {"VaR": "not computed"}
    if not (capital := cell.get("capital")):
        return
    row: Row = {
        "VaR": float(capital["var"]),
        "Its numerical error": float(capital["var_error"]),
        "VaR at the posterior means": _number(capital["var_at_posterior_means"]),
        "Mean": float(capital["mean"]),
        "Expected shortfall": float(capital["expected_shortfall"]),
        "Share of the sum of VaRs": share,
    }
    if capital["unfloored"]:
        row["VaR without the floor"] = float(capital["unfloored"]["var"])
    if capital.get("cap"):
        row["Cap on one loss"] = capital["cap"]
    if net := capital.get("net"):
        row["VaR after insurance"], row["Its error"] = float(net["var"]), float(net["var_error"])
        row["Expected insurance payment"] = float(net["expected_payment"])
    if study := cell.get("study"):
        row |= _spread(study)
    yield row


def _contributions(results: content.Content) -> Iterator[Row]:
    if not (results["total"] and (by_cell := reading.contributions(results))):
        return
    found = results["total"]["contributions"]
    groups = {"cell": by_cell, "business line": found["by_business_line"], "event type": found["by_event_type"]}
    for kind, totals in groups.items():
        for name in next(iter(totals.values()), ()):
            row: Row = {"By": kind, "Name": name, **{key.capitalize(): by[name] for key, by in totals.items()}}
            if kind == "cell" and found["copula_intervals"]:
                row["Copula, 95% from"], row["Copula, 95% to"] = found["copula_intervals"][name]
            yield row


def _candidates(cell: content.Cell) -> Iterator[Row]:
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


def _checks(cell: content.Cell) -> Iterator[Row]:
    for part, kind, check in reading.checks(cell):
        yield {"Part": part, "Kind": kind, "Verdict": check["verdict"], "Reason": check["reason"]}


def _bank_checks(results: content.Content) -> Iterator[Row]:
    for what, check in reading.bank_checks(results):
        yield {"Part": what, "Kind": "check", "Verdict": check["verdict"], "Reason": check["reason"]}


def _coverage(record: content.Cell | content.Content) -> Iterator[Row]:
    for row in record.get("coverage", ()):
        yield {
            "Part": row["part"],
            "Figure": row["figure"],
            "Check": row["check"] or "not covered",
            "Smallest error that would show": _number(row["smallest"]),
            "Its unit": None if row["smallest"] is None else row["unit"],
            "Note": row["note"],
        }


def _findings(results: content.Content) -> Iterator[Row]:
    grave = results["inputs"].get("warnings", [])
    for text in results["notes"]:
        yield {"Cell": None, "Kind": "warning" if text in grave else "note", "Text": text}
    for name, cell in results["cells"].items():
        kinds = {
            "not computed": [cell["error"]] if "error" in cell else [],
            "warning": list(reading.warnings(cell).values()),
            "finding": reading.findings(cell),
            "note": reading.cautions(cell),
        }
        for kind, texts in kinds.items():
            for text in texts:
                yield {"Cell": name, "Kind": kind, "Text": text}
    for text in reading.notes_on_total(results):
        yield {"Cell": None, "Kind": "note on the total", "Text": text}


def _reconciliation(results: content.Content) -> Iterator[Row]:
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
