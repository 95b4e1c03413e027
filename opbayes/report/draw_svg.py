"""Draws a chart as inline SVG. A bank's report has some 700, too many to draw quickly with matplotlib."""

import math

import numpy as np
from markupsafe import Markup, escape

from opbayes.domains import Array, Numbers
from opbayes.report import changes, words
from opbayes.report.chart import BAND_OPACITY, BLUE, GREY, LINE_WIDTH, RING_SIZE, SIZED_OPACITY, VERMILION, Chart, Mark

_TOP, _RIGHT, _BOTTOM = 6, 14, 40
_CHARACTER_WIDTH = 6.6
_WIDTH, _ROW, _BAR, _FIGURES, _AXIS, _LONGEST_NAME = 900, 27, 17, 96, 42, 66  # of a waterfall


def draw(chart: Chart, width: int, height: int) -> Markup:
    x_limits, y_limits = chart.limits()
    y_ticks = ticks(*y_limits, log=chart.y_log, most=6)
    left = round(26 + _CHARACTER_WIDTH * max([3, *(len(label) for _, label in y_ticks)]))
    across, down = width - left - _RIGHT, height - _TOP - _BOTTOM
    x_ticks = ticks(*x_limits, log=chart.x_log, most=7, whole=chart.whole_x)
    if sum(len(label) + 2 for _, label in x_ticks) * _CHARACTER_WIDTH > across:
        x_ticks = x_ticks[::2]

    def x_at(values: Numbers) -> Array:
        return across * _fraction(values, x_limits, chart.x_log)

    def y_at(values: Numbers) -> Array:
        return down * (1 - _fraction(values, y_limits, chart.y_log))

    grid = "".join(f"M0 {y_at(value):.1f}h{across}" for value, _ in y_ticks)
    axis = f"M0 {down}h{across}" + "".join(f"M{x_at(value):.1f} {down}v4" for value, _ in x_ticks)
    marks = ""
    for mark in chart.marks:
        x, y, base = chart.placed(mark)
        marks += _shape(mark, x_at(x), y_at(y), y_at(base))
    text = [f'<text x="{x_at(value):.1f}" y="{down + 17}">{label}</text>' for value, label in x_ticks]
    text += [f'<text class="y" x="-5" y="{y_at(value) + 4:.1f}">{label}</text>' for value, label in y_ticks]
    text.append(f'<text x="{across / 2}" y="{down + 35}">{_label(chart.x_label, width)}</text>')
    text.append(
        f'<text transform="translate({12 - left} {down / 2 + 8})rotate(-90)">{_label(chart.y_label, height)}</text>'
    )
    description = escape(words.visible(f"{chart.title}: {chart.y_label} against {chart.x_label}"))
    return Markup(
        f'<svg class="chart" viewBox="{-left} {-_TOP} {width} {height}" role="img" aria-label="{description}">'
        f'<path class="grid" d="{grid}"/><svg width="{across}" height="{down}">{marks}</svg>'
        f'<path class="axis" d="{axis}"/>{"".join(text)}</svg>'
    )


def swatch(mark: Mark) -> Markup:
    """The mark's sample for a legend."""
    x = np.array([10.0] if mark.kind in ("points", "rings") else [1.0, 19.0])
    y = np.full(x.size, 0.0 if mark.kind == "band" else 5.0)
    return Markup(f'<svg viewBox="0 0 20 10" aria-hidden="true">{_shape(mark, x, y, y + 10, ring=10)}</svg>')


