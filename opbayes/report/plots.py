"""The report's plots for matplotlib, available as `opbayes.plots`.

Each draws on `ax`, or on a new pyplot figure, and returns the Axes. Each takes a model or a record, or the matching
part of the results of `validate`, such as `results["cells"][name]["frequency"]`. `unit` is that of the losses.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from opbayes.analysis import BankCell, describe
from opbayes.analysis.content import JsonDict
from opbayes.capital import CellCapital, summarise
from opbayes.checks.calibration import Calibration
from opbayes.checks.cross_check import CrossCheck
from opbayes.criticism import Fit, check_fit
from opbayes.criticism.study import TailStudy, study_tail
from opbayes.errors import InputError
from opbayes.models import Cell, Frequency, Model, Severity
from opbayes.records import Json, Record
from opbayes.report import charts, words
from opbayes.report.chart import BAND_OPACITY, LINE_WIDTH, RING_SIZE, SIZED_OPACITY, Chart

__all__ = [
    "backtest",
    "calibration",
    "candidates",
    "chain_ranks",
    "density",
    "ecdf_difference",
    "estimators",
    "exceedance",
    "how_often",
    "mean_excess",
    "past_years",
    "peers",
    "qq",
    "sources",
    "tail_index",
]

Data = Mapping[str, Json]
Studied = TailStudy | Cell | BankCell | Data
_MOST_LABELS_INSIDE = 3  # a larger legend hides data


def sources(model: Model | Data, ax: Axes | None = None, *, unit: str = "", parameter: str | None = None) -> Axes:
    """Prior, data, experts and posterior of a parameter, with the credibility weights where there are such.

    `parameter` is by default the main one. Results have the curves of the others that experts speak of.
    """
    if isinstance(model, Model):
        record = describe.describe(model)
        if parameter in (None, model.parameter):
            record["sources"] = describe.sources(model)
        else:
            record["other_sources"] = {parameter: describe.sources(model, _one_of(parameter, model.priors))}
    else:
        record = _part(model, "sources", "a model")
        if parameter is not None:
            _one_of(parameter, [record["parameter"], *(record.get("other_sources") or ())])
    return _draw(charts.sources(record, unit, parameter), ax)


def estimators(model: Model | Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """The posterior mean with and without the experts, and maximum likelihood, as observations arrive."""
    if isinstance(model, Model):
        points = 60 if model.solution.conjugate or len(model.priors) == 1 else 8  # each stage is two fits
        model = {**describe.describe(model), "estimator_path": describe.estimator_path(model, points)}
    return _draw(charts.estimators(_part(model, "estimator_path", "a model"), unit), ax)


def peers(model: Model | Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """Under a hierarchical prior: the bank among its peers, and that prior's range beside the fitted one's."""
    given = describe.describe(model) if isinstance(model, Model) else model
    return _draw(charts.peers(_part(given, "peers", "a model with a hierarchical prior"), unit), ax)


def how_often(cell: Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """How often a loss exceeds each amount, before and after the workshops, with what they said. From results only."""
    return _draw(charts.how_often(_part(cell, "how_often", "a cell of fit's results with statements"), unit), ax)


def density(check: CrossCheck | Data, ax: Axes | None = None, *, parameter: str | None = None, unit: str = "") -> Axes:
    """A histogram of the draws under the posterior's density. `parameter` may be left out where there is only one."""
    record, name = _check(check, parameter)
    model = _part(check, "parameter", "a model") if isinstance(check, Mapping) and "check" in check else None
    return _draw(charts.density(record, name, words.axis(model, unit, name)), ax)


def ecdf_difference(check: CrossCheck | Data, ax: Axes | None = None, *, parameter: str | None = None) -> Axes:
    """The draws' cdf less the posterior's, within the band of Monte Carlo noise."""
    return _draw(charts.ecdf_difference(*_check(check, parameter)), ax)


def chain_ranks(check: CrossCheck | Data, ax: Axes | None = None, *, parameter: str | None = None) -> Axes:
    """How each chain's draws rank among all. Chains that mix are flat."""
    return _draw(charts.chain_ranks(*_check(check, parameter)), ax)


def calibration(record: Calibration | Data, ax: Axes | None = None) -> Axes:
    """The ranks of the truth over simulated fits, against the band that right code stays within."""
    return _draw(charts.calibration(_part(record, "ecdf", "the result of calibrate", within="calibration")), ax)


