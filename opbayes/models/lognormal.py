"""Lognormal losses, whole or above a reporting threshold."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions import Distribution, HalfNormal, LogNormal, Normal, Posterior
from opbayes.distributions.frames import View
from opbayes.distributions.special import LOG_ROOT_TWO_PI
from opbayes.domains import Array, Numbers
from opbayes.models import conjugate, twin
from opbayes.models.parameters import Parameter, Values
from opbayes.models.severity import Severity
from opbayes.sources.experts import Experts
from opbayes.sources.hierarchical import HierarchicalPrior

LEAST_RECORDED_SHARE = 0.1
"""A fit that puts less of the lognormal than this above the threshold draws a warning."""
_FEW_LOSSES = 8  # with more, the posterior of sigma is too narrow to make a funnel


class LognormalSeverity(Severity):
    """log X ~ Normal(mu, sigma); with a threshold, conditioned on X ≥ threshold.

    A normal prior gives a normal posterior when sigma is known and there is no threshold.
    """

    family = "lognormal"
    parameters = (Parameter("mu", "real", experts=True), Parameter("sigma"))

    def __init__(
        self,
        prior: Distribution,
        losses: ArrayLike = (),
        *,
        sigma: float | Distribution,
        threshold: float = 0,
        experts: Experts | None = None,
    ) -> None:
        super().__init__(prior, losses, threshold=threshold, experts=experts, sigma=sigma)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution]:
        return {"mu": Normal(mean=math.log(typical), sd=3), "sigma": LogNormal(mu=math.log(1.5), sigma=0.5)}

    # The posterior

    @cached_property
    def _statistics(self) -> tuple[int, float, float]:
        """The number of losses, and the mean and variance of their logarithms."""
        logs = np.log(self.losses)
        return (logs.size, float(logs.mean()), float(logs.var())) if logs.size else (0, 0.0, 0.0)

    def _solve(self) -> conjugate.Conjugate | None:
        if self.threshold and self.losses.size:
            return None
        count, mean, _ = self._statistics
        sds = np.asarray(self._spread)
        return conjugate.solve_normal(self.prior, count, mean, self._known["sigma"], self.opinions, sds)

    def _log_recorded(self, p: Values) -> Numbers:
        """log P(X ≥ threshold) for the whole lognormal."""
        return special.log_ndtr((p["mu"] - math.log(self.threshold)) / p["sigma"]) if self.threshold else 0.0

    def _data_log_likelihood(self, p: Values) -> Array:
        count, mean, variance = self._statistics
        if count == 0:
            return np.zeros(np.broadcast(p["mu"], p["sigma"]).shape)
        mu, sigma = p["mu"], p["sigma"]
        squares = (mean - mu) ** 2
        log_recorded: Numbers = 0.0
        if self.threshold:
            # With mu below the threshold, the two terms share a square that can dwarf both. It is cancelled by hand.
            edge = math.log(self.threshold)
            z = (edge - mu) / (sigma * math.sqrt(2))
            squares = np.where(z > 0, max(mean - edge, 0) * (mean + edge - 2 * mu), squares)
            log_recorded = _log_scaled_recorded(z)
        return -count * ((variance + squares) / (2 * sigma**2) + np.log(sigma) + LOG_ROOT_TWO_PI + mean + log_recorded)

    def pointwise_log_likelihood(self, p: Values) -> Array:
        logs = np.log(self.losses)
        squares = 0.5 * ((logs - p["mu"]) / p["sigma"]) ** 2
        return -(squares + np.log(p["sigma"]) + LOG_ROOT_TWO_PI + logs + self._log_recorded(p))

    def _maximum_likelihood(self) -> float | None:
        return super()._maximum_likelihood() if self.threshold else self._statistics[1]

    def _cautions(self, posterior: Posterior) -> tuple[str, ...]:
        if not self.threshold:
            return ()
        medians = {name: posterior[name].median() for name in self.law_parameters if name in posterior}
        recorded = math.exp(self._log_recorded({**self._known, **medians}))
        if recorded >= LEAST_RECORDED_SHARE:
            return ()
        return (
            f"the fit implies that only {100 * recorded:.2g}% of all losses reach the threshold and the rest went "
            "unrecorded, so mu and sigma mean little by themselves; rely on the law above the threshold only, and "
            "compare it with a Pareto or GPD severity",
        )

    # The twin

    def _twin_data(self) -> dict[str, ArrayLike]:
        return super()._twin_data() if self.threshold else {"losses_data": self.losses}

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        from opbayes.sampling import custom

        losses = data["losses_data"]
        if "threshold" in data:
            custom.truncated_lognormal("losses", p["mu"], p["sigma"], data["threshold"], losses)
        else:
            pm.LogNormal("losses", mu=p["mu"], sigma=p["sigma"], observed=losses, shape=losses.shape)

    def _sufficient(self) -> twin.Likelihood | None:
        threshold = {"threshold": self.threshold} if self.threshold else {}
        has_funnel = "sigma" in self._priors and 0 < self.losses.size <= _FEW_LOSSES
        data: dict[str, ArrayLike] = {"statistics": np.array(self._statistics), **threshold}
        return twin.Likelihood(_observe_statistics, data, _mean_log if has_funnel else None)

    # The law

    def _score(self, x: Numbers, p: Values) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(x, self.threshold)) - p["mu"]) / p["sigma"]

    def log_sf(self, x: Numbers, p: Values) -> Array:
        return special.log_ndtr(-self._score(x, p)) - self._log_recorded(p)

    def isf(self, q: Numbers, p: Values) -> Array:
        return np.exp(p["mu"] - p["sigma"] * special.ndtri_exp(np.log(q) + self._log_recorded(p)))

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        shift = order * p["sigma"]
        start, end = self._score(0.0, p), self._score(x, p)
        side = np.where(start > shift, -1.0, 1.0)  # keep both ends in the tail that is computed accurately
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            ends = [_log_partial_moment(score, shift, side, start) for score in (start, end)]
            low, high = np.minimum(*ends), np.maximum(*ends)
            log_between = np.where(high > low, high + np.log(-np.expm1(low - high)), -np.inf)
            below = np.exp(order * p["mu"] + log_between - _log_scaled_recorded(start / math.sqrt(2)))
            return below + np.where(np.isinf(x), 0.0, np.power(x, order) * np.exp(self.log_sf(x, p)))

    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        sigma = self._priors.get("sigma")
        if sigma is not None and "sigma" not in fixed and not _tames_the_mean(sigma, self.losses.size):
            return (
                "sigma's prior allows values so large that the mean of exp(sigma² / 2), and so of a loss, is "
                "infinite; truncate that prior with high"
            )
        informed = "mu" in fixed or self.losses.size or (self.experts and isinstance(self._spread, np.ndarray))
        if not informed and math.isinf(_tail_sd(self.prior)) and getattr(self.prior, "omega", 0) <= 1:
            return "mu's prior has so heavy a tail that the mean of exp(mu) is infinite; truncate it with high"
        return None


def _log_scaled_recorded(z: Numbers) -> Array:
    """log P(X ≥ threshold) + max(z, 0)², where z is the threshold's score over √2."""
    return np.log(np.where(z > 0, special.erfcx(np.abs(z)), special.erfc(z)) / 2)


