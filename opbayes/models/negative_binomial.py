"""Overdispersed counts."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions import Distribution
from opbayes.distributions.chebyshev import Memo
from opbayes.domains import Array, ComplexArray, Numbers
from opbayes.models.frequency import Frequency
from opbayes.models.parameters import Parameter, Values
from opbayes.sources.experts import Experts
from opbayes.sources.peers import log_rising_ratio

_FEW_EXPOSURES = 12  # for so few, the sums over them cost less than their tables


class NegativeBinomialFrequency(Frequency):
    """A year's count has mean m = volume · rate and variance m + m² / dispersion. Years are independent."""

    family = "negative-binomial"
    parameters = (Parameter("rate", experts=True), Parameter("dispersion"))

    def __init__(
        self,
        prior: Distribution,
        counts: ArrayLike = (),
        *,
        dispersion: float | Distribution,
        volumes: ArrayLike | None = None,
        next_volume: float | None = None,
        trend: float | Distribution | None = None,
        midpoints: ArrayLike | None = None,
        experts: Experts | None = None,
    ) -> None:
        super().__init__(
            prior,
            counts,
            volumes=volumes,
            next_volume=next_volume,
            trend=trend,
            midpoints=midpoints,
            experts=experts,
            dispersion=dispersion,
        )

    # The posterior

    @cached_property
    def _sums(self) -> tuple[Memo, Memo, Memo]:
        """The likelihood's sums over years. Each depends on one number: log dispersion, or log(rate / dispersion)."""
        counts, log_volumes = self.counts, np.log(self.exposures(self._known))
        constant = np.sum(counts * log_volumes - special.gammaln(counts + 1))
        return (
            Memo(lambda t: constant + log_rising_ratio(counts, np.exp(np.clip(t, -700, 700))).sum(axis=1)),
            Memo(lambda t: np.logaddexp(0, t + log_volumes).sum(axis=1)),
            Memo(lambda t: np.logaddexp(0, t + log_volumes) @ counts),
        )

    @cached_property
    def _pooled(self) -> tuple[Array, Array, Array]:
        """Each distinct exposure, with the number of years that have it and their losses."""
        exposures, group = np.unique(self.exposures(self._known), return_inverse=True)
        return exposures, np.bincount(group).astype(float), np.bincount(group, self.counts).astype(float)

    def _data_log_likelihood(self, p: Values) -> Array:
        (rising, plain, weighted), (exposures, years, counts) = self._sums, self._pooled
        log_rate, log_dispersion = np.log(p["rate"]), np.log(p["dispersion"])
        found = rising(log_dispersion) + self.counts.sum() * log_rate
        if "trend" in self._priors:
            found = found + p["trend"] * (self.counts @ self.times)
            exposures = self.exposures({"trend": np.asarray(p["trend"])[..., None]})
            years, counts = np.ones(self.counts.size), self.counts
        elif exposures.size > _FEW_EXPOSURES:
            odds = log_rate - log_dispersion
            return found - p["dispersion"] * plain(odds) - weighted(odds)
        ratio = p["rate"] / p["dispersion"]
        for i in range(counts.size):  # one at a time, to stay in the processor's cache
            found = found - (years[i] * p["dispersion"] + counts[i]) * np.log1p(ratio * exposures[..., i])
        return found

    def pointwise_log_likelihood(self, p: Values) -> Array:
        counts, mean, size = self.counts, self.exposures(p) * p["rate"], p["dispersion"]
        poisson_like = special.xlogy(counts, mean) - special.gammaln(counts + 1)
        return poisson_like + log_rising_ratio(counts, size) - (size + counts) * np.log1p(mean / size)

    def _maximum_likelihood(self) -> float | None:
        return super()._maximum_likelihood() if self.counts.any() else 0.0

    # The twin

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        counts, mean = data["counts_data"], cls.yearly_means(p, data)
        pm.NegativeBinomial("counts", mu=mean, alpha=p["dispersion"], observed=counts, shape=counts.shape)

    # The law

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
