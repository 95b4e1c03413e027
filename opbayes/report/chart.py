"""What a chart shows, apart from how it is drawn. The page's SVG and matplotlib both draw from this."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opbayes.analysis.content import Number
from opbayes.domains import Array

# Okabe and Ito's palette, which readers with any colour blindness can tell apart.
BLUE, ORANGE, GREEN, PURPLE, VERMILION, SKY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"
INK, GREY = "#222222", "#7a828a"
SOLID, DASHED, DOTTED, DASH_DOTTED = (), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5)
SERIES = ((BLUE, SOLID), (VERMILION, DASHED), (GREEN, DASH_DOTTED), (PURPLE, DOTTED), (ORANGE, SOLID), (SKY, DASHED))
"""Lines differ in their dashes too, for print without colour."""
BAND_OPACITY, LINE_WIDTH = 0.2, 1.7
SIZED_OPACITY, RING_SIZE = 0.7, 20

Values = Number | None | Sequence[Number | None] | Sequence[Sequence[float]] | Array


@dataclass(frozen=True)
class Mark:
    """A band lies between `base` and `y`. Points that cannot be placed, such as None or infinity, are left out."""

    kind: Literal["line", "points", "rings", "band"]
    x: Values
    y: Values
    colour: str
    label: str = ""
    dashes: tuple[float, ...] = SOLID
    base: Values = None
    sizes: Array | None = None  # the diameter of each point, in pixels


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    x_log: bool = False
    y_log: bool = False
    whole_x: bool = False
    y_range: tuple[float, float] | None = None

    def placed(self, mark: Mark) -> tuple[Array, Array, Array]:
        """The mark's x, y and base, with NaN where the axes have no place for a value."""
        base = mark.y if mark.base is None else mark.base
        x, y, base = np.broadcast_arrays(numbers(mark.x), numbers(mark.y), numbers(base))
        return _usable(x, self.x_log), _usable(y, self.y_log), _usable(base, self.y_log)

    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        columns = [self.placed(mark) for mark in self.marks]
        x = np.concatenate([[], *(column[0] for column in columns)])
        y = np.concatenate([[], *(values for column in columns for values in column[1:])])
        return _padded(x, self.x_log, 0.03), self.y_range or _padded(y, self.y_log, 0.06)


def numbers(values: Values) -> Array:
    """Reads a results record's "inf" too, and None as NaN."""
    return np.atleast_1d(np.array(values, dtype=float))


def steps(edges: Values, heights: Values) -> tuple[Array, Array]:
    """The outline of a histogram."""
    return np.repeat(numbers(edges), 2)[1:-1], np.repeat(numbers(heights), 2)


def _usable(values: Array, log: bool) -> Array:
    return np.where((np.abs(values) < 1e250) & ((values > 1e-250) | (not log)), values, np.nan)


def _padded(values: Array, log: bool, margin: float) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    values = np.log10(values) if log else values
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    room = (
        margin * (high - low) if high - low > 1e-12 * abs(high) else 1.0 if log or abs(high) < 1e6 else abs(high) / 10
    )
    low, high = low - room, high + room
    return (10.0**low, 10.0**high) if log else (float(low), float(high))
