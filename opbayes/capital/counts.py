"""Next year's number of losses, as capital sees it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from opbayes.capital.intensity import intensity_map
from opbayes.capital.nodes import Nodes, ScoreMap
from opbayes.capital.parameters import Parameters
from opbayes.domains import Array, ComplexArray, Numbers, Values
from opbayes.laws.base import CountLaw, Fitted

INTENSITY = "intensity"


class AnnualCount:
    """A frequency under its posterior. Where it pays, its unknowns are reduced to one, the Poisson intensity."""

    def __init__(
        self, fitted: Fitted[CountLaw], volume: float, fixed: Mapping[str, float], floor: float | None
    ) -> None:
        self.fitted, self.law, self.volume = fitted, fitted.law, volume
        self.parameters = Parameters.of(fitted, fitted.law.parameters, fixed, floor)

    @cached_property
    def nodes(self) -> Nodes:
        quantile = intensity_map(self.law, self.parameters, self.volume)
        return self.parameters if quantile is None else _Intensity(quantile)

    @property
    def any_loss(self) -> float:
        """P(N > 0)."""
        return min(self._any_loss[0], 1.0)

    @property
    def any_loss_error(self) -> float:
        return self._any_loss[1] if self.parameters.is_sampled else 0.0

    @cached_property
    def _any_loss(self) -> tuple[float, float]:
        return self.parameters.expectation(lambda p: -np.expm1(np.real(self.log_pgf(-1.0, p))))

    def mean(self) -> float:
        return float(self.expected({**self.parameters.constants, **self.parameters.means()}))

    # Given values of `nodes`, or of `parameters`:

    def expected(self, p: Values) -> Array:
        return p[INTENSITY] if INTENSITY in p else self.law.count_mean(self.volume, p)

    def log_pgf(self, s_minus_one: Numbers | ComplexArray, p: Values) -> ComplexArray:
        return p[INTENSITY] * s_minus_one if INTENSITY in p else self.law.log_pgf(s_minus_one, self.volume, p)

    def cdf(self, counts: Array, p: Values) -> Array:
        """P(N ≤ count), by node and count."""
        if INTENSITY in p:
            return np.nan_to_num(special.pdtr(counts[None], p[INTENSITY]))
        return self.law.count_cdf(counts[None], self.volume, p)

    def none_and_one(self, p: Values) -> tuple[Array, Array]:
        """P(N = 0) and P(N = 1), by node."""
        if INTENSITY in p:
            none = np.exp(-np.ravel(p[INTENSITY]))
            return none, np.ravel(p[INTENSITY]) * none
        none, up_to_one = np.reshape(self.law.count_cdf(np.array([[0, 1]]), self.volume, p), (-1, 2)).T
        return none, up_to_one - none


class _Intensity(Nodes):
    def __init__(self, quantile: ScoreMap) -> None:
        super().__init__((INTENSITY,), {})
        self._quantile = quantile

    def at(self, scores: Array) -> dict[str, Array]:
        return {INTENSITY: self._quantile(scores[:, 0])}
