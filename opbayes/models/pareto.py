"""Pareto losses."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes import domains
from opbayes.distributions import Distribution
from opbayes.domains import Array, Numbers
from opbayes.models import conjugate, twin
from opbayes.models.parameters import Parameter, Values
from opbayes.models.severity import WIDE_TAIL_INDEX, Severity, heavy_tail_cause, power_integral
from opbayes.sources.experts import Experts


class ParetoSeverity(Severity):
    """P(X > x) = (x / threshold)^−tail_index for x ≥ threshold. A Gamma or GIG prior gives a GIG posterior."""

    family = "pareto"
    parameters = (Parameter("tail_index", experts=True),)

    def __init__(
        self, prior: Distribution, losses: ArrayLike = (), *, threshold: float, experts: Experts | None = None
    ) -> None:
        super().__init__(prior, losses, threshold=domains.positive("threshold", threshold), experts=experts)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution] | None:
        return {"tail_index": WIDE_TAIL_INDEX} if threshold else None

    # The posterior

    @cached_property
    def _statistics(self) -> tuple[float, float, float]:
        """The number of losses, Σ log(loss / threshold), and the log likelihood's constant."""
        count, log_excess = self.losses.size, float(np.log(self.losses / self.threshold).sum())
        return count, log_excess, -log_excess - count * np.log(self.threshold)

    def _solve(self) -> conjugate.Conjugate | None:
        return conjugate.solve_gig(self.prior, *self._statistics[:2], self.opinions, np.asarray(self._spread))

    def _data_log_likelihood(self, p: Values) -> Array:
        count, log_excess, constant = self._statistics
        return special.xlogy(count, p["tail_index"]) - log_excess * p["tail_index"] + constant

    def pointwise_log_likelihood(self, p: Values) -> Array:
        return np.log(p["tail_index"] / self.losses) + self.log_sf(self.losses, p)

    def _maximum_likelihood(self) -> float | None:
        count, log_excess, _ = self._statistics
        return count / log_excess if log_excess else None

    # The twin

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        losses = data["losses_data"]
        pm.Pareto("losses", alpha=p["tail_index"], m=data["threshold"], observed=losses, shape=losses.shape)

    def _sufficient(self) -> twin.Likelihood | None:
        return twin.Likelihood(twin.observe_events, {"statistics": self._statistics})

    # The law

    def log_sf(self, x: Numbers, p: Values) -> Array:
        return -p["tail_index"] * np.log(np.maximum(x / self.threshold, 1))

    def isf(self, q: Numbers, p: Values) -> Array:
        return self.threshold * np.power(q, -1 / p["tail_index"])

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        above = power_integral(order - p["tail_index"], np.log(np.maximum(x / self.threshold, 1)))
        return np.minimum(x, self.threshold) ** order + order * self.threshold**order * above

    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        return None if "tail_index" in fixed else heavy_tail_cause(self.posterior)