def _log_partial_moment(score: Array, shift: Numbers, side: Array, start: Array) -> Array:
    """log Φ(side · (score − shift)) + (shift² + max(start, 0)²) / 2.

    The squares are cancelled by algebra: in floating point they leave no digit where sigma is huge or tiny.
    """
    reach, lowest = side * (score - shift), np.maximum(start, 0)
    scaled_tail = special.erfcx(np.abs(reach) / math.sqrt(2)) / 2
    in_tail = (score - lowest) * (shift - (score + lowest) / 2) + lowest * shift + np.log(scaled_tail)
    return np.where(reach < 0, in_tail, (shift**2 + lowest**2) / 2 + np.log1p(-scaled_tail * np.exp(-(reach**2) / 2)))


def _tames_the_mean(sigma: Distribution, losses: int) -> bool:
    """Whether exp(sigma² / 2) · sigma^−losses has a finite mean under this prior."""
    if _tail_sd(sigma) != 1:
        return _tail_sd(sigma) < 1
    base = conjugate.untruncated(sigma)
    centre = base.mean() if isinstance(base, Normal) else 0
    return centre < 0 or (centre == 0 and losses >= 2)


def _tail_sd(law: Distribution) -> float:
    """The sd of the normal law whose upper tail matches this one's: 0 if it is bounded, infinite if it is heavier."""
    base = conjugate.untruncated(law)
    if math.isfinite(law.support()[1]):
        return 0.0
    if isinstance(law, HierarchicalPrior):  # a normal of unbounded sd has a heavier tail than any
        return math.hypot(_tail_sd(law.hierarchy.mean), law.hierarchy.spread.support()[1])
    return base.sd if isinstance(base, Normal) else base.sigma if isinstance(base, HalfNormal) else math.inf


def _mean_log(p: Values) -> View:
    return View(p["statistics"][1], p["statistics"][0] / p["sigma"] ** 2)


def _observe_statistics(p: Values, data: Values) -> None:
    import pymc as pm

    from opbayes.sampling import custom

    mu, sigma, statistics = p[twin.MAIN], p["sigma"], data["statistics"]
    count, mean, variance = statistics[0], statistics[1], statistics[2]
    each = pm.logp(pm.Normal.dist(mu, sigma), mean) - variance / (2 * sigma**2) - mean
    if "threshold" in data:
        each -= custom.log_normal_tail((pm.math.log(data["threshold"]) - mu) / sigma)
    pm.Potential("likelihood", count * each)