def exceedance(cell: Cell | CellCapital | Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """The probability that next year's loss exceeds each amount, with and without parameter uncertainty."""
    capital = summarise(cell) if isinstance(cell, Cell) else cell
    return _draw(charts.exceedance(_part(capital, "exceedance", "a Cell", within="capital"), unit), ax)


def qq(fit: Severity | Fit | Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """The losses against the fitted model's quantiles. From results, give the cell."""
    return _draw(charts.qq(_fit(fit, "severity", "qq"), unit), ax)


def backtest(fit: Frequency | Fit | Data, ax: Axes | None = None) -> Axes:
    """Each year's count against its forecast from the years before. From results, give the cell."""
    return _draw(charts.backtest(_fit(fit, "frequency", "backtest")), ax)


def candidates(study: Studied, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """Each candidate's VaR by family and start of the tail, sized by its weight, with the averaged VaR."""
    record = _study(study)
    if all(candidate["var"] is None for candidate in record["candidates"]):
        raise InputError("this plot needs the candidates' VaRs, and so a cell with a frequency")
    return _draw(charts.candidates(record, unit), ax)


def tail_index(study: Studied, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """The tail index with its 95% interval, by family and start of the tail."""
    record = _study(study)
    if not any(candidate["tail_index"] for candidate in record["candidates"]):
        raise InputError("this study has no scored candidate with a tail index")
    return _draw(charts.tail_index(record, unit), ax)


def mean_excess(study: Studied, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """The mean by which the losses above each amount exceed it."""
    return _draw(charts.mean_excess(_study(study), unit), ax)


def past_years(cell: BankCell | Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """Each past year's total against the model's range for it. The cell's losses must come from a dated register."""
    if isinstance(cell, BankCell):
        record = describe.past_years(cell)
    else:
        record = _part(cell, "exceedance", "a cell of load_model's bank", within="capital").get("past_years")
    if record is None:
        raise InputError("this plot needs the year of each loss, so counts and losses must come from a dated register")
    return _draw(charts.past_years(record, unit), ax)


def _study(given: Studied) -> JsonDict:
    found = study_tail(given) if isinstance(given, Cell | BankCell) else given
    return _part(found, "candidates", "a Cell, or the result of study_tail", within="study")


def _part(given: object, key: str, wanted: str, within: str = "") -> Json:
    data = given.to_dict() if isinstance(given, Record) else given
    if isinstance(data, Mapping) and isinstance(data.get(within), Mapping):
        data = data[within]
    if not isinstance(data, Mapping) or key not in data:
        raise InputError(f"this plot takes {wanted}, or the part of validate's results that holds {key!r}")
    return data


def _check(check: object, parameter: str | None) -> tuple[JsonDict, str]:
    record = _part(check, "plots", "the result of cross_check", within="check")
    if not (names := list(record["plots"])):
        raise InputError(f"this check has no draws to plot: {record['reason']}")
    return record, names[0] if parameter is None and len(names) == 1 else _one_of(parameter, names)


def _one_of(parameter: str | None, names: Collection[str]) -> str:
    if not isinstance(parameter, str) or parameter not in names:
        raise InputError(f"give parameter as one of {', '.join(map(repr, names))}")
    return parameter


def _fit(given: object, part: str, key: str) -> Json:
    if isinstance(given, Model):
        given = check_fit(given, seed=0)
    if isinstance(given, Mapping) and given.get("criticism", {}).get(part):
        given = given["criticism"][part]
    if (data := _part(given, key, f"a {part} model or its check_fit", within="fit")[key]) is None:
        raise InputError(f"this plot needs a {part} model with data")
    return data


class _PlainLogFormatter(LogFormatter):
    """Labels the ticks that matplotlib would, with 2,000 in place of 2 × 10³."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return words.tick(x, 3) if super().__call__(x, pos) else ""


def _draw(chart: Chart, ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    for mark in chart.marks:
        x, y, base = chart.placed(mark)
        colour, name = mark.colour, mark.label or None
        if mark.kind == "band":
            ax.fill_between(x, base, y, alpha=BAND_OPACITY, linewidth=0, color=colour, label=name)
        elif mark.kind == "rings":
            ax.plot(x, y, "o", markersize=0.8 * RING_SIZE, markerfacecolor="none", color=colour, label=name)
        elif mark.sizes is not None:
            ax.scatter(x, y, (0.8 * mark.sizes) ** 2, alpha=SIZED_OPACITY, linewidth=0, color=colour, label=name)
        elif mark.kind == "points":
            ax.plot(x, y, "o", markersize=4, color=colour, label=name)
        else:
            ax.plot(
                x, y, linewidth=LINE_WIDTH, linestyle=(0, mark.dashes) if mark.dashes else "-", color=colour, label=name
            )
    x_limits, y_limits = chart.limits()
    ax.set(xlim=x_limits, ylim=y_limits)
    ax.set(xscale="log" if chart.x_log else "linear", yscale="log" if chart.y_log else "linear")
    for axis, log in ((ax.xaxis, chart.x_log), (ax.yaxis, chart.y_log)):
        if log:
            axis.set_major_formatter(_PlainLogFormatter())
            axis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(2, 0.4)))
    if chart.whole_x:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    for setter, text in ((ax.set_title, chart.title), (ax.set_xlabel, chart.x_label), (ax.set_ylabel, chart.y_label)):
        setter(words.visible(text), parse_math=False, usetex=False)  # a unit such as "$" is no formula
    ax.spines[["top", "right"]].set_visible(False)
    if labels := sum(bool(mark.label) for mark in chart.marks):
        legend = partial(ax.legend, framealpha=0.85, edgecolor="none", fontsize="small")
        below = partial(legend, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=math.ceil(labels / 2))
        for label in (below if labels > _MOST_LABELS_INSIDE else legend)().get_texts():
            label.set(parse_math=False, usetex=False)
    return ax