def ticks(low: float, high: float, *, log: bool, most: int, whole: bool = False) -> list[tuple[float, str]]:
    """Round values between the limits, with labels that tell them apart."""
    if log and high > 8 * low:
        first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
        for leads in ((1, 2, 5), (1, 3), (1,)):
            values = [lead * 10.0**power for power in range(first, last + 1) for lead in leads]
            if len(values := [value for value in values if low <= value <= high]) <= most:
                break
        return [(value, words.tick(value, 1)) for value in values[:: math.ceil(len(values) / most)]]
    least = max((high - low) / most, 1.0 if whole else 0.0)
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(unit * lead for lead in (1, 2, 5, 10) if unit * lead >= least)
    values = [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
    digits = len(str(round(max(abs(low), abs(high)) / unit)))
    return [(value, f"{value:.0f}" if whole and value < 1e4 else words.tick(value, digits)) for value in values]


def _label(text: str, room: int) -> Markup:
    text, most = words.visible(text), int(room / 5.6)
    return escape(text if len(text) <= most else text[: most - 1] + "…")


def _fraction(values: Numbers, limits: tuple[float, float], log: bool) -> Array:
    values, (low, high) = (np.log(values), np.log(limits)) if log else (np.asarray(values), limits)
    return np.clip((values - low) / (high - low), -100, 100)


def _shape(mark: Mark, x: Array, y: Array, base: Array, ring: float = RING_SIZE) -> str:
    kept = ~np.isnan(x + y + base)
    x, y, base = x[kept], y[kept], base[kept]
    if not x.size:
        return ""
    if mark.kind == "band":
        outline = " ".join(_pairs(np.append(x, x[::-1]), np.append(y, base[::-1])))
        return f'<path d="M{outline}z" fill="{mark.colour}" fill-opacity="{BAND_OPACITY}"/>'
    if mark.kind == "rings":
        return _circles(x, y, np.full(x.size, ring), f'fill="none" stroke="{mark.colour}" stroke-width="1.3"')
    if mark.sizes is not None:
        return _circles(x, y, mark.sizes[kept], f'fill="{mark.colour}" fill-opacity="{SIZED_OPACITY}"')
    if mark.kind == "points":
        dots = "".join(f"M{pair}h0" for pair in _pairs(x, y))
        size = 6 if x.size < 25 else 4.5
        return f'<path d="{dots}" stroke="{mark.colour}" stroke-width="{size}" stroke-linecap="round"/>'
    dashes = f' stroke-dasharray="{" ".join(f"{LINE_WIDTH * n:.1f}" for n in mark.dashes)}"' if mark.dashes else ""
    return (
        f'<path d="M{" ".join(_pairs(x, y))}" fill="none" stroke="{mark.colour}" stroke-width="{LINE_WIDTH}"{dashes}/>'
    )


def _circles(x: Array, y: Array, sizes: Array, style: str) -> str:
    circles = (
        f'<circle cx="{a:.1f}" cy="{b:.1f}" r="{size / 2:.1f}"/>' for a, b, size in zip(x, y, sizes, strict=True)
    )
    return f"<g {style}>{''.join(circles)}</g>"


def _pairs(x: Array, y: Array) -> list[str]:
    return [f"{across:.1f},{down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True)]


def waterfall(chart: changes.Waterfall) -> Markup:
    """Its bars lie on their side, so that names have room."""
    (low, high), levels = chart.limits, chart.levels
    bars = [("Before", max(low, 0), chart.before, GREY, words.number(chart.before))]
    for (name, step), start in zip(chart.steps, levels, strict=False):
        colour = VERMILION if step > 0 else BLUE if step else GREY
        bars.append((_short(name), start, start + step, colour, changes.signed(step, chart.before, chart.after)))
    bars.append(("After", max(low, 0), chart.after, GREY, words.number(chart.after)))
    left, down = round(14 + _CHARACTER_WIDTH * max(len(bar[0]) for bar in bars)), _ROW * len(bars)
    across = _WIDTH - left - _FIGURES

    def at(amount: float) -> float:
        return round(across * (amount - low) / (high - low), 1)

    shapes = []
    for value, text in ticks(low, high, log=False, most=6):
        tick = Markup('<path class="grid" d="M{0} 0v{1}"/><text x="{0}" y="{2}">{3}</text>')
        shapes.append(tick.format(at(value), down, down + 17, text))
    for row, (name, start, end, colour, text) in enumerate(bars):
        top, (first, last) = row * _ROW + (_ROW - _BAR) / 2, sorted((at(start), at(end)))
        bar = Markup('<rect x="{}" y="{}" width="{:.1f}" height="{}" fill="{}"/>')
        shapes.append(bar.format(first, top, max(last - first, 1), _BAR, colour))
        if row + 1 < len(bars):
            shapes.append(Markup('<path class="axis" d="M{} {}v{}"/>').format(at(end), top + _BAR, _ROW - _BAR))
        for x, shown in ((-8, name), (across + _FIGURES, text)):
            shapes.append(Markup('<text class="y" x="{}" y="{}">{}</text>').format(x, top + 13, shown))
    label = _short(chart.label) + ("; the axis does not start at 0" if low > 0 else "")
    return Markup(
        '<svg class="chart" viewBox="{} 0 {} {}" role="img" aria-label="Waterfall chart: {}">{}'
        '<path class="axis" d="M0 {}h{}"/><text x="{}" y="{}">{}</text></svg>'
    ).format(
        -left, _WIDTH, down + _AXIS, chart.title, Markup().join(shapes), down, across, across / 2, down + 36, label
    )


def _short(text: str) -> str:
    """Cut in the middle, since Basel's names begin alike."""
    text, half = words.visible(text), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"
