"""For each figure of the results, the check that covers it and the smallest error that it would have shown.

A check claims its figures in the field `covers` of its record. To add a figure, add it to `CELL_FIGURES` or
`BANK_FIGURES`; it is listed as not covered until a check claims it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from opbayes.covered import Covered
from opbayes.records import Json

PARTS = ("frequency", "severity")
NO_ROUTE = "it has no second route"

MODEL_FIGURES = {
    "log_marginal_likelihood": "Log marginal likelihood",
    "credibility_weights": "Credibility weights",
    "sources": "The chart of the three sources",
    "estimator_path": "The estimators as observations arrive",
}
CELL_FIGURES = {
    "capital.var": "VaR",
    "capital.mean": "Mean annual loss",
    "capital.expected_shortfall": "Expected shortfall",
    "capital.probability_of_loss": "Probability of a loss",
    "capital.var_at_posterior_means": "VaR at the posterior means",
    "capital.unfloored": "Capital without the floor",
    "capital.exceedance": "The exceedance curve",
    "capital.net": "Capital after insurance",
    "capital.past_years": "The range of past years' totals",
    "study.candidates": "The tail study's scores, weights and candidates' VaRs",
    "study.averaged_var": "The tail study's averaged VaR",
    "criticism": "Criticism and sensitivity",
}
BANK_FIGURES = {
    "total.sum_of_vars": "Sum of the VaRs",
    "total.independent": "Total of independent cells",
    "total.copula": "Total under the copula",
    "total.best": "Best total",
    "total.worst": "Worst total",
    "total.shares": "The cells' shares",
    "total.diversification": "Diversification",
    "total.net": "The totals after insurance",
    "total.contributions": "The cells' contributions",
    "standardised": "The standardised approach",
    "study": "The tail study's sums",
}


@dataclass(frozen=True)
class Row(Covered):
    """`part` is the model that the figure belongs to, if any. `key` starts from the cell, or from the results."""

    part: str | None = None


def of_cell(cell: Mapping[str, Json]) -> list[Row]:
    """From a cell's finished record. The rows of the candidates of an average stay in their own checks."""
    figures = {f"{part}.{key}": words for part in PARTS for key, words in MODEL_FIGURES.items()} | CELL_FIGURES
    claimed = [row for key, value in cell.items() for row in _claims(value, f"{key}." if key in PARTS else "")]
    claimed += [row for part in PARTS if part in cell for row in _by_draws(part, cell[part], claimed)]
    if "study" in cell and cell["study"]["sets_capital"]:  # it is then the cell's VaR
        twins = [row for row in claimed if row.key == "capital.var"]
        claimed += [
            dataclasses.replace(
                row, key="study.averaged_var", figure=figures["study.averaged_var"], note="given the weights"
            )
            for row in twins
        ]
    rows = [dataclasses.replace(row, part=_part(row.key)) for row in _completed(claimed, figures, cell)]
    return sorted(rows, key=lambda row: (*PARTS, None).index(row.part))


def of_total(results: Mapping[str, Json]) -> list[Row]:
    """The figures that belong to no one cell."""
    claimed = [row for key, value in results.items() if key != "cells" for row in _claims(value, "")]
    return _completed(claimed, BANK_FIGURES, results)


def _claims(record: Json, prefix: str) -> Iterator[Row]:
    """A check that could not tell covers nothing, unless it says itself which figures it could not tell."""
    if not isinstance(record, Mapping):
        return
    covers = record.get("covers", ()) if "verdict" in record else ()
    is_void = record.get("verdict") == "inconclusive" and all(entry["check"] for entry in covers)
    for entry in covers:
        smallest = None if entry["smallest"] is None else float(entry["smallest"])
        row = Row(**{**entry, "key": prefix + entry["key"], "smallest": smallest})
        yield dataclasses.replace(row, check=None, smallest=None, note="its check is inconclusive") if is_void else row
    for value in record.values():
        yield from _claims(value, prefix)


def _by_draws(part: str, model: Mapping[str, Json], claimed: list[Row]) -> Iterator[Row]:
    """A marginal that no finer check claims, such as the industry's mean, has the cross-check's draws."""
    check = model.get("check", {})
    for name in model["parameters"]:
        key, found = f"{part}.parameters.{name}", check.get("detectable", {}).get(name)
        if any(row.key.startswith(f"{key}.") for row in claimed):
            continue
        if found and check["verdict"] != "inconclusive":
            yield Row(
                key, f"{name}: posterior", "draws of NUTS", float(found["in_sds"]), "posterior sd", "not its mode"
            )
        else:
            yield Row(key, f"{name}: posterior", note=NO_ROUTE)


def _completed(claimed: list[Row], figures: Mapping[str, str], record: Mapping[str, Json]) -> list[Row]:
    unclaimed = [key for key in figures if not any(f"{row.key}.".startswith(f"{key}.") for row in claimed)]
    return claimed + [Row(key, figures[key], note=NO_ROUTE) for key in unclaimed if _is_printed(record, key)]


def _is_printed(record: Json, key: str) -> bool:
    for step in key.split("."):
        record = record.get(step) if isinstance(record, Mapping) else None
    return record is not None


def _part(key: str) -> str | None:
    return first if (first := key.partition(".")[0]) in PARTS else None
