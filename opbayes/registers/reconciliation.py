"""The way in money from a file's total to what the models saw."""

from collections.abc import Mapping

from opbayes.analysis.content import JsonDict

_WORDS = {
    "sign": "Sign reversed",
    "skipped": "Skipped rows",
    "outside_years": "Outside the years",
    "exchange": "Currencies converted",
    "recoveries": "Recoveries",
    "recovered": "Events that net to less than nothing",
    "inflation": "Inflation",
    "no_cell": "In no cell of the model file",
    "overridden": "Overridden by data in place",
    "below_threshold": "Below the threshold",
}


def opening(file_total: float) -> JsonDict:
    return {"file_total": float(file_total), "steps": [], "used": float(file_total)}


def continued(earlier: JsonDict, changes: Mapping[str, float], used: float) -> JsonDict:
    """`used` is summed from the losses themselves, so that the steps can be checked against it."""
    steps = list(earlier["steps"])
    total = steps[-1]["total"] if steps else earlier["file_total"]
    for step, change in changes.items():
        if change:
            total += float(change)
            steps.append({"step": step, "words": _WORDS[step], "change": float(change), "total": total})
    return {"file_total": earlier["file_total"], "steps": steps, "used": float(used)}
