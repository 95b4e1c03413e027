"""Coordinates in which a parameter is nearly standard normal, however narrow its sources make it.

A parameter's link is its logarithm if it is positive, and otherwise itself. A frame only changes variables.
A poor one makes a sampler or an integral slower, and never changes the answer.
`xp` is NumPy, or PyTensor's tensor module.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from opbayes.distributions.axis import Axis
from opbayes.distributions.base import Distribution
from opbayes.domains import Array

Tensor: TypeAlias = Any
"""A number, an array, or a PyTensor variable."""


class View(NamedTuple):
    """A normal approximation to what one source says of a parameter's link."""

    centre: Tensor
    precision: Tensor

    def blurred(self, sd: Tensor) -> View:
        """With a further error of this size."""
        return View(self.centre, self.precision / (1 + self.precision * sd**2))


def pooled(*views: View) -> View:
    precision = sum(view.precision for view in views)
    return View(sum(view.centre * view.precision for view in views) / precision, precision)


def link_of(x: Tensor, logarithmic: bool, xp: ModuleType = np) -> Tensor:
    with np.errstate(divide="ignore"):
        return xp.log(x) if logarithmic else x


def view_of(quantiles: Array, logarithmic: bool) -> View:
    """From the quantiles at the normal scores −1, 0 and 1."""
    low, middle, high = link_of(np.maximum(quantiles, 1e-300) if logarithmic else quantiles, logarithmic)
    return View(float(middle), float(max((high - low) / 2, 1e-12) ** -2))


def prior_view(law: Distribution, logarithmic: bool) -> View:
    return view_of(law.from_score(np.array([-1.0, 0.0, 1.0])), logarithmic)


def link_axis(law: Distribution, logarithmic: bool) -> Axis:
    """The range of the link."""
    return Axis(*map(float, link_of(np.array(law.support()), logarithmic)))


@dataclass(frozen=True)
class Frame:
    """Which bounds a link has. Its `Axis` coordinate is a centre plus a width times the score."""

    has_low: bool
    has_high: bool

    @classmethod
    def of(cls, axis: Axis) -> Frame:
        return cls(math.isfinite(axis.low), math.isfinite(axis.high))

    def place(self, view: View, low: Tensor, high: Tensor, xp: ModuleType = np) -> tuple[Tensor, Tensor]:
        """The coordinate's centre and width, where the link is the view's normal law cut at the bounds."""
        sd = 1 / xp.sqrt(view.precision)
        if not (self.has_low or self.has_high):
            return view.centre, sd
        centre = width = 0.0
        for sign, bound, present in ((1, low, self.has_low), (-1, high, self.has_high)):
            if present:
                gap = _mean_gap(sign * (view.centre - bound) / sd, xp)
                centre, width = centre + sign * xp.log(sd * gap), width + 1 / (1 + gap)
        return centre, width


def _mean_gap(inside: Tensor, xp: ModuleType) -> Tensor:
    """About the mean distance from the bound, in sds, of a normal law whose centre lies this far inside it."""
    far = (xp.abs(inside) + xp.sqrt(inside**2 + 4)) / 2
    return xp.where(inside > 0, far, 1 / far)
