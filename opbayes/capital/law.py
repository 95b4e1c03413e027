"""The figures of one annual loss, each computed once. `AnnualLoss` checks the input and warns."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from opbayes.capital import moments
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import PRECISE, ROUGH, starting_resolution
from opbayes.capital.inversion.table import QuantileTable, tabulate
from opbayes.domains import Array

_EXCESS_ERROR = 2e-5  # of the VaR, in the expected shortfall


class LossLaw:
    def __init__(self, compound: Compound) -> None:
        self.compound = compound
        self._quantiles: dict[float, solver.Quantile] = {}
        self._last: dict[float, solver.Quantile] = {}  # with its window; only one is kept, since it can be large

    def quantile(self, level: float) -> solver.Quantile:
        if level not in self._quantiles:
            found = self._with_window(level)
            self._quantiles[level] = solver.Quantile(found.value, found.error)
        return self._quantiles[level]

    def shortfall(self, level: float) -> moments.Moment:
        if math.isinf(self.mean.value):
            return self.mean
        var, tail = self._with_window(level), 1 - level
        if (self.compound.has_atoms or not var.error) and var.window is not None:
            var = replace(var, window=solver.for_excess(var.window, var.value, tail, _EXCESS_ERROR * tail * var.value))
        return moments.expected_shortfall(self.compound, tail, var, self.mean)

    def excess(self, x: float, allowed: float) -> moments.Moment:
        """E(L − x)⁺ for an x above 0, with the series' error within `allowed`."""
        cell, at = self.compound, solver.Quantile(x, 0.0)
        # An excess is smoother in the parameters than a probability, so the nodes for a rough one will do.
        window = solver.probability(cell, x, 1e-8, starting_resolution([cell], PRECISE.fineness), ROUGH).window
        found = moments.expected_shortfall(
            cell, 1.0, replace(at, window=solver.for_excess(window, x, 1e-8, allowed)), self.mean
        )
        return replace(found, value=found.value - x, implausible=0.0)

    @cached_property
    def mean(self) -> moments.Moment:
        return moments.mean(self.compound)

    @cached_property
    def table(self) -> QuantileTable:
        return tabulate(self.compound)

    def sf(self, x: Array) -> tuple[Array, list[float]]:
        """P(L > x), and the points at which it is rough."""
        cell = self.compound
        result = np.where(x < 0, 1.0, np.where(x == math.inf, 0.0, cell.any_loss))
        inside = ((x > cell.threshold) | ((x == cell.threshold) & (x > 0) & cell.has_atoms)) & (x < math.inf)
        points, places = np.unique(np.clip(x[inside], solver.SMALLEST, solver.LARGEST), return_inverse=True)
        found, rough = np.empty(points.size), []
        last: solver.Probability | None = None
        for i, point in enumerate(points.tolist()):
            if last is None or (survival := solver.reuse(last, point)) is None:
                last = solver.probability(cell, point, 1e-8, starting_resolution([cell], PRECISE.fineness), PRECISE)
                survival = last.survival
                rough += [] if last.accurate else [point]
            found[i] = survival.probability
        result[inside] = np.minimum.accumulate(np.clip(found, 0, cell.any_loss))[places]
        return result, rough

    def _with_window(self, level: float) -> solver.Quantile:
        if level not in self._last:
            self._last = {level: solver.quantile([self.compound], 1 - level)}
        return self._last[level]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_last": {}}
