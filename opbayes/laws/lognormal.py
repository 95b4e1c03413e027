"""Lognormal losses, whole or above a reporting threshold."""

import math

import numpy as np
from scipy import special

from opbayes.distributions.frames import View
from opbayes.distributions.special import LOG_ROOT_TWO_PI
from opbayes.domains import Array, Numbers, Values
from opbayes.inference.conjugate import NormalKernel
from opbayes.laws.base import DensityLaw, Summary
from opbayes.laws.parameters import Parameter
from opbayes.sampling.parts import MAIN, TwinPart

_FEW_LOSSES = 8  # with more, the posterior of sigma is too narrow to make a funnel


class LognormalLaw(DensityLaw):
    """log X ~ Normal(mu, sigma); with a threshold, conditioned on X ≥ threshold."""

    family = "lognormal"
    parameters = (Parameter("mu", "real", experts=True), Parameter("sigma"))

    def _log_recorded(self, p: Values) -> Numbers:
        """log P(X ≥ threshold) for the whole lognormal."""
        return special.log_ndtr((p["mu"] - math.log(self.threshold)) / p["sigma"]) if self.threshold else 0.0

    def loss_log_pdf(self, x: Array, p: Values) -> Array:
        squares = 0.5 * ((np.log(x) - p["mu"]) / p["sigma"]) ** 2
        return -(squares + np.log(p["sigma"]) + LOG_ROOT_TWO_PI + np.log(x) + self._log_recorded(p))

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

    def log_mean_excess(self, x: float, p: Values) -> Array:
        """A mean beyond floating point dwarfs x, and its logarithm is known."""
        if ((logs := super().log_mean_excess(x, p)) < np.inf).all():
            return logs
        with np.errstate(all="ignore"):
            score = -self._score(0.0, p)
            above = special.log_ndtr(score + p["sigma"]) - special.log_ndtr(score)
            return np.where(logs < np.inf, logs, p["mu"] + p["sigma"] ** 2 / 2 + above)

    def summarise_losses(self, losses: Array, known: Values) -> Summary:
        logs = np.log(losses)
        count, mean, variance = (logs.size, float(logs.mean()), float(logs.var())) if logs.size else (0, 0.0, 0.0)

        def log_likelihood(p: Values) -> Array:
            if count == 0:
                return np.zeros(np.broadcast(p["mu"], p["sigma"]).shape)
            mu, sigma = p["mu"], p["sigma"]
            squares = (mean - mu) ** 2
            log_recorded: Numbers = 0.0
            if self.threshold:
                # With mu below the threshold, both terms share a square that can dwarf them. It is cancelled by hand.
                edge = math.log(self.threshold)
                z = (edge - mu) / (sigma * math.sqrt(2))
                squares = np.where(z > 0, max(mean - edge, 0) * (mean + edge - 2 * mu), squares)
                log_recorded = _log_scaled_recorded(z)
            return -count * (
                (variance + squares) / (2 * sigma**2) + np.log(sigma) + LOG_ROOT_TWO_PI + mean + log_recorded
            )

        kernel = None
        if "sigma" in known and not (self.threshold and count):
            kernel = NormalKernel(count / known["sigma"] ** 2, count * mean / known["sigma"] ** 2)
        data = {"statistics": (count, mean, variance), **({"threshold": self.threshold} if self.threshold else {})}
        funnel = "sigma" not in known and 0 < count <= _FEW_LOSSES
        views = ((MAIN, _mean_log),) * funnel
        compact = TwinPart(_observe_statistics, data, anonymous=True, views=views, funnel=funnel)  # type: ignore[arg-type]
        return Summary(log_likelihood, kernel, compact)

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        from opbayes.sampling import custom

        losses = data["losses_data"]
        if "threshold" in data:
            custom.truncated_lognormal("losses", p["mu"], p["sigma"], data["threshold"], losses)
        else:
            pm.LogNormal("losses", mu=p["mu"], sigma=p["sigma"], observed=losses, shape=losses.shape)

    @classmethod
    def twin_log_sf(cls, x: Array, p: Values, threshold: Array) -> Array:
        from opbayes.sampling.custom import log_normal_tail

        above, recorded = (log_normal_tail((np.log(at) - p["mu"]) / p["sigma"]) for at in (x, threshold + 1e-300))
        return above - (threshold > 0) * recorded


def _log_scaled_recorded(z: Numbers) -> Array:
    """log P(X ≥ threshold) + max(z, 0)², where z is the threshold's score over √2."""
    return np.log(np.where(z > 0, special.erfcx(np.abs(z)), special.erfc(z)) / 2)


def _log_partial_moment(score: Array, shift: Numbers, side: Array, start: Array) -> Array:
    """log Φ(side · (score − shift)) + (shift² + max(start, 0)²) / 2.

    The squares are cancelled by algebra: in floating point they leave no digit where sigma is huge or tiny.
    """
    beyond, lowest = side * (score - shift), np.maximum(start, 0)
    scaled_tail = special.erfcx(np.abs(beyond) / math.sqrt(2)) / 2
    in_tail = (score - lowest) * (shift - (score + lowest) / 2) + lowest * shift + np.log(scaled_tail)
    return np.where(beyond < 0, in_tail, (shift**2 + lowest**2) / 2 + np.log1p(-scaled_tail * np.exp(-(beyond**2) / 2)))


def _mean_log(p: Values) -> View:
    return View(p["statistics"][1], p["statistics"][0] / p["sigma"] ** 2)


def _observe_statistics(p: Values, data: Values) -> None:
    import pymc as pm

    from opbayes.sampling import custom

    mu, sigma, statistics = p[MAIN], p["sigma"], data["statistics"]
    count, mean, variance = statistics[0], statistics[1], statistics[2]
    each = pm.logp(pm.Normal.dist(mu, sigma), mean) - variance / (2 * sigma**2) - mean
    if "threshold" in data:
        each -= custom.log_normal_tail((pm.math.log(data["threshold"]) - mu) / sigma)
    pm.Potential("likelihood", count * each)
