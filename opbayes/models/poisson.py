"""Poisson counts."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from opbayes.domains import Array, ComplexArray, Numbers
from opbayes.models import conjugate, twin
from opbayes.models.frequency import Frequency
from opbayes.models.parameters import Parameter, Values


class PoissonFrequency(Frequency):
    """A year's count ~ Poisson(volume · rate). A Gamma or GIG prior gives a GIG posterior."""

    family = "poisson"
    parameters = (Parameter("rate", experts=True),)

    # The posterior

    @cached_property
    def _statistics(self) -> tuple[float, float, float]:
        """The total count, the total volume under any known trend, and the log likelihood's constant."""
        exposures = self.exposures(self._known)
        constant = self.counts * np.log(exposures) - special.gammaln(self.counts + 1)
        return math.fsum(self.counts), math.fsum(exposures), math.fsum(constant)

    def _solve(self) -> conjugate.Conjugate | None:
        return conjugate.solve_gig(self.prior, *self._statistics[:2], self.opinions, np.asarray(self._spread))

    def _data_log_likelihood(self, p: Values) -> Array:
        count, volume, constant = self._statistics
        if "trend" in self._priors:
            volume = self.exposures({"trend": np.asarray(p["trend"])[..., None]}).sum(axis=-1)
            constant = constant + p["trend"] * (self.counts @ self.times)
        return special.xlogy(count, p["rate"]) - volume * p["rate"] + constant

    def pointwise_log_likelihood(self, p: Values) -> Array:
        mean = self.exposures(p) * p["rate"]
        return special.xlogy(self.counts, mean) - mean - special.gammaln(self.counts + 1)

    def _maximum_likelihood(self) -> float | None:
        trend = {"trend": self.solution.posterior["trend"].median()} if "trend" in self._priors else self._known
        return self._statistics[0] / math.fsum(self.exposures(trend))

    # The twin

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        counts = data["counts_data"]
        pm.Poisson("counts", mu=cls.yearly_means(p, data), observed=counts, shape=counts.shape)

    def _sufficient(self) -> twin.Likelihood | None:
        if "trend" in self._priors:
            return None
        return twin.Likelihood(twin.observe_events, {"statistics": self._statistics})

    # The law

    def log_pgf(self, s_minus_one: Numbers | ComplexArray, volume: Numbers, p: Values) -> ComplexArray:
        return volume * p["rate"] * s_minus_one

    def draw_counts(self, volume: Numbers, p: Values, rng: np.random.Generator) -> Array:
        return rng.poisson(volume * p["rate"])

    def count_variance(self, volume: Numbers, p: Values) -> Array:
        return volume * p["rate"]

    def count_cdf(self, count: Numbers, volume: Numbers, p: Values) -> Array:
        return np.where(count < 0, 0.0, special.gammaincc(np.floor(np.maximum(count, 0)) + 1, volume * p["rate"]))
