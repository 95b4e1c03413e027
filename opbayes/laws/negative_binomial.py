"""Overdispersed counts."""

import numpy as np
from scipy import special

from opbayes.distributions.gamma_poisson import gamma_poisson, log_rising_ratio
from opbayes.domains import Array, ComplexArray, Numbers, Values
from opbayes.laws.base import CountLaw, Exposures, Summary
from opbayes.laws.parameters import Parameter


class NegativeBinomialLaw(CountLaw):
    """Poisson, with its mean m = volume · rate times a Gamma factor. The variance is m + m² / dispersion."""

    family = "negative-binomial"
    parameters = (Parameter("rate", experts=True), Parameter("dispersion"))

    def count_log_pmf(self, count: Array, volume: Numbers, p: Values) -> Array:
        mean, size = volume * p["rate"], p["dispersion"]
        poisson_like = special.xlogy(count, mean) - special.gammaln(count + 1)
        return poisson_like + log_rising_ratio(count, size) - (size + count) * np.log1p(mean / size)

    def log_pgf(self, s_minus_one: Numbers | ComplexArray, volume: Numbers, p: Values) -> ComplexArray:
        size, ratio = p["dispersion"], -volume * p["rate"] / p["dispersion"]
        if not np.iscomplexobj(s_minus_one):
            return -size * np.log1p(ratio * s_minus_one)
        # log(1 + x + iy) from real functions, which are several times as fast as the complex one.
        x, y = ratio * np.real(s_minus_one), ratio * np.imag(s_minus_one)
        result = np.empty(np.shape(x), dtype=complex)
        np.multiply(np.log1p(x * (2 + x) + y * y), -size / 2, out=result.real)
        np.multiply(np.arctan2(y, 1 + x), -size, out=result.imag)
        return result[()]

    def draw_counts(self, volume: Numbers, p: Values, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(p["dispersion"], volume * p["rate"] / p["dispersion"]))

    def count_variance(self, volume: Numbers, p: Values) -> Array:
        mean = volume * p["rate"]
        return mean + mean**2 / p["dispersion"]

    def count_cdf(self, count: Numbers, volume: Numbers, p: Values) -> Array:
        mean, size = volume * p["rate"], p["dispersion"]
        return np.where(
            count < 0, 0.0, special.betaincc(np.floor(np.maximum(count, 0)) + 1, size, mean / (mean + size))
        )

    def gamma_factor_shape(self, p: Values) -> Array:
        return p["dispersion"]

    def summarise_counts(self, counts: Array, exposures: Array | Exposures, known: Values) -> Summary:
        sums = gamma_poisson(counts, np.ones(counts.size) if callable(exposures) else exposures)
        ways = -special.gammaln(counts + 1).sum()

        def log_likelihood(p: Values) -> Array:
            each = exposures(p) if callable(exposures) else exposures
            shape = p["dispersion"]
            found = sums(np.log(p["rate"]), shape, np.log(shape), each if callable(exposures) else None)
            return found + (np.log(each) @ counts + ways)

        return Summary(log_likelihood)

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        counts, mean = data["counts_data"], cls.yearly_means(p, data)
        pm.NegativeBinomial("counts", mu=mean, alpha=p["dispersion"], observed=counts, shape=counts.shape)
