"""Ways through the results that the verdict, the summary, the report and the workbook share."""

import math
from collections.abc import Iterator
from itertools import zip_longest

from opbayes.analysis.bank import PARTS
from opbayes.analysis.content import JsonDict, Part

_CHECKS = {"check": "check", "figures_check": "check of figures", "calibration": "calibration"}


def models(cell: JsonDict) -> dict[Part, JsonDict]:
    return {part: cell[part] for part in PARTS if part in cell}


def counts(model: JsonDict) -> JsonDict | None:
    """A frequency's data; None for a severity."""
    return model["data"] if "counts" in model["data"] else None


def losses(model: JsonDict) -> JsonDict | None:
    """A severity's data; None for a frequency."""
    return None if "counts" in model["data"] else model["data"]


def parameters(cell: JsonDict) -> list[str]:
    return [name for model in models(cell).values() for name in (*model["priors"], *model["known"])]


def role(model: JsonDict, parameter: str) -> str:
    """As the family declares it. Results without declarations are all of built-in families."""
    if parameter in model.get("declared", {}):
        return model["declared"][parameter]["role"]
    return "main" if parameter == model["parameter"] else "precision" if parameter.startswith("expert_") else "law"


def panels(model: JsonDict) -> list[JsonDict]:
    """Every group of experts, with the parameter that it speaks `on`. Earlier results have only `experts`."""
    return model.get("panels") or ([model["experts"] | {"on": model["parameter"]}] if model["experts"] else [])


def has_other_panels(model: JsonDict) -> bool:
    """Whether "the experts" is ambiguous: there are several groups, or one that speaks of another parameter."""
    return [panel["on"] for panel in panels(model)] not in ([], [model["parameter"]])


def opinions(cell: JsonDict, part: Part) -> list[list[JsonDict]]:
    """By panel, each opinion's `value` and `spread`, together with what any model file said of it."""
    stated = (cell["inputs"].get(part) or {}).get("opinions", [])
    found = []
    for index, panel in enumerate(panels(cell[part])):
        said = [entry for entry in stated if entry.get("panel", 0) == index]
        rows = zip_longest(panel["opinions"], panel["spread"] or (), said)
        found.append([{**(entry or {}), "value": value, "spread": spread} for value, spread, entry in rows])
    return found


def candidates(cell: JsonDict) -> list[JsonDict]:
    return cell["study"]["candidates"] if "study" in cell else []


def checks(cell: JsonDict) -> Iterator[tuple[str, str, JsonDict]]:
    """Each check of a cell, after what it checks and its kind, as in ("severity", "calibration", record)."""
    holders: list[tuple[str, JsonDict]] = list(models(cell).items())
    holders += [("workshops", cell.get("workshops", {}))]
    holders += [(f"candidate {one['family']} from {one['tail_from']:.6g}", one) for one in candidates(cell)]
    for name, holder in [*holders, ("capital", cell.get("capital", {}))]:
        yield from ((name, kind, holder[key]) for key, kind in _CHECKS.items() if key in holder)
    if "inputs_check" in cell:
        yield "inputs", "check", cell["inputs_check"]


def bank_checks(results: JsonDict) -> Iterator[tuple[str, JsonDict]]:
    """The checks of figures that belong to no one cell, each after what it checks."""
    if results["total"] and "check" in results["total"]:
        yield "totals", results["total"]["check"]
    if "standardised" in results and "check" in results["standardised"]:
        yield "standardised approach", results["standardised"]["check"]


def findings(cell: JsonDict) -> list[str]:
    conflicts = [one["conflict"] for one in cell.get("statements", ()) if one["conflict"]]
    return conflicts + (cell["criticism"]["findings"] if "criticism" in cell else [])


def warnings(cell: JsonDict) -> dict[str, str]:
    """Reasons not to rely on a cell's capital as it stands, by their kind."""
    advice = cell["study"]["advice"] if "study" in cell else None
    return cell.get("warnings", {}) | ({"tail": advice} if advice else {})


def cautions(cell: JsonDict) -> list[str]:
    """Reasons to read a cell's posteriors or its capital with care."""
    found = [text for model in models(cell).values() for text in model["warnings"]]
    found += cell["capital"]["notes"] if "capital" in cell else []
    return found + cell.get("notes", []) + (cell["study"]["notes"] if "study" in cell else [])


def notes_on_total(results: JsonDict) -> list[str]:
    """Without those that repeat a cell's own."""
    names = tuple(f"{name}: " for name in results["cells"])
    return [text for text in results["total"]["notes"] if not text.startswith(names)] if results["total"] else []


def shares(results: JsonDict) -> dict[str, float | None]:
    """Each cell's share of the sum of VaRs."""
    return results["total"]["shares"] if results["total"] else {}


def contributions(results: JsonDict) -> dict[str, dict[str, float]]:
    """By total, "independent" or "copula", each cell's contribution to it. A bank of one cell has none to show."""
    found = results["total"].get("contributions") if results["total"] and len(shares(results)) > 1 else None
    totals = {"independent": found["independent"], "copula": found["copula"]} if found else {}
    return {total: by_cell for total, by_cell in totals.items() if by_cell}


def gap(study: JsonDict) -> float:
    """How far the averaged VaR lies from the stated one; infinite where that is not known."""
    if study["averaged_var"] is None or study["stated_var"] is None:
        return math.inf
    stated, averaged = float(study["stated_var"]), float(study["averaged_var"])
    return 0.0 if stated == averaged else abs(stated - averaged)
