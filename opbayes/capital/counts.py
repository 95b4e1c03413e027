"""Next year's number of losses, as capital sees it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from opbayes.capital.intensity import intensity_map
from opbayes.capital.nodes import Nodes, ScoreMap
from opbayes.capital.parameters import Parameters
from opbayes.domains import Array, ComplexArray, Numbers
from opbayes.errors import InputError
from opbayes.models import Frequency
from opbayes.models.parameters import Values

INTENSITY = "intensity"


class Counts:
    """A frequency under its posterior. Where it pays, its unknowns are reduced to one, the Poisson intensity."""

    def __init__(self, parameters: Parameters[Frequency]) -> None:
        self.parameters, self.model, self.volume = parameters, parameters.model, next_volume(parameters.model)

    @cached_property
    def nodes(self) -> Nodes:
        quantile = intensity_map(self.parameters, self.volume)
        return self.parameters if quantile is None else _Intensity(quantile)

    @cached_property
    def any_loss(self) -> float:
        """P(N > 0)."""
        return min(self.parameters.expectation(lambda p: -np.expm1(np.real(self.log_pgf(-1.0, p))))[0], 1.0)

    def mean(self) -> float:
        return float(self.expected({**self.parameters.constants, **self.parameters.means()}))

    # Given values of `nodes`, or of `parameters`:

    def expected(self, p: Values) -> Array:
        return p[INTENSITY] if INTENSITY in p else self.volume * p[self.model.parameter]

    def log_pgf(self, s_minus_one: Numbers | ComplexArray, p: Values) -> ComplexArray:
        return p[INTENSITY] * s_minus_one if INTENSITY in p else self.model.log_pgf(s_minus_one, self.volume, p)

    def cdf(self, counts: Array, p: Values) -> Array:
        """P(N ≤ count), by node and count."""
        if INTENSITY in p:
            return special.pdtr(counts[None], p[INTENSITY])
        return self.model.count_cdf(counts[None], self.volume, p)

    def none_and_one(self, p: Values) -> tuple[Array, Array]:
        """P(N = 0) and P(N = 1), by node."""
        if INTENSITY in p:
            none = np.exp(-np.ravel(p[INTENSITY]))
            return none, np.ravel(p[INTENSITY]) * none
        none, up_to_one = np.reshape(self.model.count_cdf(np.array([[0, 1]]), self.volume, p), (-1, 2)).T
        return none, up_to_one - none


class _Intensity(Nodes):
    def __init__(self, quantile: ScoreMap) -> None:
        super().__init__((INTENSITY,), {})
        self._quantile = quantile

    def at(self, scores: Array) -> dict[str, Array]:
        return {INTENSITY: self._quantile(scores[:, 0])}


def next_volume(frequency: Frequency) -> float:
    if frequency.next_volume is None:
        raise InputError("the counts have volumes, so capital needs next year's too; give the frequency a next_volume")
    return frequency.next_volume
