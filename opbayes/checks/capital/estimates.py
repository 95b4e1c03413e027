"""Holds printed figures against estimates that come in independent replicates.

A first sample clears most right figures. If it doubts one, a fresh sample six times as large decides alone, at the full
false-alarm limit. So a right figure fails no more often than that limit allows, and a wrong one shows at the first
sample's lower limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy import special

from opbayes.domains import Array
from opbayes.verdicts import POWER, SAFETY_FACTOR

Sampler = Callable[[int, int], Array]
"""Takes a number of replicates and their size. Returns estimates by figure, side and replicate."""

REPLICATES = 16
DOUBT = 0.002
"""How often the first sample doubts a right figure."""
_MORE_REPLICATES, _LARGER = 3, 2


@dataclass(frozen=True)
class Bounds:
    """The first side's true value is at least `least`, and the second's at most `most`. The sides may be the same."""

    least: float
    most: float

    @classmethod
    def around(cls, value: float, allowance: float) -> Bounds:
        return cls(value * (1 - allowance), value * (1 + allowance))


@dataclass(frozen=True)
class Outcome:
    """`lowest` to `highest` would agree. A true value outside `shown` would have failed, with the stated power.

    `sides` are the least that the first side's true value is, and the most that the second's is.
    """

    estimate: float
    standard_error: float
    lowest: float
    highest: float
    shown: tuple[float, float]
    sides: tuple[float, float]

    @property
    def passed(self) -> bool:
        return self.lowest <= self.estimate <= self.highest


def compare(expected: Sequence[Bounds], sampler: Sampler, size: int, false_alarm: float) -> list[Outcome]:
    """Right figures all pass, but for `false_alarm`."""
    chance = false_alarm / (SAFETY_FACTOR * len(expected))
    doubt = -special.stdtrit(REPLICATES - 1, max(DOUBT, chance) / 2)
    proof = -special.stdtrit(_MORE_REPLICATES * REPLICATES - 1, chance / 2)
    margin, gain = special.stdtrit(REPLICATES - 1, POWER), math.sqrt(_MORE_REPLICATES * _LARGER)
    shown = max(doubt + margin, (proof + margin) / gain)
    found = [_outcome(*pair, doubt, shown) for pair in zip(expected, sampler(REPLICATES, size), strict=True)]
    if all(outcome.passed for outcome in found):
        return found
    second = sampler(_MORE_REPLICATES * REPLICATES, _LARGER * size)
    return [_outcome(*pair, proof, max(shown * gain, proof)) for pair in zip(expected, second, strict=True)]


def _outcome(bounds: Bounds, sides: Array, limit: float, shown: float) -> Outcome:
    scale = max(float(sides.max()), 1e-300)
    first, second = (scale * (sides / scale).mean(axis=1)).tolist()
    below, above = (scale * (sides / scale).std(axis=1, ddof=1) / math.sqrt(sides.shape[1])).tolist()
    nearest = min(max((bounds.least + bounds.most) / 2, second), first)
    lowest, highest = max(bounds.least - limit * below, 0.0), float(bounds.most + limit * above)
    unseen = max(bounds.least - shown * below, 0.0), float(bounds.most + shown * above)
    return Outcome(
        nearest, max(below, above), float(lowest), highest, unseen, (first - limit * below, second + limit * above)
    )
