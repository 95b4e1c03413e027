"""What a cap or insurance leaves of one loss, and the law of that."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opbayes.capital.cover.terms import Insurance
from opbayes.domains import Array, Numbers, Values
from opbayes.laws.base import SizeLaw

_BISECTIONS = 50


class Layers:
    """The parts of a loss that lie within some rising spans, added up. That never falls as the loss grows."""

    def __init__(self, *spans: tuple[float, float]) -> None:
        self.spans: list[tuple[float, float, float]] = []  # each with the sum of the widths below it
        self.most = 0.0
        for low, high in spans:
            if high > low:
                self.spans.append((low, high, self.most))
                self.most += high - low

    def __call__(self, loss: Numbers) -> Array:
        return sum((np.clip(loss, low, high) - low for low, high, _ in self.spans), np.zeros(np.shape(loss)))

    def largest_loss(self, amount: Numbers) -> Array:
        """Of those that leave no more than `amount`, which is 0 or more."""
        loss = np.full(np.shape(amount), np.inf)
        for low, high, below in reversed(self.spans):
            loss = np.where(amount < below + (high - low), low + (amount - below), loss)
        return loss

    def gaps(self) -> Iterator[tuple[float, float, float]]:
        """The stretches of losses that all leave the same amount: their ends, and that amount."""
        start = 0.0
        for low, high, below in (*self.spans, (math.inf, math.inf, self.most)):
            if low > start:
                yield start, low, below
            start = high


@dataclass(frozen=True)
class Cover:
    """Each loss meets one of these layers, with its probability."""

    branches: tuple[tuple[float, Layers], ...]

    @classmethod
    def kept(cls, cap: float | None, insurance: Insurance | None = None) -> Cover | None:
        """What the bank keeps, leaving any annual limit aside. None where that is the whole loss."""
        top = math.inf if cap is None else cap
        if insurance is None:
            return None if cap is None else cls(((1.0, Layers((0, top))),))
        low, high = layer(cap, insurance)
        return cls._either(insurance.probability, Layers((0, low), (high, top)), Layers((0, top)))

    @classmethod
    def paid(cls, cap: float | None, insurance: Insurance) -> Cover:
        """What the insurer pays on one loss."""
        low, high = layer(cap, insurance)
        if insurance.annual_limit is not None:
            high = min(high, low + insurance.annual_limit)
        return cls._either(insurance.probability, Layers((low, high)), Layers())

    @classmethod
    def _either(cls, probability: float, paid: Layers, unpaid: Layers) -> Cover:
        return cls(tuple(pair for pair in ((probability, paid), (1 - probability, unpaid)) if pair[0]))

    @property
    def bounded(self) -> bool:
        return all(layers.most < math.inf for _, layers in self.branches)

    def atoms(self, threshold: float) -> Array:
        """The amounts that a whole stretch of the losses above `threshold` leave."""
        gaps = (gap for _, layers in self.branches for gap in layers.gaps())
        return np.unique([amount for _, end, amount in gaps if end > threshold])


def layer(cap: float | None, insurance: Insurance) -> tuple[float, float]:
    """The two ends of the part of a loss that is insured."""
    top, width = (math.inf if x is None else x for x in (cap, insurance.limit))
    return min(insurance.deductible, top), min(insurance.deductible + width, top)


class CoveredLaw(SizeLaw):
    """The law of what a cover leaves of a loss."""

    def __init__(self, law: SizeLaw, cover: Cover) -> None:
        super().__init__(min(float(layers(law.threshold)) for _, layers in cover.branches))
        self._law, self._branches, self._bounded, self.parameters = law, cover.branches, cover.bounded, law.parameters

    def log_sf(self, x: Numbers, p: Values) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._sf(x, p))

    def isf(self, q: Numbers, p: Values) -> Array:
        loss = self._law.isf(q, p)
        low, *others = (layers(loss) for _, layers in self._branches)
        if not others:
            return low
        low, high = np.minimum(low, others[0]), np.minimum(np.maximum(low, others[0]), np.finfo(float).max / 2)
        for _ in range(_BISECTIONS):
            middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
            beyond = self._sf(middle, p) > q
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        return high

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        total = 0 * self._law.limited_moment(np.minimum(x, 1.0), 1, p)
        for chance, layers in self._branches:
            for low, high, below in layers.spans:
                end = np.clip(low + (x - below), low, high)
                part = self._between(low, end, order, p)
                if order == 2 and low > below:
                    part = part - 2 * (low - below) * self._between(low, end, 1, p)
                total = total + chance * part
        return total

    def log_mean_excess(self, x: float, p: Values) -> Array:
        """Without a cap, a mean beyond floating point dwarfs the insurance."""
        if ((logs := super().log_mean_excess(x, p)) < np.inf).all() or self._bounded:
            return logs
        return np.where(logs < np.inf, logs, self._law.log_mean_excess(x, p))

    def atom_masses(self, amounts: Array, p: Values) -> Array:
        """By node and amount, for a law that has no atoms of its own."""
        masses = 0 * self._survival(amounts[None], p)
        for chance, layers in self._branches:
            for start, end, amount in layers.gaps():
                masses = masses + chance * (amounts == amount) * (self._survival(start, p) - self._survival(end, p))
        return masses

    def _between(self, low: float, high: Numbers, order: int, p: Values) -> Array:
        upper = self._law.limited_moment(high, order, p)
        return np.maximum(upper - self._law.limited_moment(low, order, p), 0) if low else upper

    def _sf(self, x: Numbers, p: Values) -> Array:
        amount = np.maximum(x, 0)
        each = [chance * self._survival(layers.largest_loss(amount), p) for chance, layers in self._branches]
        return np.where(np.less(x, 0), 1.0, sum(each))

    def _survival(self, loss: Numbers, p: Values) -> Array:
        finite = np.isfinite(loss)
        with np.errstate(divide="ignore"):
            return finite * np.exp(self._law.log_sf(np.where(finite, loss, self._law.threshold), p))
