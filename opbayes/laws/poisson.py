"""Poisson counts."""

import math

import numpy as np
from scipy import special

from opbayes.domains import Array, ComplexArray, Numbers, Values
from opbayes.inference.conjugate import GIGKernel
from opbayes.laws.base import CountLaw, Exposures, Summary
from opbayes.laws.parameters import Parameter
from opbayes.sampling.parts import TwinPart, observe_events


class PoissonLaw(CountLaw):
    """P(N = n) = mⁿ exp(−m) / n!, where m = volume · rate."""

    family = "poisson"
    parameters = (Parameter("rate", experts=True),)

    def count_log_pmf(self, count: Array, volume: Numbers, p: Values) -> Array:
        mean = volume * p["rate"]
        return special.xlogy(count, mean) - mean - special.gammaln(count + 1)

    def log_pgf(self, s_minus_one: Numbers | ComplexArray, volume: Numbers, p: Values) -> ComplexArray:
        return volume * p["rate"] * s_minus_one

    def draw_counts(self, volume: Numbers, p: Values, rng: np.random.Generator) -> Array:
        return rng.poisson(volume * p["rate"])

    def count_variance(self, volume: Numbers, p: Values) -> Array:
        return volume * p["rate"]

    def count_cdf(self, count: Numbers, volume: Numbers, p: Values) -> Array:
        return np.where(count < 0, 0.0, special.gammaincc(np.floor(np.maximum(count, 0)) + 1, volume * p["rate"]))

    def summarise_counts(self, counts: Array, exposures: Array | Exposures, known: Values) -> Summary:
        events, ways = math.fsum(counts), -math.fsum(special.gammaln(counts + 1))

        def statistics(each: Array) -> tuple[Array, Array]:
            """The total exposure, and the log likelihood's constant."""
            return each.sum(axis=-1), np.log(each) @ counts + ways

        def log_likelihood(p: Values) -> Array:
            total, constant = statistics(exposures(p)) if callable(exposures) else fixed
            return special.xlogy(events, p["rate"]) - total * p["rate"] + constant

        if callable(exposures):
            return Summary(log_likelihood)
        fixed = statistics(exposures)
        compact = TwinPart(observe_events, {"statistics": np.array([events, *fixed])}, anonymous=True)
        return Summary(log_likelihood, GIGKernel(events, float(fixed[0])), compact)

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        counts = data["counts_data"]
        pm.Poisson("counts", mu=cls.yearly_means(p, data), observed=counts, shape=counts.shape)
