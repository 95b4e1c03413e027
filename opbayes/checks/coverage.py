"""For each figure of the results, the check that covers it and the smallest error that it would have shown.

A check covers its figures in the field `covers` of its record. One that `opbayes.figures` lists is shown as not
covered until a check covers it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from opbayes import figures
from opbayes.audit import Covered
from opbayes.records import Json

PARTS = ("frequency", "severity")
NO_ROUTE = "it has no second route"


@dataclass(frozen=True)
class CoverageRow(Covered):
    """`part` is the model that the figure belongs to, if any. `key` starts from the cell, or from the results."""

    part: str | None = None


def of_cell(cell: Mapping[str, Json]) -> list[CoverageRow]:
    """From a cell's finished record. The rows of the candidates of an average stay in their own checks."""
    labels = {figure.key: figure.label for figure in figures.of_cell(cell, "coverage")}
    covered_rows = [row for key, value in cell.items() for row in _covered_in(value, f"{key}." if key in PARTS else "")]
    covered_rows += [row for part in PARTS if part in cell for row in _by_draws(part, cell[part], covered_rows)]
    if (key := "study.averaged_var") in labels and cell["study"]["sets_capital"]:  # it is then the cell's VaR
        twins = [row for row in covered_rows if row.key == "capital.var"]
        covered_rows += [
            dataclasses.replace(row, key=key, figure=labels[key], note="given the weights") for row in twins
        ]
    rows = [dataclasses.replace(row, part=_part(row.key)) for row in _completed(covered_rows, labels)]
    return sorted(rows, key=lambda row: (*PARTS, None).index(row.part))


def of_total(results: Mapping[str, Json]) -> list[CoverageRow]:
    """The figures that belong to no one cell."""
    covered_rows = [row for key, value in results.items() if key != "cells" for row in _covered_in(value, "")]
    return _completed(covered_rows, {figure.key: figure.label for figure in figures.of_bank(results, "coverage")})


def _covered_in(record: Json, prefix: str) -> Iterator[CoverageRow]:
    """A check that could not tell covers nothing, unless it says itself which figures it could not tell."""
    if not isinstance(record, Mapping):
        return
    covers = record.get("covers", ()) if "verdict" in record else ()
    is_void = record.get("verdict") == "inconclusive" and all(entry["check"] for entry in covers)
    for entry in covers:
        smallest = None if entry["smallest"] is None else float(entry["smallest"])
        row = CoverageRow(**{**entry, "key": prefix + entry["key"], "smallest": smallest})
        yield dataclasses.replace(row, check=None, smallest=None, note="its check is inconclusive") if is_void else row
    for value in record.values():
        yield from _covered_in(value, prefix)


def _by_draws(part: str, model: Mapping[str, Json], covered_rows: list[CoverageRow]) -> Iterator[CoverageRow]:
    """A marginal that no finer check claims, such as the industry's mean, has the cross-check's draws."""
    check = {} if "before_workshops" in model else model.get("check", {})
    for name in model["parameters"]:
        key, found = f"{part}.parameters.{name}", check.get("detectable", {}).get(name)
        if any(row.key.startswith(f"{key}.") for row in covered_rows):
            continue
        if found and check["verdict"] != "inconclusive":
            yield CoverageRow(
                key, f"{name}: posterior", "draws of NUTS", float(found["in_sds"]), "posterior sd", "not its mode"
            )
        else:
            yield CoverageRow(key, f"{name}: posterior", note=NO_ROUTE)


def _completed(covered_rows: list[CoverageRow], labels: Mapping[str, str]) -> list[CoverageRow]:
    uncovered = [key for key in labels if not any(f"{row.key}.".startswith(f"{key}.") for row in covered_rows)]
    return covered_rows + [CoverageRow(key, labels[key], note=NO_ROUTE) for key in uncovered]


def _part(key: str) -> str | None:
    return first if (first := key.partition(".")[0]) in PARTS else None
