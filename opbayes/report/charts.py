"""One description of each chart, from its part of the results. `draw_svg` and `plots` draw them."""

from collections.abc import Iterator

import numpy as np

from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict
from opbayes.domains import Array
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

_SMALLEST_POINT, _LARGEST_POINT = 3.5, 16.0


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


def how_often(cell: JsonDict, unit: str = "") -> Chart:
    """A bucket, or a statement in the other unit, is no point of this curve. Any loss is one above the threshold."""
    curve, threshold = cell["how_often"], cell["severity"]["data"]["threshold"]
    amounts = numbers(curve["amount"])
    said = [one for one in cell["statements"] if one["unit"] == curve["unit"] and one["up_to"] is None]
    rarities = numbers([one["said"] for one in said])
    marks = [
        Mark("band", amounts, np.minimum(numbers(curve["high"]), 1e100), BLUE, "95% range", base=curve["low"]),
        Mark("line", amounts, curve["after"], BLUE, "After the statements"),
        Mark("line", amounts, curve["before"], ORANGE, "Before", DASHED),
        Mark("points", [one["amount"] or threshold for one in said], rarities, INK, "Said" * bool(said)),
    ]
    # A light tail, or a wide prior, reaches rarities that would flatten all that was said.
    values = np.concatenate([rarities, *(numbers(curve[key]) for key in ("low", "high", "before"))])
    top = min(values.max(), 1e3 * max([*rarities, values.min(), 100]))
    labels = words.with_unit("Amount", unit), f"Once in so many {curve['unit']}"
    y_range = (values.min() / 1.5, 1.5 * top) if np.isfinite(top) else None
    return Chart("How often a loss exceeds each amount", *labels, marks, x_log=True, y_log=True, y_range=y_range)


def _scaled(curve: list[float]) -> Array:
    return numbers(curve) / max(*curve, 1e-300)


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


def exceedance(capital: JsonDict, unit: str = "") -> Chart:
    curve = capital["exceedance"]
    marks = [Mark("line", curve["loss"], curve["probability"], BLUE, "With parameter uncertainty")]
    if (plain := curve["loss_at_posterior_means"]) is not None:
        marks.append(Mark("line", plain, curve["probability"], ORANGE, "At the posterior means", DASHED))
    if 0 < float(capital["var"]) < np.inf:
        label = f"{words.level(capital['level'])} VaR"
        marks.append(Mark("points", capital["var"], 1 - capital["level"], INK, label))
    x_label = words.with_unit("Annual loss", unit)
    return Chart("Next year's loss", x_label, "Probability of exceeding it", marks, x_log=True, y_log=True)


def past_years(record: JsonDict, unit: str = "") -> Chart:
    title, y_label = "Each past year against the model's range for it", words.with_unit("Annual loss", unit)
    marks = _ranges_by_year(record, "Median", "Total")
    values = numbers([*record["observed"], *record["low"], *record["high"]])
    return Chart(title, "Year", y_label, marks, whole_x=True, y_log=bool(values.min() > 0))


def qq(record: JsonDict, unit: str = "") -> Chart:
    expected = record["expected"]
    marks = [
        Mark("band", expected, record["high"], BLUE, "95% range", base=record["low"]),
        Mark("line", expected, expected, BLUE, "Perfect fit"),
        Mark("points", expected, record["observed"], INK, "Losses"),
    ]
    labels = (words.with_unit(label, unit) for label in ("Model's quantile", "Loss"))
    return Chart("QQ plot of the losses", next(labels), next(labels), marks, x_log=True, y_log=True)


def _ranges_by_year(record: JsonDict, expected: str, seen: str) -> list[Mark]:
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
    marks = _ranges_by_year(record, "Forecast", "Count")
    observed, low, high = numbers(record["observed"]), numbers(record["low"]), numbers(record["high"])
    # A vague prior's first forecast would flatten all later ones.
    top = max(min(high.max(), 3 * max(observed.max(), np.median(high))), observed.max(), 1)
    bottom = min(low.min(), observed.min())
    y_range = (bottom - 0.06 * (top - bottom + 1), top + 0.06 * (top - bottom + 1))
    return Chart("Each year, forecast from those before", "Year", "Losses", marks, whole_x=True, y_range=y_range)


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
