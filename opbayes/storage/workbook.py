"""results.xlsx: the results as a workbook. Each sheet is made as rows of values by their column's heading."""

from __future__ import annotations

import datetime
import io
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import starmap
from typing import TYPE_CHECKING

from opbayes import figures
from opbayes.analysis import lookup, remarks
from opbayes.analysis.content import JsonDict
from opbayes.analysis.results import Results
from opbayes.figures import Figure, as_number

if TYPE_CHECKING:
    from xlsxwriter import Workbook

_LONGEST_TEXT = 32_767 // 2  # a cell's limit is in UTF-16 units, of which a character can take two
_WIDEST_COLUMN = 90
Value = str | float | bool | None
Row = dict[str, Value]
_ERRORS = {"capital.var": "Its numerical error", "capital.net.var": "Its error"}
_POINTS = {"size": "Weighted points", "effective_size": "Effective points", "pareto_k": "Pareto k"}


def workbook_bytes(results: Results) -> bytes:
    """Numbers are numbers, and an infinite one is the text "infinite". No text is read as a formula or a link."""
    from xlsxwriter import Workbook

    stream = io.BytesIO()
    with Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # so that equal results give equal bytes
        for name, rows in sheets(results.content).items():
            if rows:
                _write(book, name, rows)
    return stream.getvalue()


def _write(book: Workbook, name: str, rows: list[Row]) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True, "valign": "bottom"})
    # The text format and its quote prefix keep "=1+1" text also after someone edits the cell.
    text = book.add_format({"num_format": "@", "quote_prefix": True, "text_wrap": True, "valign": "top"})
    plain, large = (book.add_format({"num_format": form, "valign": "top"}) for form in ("General", "#,##0"))
    headers = list(dict.fromkeys(header for row in rows for header in row))
    for column, header in enumerate(headers):
        sheet.write_string(0, column, header, heading)
        values = [_shown(row.get(header)) for row in rows]
        for number, value in enumerate(values, start=1):
            if isinstance(value, str):
                sheet.write_string(number, column, value, text)
            elif value is not None:
                sheet.write_number(number, column, value, large if 1e4 <= abs(value) < 1e15 else plain)
        longest = max([12, *(len(value) for value in values if isinstance(value, str))])
        sheet.set_column(column, column, min(longest + 3, _WIDEST_COLUMN))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows), len(headers) - 1)


def _shown(value: Value) -> str | float | None:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        value = value.encode(errors="backslashreplace").decode()  # XML cannot hold half of a surrogate pair
        return (value if len(value) <= _LONGEST_TEXT else value[: _LONGEST_TEXT - 1] + "…") or None
    if value is not None and math.isinf(value):
        return "infinite" if value > 0 else "minus infinite"
    return value


def sheets(results: JsonDict) -> dict[str, list[Row]]:
    def by_cell(rows: Callable[[JsonDict], Iterable[Row]]) -> list[Row]:
        return [{"Cell": name, **row} for name, cell in results["cells"].items() for row in rows(cell)]

    on_bank = [_check(what, "check", check) for what, check in lookup.bank_checks(results)]
    return {
        "Summary": [{"Item": item, "Value": value} for item, value in _summary(results) if value not in (None, "")],
        "Parameters": by_cell(_parameters),
        "Capital": list(_capital(results)),
        "Contributions": list(_contributions(results)),
        "Candidates": by_cell(_candidates),
        "Checks": by_cell(lambda cell: starmap(_check, lookup.checks(cell))) + on_bank,
        "Coverage": [*by_cell(_coverage), *_coverage(results)],
        "Findings": list(_findings(results)),
        "Reconciliation": list(_reconciliation(results)),
        "Opinions": by_cell(_opinions),
        "Statements": by_cell(_statements),
    }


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
        solved = cell["workshops"] if "before_workshops" in model else model
        points = solved.get("points") or {}
        for name, marginal in model["parameters"].items():
            row: Row = {**common, "Parameter": name, "Method": solved["method"], **_statistics(marginal)}
            row |= {f"{key}, its error": error for key, error in _statistics(marginal.get("errors") or {}).items()}
            yield row | {_POINTS[key]: as_number(value) for key, value in points.items() if key in _POINTS}
        for name, value in model["known"].items():
            yield {**common, "Parameter": name, "Method": "given", "Mean": value, "Sd": 0}


def _statistics(marginal: JsonDict) -> Row:
    """Of a posterior, or of its errors."""
    found: Row = {key.capitalize(): as_number(marginal[key]) for key in ("mean", "sd", "mode") if key in marginal}
    return found | {f"{100 * float(p):g}% quantile": as_number(at) for p, at in marginal.get("quantiles", {}).items()}


def _opinions(cell: JsonDict) -> Iterator[Row]:
    for part, model in lookup.models(cell).items():
        for number, (panel, said) in enumerate(zip(lookup.panels(model), lookup.opinions(cell, part), strict=True)):
            for one in said:
                yield (
                    {"Part": part, "Group": number + 1, "Parameter": panel["on"], "Expert": one.get("expert")}
                    | {"Opinion": one["value"], "Measure": panel["measure"], "Spread": one["spread"]}
                    | {"Precision": panel["precision"], "Shared error": panel.get("shared"), "Said": one.get("words")}
                )


def _statements(cell: JsonDict) -> Iterator[Row]:
    for one in cell.get("statements", ()):
        row: Row = {"Workshop": one["workshop"], "Statement": one["words"], "Once in so many": one["unit"]}
        row |= {"Said": as_number(one["said"]), "Cv": as_number(one["cv"])}
        for when in ("before", "after"):
            headings = (when.title() + end for end in ("", ", 95% from", ", 95% to"))
            row |= zip(headings, map(as_number, (one[when], *one[f"{when}_range"])), strict=True)
        yield row | {"Converted": one["converted"], "P-value": one["p_value"], "Conflict": one["conflict"]}


def _capital(results: JsonDict) -> Iterator[Row]:
    shares = lookup.shares(results)
    for name, cell in results["cells"].items():
        if "error" in cell:
            yield {"Cell": name, "VaR": "not computed"}
        if "capital" in cell:
            yield {"Cell": name, **_columns(figures.of_cell(cell, "workbook", share=shares.get(name)))}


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
    for candidate in lookup.candidates(cell):
        index = candidate["tail_index"]
        yield {
            "Family": candidate["family"],
            "Tail from": candidate["tail_from"],
            "Losses in the tail": candidate["size"],
            "Stated": candidate["stated"],
            "Score": as_number(candidate["score"]),
            "Weight": candidate["weight"],
            "VaR": as_number(candidate["var"]),
            "Share of the chance of exceeding the averaged VaR": candidate["exceedance_share"],
            "Median tail index": index["median"] if index else None,
            "Not computed, because": candidate["error"],
        }


def _check(part: str, kind: str, check: JsonDict) -> Row:
    return {"Part": part, "Kind": kind, "Verdict": check["verdict"], "Reason": check["reason"]}


def _coverage(record: JsonDict) -> Iterator[Row]:
    for row in record.get("coverage", ()):
        yield {
            "Part": row["part"],
            "Figure": row["figure"],
            "Check": row["check"] or "not covered",
            "Smallest error that would show": as_number(row["smallest"]),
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
