"""Ways through the results that the verdict, the summary, the report and the workbook share."""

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
        if "calibration" in model:
            yield part, "calibration", model["calibration"]
    if "capital" in cell and "check" in cell["capital"]:
        yield "capital", "check", cell["capital"]["check"]


def findings(cell: content.Cell) -> list[str]:
    return cell["criticism"]["findings"] if "criticism" in cell else []


def cautions(cell: content.Cell) -> list[str]:
    """Reasons to read a cell's posteriors or its capital with care."""
    warnings = [text for model in models(cell).values() for text in model["warnings"]]
    return warnings + (cell["capital"]["notes"] if "capital" in cell else [])


def shares(results: content.Content) -> dict[str, float | None]:
    """Each cell's share of the sum of VaRs."""
    return results["total"]["shares"] if results["total"] else {}
