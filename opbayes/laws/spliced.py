"""A loss is large, and follows a family; or it is one of the observed small ones."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from opbayes.domains import Array, Numbers, Values
from opbayes.laws.base import SizeLaw
from opbayes.laws.parameters import Parameter

SHARE = Parameter("tail_share", "share")


class Body:
    """The losses below `end`, each equally likely. Without any, a loss is taken to be `end`."""

    def __init__(self, losses: Array, end: float) -> None:
        self.size = losses.size
        self.losses = np.sort(losses) if losses.size else np.array([end])

    def mean(self) -> float:
        return float(self.losses.mean())

    def standard_error(self) -> float | None:
        """Of the mean. Capital leaves it out."""
        return float(self.losses.std(ddof=1)) / math.sqrt(self.size) if self.size > 1 else None

    def sf(self, x: Numbers) -> Array:
        return 1 - np.searchsorted(self.losses, x, side="right") / self.losses.size

    def isf(self, q: Numbers) -> Array:
        """The least x with P(X > x) ≤ q."""
        larger = np.clip(np.floor(q * self.losses.size), 0, self.losses.size - 1).astype(np.intp)
        return self.losses[-1 - larger]

    def limited_moment(self, x: Numbers, order: int) -> Array:
        below = np.searchsorted(self.losses, x, side="right")
        rest = (self.losses.size - below) * np.minimum(x, self.losses[-1]) ** order
        return (self._power_sums[order - 1][below] + rest) / self.losses.size

    @cached_property
    def _power_sums(self) -> list[Array]:
        return [np.append(0, np.cumsum(self.losses**order)) for order in (1, 2)]


class SplicedLaw(SizeLaw):
    """P(X > x) = tail_share · P(a loss of `tail` > x) + (1 − tail_share) · P(a loss of `body` > x)."""

    body: Body

    @property
    @abstractmethod
    def tail(self) -> SizeLaw: ...

    def log_sf(self, x: Numbers, p: Values) -> Array:
        share = p[SHARE.name]
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(share) + self.tail.log_sf(x, p), np.log((1 - share) * self.body.sf(x)))

    def isf(self, q: Numbers, p: Values) -> Array:
        share = p[SHARE.name]
        return np.where(q < share, self.tail.isf(np.minimum(q / share, 1), p), self.body.isf((q - share) / (1 - share)))

    def log_mean_excess(self, x: float, p: Values) -> Array:
        share, small = p[SHARE.name], self.body.mean() - self.body.limited_moment(x, 1)
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(share) + self.tail.log_mean_excess(x, p), np.log((1 - share) * max(small, 0)))

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        share = p[SHARE.name]
        return share * self.tail.limited_moment(x, order, p) + (1 - share) * self.body.limited_moment(x, order)
