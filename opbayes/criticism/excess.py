"""The mean excess of the losses: a straight rising line for a Pareto or GPD tail, and a bending one for a lighter."""

from dataclasses import dataclass

import numpy as np

from opbayes.domains import Array
from opbayes.records import Record

_POINTS, _FEWEST_ABOVE = 60, 3


@dataclass(frozen=True)
class MeanExcess(Record):
    """The mean amount by which the `count` losses above each threshold exceed it."""

    threshold: tuple[float, ...]
    observed: tuple[float, ...]
    count: tuple[int, ...]


def mean_excess(losses: Array) -> MeanExcess:
    if losses.size <= _FEWEST_ABOVE:
        return MeanExcess((), (), ())
    ordered = np.sort(losses)
    ranks = np.geomspace(_FEWEST_ABOVE + 1, losses.size, _POINTS).round().astype(int)
    thresholds = np.unique(ordered[-ranks])
    counts = losses.size - np.searchsorted(ordered, thresholds, side="right")
    thresholds, counts = thresholds[counts >= _FEWEST_ABOVE], counts[counts >= _FEWEST_ABOVE]
    excess = np.cumsum(ordered[::-1])[counts - 1] / counts - thresholds
    return MeanExcess(tuple(thresholds.tolist()), tuple(excess.tolist()), tuple(counts.tolist()))
