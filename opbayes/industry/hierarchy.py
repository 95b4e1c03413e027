"""An industry whose mean and spread are unknown, and the integrals over the two."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
from scipy import special

from opbayes.distributions import Distribution
from opbayes.distributions.axis import Axis
from opbayes.distributions.frames import Frame, View, link_axis, link_of, pooled, prior_view
from opbayes.domains import Array
from opbayes.industry.peers import Peers, mean_view
from opbayes.inference.quadrature.batched import climb, log_integral, marginal_of, over_link

MEAN = "industry_mean"
_FIXED_STEPS = np.linspace(-3.2, 3, 141)
_MOMENT_REACH, _MOMENT_POINTS = 5.5, 221
_NEGLIGIBLE_SPREAD = 1e-6  # of the least uncertainty about the mean; a narrower population is lost in rounding


@dataclass(frozen=True)
class Evidence:
    """What the bank itself says of its link: a log likelihood on the ranges of `axes`, and roughly where it peaks.

    The ranges meet where the likelihood has a spike, which no even grid resolves.
    `is_flat` says that it stays link towards a parameter of 0, as without a loss, and that no bound matters.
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

    def log_joint(self, mean_link: Array, spread: Array) -> Array:
        """log p(the mean's link, the spread, the peers' data)."""
        return self._log_with_mean(mean_link, spread) + self.spread.logpdf(spread)

    @cached_property
    def log_evidence(self) -> float:
        """log p(the peers' data)."""
        return float(self._over_spread(lambda spread: self._over_mean(spread, None)))

    def log_predictive(self, link: Array) -> Array:
        """log p(a further bank's link, the peers' data)."""

        def given(spread: Array, link: Array) -> Array:
            return self._over_mean(spread, View(link, spread**-2), self.peers.log_population, link)

        return self._over_spread(given, link)

    def rough_view(self) -> tuple[View, float]:
        """About where the peers put the mean's link, and the spread."""
        spread = self._spread_axis.value(np.array(self._spread_peak[0]))
        return self._mean_view(spread), float(spread)

    def near(self, link: Array, scores: Array) -> tuple[Array, Array]:
        """For each link of a further bank, a link of the mean and a spread, about two scores from the likeliest."""
        (place, width), axis = self._spread_peak, link_axis(self.mean, self.peers.positive)
        spread = self._spread_axis.value(place + width * scores[1])
        view = self._mean_view(spread)
        view = pooled(view, View(np.maximum(link, view.centre - 10) if self.peers.positive else link, spread**-2))
        centre, width = Frame.of(axis).place(view, axis.low, axis.high)
        return axis.value(centre + width * scores[0]), spread

    def moments(self) -> tuple[dict[str, float], dict[str, float]]:
        """The posterior means and sds, given the peers, of the mean and the spread across banks."""
        positive, (place, width) = self.peers.positive, self._spread_peak
        scores = np.linspace(-_MOMENT_REACH, _MOMENT_REACH, _MOMENT_POINTS)
        with np.errstate(all="ignore"):
            spread, log_prior = self._spread_at(place + width * np.sinh(scores)[:, None])
            axis = link_axis(self.mean, positive)
            centre, scale = Frame.of(axis).place(self._mean_view(spread), axis.low, axis.high)
            link = axis.value(t := centre + scale * np.sinh(scores))
            steps = np.log(np.outer(np.cosh(scores), np.cosh(scores)) * scale) + axis.log_jacobian(t)
            logs = np.nan_to_num(log_prior + self._log_with_mean(link, spread) + steps, nan=-np.inf, posinf=-np.inf)
        weights, mean = special.softmax(logs), np.exp(np.minimum(link, 300)) if positive else link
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
            def given(spread: Array, link: Array) -> Array:
                return self._log_with_mean(link, spread) + further(link, spread)

            link = link_of(mean_axis.value(t), positive)
            return self._over_spread(given, link) + mean_axis.log_jacobian(t) - (link if positive else 0)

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

    def _log_with_mean(self, link: Array, spread: Array) -> Array:
        if not self.peers.positive:
            return self.mean.logpdf(link) + self.peers.log_likelihood(link, spread)
        held = np.fmin(np.fmax(link, -700), 700)
        found = self.mean.logpdf(np.exp(held)) + held + self.peers.log_likelihood(held, spread)
        return np.where(held == link, found, -np.inf)

    def _log_own(self, own: Evidence, mean_link: Array, spread: Array) -> Array:
        def density(link: Array, mean_link: Array, spread: Array) -> Array:
            return own.log_likelihood(link) + self.peers.log_population(link, mean_link, spread)

        view = pooled(own.view, View(mean_link, spread**-2))
        if not own.is_flat:
            return reduce(np.logaddexp, (over_link(density, axis, view, mean_link, spread) for axis in own.axes))
        # The population's lower tail, of length cv², meets a steep edge. Only a fixed rule is smooth in cv there.
        centre, precision, mean_link, spread = (np.asarray(x)[..., None] for x in (*view, mean_link, spread))
        scores, width = 2.5 * np.sinh(_FIXED_STEPS), precision**-0.5
        link = centre + width * scores + spread**2 * special.log_expit(scores)
        steps = (width + spread**2 * special.expit(-scores)) * np.gradient(_FIXED_STEPS) * 2.5 * np.cosh(_FIXED_STEPS)
        return np.asarray(special.logsumexp(density(link, mean_link, spread) + np.log(steps), axis=-1))

    def _over_mean(
        self, spread: Array, view: View | None, factor: Callable[..., Array] | None = None, *columns: Array
    ) -> Array:
        """The integral over the mean, with any log `factor(*columns, mean's link, spread)`, which `view` sees."""

        def density(link: Array, spread: Array, *columns: Array) -> Array:
            return self._log_with_mean(link, spread) + (factor(*columns, link, spread) if factor else 0)

        seen = pooled(self._mean_view(spread), *([view] if view else []))
        return over_link(density, link_axis(self.mean, self.peers.positive), seen, spread, *columns)

    def _over_spread(self, given: Callable[..., Array], *columns: Array) -> Array:
        """The log of the prior mean of exp(`given(spread, *columns)`)."""
        place, width = self._spread_peak

        def density(score: Array, *columns: Array) -> Array:
            spread, log_prior = self._spread_at(place + width * score)
            return log_prior + given(spread, *columns)

        return log_integral(density, *columns) + np.log(width)

    def _mean_view(self, spread: Array) -> View:
        centre, precision = mean_view(*self.peers.rough(), spread[..., None] ** 2)
        return pooled(View(link_of(centre, self.peers.positive), precision), self._prior_view)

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
