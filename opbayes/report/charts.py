"""Each chart of the report, from its part of the results record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from opbayes.report import words
from opbayes.report.chart import (
    BLUE,
    DASH_DOTTED,
    DASHED,
    DOTTED,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SERIES,
    VERMILION,
    Chart,
    Mark,
    numbers,
    steps,
)

Data = Mapping[str, Any]
_SOURCES = (("prior", ORANGE, DASH_DOTTED), ("data", GREEN, DASHED), ("experts", PURPLE, DOTTED))


def sources(model: Data, unit: str = "") -> Chart:
    """Every curve has a peak of 1, since a narrow posterior's density would flatten the others."""
    curves, weights = model["sources"], model["credibility_weights"]

    def scaled(name: str) -> Any:
        return numbers(curves[name]) / max(numbers(curves[name]).max(), 1e-300)

    x, posterior = curves["x"], scaled("posterior")
    marks = [Mark("band", x, posterior, BLUE, base=0), Mark("line", x, posterior, BLUE, "Posterior")]
    for name, colour, dashes in _SOURCES:
        if curves[name] is not None:
            weight = f" (weight {words.percent(weights[name])})" if weights else ""
            marks.append(Mark("line", x, scaled(name), colour, name.capitalize() + weight, dashes))
    label = words.axis(model, unit)
    return Chart("Three sources and the posterior", label, "Density, relative to its peak", marks, y_range=(0, 1.06))


def estimators(model: Data, unit: str = "") -> Chart:
    path = model["estimator_path"]
    seen, three, two, alone = (
        numbers(path[key]) for key in ("observations", "three_sources", "without_experts", "maximum_likelihood")
    )
    marks = [Mark("line", seen, three, BLUE, "Posterior mean")]
    if model["experts"]:
        marks.append(Mark("line", seen, two, ORANGE, "Without the experts", DASHED))
    held = [name for name in model["priors"] if name != model["parameter"] and not name.startswith("expert_")]
    label = "Maximum likelihood" + "".join(f", {name} at its posterior median" for name in held)
    marks.append(Mark("points", seen, alone, GREEN, label))
    # Maximum likelihood from the first few observations can lie far from everything else.
    means, y_range = np.concatenate([three, two, alone[-1:]]), None
    if (means := means[np.isfinite(means)]).size and (reach := 2 * np.ptp(means)) > 1e-9 * np.abs(means).max():
        near = np.append(means, alone[(alone > means.min() - reach) & (alone < means.max() + reach)])
        y_range = (near.min() - 0.06 * np.ptp(near), near.max() + 0.06 * np.ptp(near))
    x_label = "Years observed" if model["parameter"] == "rate" else "Losses observed"
    return Chart("Estimates as data arrive", x_label, words.axis(model, unit), marks, whole_x=True, y_range=y_range)


def density(check: Data, parameter: str, label: str) -> Chart:
    data = check["plots"][parameter]["density"]
    x, heights = steps(data["edges"], data["draws"])
    posterior = numbers(data["posterior"])
    marks = [
        Mark("band", x, heights, GREEN, "NUTS draws", base=0),
        Mark("line", data["x"], posterior, BLUE, "Posterior"),
    ]
    top = 1.08 * max(heights.max(), min(posterior.max(), 2 * heights.max() or np.inf), 1e-300)
    return Chart(f"Density of {words.spoken(parameter)}", label, "Density", marks, y_range=(0, top))


def ecdf_difference(check: Data, parameter: str) -> Chart:
    data = check["plots"][parameter]["ecdf"]
    levels, band, difference = (np.pad(numbers(data[key]), 1) for key in ("levels", "band", "difference"))
    levels[-1] = 1
    marks = [
        Mark("band", levels, 100 * band, GREY, "Monte Carlo noise", base=-100 * band),
        Mark("line", levels, 100 * difference, BLUE, "Draws less posterior"),
    ]
    return Chart("ECDF difference", f"Posterior cdf of {words.spoken(parameter)}", "Percentage points", marks)


