"""Generalised Pareto losses."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions import Distribution, LogNormal
from opbayes.distributions.chebyshev import Memo, condense
from opbayes.domains import Array, Numbers
from opbayes.models.parameters import Parameter, Values
from opbayes.models.severity import WIDE_TAIL_INDEX, Severity, heavy_tail_cause, power_integral
from opbayes.sources.experts import Experts


class GPDSeverity(Severity):
    """P(X > x) = (1 + (x − threshold) / (tail_index · scale))^−tail_index. The usual shape ξ is 1 / tail_index."""

    family = "gpd"
    parameters = (Parameter("tail_index", experts=True), Parameter("scale", per_threshold=True))

    def __init__(
        self,
        prior: Distribution,
        losses: ArrayLike = (),
        *,
        scale: float | Distribution,
        threshold: float = 0,
        experts: Experts | None = None,
    ) -> None:
        super().__init__(prior, losses, threshold=threshold, experts=experts, scale=scale)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution]:
        log_excess = math.log(min(max(typical - threshold, 1e-43), 1e43))
        return {"tail_index": WIDE_TAIL_INDEX, "scale": LogNormal(mu=log_excess, sigma=1.5)}

    # The posterior

    @cached_property
    def _log_excess_sum(self) -> Memo:
        """Σ log(1 + excess / τ), as a function of log τ."""
        logs, weights = condense(np.log(self.losses[self.losses > self.threshold] - self.threshold), width=1)
        return Memo(lambda t: np.logaddexp(0, logs - t) @ weights)

    def _data_log_likelihood(self, p: Values) -> Array:
        index, log_scale = p["tail_index"], np.log(p["scale"])
        return -self.losses.size * log_scale - (index + 1) * self._log_excess_sum(np.log(index) + log_scale)

    def pointwise_log_likelihood(self, p: Values) -> Array:
        return (1 + 1 / p["tail_index"]) * self.log_sf(self.losses, p) - np.log(p["scale"])

    # The twin

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        from opbayes.sampling import custom

        losses = data["losses_data"]
        custom.shifted_pareto("losses", p["tail_index"], p["tail_index"] * p["scale"], data["threshold"], losses)

    # The law

    def _log_stretch(self, x: Numbers, p: Values) -> Array:
        return np.log1p(np.maximum(x - self.threshold, 0) / (p["tail_index"] * p["scale"]))

    def log_sf(self, x: Numbers, p: Values) -> Array:
        return -p["tail_index"] * self._log_stretch(x, p)

    def isf(self, q: Numbers, p: Values) -> Array:
        return self.threshold + p["tail_index"] * p["scale"] * np.expm1(-np.log(q) / p["tail_index"])

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        index, tau, stretch = p["tail_index"], p["tail_index"] * p["scale"], self._log_stretch(x, p)
        first = tau * power_integral(1 - index, stretch)
        if order == 1:
            return np.minimum(x, self.threshold) + first
        with np.errstate(invalid="ignore"):
            second = 2 * (tau**2 * power_integral(2 - index, stretch) + (self.threshold - tau) * first)
        return np.minimum(x, self.threshold) ** 2 + np.where(np.isinf(first), np.inf, second)

    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        if "scale" in self.priors and "scale" not in fixed and math.isinf(self.posterior["scale"].mean()):
            return (
                "the scale has no finite posterior mean; give it a prior with a lighter tail, or truncate it with high"
            )
        return None if "tail_index" in fixed else heavy_tail_cause(self.posterior)
