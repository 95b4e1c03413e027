"""An industry whose mean and spread are unknown, and the integrals over the two."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
from scipy import special

from opbayes.distributions import Distribution
from opbayes.distributions.frames import Frame, View, level_axis, level_of, pooled, prior_view
from opbayes.distributions.quadrature.axis import Axis
from opbayes.distributions.quadrature.batched import climb, log_integral, marginal_of, over_level
from opbayes.domains import Array
from opbayes.sources.peers import Peers, mean_view

MEAN = "industry_mean"
_FIXED_STEPS = np.linspace(-3.2, 3, 141)
_MOMENT_REACH, _MOMENT_POINTS = 5.5, 221
_NEGLIGIBLE_SPREAD = 1e-6  # of the least uncertainty about the mean; a narrower population is lost in rounding


@dataclass(frozen=True)
class Evidence:
    """What the bank itself says of its level: a log likelihood on the ranges of `axes`, and roughly where it peaks.

    The ranges meet where the likelihood has a spike, which no even grid resolves.
    `is_flat` says that it stays level towards a parameter of 0, as without a loss, and that no bound matters.
    """

    log_likelihood: Callable[[Array], Array]
    axes: tuple[Axis, ...]
    view: View
    is_flat: bool


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The peers, with priors on the `mean` and the `spread` of the population that they and the bank are drawn from."""

    peers: Peers
    mean: Distribution
    spread: Distribution

    @property
    def priors(self) -> dict[str, Distribution]:
        return {MEAN: self.mean, f"industry_{self.peers.spread_key}": self.spread}

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal hierarchies."""
        data = (value.tobytes() for value in vars(self.peers).values() if isinstance(value, np.ndarray))
        return type(self.peers), *data, self.mean, self.spread

    def log_joint(self, mean_level: Array, spread: Array) -> Array:
        """log p(the mean's level, the spread, the peers' data)."""
        return self._log_with_mean(mean_level, spread) + self.spread.logpdf(spread)

    @cached_property
    def log_evidence(self) -> float:
        """log p(the peers' data)."""
        return float(self._over_spread(lambda spread: self._over_mean(spread, None)))

    def log_predictive(self, level: Array) -> Array:
        """log p(a further bank's level, the peers' data)."""

        def given(spread: Array, level: Array) -> Array:
            return self._over_mean(spread, View(level, spread**-2), self.peers.log_population, level)

        return self._over_spread(given, level)

    def rough_view(self) -> tuple[View, float]:
        """About where the peers put the mean's level, and the spread."""
        spread = self._spread_axis.value(np.array(self._spread_peak[0]))
        return self._mean_view(spread), float(spread)

    def near(self, level: Array, scores: Array) -> tuple[Array, Array]:
        """For each level of a further bank, a level of the mean and a spread, about two scores from the likeliest."""
        (place, width), axis = self._spread_peak, level_axis(self.mean, self.peers.positive)
        spread = self._spread_axis.value(place + width * scores[1])
        view = self._mean_view(spread)
        view = pooled(view, View(np.maximum(level, view.centre - 10) if self.peers.positive else level, spread**-2))
        centre, width = Frame.of(axis).place(view, axis.low, axis.high)
        return axis.value(centre + width * scores[0]), spread

    def moments(self) -> tuple[dict[str, float], dict[str, float]]:
        """The posterior means and sds, given the peers, of the mean and the spread across banks."""
        positive, (place, width) = self.peers.positive, self._spread_peak
        scores = np.linspace(-_MOMENT_REACH, _MOMENT_REACH, _MOMENT_POINTS)
        with np.errstate(all="ignore"):
            spread, log_prior = self._spread_at(place + width * np.sinh(scores)[:, None])
            axis = level_axis(self.mean, positive)
            centre, scale = Frame.of(axis).place(self._mean_view(spread), axis.low, axis.high)
            level = axis.value(t := centre + scale * np.sinh(scores))
            steps = np.log(np.outer(np.cosh(scores), np.cosh(scores)) * scale) + axis.log_jacobian(t)
            logs = np.nan_to_num(log_prior + self._log_with_mean(level, spread) + steps, nan=-np.inf, posinf=-np.inf)
        weights, mean = special.softmax(logs), np.exp(np.minimum(level, 300)) if positive else level
        means, sds = {}, {}
        for name, values in (("mean", mean), (self.peers.spread_key, spread)):
            means[name] = float(np.sum(weights * values))
            sds[name] = float(np.sum(weights * (values - means[name]) ** 2) ** 0.5)
        if math.isinf(self.mean.var()):  # under a large spread, the peers leave the prior's power tail as it is
            means["mean"], sds["mean"] = means["mean"] if math.isfinite(self.mean.mean()) else math.inf, math.inf
        return means, sds

    def marginals(self, own: Evidence) -> dict[str, Distribution]:
        """The posteriors of the mean and the spread, given the peers and the evidence on a further bank."""
        mean_axis, positive, further = Axis(*self.mean.support()), self.peers.positive, partial(self._log_own, own)

        def of_mean(t: Array) -> Array:
            def given(spread: Array, level: Array) -> Array:
                return self._log_with_mean(level, spread) + further(level, spread)

            level = level_of(mean_axis.value(t), positive)
            return self._over_spread(given, level) + mean_axis.log_jacobian(t) - (level if positive else 0)

        def of_spread(t: Array) -> Array:
            spread, log_prior = self._spread_at(t)
            return log_prior + self._over_mean(spread, own.view.blurred(spread), further)

        view = self.rough_view()[0]
        near = view.centre + np.array([-1, 0, 1]) * view.precision**-0.5
        near = np.clip(np.exp(near) if positive else near, *self.mean.interval(1 - 1e-9))
        low, middle, high = mean_axis.coordinate(near)
        return {
            MEAN: marginal_of(MEAN, mean_axis, of_mean, middle, (high - low) / 2 or 1.0),
            (name := list(self.priors)[1]): marginal_of(name, self._spread_axis, of_spread, *self._spread_peak),
        }

    def _log_with_mean(self, level: Array, spread: Array) -> Array:
        if not self.peers.positive:
            return self.mean.logpdf(level) + self.peers.log_likelihood(level, spread)
        held = np.fmin(np.fmax(level, -700), 700)
        found = self.mean.logpdf(np.exp(held)) + held + self.peers.log_likelihood(held, spread)
        return np.where(held == level, found, -np.inf)

    def _log_own(self, own: Evidence, mean_level: Array, spread: Array) -> Array:
        def density(level: Array, mean_level: Array, spread: Array) -> Array:
            return own.log_likelihood(level) + self.peers.log_population(level, mean_level, spread)

        view = pooled(own.view, View(mean_level, spread**-2))
        if not own.is_flat:
            return reduce(np.logaddexp, (over_level(density, axis, view, mean_level, spread) for axis in own.axes))
        # The population's lower tail, of length cv², meets a steep edge. Only a fixed rule is smooth in cv there.
        centre, precision, mean_level, spread = (np.asarray(x)[..., None] for x in (*view, mean_level, spread))
        scores, width = 2.5 * np.sinh(_FIXED_STEPS), precision**-0.5
        level = centre + width * scores + spread**2 * special.log_expit(scores)
        steps = (width + spread**2 * special.expit(-scores)) * np.gradient(_FIXED_STEPS) * 2.5 * np.cosh(_FIXED_STEPS)
        return np.asarray(special.logsumexp(density(level, mean_level, spread) + np.log(steps), axis=-1))

    def _over_mean(
        self, spread: Array, view: View | None, factor: Callable[..., Array] | None = None, *columns: Array
    ) -> Array:
        """The integral over the mean, with any log `factor(*columns, mean's level, spread)`, which `view` sees."""

        def density(level: Array, spread: Array, *columns: Array) -> Array:
            return self._log_with_mean(level, spread) + (factor(*columns, level, spread) if factor else 0)

        seen = pooled(self._mean_view(spread), *([view] if view else []))
        return over_level(density, level_axis(self.mean, self.peers.positive), seen, spread, *columns)

    def _over_spread(self, given: Callable[..., Array], *columns: Array) -> Array:
        """The log of the prior mean of exp(`given(spread, *columns)`)."""
        place, width = self._spread_peak

        def density(score: Array, *columns: Array) -> Array:
            spread, log_prior = self._spread_at(place + width * score)
            return log_prior + given(spread, *columns)

        return log_integral(density, *columns) + np.log(width)

    def _mean_view(self, spread: Array) -> View:
        centre, precision = mean_view(*self.peers.rough(), spread[..., None] ** 2)
        return pooled(View(level_of(centre, self.peers.positive), precision), self._prior_view)

    @cached_property
    def _prior_view(self) -> View:
        return prior_view(self.mean, self.peers.positive)

    @cached_property
    def _spread_axis(self) -> Axis:
        return Axis(*self.spread.support())

    @cached_property
    def _least_spread(self) -> float:
        return _NEGLIGIBLE_SPREAD * min(float(self._mean_view(np.zeros(())).precision) ** -0.5, self.spread.median())

    def _spread_at(self, t: Array) -> tuple[Array, Array]:
        """The spread at this coordinate, and the coordinate's log prior."""
        axis, held = self._spread_axis, np.clip(t, -300, 100)
        log_prior = self.spread.logpdf(spread := axis.value(held)) + axis.log_jacobian(held)
        return np.hypot(spread, self._least_spread), np.where(held == t, log_prior, -np.inf)

    @cached_property
    def _spread_peak(self) -> tuple[float, float]:
        def density(t: Array) -> Array:
            spread, log_prior = self._spread_at(t)
            return log_prior + self._over_mean(spread, None)

        low, middle, high = self._spread_axis.coordinate(self.spread.from_score(np.array([-1.0, 0.0, 1.0])))
        with np.errstate(all="ignore"):
            return climb(density, max(middle, -30), min((high - low) / 2, 2))

    def __getstate__(self) -> dict[str, object]:
        return {"peers": self.peers, "mean": self.mean, "spread": self.spread}
