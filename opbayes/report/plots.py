"""The report's plots for matplotlib, available as `opbayes.plots`.

Each draws on `ax`, or on a new pyplot figure, and returns the Axes. Each takes a model or a record, or the matching
part of the results of `validate`, such as `results["cells"][name]["frequency"]`. `unit` is that of the losses.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from opbayes.analysis.describe import describe
from opbayes.capital import Cell, CellCapital, summarise
from opbayes.checks.calibration import Calibration
from opbayes.checks.cross_check import CrossCheck
from opbayes.criticism import Fit, check_fit
from opbayes.errors import InputError
from opbayes.models import Frequency, Model, Severity
from opbayes.models.curves import source_curves
from opbayes.models.estimators import path, stages
from opbayes.records import Record, jsonable
from opbayes.report import charts, words
from opbayes.report.chart import BAND_OPACITY, LINE_WIDTH, Chart

__all__ = [
    "backtest",
    "calibration",
    "chain_ranks",
    "density",
    "ecdf_difference",
    "estimators",
    "exceedance",
    "qq",
    "sources",
]

Data = Mapping[str, Any]


def sources(model: Model | Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """Prior, data, experts and posterior of the main parameter, with the credibility weights where there are such."""
    if isinstance(model, Model):
        model = jsonable(describe(model) | {"sources": source_curves(model)})
    return _draw(charts.sources(_part(model, "sources", "a model"), unit), ax)


def estimators(model: Model | Data, ax: Axes | None = None, *, unit: str = "") -> Axes:
    """The posterior mean with and without the experts, and maximum likelihood, as observations arrive."""
    if isinstance(model, Model):
        points = 60 if len(model.priors) == 1 else 8  # each stage is two fits
        columns = {"observations": stages(model.observations.size, points), **path(model, points)}
        model = describe(model) | {"estimator_path": columns}
    return _draw(charts.estimators(_part(model, "estimator_path", "a model"), unit), ax)


def density(check: CrossCheck | Data, ax: Axes | None = None, *, parameter: str | None = None, unit: str = "") -> Axes:
    """A histogram of the draws under the posterior's density. `parameter` may be left out where there is only one."""
    record, name = _check(check, parameter)
    model = check if isinstance(check, Mapping) and "check" in check else None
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


def _part(given: Any, key: str, wanted: str, within: str = "") -> Data:
    data = given.to_dict() if isinstance(given, Record) else given
    if isinstance(data, Mapping) and isinstance(data.get(within), Mapping):
        data = data[within]
    if not isinstance(data, Mapping) or key not in data:
        raise InputError(f"this plot takes {wanted}, or the part of validate's results that holds {key!r}")
    return data


def _check(check: Any, parameter: str | None) -> tuple[Data, str]:
    record = _part(check, "plots", "the result of cross_check", within="check")
    if not (names := list(record["plots"])):
        raise InputError(f"this check has no draws to plot: {record['reason']}")
    if parameter is None and len(names) == 1:
        return record, names[0]
    if parameter is None or parameter not in names:
        raise InputError(f"give parameter as one of {', '.join(map(repr, names))}")
    return record, parameter


def _fit(given: Any, part: str, key: str) -> Data:
    if isinstance(given, Model):
        given = check_fit(given, seed=0)
    if isinstance(given, Mapping) and given.get("criticism", {}).get(part):
        given = given["criticism"][part]
    if (data := _part(given, key, f"a {part} model or its check_fit", within="fit")[key]) is None:
        raise InputError(f"this plot needs a {part} model with data")
    return data


def _draw(chart: Chart, ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    for mark in chart.marks:
        x, y, base = chart.placed(mark)
        style: dict[str, Any] = {"color": mark.colour, "label": mark.label or None}
        if mark.kind == "band":
            ax.fill_between(x, base, y, alpha=BAND_OPACITY, linewidth=0, **style)
        elif mark.kind == "points":
            ax.plot(x, y, "o", markersize=4, **style)
        else:
            ax.plot(x, y, linewidth=LINE_WIDTH, linestyle=(0, mark.dashes) if mark.dashes else "-", **style)
    x_limits, y_limits = chart.limits()
    ax.set(xlim=x_limits, ylim=y_limits)
    ax.set(xscale="log" if chart.x_log else "linear", yscale="log" if chart.y_log else "linear")
    if chart.whole_x:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    for setter, text in ((ax.set_title, chart.title), (ax.set_xlabel, chart.x_label), (ax.set_ylabel, chart.y_label)):
        setter(words.visible(text), parse_math=False, usetex=False)  # a unit such as "$" is no formula
    ax.spines[["top", "right"]].set_visible(False)
    if any(mark.label for mark in chart.marks):
        for label in ax.legend(framealpha=0.85, edgecolor="none", fontsize="small").get_texts():
            label.set(parse_math=False, usetex=False)
    return ax
