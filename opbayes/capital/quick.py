"""VaRs to 1%, for comparing many models of one cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opbayes.capital.annual import Cell
from opbayes.capital.counts import Counts
from opbayes.capital.cover.layers import Cover
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import QUICK
from opbayes.capital.parameters import Parameters
from opbayes.capital.settings import CapitalSettings
from opbayes.capital.sizes import Sizes
from opbayes.distributions.quadrature.grid import Grid
from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.models import AveragedSeverity, Frequency, Severity
from opbayes.models.averaging.average import NEGLIGIBLE_WEIGHT
from opbayes.models.solution import on_grid

ACCURACY = 0.01

Mixture = Sequence[tuple[float, Sizes]]


@dataclass(frozen=True)
class QuickVaR:
    value: float
    shares: Array | None  # of the chance of exceeding it, by severity; None where it is 0 or infinite


class Pricing:
    """One cell's VaR, after its cap, with either of its models exchanged. A `grid` saves solving that model again."""

    def __init__(self, cell: Cell, settings: CapitalSettings) -> None:
        self.cell, self.settings = cell, settings

    def sizes(self, severity: Severity, grid: Grid | None = None) -> Sizes:
        return Sizes(severity, {}, self.settings.floor, grid or on_grid(severity.tail), Cover.kept(self.cell.cap))

    def with_frequency(self, frequency: Frequency, grid: Grid | None = None) -> float:
        counts = Counts(Parameters(frequency, {}, self.settings.floor, grid or on_grid(frequency)))
        return self._solve(counts, self._own_sizes).value

    def with_severity(self, severity: Severity | AveragedSeverity, grid: Grid | None = None) -> float:
        return self.with_sizes(
            self._own_sizes if severity is self.cell.severity else self._mixture(severity, grid)
        ).value

    def with_sizes(self, mixture: Mixture) -> QuickVaR:
        return self._solve(self._own_counts, mixture)

    @cached_property
    def _own_counts(self) -> Counts:
        return Counts(Parameters(self.cell.frequency, {}, self.settings.floor))

    @cached_property
    def _own_sizes(self) -> Mixture:
        return self._mixture(self.cell.severity, None)

    def _mixture(self, severity: Severity | AveragedSeverity, grid: Grid | None) -> Mixture:
        if not isinstance(severity, AveragedSeverity):
            return [(1.0, self.sizes(severity, grid))]
        pairs = zip(severity.weights.tolist(), severity.scored, strict=True)
        return [(weight, self.sizes(one.model, one.grid)) for weight, one in pairs if weight > NEGLIGIBLE_WEIGHT]

    def _solve(self, counts: Counts, mixture: Mixture) -> QuickVaR:
        compound, tail = Compound(counts, mixture), 1 - self.settings.level
        found = solver.quantile([compound], tail, QUICK)
        if found.window is None:
            return QuickVaR(found.value, None)
        if found.error > ACCURACY * found.value:
            raise NumericalError(f"its VaR of about {found.value:.2g} is not sure to {ACCURACY:.0%}")
        chances = compound.weights * np.maximum(found.window.by_component(found.value), 0)
        return QuickVaR(found.value, chances / max(chances.sum(), 1e-300))
