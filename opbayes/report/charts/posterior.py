"""Charts of how the sources make the posterior."""

import numpy as np

from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict
from opbayes.domains import Array
from opbayes.report import words
from opbayes.report.charts.description import (
    BLUE,
    DASH_DOTTED,
    DASHED,
    DOTTED,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    Chart,
    Mark,
    numbers,
)


def sources(model: JsonDict, unit: str = "", parameter: str | None = None) -> Chart:
    """Every curve has a peak of 1, since a narrow posterior's density would flatten the others."""
    title = "Three sources and the posterior"
    if parameter in (None, model["parameter"]):
        curves, weights = model["sources"], model["credibility_weights"]
    else:
        curves, weights, title = model["other_sources"][parameter], None, f"{title} of {words.spoken(str(parameter))}"
    x, posterior = curves["x"], _scaled(curves["posterior"])
    marks = [Mark("band", x, posterior, BLUE, base=0), Mark("line", x, posterior, BLUE, "Posterior")]
    for name, curve, colour, dashes in (
        ("prior", curves["prior"], ORANGE, DASH_DOTTED),
        ("data", curves["data"], GREEN, DASHED),
        ("experts", curves["experts"], PURPLE, DOTTED),
    ):
        if curve is not None:
            weight = f" (weight {words.percent(weights[name])})" if weights else ""
            marks.append(Mark("line", x, _scaled(curve), colour, name.capitalize() + weight, dashes))
    return Chart(title, words.axis(model, unit, parameter), "Density, relative to its peak", marks, y_range=(0, 1.06))


def estimators(model: JsonDict, unit: str = "") -> Chart:
    path = model["estimator_path"]
    seen, alone = numbers(path["observations"]), numbers(path["maximum_likelihood"])
    three, two = numbers(path["three_sources"]), numbers(path["without_experts"])
    marks = [Mark("line", seen, three, BLUE, "Posterior mean")]
    if lookup.panels(model):
        marks.append(Mark("line", seen, two, ORANGE, "Without the experts", DASHED))
    held = [name for name in model["priors"] if lookup.role(model, name) in ("law", "other") and name != "tail_share"]
    label = "Maximum likelihood" + (f", with {' and '.join(held)} at the posterior median" if held else "")
    marks.append(Mark("points", seen, alone, GREEN, label))
    # Maximum likelihood from the first few observations can lie far from everything else.
    means, y_range = np.concatenate([three, two, alone[-1:]]), None
    if (means := means[np.isfinite(means)]).size and (margin := 2 * np.ptp(means)) > 1e-9 * np.abs(means).max():
        near = np.append(means, alone[(alone > means.min() - margin) & (alone < means.max() + margin)])
        y_range = (near.min() - 0.06 * np.ptp(near), near.max() + 0.06 * np.ptp(near))
    x_label = "Years observed" if lookup.counts(model) else "Losses observed"
    return Chart("Estimates as data arrive", x_label, words.axis(model, unit), marks, whole_x=True, y_range=y_range)


def peers(model: JsonDict, unit: str = "") -> Chart:
    record = model["peers"]
    places, across = np.arange(1.0, len(record["peers"]) + 1), [0.5, len(record["peers"]) + 0.5]
    level, (low, high) = words.level(record["level"]), record["prior_interval"]
    marks = [Mark("band", across, high, GREY, f"Prior, {level}", base=low)]
    for number, end in enumerate(record["fitted_interval"] or ()):
        marks.append(Mark("line", across, end, ORANGE, "" if number else f"Fitted prior, {level}", DASHED))
    low, high = record["bank_interval"]
    marks += [
        Mark("band", across, high, BLUE, base=low),
        Mark("line", across, record["bank"], BLUE, f"This bank, {level}"),
        Mark("points", places, record["peers"], INK, "Peers' own estimates"),
    ]
    return Chart("The bank among its peers", "Peers, from the lowest up", words.axis(model, unit), marks, whole_x=True)


def _scaled(curve: list[float]) -> Array:
    return numbers(curve) / max(*curve, 1e-300)
