"""Charts of the tail study."""

from collections.abc import Iterator

import numpy as np

from opbayes.analysis.content import JsonDict
from opbayes.report import words
from opbayes.report.charts.description import DASHED, GREY, INK, SERIES, VERMILION, Chart, Mark, numbers

_SMALLEST_POINT, _LARGEST_POINT = 3.5, 16.0


def candidates(study: JsonDict, unit: str = "") -> Chart:
    """A point's area grows with its candidate's weight."""
    rungs = [candidate["tail_from"] for candidate in study["candidates"]]
    heaviest, marks = max(candidate["weight"] for candidate in study["candidates"]), []
    if study["averaged_var"] is not None:
        ends = [min(rungs), max(rungs)] if len(set(rungs)) > 1 else [0.5 * rungs[0], 1.5 * rungs[0] or 1]
        marks.append(Mark("band", ends, study["high"], GREY, "Weighted 5% to 95%", base=study["low"]))
        marks.append(Mark("line", ends, study["averaged_var"], INK, "Averaged", DASHED))
    for label, found, colour, dashes in _families(study):
        x, y = [c["tail_from"] for c in found], [c["var"] for c in found]
        sizes = np.hypot(_SMALLEST_POINT, _LARGEST_POINT * np.sqrt([c["weight"] / heaviest for c in found]))
        weight = words.percent(sum(c["weight"] for c in found))
        marks += [Mark("line", x, y, colour, f"{label} ({weight})", dashes), Mark("points", x, y, colour, sizes=sizes)]
    for stated in (candidate for candidate in study["candidates"] if candidate["stated"]):
        marks.append(Mark("rings", stated["tail_from"], stated["var"], INK, "Stated"))
    x_label, y_label = words.with_unit("Tail from", unit), words.with_unit("VaR", unit)
    title = "VaR by family and start of the tail, sized by weight"
    return Chart(title, x_label, y_label, marks, x_log=min(rungs) > 0, y_log=True)


def tail_index(study: JsonDict, unit: str = "") -> Chart:
    """Where a family holds, its index no longer changes as the tail starts higher."""
    marks, rungs = [], []
    for label, found, colour, dashes in _families(study):
        if indices := [(c["tail_from"], i["low"], i["median"], i["high"]) for c in found if (i := c["tail_index"])]:
            x, low, median, high = np.array(indices).T
            marks += [Mark("band", x, high, colour, base=low), Mark("line", x, median, colour, label, dashes)]
            marks.append(Mark("points", x, median, colour))
            rungs += x.tolist()
    title, x_label = "Tail index by start of the tail, with 95% intervals", words.with_unit("Tail from", unit)
    return Chart(title, x_label, "Tail index", marks, x_log=min(rungs, default=0) > 0, y_log=True)


def mean_excess(study: JsonDict, unit: str = "") -> Chart:
    """It grows in proportion to the amount for a Pareto tail, and more slowly for lighter ones."""
    data = study["mean_excess"]
    x, y = numbers(data["threshold"]), numbers(data["observed"])
    marks = [Mark("line", x, y, INK, "Losses")]
    rungs = np.unique([candidate["tail_from"] for candidate in study["candidates"]])
    if x.size:
        marks.append(Mark("points", rungs, np.interp(rungs, x, y), VERMILION, "Where a candidate's tail starts"))
    labels = (words.with_unit(label, unit) for label in ("Amount", "Mean excess over it"))
    return Chart("Mean excess", next(labels), next(labels), marks, x_log=True, y_log=True)


def _families(study: JsonDict) -> Iterator[tuple[str, list[JsonDict], str, tuple[float, ...]]]:
    """Each family's name, its candidates from the lowest rung up, and its colour and dashes."""
    ordered = sorted(study["candidates"], key=lambda candidate: candidate["tail_from"])
    for number, family in enumerate(sorted({candidate["family"] for candidate in ordered})):
        found = [candidate for candidate in ordered if candidate["family"] == family]
        colour, dashes = SERIES[number % len(SERIES)]
        yield words.family(family, short=True), found, colour, dashes
