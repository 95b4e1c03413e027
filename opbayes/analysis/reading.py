"""Ways through the results that the verdict, the summary, the report and the workbook share."""

import math
from collections.abc import Iterator
from typing import cast

from opbayes.analysis import content
from opbayes.analysis.bank import PARTS
from opbayes.analysis.content.models import Role


def models(cell: content.Cell) -> dict[content.Part, content.Model]:
    return {part: cell[part] for part in PARTS if part in cell}


def counts(model: content.Model) -> content.Counts | None:
    """A frequency's data; None for a severity."""
    return cast(content.Counts, model["data"]) if "counts" in model["data"] else None


def losses(model: content.Model) -> content.Losses | None:
    """A severity's data; None for a frequency."""
    return None if "counts" in model["data"] else model["data"]


def parameters(cell: content.Cell) -> list[str]:
    return [name for model in models(cell).values() for name in (*model["priors"], *model["known"])]


def role(model: content.Model, parameter: str) -> Role:
    """As the family declares it. Results without declarations are all of built-in families."""
    if parameter in model.get("declared", {}):
        return model["declared"][parameter]["role"]
    return "main" if parameter == model["parameter"] else "precision" if parameter.startswith("expert_") else "law"


def checks(cell: content.Cell) -> Iterator[tuple[str, str, content.Judged]]:
    """Each check of a cell, after what it checks and its kind, as in ("severity", "calibration", record)."""
    for part, model in models(cell).items():
        if "check" in model:
            yield part, "check", model["check"]
        if "figures_check" in model:
            yield part, "check of figures", model["figures_check"]
        if "calibration" in model:
            yield part, "calibration", model["calibration"]
    for candidate in cell["study"]["candidates"] if "study" in cell else ():
        name = f"candidate {candidate['family']} from {candidate['tail_from']:.6g}"
        if "check" in candidate:
            yield name, "check", candidate["check"]
        if "figures_check" in candidate:
            yield name, "check of figures", candidate["figures_check"]
    if "capital" in cell and "check" in cell["capital"]:
        yield "capital", "check", cell["capital"]["check"]
    if "inputs_check" in cell:
        yield "inputs", "check", cell["inputs_check"]


def bank_checks(results: content.Content) -> Iterator[tuple[str, content.Judged]]:
    """The checks of figures that belong to no one cell, each after what it checks."""
    if results["total"] and "check" in results["total"]:
        yield "totals", results["total"]["check"]
    if "standardised" in results and "check" in results["standardised"]:
        yield "standardised approach", results["standardised"]["check"]


def findings(cell: content.Cell) -> list[str]:
    return cell["criticism"]["findings"] if "criticism" in cell else []


def warnings(cell: content.Cell) -> dict[str, str]:
    """Reasons not to rely on a cell's capital as it stands, by their kind."""
    advice = cell["study"]["advice"] if "study" in cell else None
    return cell.get("warnings", {}) | ({"tail": advice} if advice else {})


def cautions(cell: content.Cell) -> list[str]:
    """Reasons to read a cell's posteriors or its capital with care."""
    found = [text for model in models(cell).values() for text in model["warnings"]]
    found += cell["capital"]["notes"] if "capital" in cell else []
    return found + cell.get("notes", []) + (cell["study"]["notes"] if "study" in cell else [])


def notes_on_total(results: content.Content) -> list[str]:
    """Without those that repeat a cell's own."""
    names = tuple(f"{name}: " for name in results["cells"])
    return [text for text in results["total"]["notes"] if not text.startswith(names)] if results["total"] else []


def shares(results: content.Content) -> dict[str, float | None]:
    """Each cell's share of the sum of VaRs."""
    return results["total"]["shares"] if results["total"] else {}


def contributions(results: content.Content) -> dict[str, dict[str, float]]:
    """By total, "independent" or "copula", each cell's contribution to it. A bank of one cell has none to show."""
    found = results["total"].get("contributions") if results["total"] and len(shares(results)) > 1 else None
    totals = {"independent": found["independent"], "copula": found["copula"]} if found else {}
    return {total: by_cell for total, by_cell in totals.items() if by_cell}


def gap(study: content.Spread) -> float:
    """How far the averaged VaR lies from the stated one; infinite where that is not known."""
    if study["averaged_var"] is None or study["stated_var"] is None:
        return math.inf
    stated, averaged = float(study["stated_var"]), float(study["averaged_var"])
    return 0.0 if stated == averaged else abs(stated - averaged)