def chain_ranks(check: Data, parameter: str) -> Chart:
    shares = 100 * numbers(check["plots"][parameter]["ranks"])
    edges, even, marks = np.linspace(0, 100, shares.shape[1] + 1), 100 / shares.shape[1], []
    for chain, row in enumerate(shares):
        colour, dashes = SERIES[chain % len(SERIES)]
        label = f"{chain + 1}" if chain else "Chain 1"
        marks.append(Mark("line", *steps(edges, row), colour, label if len(shares) <= len(SERIES) else "", dashes))
    reach = max(0.4 * even, 1.1 * np.abs(shares - even).max())
    x_label, y_range = f"Rank of {words.spoken(parameter)} among all draws (%)", (max(even - reach, 0), even + reach)
    return Chart("Chain ranks", x_label, "Share of the chain (%)", marks, y_range=y_range)


def calibration(record: Data) -> Chart:
    levels, fits = numbers([0, *record["levels"], 1]), record["fits"]

    def excess(counts: Any) -> Any:
        return 100 * np.pad(numbers(counts) / fits - levels[1:-1], 1)

    marks = [Mark("band", levels, excess(record["upper"]), GREY, "Allowed", base=excess(record["lower"]))]
    for (name, counts), (colour, dashes) in zip(record["ecdf"].items(), SERIES, strict=False):
        marks.append(Mark("line", levels, excess(counts), colour, words.spoken(name), dashes))
    return Chart("Calibration", "Fractional rank of the truth", "ECDF less uniform (% points)", marks)


def exceedance(capital: Data, unit: str = "") -> Chart:
    curve = capital["exceedance"]
    marks = [Mark("line", curve["loss"], curve["probability"], BLUE, "With parameter uncertainty")]
    if (plain := curve["loss_at_posterior_means"]) is not None:
        marks.append(Mark("line", plain, curve["probability"], ORANGE, "At the posterior means", DASHED))
    if 0 < float(capital["var"]) < np.inf:
        label = f"{words.level(capital['level'])} VaR"
        marks.append(Mark("points", capital["var"], 1 - capital["level"], INK, label))
    x_label = words.with_unit("Annual loss", unit)
    return Chart("Next year's loss", x_label, "Probability of exceeding it", marks, x_log=True, y_log=True)


def qq(record: Data, unit: str = "") -> Chart:
    expected = record["expected"]
    marks = [
        Mark("band", expected, record["high"], BLUE, "95% range", base=record["low"]),
        Mark("line", expected, expected, BLUE, "Perfect fit"),
        Mark("points", expected, record["observed"], INK, "Losses"),
    ]
    labels = (words.with_unit(label, unit) for label in ("Model's quantile", "Loss"))
    return Chart("QQ plot of the losses", next(labels), next(labels), marks, x_log=True, y_log=True)


def backtest(record: Data) -> Chart:
    years, observed, low, high = (numbers(record[key]) for key in ("years", "observed", "low", "high"))
    edges = np.concatenate([years[:1] - 0.5, (years[1:] + years[:-1]) / 2, years[-1:] + 0.5])
    outside = (observed < low) | (observed > high)
    marks = [
        Mark("band", *steps(edges, high), BLUE, "95% range", base=np.repeat(low, 2)),
        Mark("line", *steps(edges, record["expected"]), BLUE, "Forecast"),
        Mark("points", years, observed, INK, "Count"),
    ]
    if outside.any():
        marks.append(Mark("points", years[outside], observed[outside], VERMILION, "Outside the range"))
    # A vague prior's first forecast would flatten all later ones.
    top = max(min(high.max(), 3 * max(observed.max(), np.median(high))), observed.max(), 1)
    bottom = min(low.min(), observed.min())
    y_range = (bottom - 0.06 * (top - bottom + 1), top + 0.06 * (top - bottom + 1))
    return Chart("Each year, forecast from those before", "Year", "Losses", marks, whole_x=True, y_range=y_range)
