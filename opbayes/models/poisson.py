"""Poisson counts."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.models import conjugate, twin
from opbayes.models.frequency import Frequency
from opbayes.models.parameters import Parameter, Values
from opbayes.sources.experts import Experts


class PoissonFrequency(Frequency):
    """A year's count ~ Poisson(volume · rate). A Gamma or GIG prior gives a GIG posterior."""

    family = "poisson"
    parameters = (Parameter("rate", experts=True),)

    def __init__(
        self,
        prior: Distribution,
        counts: ArrayLike = (),
        *,
        volumes: ArrayLike | None = None,
        next_volume: float | None = None,
        experts: Experts | None = None,
    ) -> None:
        self._setup_counts(prior, counts, volumes, next_volume, experts)

    # The posterior

    @cached_property
    def _statistics(self) -> tuple[float, float, float]:
        """The total count, the total volume, and the log likelihood's constant."""
        constant = self.counts * np.log(self.volumes) - special.gammaln(self.counts + 1)
        return math.fsum(self.counts), math.fsum(self.volumes), math.fsum(constant)

    def _solve(self) -> conjugate.Conjugate | None:
        return conjugate.solve_gig(self.prior, *self._statistics[:2], self.opinions, np.asarray(self._spread))

    def _data_log_likelihood(self, p: Values) -> Array:
        count, volume, constant = self._statistics
        return special.xlogy(count, p["rate"]) - volume * p["rate"] + constant

    def pointwise_log_likelihood(self, p: Values) -> Array:
        mean = self.volumes * p["rate"]
        return special.xlogy(self.counts, mean) - mean - special.gammaln(self.counts + 1)

    def _maximum_likelihood(self) -> float | None:
        return self._statistics[0] / self._statistics[1]

    # The twin

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        counts = data["counts_data"]
        pm.Poisson("counts", mu=data["volumes"] * p["rate"], observed=counts, shape=counts.shape)

    def _sufficient(self) -> twin.Likelihood | None:
        return twin.Likelihood(twin.observe_events, {"statistics": self._statistics})

    # The law

    def log_pgf(self, s_minus_one: Any, volume: Any, p: Values) -> Any:
        return volume * p["rate"] * s_minus_one

    def draw_counts(self, volume: Any, p: Values, rng: np.random.Generator) -> Any:
        return rng.poisson(volume * p["rate"])

    def count_variance(self, volume: Any, p: Values) -> Any:
        return volume * p["rate"]

    def count_cdf(self, count: Any, volume: Any, p: Values) -> Any:
        return np.where(count < 0, 0.0, special.gammaincc(np.floor(np.maximum(count, 0)) + 1, volume * p["rate"]))
