"""Waterfall charts of a comparison. Their bars lie on their side, so that names have room."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

from markupsafe import Markup

from opbayes.analysis.changes import BankComparison
from opbayes.analysis.changes.causes import CellChange
from opbayes.report import changes, words
from opbayes.report.charts.description import BLUE, GREY, VERMILION
from opbayes.report.draw_svg import ticks

_WIDTH, _ROW, _BAR, _FIGURES, _AXIS = 900, 27, 17, 96, 42
_CHARACTER_WIDTH, _LONGEST_NAME = 6.6, 66
_MOST_CELLS = 10
_VISIBLE = 0.2  # of the largest amount; where the steps span less, the axis is cut


@dataclass(frozen=True)
class Waterfall:
    title: str
    label: str
    before: float
    steps: list[tuple[str, float]]
    after: float

    @property
    def levels(self) -> list[float]:
        return list(itertools.accumulate((step for _, step in self.steps), initial=self.before))

    @property
    def limits(self) -> tuple[float, float]:
        low, high = min(self.levels), max(self.levels)
        if 1e-9 * high < (span := high - low) < _VISIBLE * high:
            return low - span / 2, high + span / 20
        return min(low, 0), 1.02 * high or 1


def waterfalls(comparison: BankComparison) -> list[Waterfall]:
    """By cause, and by cell where several moved. They leave out the cells with an infinite VaR."""
    cells = {name: cell for name, cell in comparison.cells.items() if math.isfinite(cell.before + cell.after)}
    added, removed = _finite(comparison.added), _finite(comparison.removed)
    moves = {name: cell.after - cell.before for name, cell in cells.items() if cell.change}
    moves |= {f"{name} (added)": var for name, var in added.items()}
    moves |= {f"{name} (removed)": -var for name, var in removed.items()}
    causes = _causes(list(cells.values()))
    causes += [("Added cells", sum(added.values()))] * bool(added)
    causes += [("Removed cells", -sum(removed.values()))] * bool(removed)
    if comparison.total is None or not (cells or added or removed):
        return []
    before = sum(cell.before for cell in cells.values()) + sum(removed.values())
    after = sum(cell.after for cell in cells.values()) + sum(added.values())
    label = changes.measure(comparison)
    apart = (
        "" if math.isfinite(comparison.total.before + comparison.total.after) else ", without those that are infinite"
    )
    found = [Waterfall(f"The sum of the VaRs by cause{apart}", label, before, causes, after)]
    if len(moves) > 1:
        found.append(Waterfall(f"The sum of the VaRs by cell{apart}", label, before, _largest(moves), after))
    return found


def draw(chart: Waterfall) -> Markup:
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


def _finite(cells: Mapping[str, float | None]) -> dict[str, float]:
    return {name: var for name, var in cells.items() if var and math.isfinite(var)}


def _causes(cells: list[CellChange]) -> list[tuple[str, float]]:
    return [
        ("Frequency", sum(cell.frequency for cell in cells)),
        ("Severity", sum(cell.severity for cell in cells)),
        ("The rest", sum(cell.other or 0 for cell in cells)),
    ]


def _largest(moves: Mapping[str, float]) -> list[tuple[str, float]]:
    """The largest moves, rises before falls, and then the others as one."""
    ordered = sorted(moves.items(), key=lambda move: -abs(move[1]))
    shown = len(ordered) if len(ordered) <= _MOST_CELLS + 1 else _MOST_CELLS
    steps, others = sorted(ordered[:shown], key=lambda move: -move[1]), ordered[shown:]
    return steps + [(f"{len(others):,} other cells", sum(step for _, step in others))] * bool(others)


def _short(text: str) -> str:
    """Cut in the middle, since Basel's names begin alike."""
    text, half = words.visible(text), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"
