"""Importance sampling of the twin's density in two or three unknowns, at scrambled Sobol points.

The proposal is the posterior's smoothest map from normal scores, fed with scores twice as wide. Its density is
measured by differences and not assumed, so the weights are right whether or not the map is. It follows funnels and
ridges that no single Student t can. What lies outside its range is sought apart, by `stray_mass`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.checks.figures.line import log_slope
from opbayes.distributions import Distribution
from opbayes.distributions.axis import Axis
from opbayes.domains import Array
from opbayes.inference import Posterior
from opbayes.verdicts import POWER

LogDensity = Callable[[Mapping[str, Array]], Array]

SCRAMBLES = 16
FARTHEST = 7.0
STRAY_SCORE = 5.5
MOST_STRAY = 1e-4
"""A right posterior has 1e-7 beyond `STRAY_SCORE`. By Markov's inequality, half of eight estimates then pass this
limit with a probability under 1e-9."""

_WIDTH, _STEP = 2.0, 1e-5
_GROUPS, _GROUP_SIZE, _FREEDOM = 8, 128, 3


@dataclass(frozen=True)
class Sample:
    """Arrays by scramble and point. `log_weights` are the twin's, and `log_normal` those of the scores themselves."""

    scores: Array
    values: dict[str, Array]
    log_weights: Array
    log_normal: Array

    @property
    def log_area(self) -> Array:
        """By scramble. The known area under the normal weights takes out the error that the two share."""
        return special.logsumexp(self.log_weights, axis=1) - special.logsumexp(self.log_normal, axis=1)


@dataclass(frozen=True)
class Gap:
    """A difference between the routes, from its values by scramble along the last axis."""

    gap: Array
    limit: Array
    smallest: Array

    @classmethod
    def of(cls, by_scramble: Array, tolerance: float | Array, t: float, own_error: float = 0.0) -> Gap:
        """`t` standard errors are allowed beyond the `tolerance`. `own_error` is that of the route under test."""
        error = np.hypot(by_scramble.std(axis=-1, ddof=1) / math.sqrt(SCRAMBLES), own_error)
        limit = tolerance + t * error
        return cls(by_scramble.mean(axis=-1), limit, limit + special.ndtri(POWER) * error)

    @property
    def worst(self) -> int | None:
        """The element that is furthest beyond its limit, if any is."""
        ratios = np.nan_to_num(np.abs(self.gap) / self.limit, nan=np.inf)
        return int(np.argmax(ratios)) if ratios.max() > 1 else None


class Sampler:
    def __init__(self, posterior: Posterior, log_density: LogDensity, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self._posterior, self._log_density = posterior, log_density
        self._sequences = [qmc.Sobol(len(posterior), seed=rng) for _ in range(SCRAMBLES)]
        self._sample: Sample | None = None

    def extend_to(self, size: int) -> Sample:
        """The sample with `size` points in each scramble, a power of two."""
        edge = special.ndtr(-FARTHEST / _WIDTH)
        uniform = np.array([one.random(size - one.num_generated) for one in self._sequences])
        scores = _WIDTH * special.ndtri(edge + (1 - 2 * edge) * uniform)
        values, log_volume = self._mapped(scores)
        squares = (scores**2).sum(axis=-1)
        log_proposal = -squares / (2 * _WIDTH**2) - scores.shape[-1] * math.log(2 * math.pi) / 2
        log_density = self._log_density({name: x.ravel() for name, x in values.items()}).reshape(squares.shape)
        with np.errstate(invalid="ignore"):
            log_weights = log_density + log_volume - log_proposal
        new = Sample(
            scores, values, np.where(log_weights < np.inf, log_weights, -np.inf), squares * (_WIDTH**-2 - 1) / 2
        )
        if old := self._sample:
            new = Sample(
                np.hstack([old.scores, scores]),
                {name: np.hstack([old.values[name], x]) for name, x in values.items()},
                np.hstack([old.log_weights, new.log_weights]),
                np.hstack([old.log_normal, new.log_normal]),
            )
        self._sample = new
        return new

    def _mapped(self, scores: Array) -> tuple[dict[str, Array], Array]:
        """The values at the scores, and the log of the map's Jacobian there."""
        count = scores.shape[-1]
        steps = _STEP * (np.eye(count + 1, count, -1) - 1 / (count + 1))  # a simplex around the point
        found = self._posterior.from_scores(scores + steps[:, None, None, :], any_order=True)
        with np.errstate(all="ignore"):
            values = {name: x.mean(axis=0) for name, x in found.items()}
            sizes = np.stack([np.maximum(np.abs(x), 1e-300) for x in values.values()], axis=-1)
            slopes = np.stack([np.moveaxis(x[1:] - x[0], 0, -1) for x in found.values()], axis=-1) / _STEP
            log_volume = np.linalg.slogdet(np.nan_to_num(slopes / sizes[..., None, :]))[1]
            return values, log_volume + np.log(sizes).sum(axis=-1)


def stray_mass(
    posterior: Posterior,
    priors: Mapping[str, Distribution],
    log_density: LogDensity,
    sample: Sample,
    rng: np.random.Generator,
) -> float:
    """The twin's probability beyond the marginals' far quantiles, sought from the priors and from a wide Student t."""
    count, names = _GROUPS * _GROUP_SIZE, list(posterior)
    axes = {name: Axis(*priors[name].support()) for name in names}
    with np.errstate(all="ignore"):
        coordinates = np.array([axes[name].coordinate(sample.values[name][0]) for name in names])
        coordinates = coordinates[:, np.isfinite(coordinates).all(axis=0)]
        variances, directions = np.linalg.eigh(np.cov(coordinates))
        root = directions * np.sqrt(np.maximum(variances, 1e-300))
        offsets = rng.standard_t(_FREEDOM, (len(names), count))
        near = {
            name: axes[name].value(t)
            for name, t in zip(names, (coordinates.mean(1) + offsets.T @ root.T).T, strict=True)
        }
        log_t = -2 * np.log1p(offsets**2 / _FREEDOM) + math.log(2 / math.pi / math.sqrt(_FREEDOM))
        log_near = log_t.sum(axis=0) - np.linalg.slogdet(root)[1]
        log_near -= sum(log_slope(near[name], *priors[name].support()) for name in names)
        far = {name: priors[name].rvs(count, rng) for name in names}
        log_far = sum(priors[name].logpdf(far[name]) for name in names)
        points = {name: np.append(near[name], far[name]) for name in names}
        outside, usable = np.zeros(2 * count, dtype=bool), np.ones(2 * count, dtype=bool)
        for name, x in points.items():
            low, high = posterior[name].from_score([-STRAY_SCORE, STRAY_SCORE])
            outside |= (x < low) | (x > high)
            usable &= np.abs(axes[name].coordinate(x)) < min(axes[name].limit, 1e100)
        weights = np.zeros(2 * count)
        if (chosen := outside & usable).any():
            logs = log_density({name: x[chosen] for name, x in points.items()}) - np.append(log_near, log_far)[chosen]
            weights[chosen] = np.nan_to_num(np.exp(logs - np.median(sample.log_area)))
        estimates = np.sort(weights.reshape(2, _GROUPS, -1).mean(axis=-1), axis=1)
    return float(estimates[:, _GROUPS // 2].max())
