"""Pareto losses."""

import numpy as np
from scipy import special

from opbayes.domains import Array, Numbers, Values
from opbayes.inference.conjugate import GIGKernel
from opbayes.laws.base import DensityLaw, Summary, power_integral
from opbayes.laws.parameters import Parameter
from opbayes.sampling.parts import TwinPart, observe_events


class ParetoLaw(DensityLaw):
    """P(X > x) = (x / threshold)^−tail_index for x ≥ threshold."""

    family = "pareto"
    parameters = (Parameter("tail_index", experts=True),)

    def loss_log_pdf(self, x: Array, p: Values) -> Array:
        return np.log(p["tail_index"] / x) + self.log_sf(x, p)

    def log_sf(self, x: Numbers, p: Values) -> Array:
        return -p["tail_index"] * np.log(np.maximum(x / self.threshold, 1))

    def isf(self, q: Numbers, p: Values) -> Array:
        return self.threshold * np.power(q, -1 / p["tail_index"])

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        above = power_integral(order - p["tail_index"], np.log(np.maximum(x / self.threshold, 1)))
        return np.minimum(x, self.threshold) ** order + order * self.threshold**order * above

    def summarise_losses(self, losses: Array, known: Values) -> Summary:
        count, log_excess = losses.size, float(np.log(losses / self.threshold).sum())
        constant = -log_excess - count * np.log(self.threshold)
        return Summary(
            lambda p: special.xlogy(count, p["tail_index"]) - log_excess * p["tail_index"] + constant,
            GIGKernel(count, log_excess),
            TwinPart(observe_events, {"statistics": (count, log_excess, constant)}, anonymous=True),
        )

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        losses = data["losses_data"]
        pm.Pareto("losses", alpha=p["tail_index"], m=data["threshold"], observed=losses, shape=losses.shape)

    @classmethod
    def twin_log_sf(cls, x: Array, p: Values, threshold: Array) -> Array:
        return p["tail_index"] * np.log(threshold / x)
