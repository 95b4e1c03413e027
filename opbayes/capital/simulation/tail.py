"""Weighted years that are aimed at one point of a cell's tail, over all the candidates of its severity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from opbayes.capital.simulation.weighted import Estimator, WeightedYears
from opbayes.capital.simulation.years import Years
from opbayes.domains import Array

_FEWEST_YEARS = 64  # of a candidate in a replicate
_MOVES = np.geomspace(1e-5, 30, 22)  # of log x


class Tail:
    """Years aimed at the losses beyond `x`, which are exceeded with about the probability `tail`."""

    def __init__(self, candidates: Sequence[WeightedYears], x: float, tail: float, others: Sequence[Estimator]) -> None:
        self._candidates = [one for one in candidates if one.weight > 1e-6 * tail]
        estimators: list[Estimator] = [partial(Years.exceedance, x=x), *others]
        self._pilots = [one.aim(estimators) for one in self._candidates]
        parts = np.array([[estimator(pilot).mean() for estimator in estimators] for pilot in self._pilots])
        self._shares = (parts / np.maximum(parts.sum(axis=0), 1e-300)).max(axis=1)
        self.years, self.effective_years = 0, 0.0

    def estimates(self, estimators: Sequence[Estimator], replicates: int, size: int) -> Array:
        """By estimator and replicate. The candidates of an average share `size` by their part in the tail."""
        found, sums = np.zeros((len(estimators), replicates)), np.zeros(3)
        for candidate, share in zip(self._candidates, self._shares, strict=True):
            own, batches = 2 ** math.ceil(math.log2(max(min(share, 1) * size, _FEWEST_YEARS))), []
            for years in candidate.replicates(replicates, own):
                batches.append([estimator(years).reshape(-1, own).mean(axis=1) for estimator in estimators])
                sums += years.weight.size, years.weight.sum() / own, years.weight @ years.weight / own**2
            found += np.hstack(batches)
        self.years, self.effective_years = int(sums[0]), float(sums[1] ** 2 / max(sums[2], 1e-300))
        return found

    def move(self, x: float, factor: float) -> float:
        """About how far log x must move for P(L > x) to change by `factor`; infinite if no move is enough."""
        if not 0 < factor < math.inf:
            return math.inf
        start, wanted, sign = self._sf(x), abs(math.log(factor)), 1 if factor < 1 else -1

        def change(i: int) -> float:
            return max(sign * math.log(start / self._sf(x * math.exp(sign * _MOVES[i]))), 1e-300)

        low, high = 0, _MOVES.size - 1
        if (at_high := change(high)) < wanted:
            return math.inf
        if (at_low := change(low)) >= wanted:
            return _MOVES[0]
        while high - low > 1:
            if (found := change(middle := (low + high) // 2)) < wanted:
                low, at_low = middle, found
            else:
                high, at_high = middle, found
        return float(np.interp(wanted, [at_low, at_high], _MOVES[[low, high]]))

    def approximation_error(self, x: float) -> float:
        """How far the Gamma sum of a busy year's small losses may move a quantile near x.

        The sum's third cumulant is off by less than twice its variance times its largest loss, and that moves the
        quantile by its product with the tail's curvature. Where the losses tie, the sum also smooths over steps.
        """
        weights = [pilot.exceedance(x) for pilot in self._pilots]
        total, found = max(sum(each.sum() for each in weights), 1e-300), np.zeros(3)
        for pilot, each in zip(self._pilots, weights, strict=True):
            if (busy := pilot.small_count > 0).any():
                before, largest = np.minimum(pilot.others[-3:-1, busy] / x, 1)
                sd = np.minimum(np.sqrt(np.nan_to_num(pilot.small_variance[busy])) / x, 1)
                step = np.minimum(largest, sd)
                found += np.array([largest * sd**2, step, step * (before == largest)]) @ each[busy] / total
        if not found[1]:
            return 0.0
        slope = max(0.5 / self.move(x, math.exp(0.5)), 1)
        return x * float(min(found[0] * (slope + 2) ** 3 / (3 * slope), 2 * found[1]) + found[2] / 2)

    def _sf(self, x: float) -> float:
        return max(sum(float(pilot.exceedance(x).mean()) for pilot in self._pilots), 1e-200)
