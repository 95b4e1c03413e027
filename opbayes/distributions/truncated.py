"""A law restricted to an interval, accurate however little mass the interval keeps."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from opbayes import domains
from opbayes.distributions.base import Distribution, Tabulated
from opbayes.distributions.table import DensityTable
from opbayes.domains import Array
from opbayes.errors import InputError


class LogConcave(Distribution):
    """A law that is log-concave, with its peak at 0, in a coordinate u. That is all that truncation needs."""

    @abstractmethod
    def mode(self) -> float: ...

    @abstractmethod
    def _to_coordinate(self, x: Array) -> Array: ...

    @abstractmethod
    def _from_coordinate(self, u: Array) -> Array: ...

    @abstractmethod
    def _log_shape(self, u: Array) -> Array:
        """The log density of u, less its value at the peak."""

    @abstractmethod
    def _log_area(self) -> float:
        """log ∫ exp(`_log_shape`)."""

    def _width(self) -> float:
        return 1.0

    def _size_biased(self, order: float) -> LogConcave | None:
        """The law with density ∝ x^order · pdf, offered where a table would miss a power tail's moments."""
        return None

    def truncate(self, low: float | None = None, high: float | None = None) -> Distribution:
        bounds = intersect(self, low, high)
        return self if bounds == self.support() else Truncated(self, *bounds)


def intersect(law: Distribution, low: float | None, high: float | None) -> tuple[float, float]:
    """The part of the law's support between the bounds."""
    low = -math.inf if low is None or low == -math.inf else domains.finite("low", low)
    high = math.inf if high is None or high == math.inf else domains.finite("high", high)
    if low >= high:
        raise InputError(f"low ({low:g}) must be below high ({high:g})")
    start, end = law.support()
    if low >= end or high <= start:
        raise InputError(f"{law!r} has no mass between low = {low:g} and high = {high:g}; move the bounds")
    return max(low, start), min(high, end)


class Truncated(Tabulated):
    """The density of `base` divided by P(low ≤ X ≤ high), on that interval. Made by `base.truncate(low, high)`."""

    family = "truncated"
    base: LogConcave
    low: float
    high: float

    def __init__(self, base: LogConcave, low: float, high: float) -> None:
        vars(self).update(base=base, low=low, high=high)

    @property
    def log_mass(self) -> float:
        """The log of the probability that `base` gives to the interval."""
        return self._table.log_area - self.base._log_area()

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def mode(self) -> float:
        return min(max(self.base.mode(), self.low), self.high)

    def mean(self) -> float:
        mean = self._power_tail_moment(1)
        return self._tabulated_moments()[0] if mean is None else mean

    def var(self) -> float:
        second = self._power_tail_moment(2)
        if second is None:
            return self._tabulated_moments()[1]
        return second if math.isinf(second) else second - self.mean() ** 2

    def truncate(self, low: float | None = None, high: float | None = None) -> Distribution:
        return self.base.truncate(*intersect(self, low, high))

    def describe(self) -> dict[str, Any]:
        return {**self.base.describe(), **self._parameters()}

    def _power_tail_moment(self, order: int) -> float | None:
        if math.isfinite(self.high):
            return None
        whole = self.base.mean() if order == 1 else self.base.var() + self.base.mean() ** 2
        if math.isinf(whole):
            return whole
        biased = self.base._size_biased(order)
        if biased is None:
            return None
        part = biased.truncate(self.low, self.high)
        assert isinstance(part, Truncated)
        return whole * math.exp(part.log_mass - self.log_mass)

    def _parameters(self) -> dict[str, float]:
        pairs = zip(("low", "high"), self.support(), self.base.support(), strict=True)
        return {name: bound for name, bound, natural in pairs if bound != natural}

    def _logpdf(self, x: Array) -> Array:
        return self.base.logpdf(x) - self.log_mass

    @cached_property
    def _table(self) -> DensityTable:
        with np.errstate(divide="ignore"):
            low, high = self._to_coordinate(np.array(self.support()))
        return DensityTable.around_peak(self.base._log_shape, min(max(0, low), high), self.base._width(), (low, high))

    def _to_coordinate(self, x: Array) -> Array:
        return self.base._to_coordinate(x)

    def _from_coordinate(self, u: Array) -> Array:
        return self.base._from_coordinate(u)

    def __repr__(self) -> str:
        return f"{self.base!r}.truncate({', '.join(f'{k}={v:.10g}' for k, v in self._parameters().items())})"


def untruncated(law: Distribution) -> Distribution:
    return law.base if isinstance(law, Truncated) else law
