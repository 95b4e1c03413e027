"""Charts of the data against the model."""

import numpy as np

from opbayes.analysis.content import JsonDict
from opbayes.report import words
from opbayes.report.charts.description import (
    BLUE,
    INK,
    VERMILION,
    Chart,
    Mark,
    numbers,
    steps,
)


def qq(record: JsonDict, unit: str = "") -> Chart:
    expected = record["expected"]
    marks = [
        Mark("band", expected, record["high"], BLUE, "95% range", base=record["low"]),
        Mark("line", expected, expected, BLUE, "Perfect fit"),
        Mark("points", expected, record["observed"], INK, "Losses"),
    ]
    labels = (words.with_unit(label, unit) for label in ("Model's quantile", "Loss"))
    return Chart("QQ plot of the losses", next(labels), next(labels), marks, x_log=True, y_log=True)


def ranges_by_year(record: JsonDict, expected: str, seen: str) -> list[Mark]:
    """What each year brought, over the range that the model gives it. The two texts are for the legend."""
    years, observed = numbers(record["years"]), numbers(record["observed"])
    low, high = numbers(record["low"]), numbers(record["high"])
    edges = np.concatenate([years[:1] - 0.5, (years[1:] + years[:-1]) / 2, years[-1:] + 0.5])
    marks = [
        Mark("band", *steps(edges, high), BLUE, "95% range", base=np.repeat(low, 2)),
        Mark("line", *steps(edges, record["expected"]), BLUE, expected),
        Mark("points", years, observed, INK, seen),
    ]
    if (outside := (observed < low) | (observed > high)).any():
        marks.append(Mark("points", years[outside], observed[outside], VERMILION, "Outside the range"))
    return marks


def backtest(record: JsonDict) -> Chart:
    marks = ranges_by_year(record, "Forecast", "Count")
    observed, low, high = numbers(record["observed"]), numbers(record["low"]), numbers(record["high"])
    # A vague prior's first forecast would flatten all later ones.
    top = max(min(high.max(), 3 * max(observed.max(), np.median(high))), observed.max(), 1)
    bottom = min(low.min(), observed.min())
    y_range = (bottom - 0.06 * (top - bottom + 1), top + 0.06 * (top - bottom + 1))
    return Chart("Each year, forecast from those before", "Year", "Losses", marks, whole_x=True, y_range=y_range)
