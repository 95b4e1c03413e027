"""Generalised Pareto losses."""

import numpy as np

from opbayes.distributions.chebyshev import Memo, condense
from opbayes.domains import Array, Numbers, Values
from opbayes.laws.base import DensityLaw, Summary, power_integral
from opbayes.laws.parameters import Parameter


class GPDLaw(DensityLaw):
    """P(X > x) = (1 + (x − threshold) / (tail_index · scale))^−tail_index. The usual shape ξ is 1 / tail_index."""

    family = "gpd"
    parameters = (Parameter("tail_index", experts=True), Parameter("scale", per_threshold=True))

    def loss_log_pdf(self, x: Array, p: Values) -> Array:
        return (1 + 1 / p["tail_index"]) * self.log_sf(x, p) - np.log(p["scale"])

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

    def summarise_losses(self, losses: Array, known: Values) -> Summary:
        """Σ log(1 + excess / τ) is tabulated in log τ, where τ = tail_index · scale."""
        logs, weights = condense(np.log(losses[losses > self.threshold] - self.threshold), width=1)
        stretches = Memo(lambda t: np.logaddexp(0, logs - t) @ weights)

        def log_likelihood(p: Values) -> Array:
            index, log_scale = p["tail_index"], np.log(p["scale"])
            return -losses.size * log_scale - (index + 1) * stretches(np.log(index) + log_scale)

        return Summary(log_likelihood)

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        from opbayes.sampling import custom

        losses = data["losses_data"]
        custom.shifted_pareto("losses", p["tail_index"], p["tail_index"] * p["scale"], data["threshold"], losses)

    @classmethod
    def twin_log_sf(cls, x: Array, p: Values, threshold: Array) -> Array:
        return -p["tail_index"] * np.log1p((x - threshold) / (p["tail_index"] * p["scale"]))
