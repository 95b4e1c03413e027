"""Draws a chart on a matplotlib Axes."""

import math
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from opbayes.errors import InputError
from opbayes.report import words
from opbayes.report.charts.description import BAND_OPACITY, LINE_WIDTH, RING_SIZE, SIZED_OPACITY, Chart

_MOST_LABELS_INSIDE = 3  # a larger legend hides data


class _PlainLogFormatter(LogFormatter):
    """Labels the ticks that matplotlib would, with 2,000 in place of 2 × 10³."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return words.tick(x, 3) if super().__call__(x, pos) else ""


def draw(chart: Chart, ax: Axes | None) -> Axes:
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
