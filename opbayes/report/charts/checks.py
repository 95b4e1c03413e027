"""Charts of the draws against the posterior."""

import numpy as np

from opbayes.analysis.content import JsonDict
from opbayes.domains import Array
from opbayes.report import words
from opbayes.report.charts.description import (
    BLUE,
    GREEN,
    GREY,
    SERIES,
    Chart,
    Mark,
    numbers,
    steps,
)


def density(check: JsonDict, parameter: str, label: str) -> Chart:
    data = check["plots"][parameter]["density"]
    x, heights = steps(data["edges"], data["draws"])
    posterior = numbers(data["posterior"])
    marks = [
        Mark("band", x, heights, GREEN, "NUTS draws", base=0),
        Mark("line", data["x"], posterior, BLUE, "Posterior"),
    ]
    top = 1.08 * max(heights.max(), min(posterior.max(), 2 * heights.max() or np.inf), 1e-300)
    return Chart(f"Density of {words.spoken(parameter)}", label, "Density", marks, y_range=(0, top))


def ecdf_difference(check: JsonDict, parameter: str) -> Chart:
    data = check["plots"][parameter]["ecdf"]
    levels, band, difference = (np.pad(values, 1) for values in (data["levels"], data["band"], data["difference"]))
    levels[-1] = 1
    marks = [
        Mark("band", levels, 100 * band, GREY, "Monte Carlo noise", base=-100 * band),
        Mark("line", levels, 100 * difference, BLUE, "Draws less posterior"),
    ]
    return Chart("ECDF difference", f"Posterior cdf of {words.spoken(parameter)}", "Percentage points", marks)


def chain_ranks(check: JsonDict, parameter: str) -> Chart:
    shares = 100 * numbers(check["plots"][parameter]["ranks"])
    edges, even, marks = np.linspace(0, 100, shares.shape[1] + 1), 100 / shares.shape[1], []
    for chain, row in enumerate(shares):
        colour, dashes = SERIES[chain % len(SERIES)]
        label = f"{chain + 1}" if chain else "Chain 1"
        marks.append(Mark("line", *steps(edges, row), colour, label if len(shares) <= len(SERIES) else "", dashes))
    margin = max(0.4 * even, 1.1 * np.abs(shares - even).max())
    x_label, y_range = f"Rank of {words.spoken(parameter)} among all draws (%)", (max(even - margin, 0), even + margin)
    return Chart("Chain ranks", x_label, "Share of the chain (%)", marks, y_range=y_range)


def calibration(record: JsonDict) -> Chart:
    levels, fits = numbers([0, *record["levels"], 1]), record["fits"]

    def excess(counts: list[int]) -> Array:
        return 100 * np.pad(numbers(counts) / fits - levels[1:-1], 1)

    marks = [Mark("band", levels, excess(record["upper"]), GREY, "Allowed", base=excess(record["lower"]))]
    for (name, counts), (colour, dashes) in zip(record["ecdf"].items(), SERIES, strict=False):
        marks.append(Mark("line", levels, excess(counts), colour, words.spoken(name), dashes))
    return Chart("Calibration", "Fractional rank of the truth", "ECDF less uniform (% points)", marks)
