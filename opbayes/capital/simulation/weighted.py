"""Years with their parameters drawn afresh from the posterior, more often where they make a bad year, with weights.

A year is a function of normal scores: those of the parameters, of the count, of the small losses' sum, and of the
second to the fourth largest loss. Pilot runs find where in that space the tail lies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from opbayes.capital.counts import AnnualCount
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.parameters import Parameters
from opbayes.capital.simulation.years import Years, draw_years, select
from opbayes.capital.sizes import Sizes
from opbayes.domains import Array, Numbers, Values
from opbayes.inference import Posterior
from opbayes.inference.importance import ImportancePosterior
from opbayes.inference.points import sobol_batches, tempered
from opbayes.laws.base import CountLaw, Fitted, Law

_UNIT_SCALE = math.sqrt(3) / math.pi  # of a logistic variable with an sd of 1
Estimator = Callable[[Years], Array]
"""Each year's weighted estimate of something."""

EXACT_LOSSES = 16
_YEAR_SCORES = 5
_PILOT_SIZE, _PILOT_WORTH, _MOST_PILOTS = 2048, 80, 5
_FARTHEST_SCORE = 9.0
_MOST_LOSSES = 1e12  # in a year; beyond it neighbouring counts have no digits to tell them apart


@dataclass(frozen=True)
class Bump:
    """centre + root @ independent logistic variables. Their tails outlast a normal's, which bounds the weights."""

    centre: Array
    root: Array

    @classmethod
    def round(cls, dimensions: int, sd: float = 1.0) -> Bump:
        return cls(np.zeros(dimensions), sd * np.eye(dimensions))

    @classmethod
    def fitted(cls, points: Array, weights: Array, least_sd: float = 0.0) -> Bump:
        """With the mean and covariance of weighted points, of shape (dimensions, n)."""
        centre = points @ weights
        offsets = points - centre[:, None]
        covariance = (offsets * weights) @ offsets.T
        if least_sd:
            values, vectors = np.linalg.eigh(covariance)
            covariance = (vectors * np.maximum(values, least_sd**2)) @ vectors.T
        return cls(centre, np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-30)).astype(float))

    def widened(self, factor: float) -> Bump:
        return Bump(self.centre, factor * self.root)

    def at(self, uniforms: Array) -> Array:
        return self.centre[:, None] + _UNIT_SCALE * self.root @ np.log(uniforms / (1 - uniforms))

    def log_density(self, points: Array) -> Array:
        scaled = _UNIT_SCALE * self.root
        distances = np.abs(np.linalg.inv(scaled) @ (points - self.centre[:, None]))
        shape = distances.sum(axis=0) + 2 * np.log((1 + np.exp(-distances)).prod(axis=0))
        return -shape - np.log(np.diag(scaled)).sum()


def draw_mixture(bumps: Sequence[Bump], uniforms: Array) -> tuple[Array, Array]:
    """Points, and the log density of the bumps' equal mixture there. A bump may be listed more than once.

    `uniforms` has the shape (dimensions, replicates, size), and each bump takes an equal part of every replicate.
    """
    dimensions, replicates, _ = uniforms.shape
    parts = zip(bumps, np.split(uniforms, len(bumps), axis=2), strict=True)
    blocks = [bump.at(part.reshape(dimensions, -1)).reshape(dimensions, replicates, -1) for bump, part in parts]
    points = np.concatenate(blocks, axis=2).reshape(dimensions, -1)
    densities = {key: bump.log_density(points) for key, bump in {id(bump): bump for bump in bumps}.items()}
    logs = np.array([densities[id(bump)] for bump in bumps])
    top = logs.max(axis=0)
    return points, top + np.log(np.exp(logs - top).mean(axis=0))


@dataclass(frozen=True)
class Unknowns:
    """A law's parameters under their posterior. `stretch` widens the main one, and `fixed` values replace any.

    A `partner` is the other law of a joint posterior, whose parameters then come along.
    """

    fitted: Fitted[Law]
    stretch: Callable[[Array], Array] | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    partner: Unknowns | None = None

    @property
    def main(self) -> str:
        return next(one.name for one in self.fitted.law.parameters if one.experts)

    @cached_property
    def posteriors(self) -> dict[int, tuple[Posterior, int]]:
        """Each independent one by its id, with the number of its first parameters that are needed."""
        each = [(self.fitted.posterior_of(name), name) for name in self.fitted.unknowns if name not in self.fixed]
        return {id(one): (one, len(one) if one.points else one.order.index(name) + 1) for one, name in each}

    def complete(self, drawn: Mapping[str, Array]) -> dict[str, Numbers]:
        """The parameters of next year's law, given values of the unknowns."""
        values = {**drawn, **({self.main: self.stretch(drawn[self.main])} if self.stretch else {})}
        given = {**self.fitted.known, **self.fixed}
        own = {p.name: given[p.name] if p.name in given else p.clip(values[p.name]) for p in self.fitted.law.parameters}
        return own | (self.partner.complete(drawn) if self.partner else {})


Variant = Literal["printed", "unfloored", "at means"]


class WeightedYears:
    """The years in which one severity holds, which is so with the probability `weight`.

    Of capital's `counts` and `sizes` it takes only the laws, the posteriors, and any fixed values and floor.
    """

    def __init__(
        self, weight: float, counts: AnnualCount, sizes: Sizes, variant: Variant, rng: np.random.Generator
    ) -> None:
        def unknowns(fitted: Fitted[Law], *sides: Parameters | None) -> Unknowns:
            fixed = {name: x for side in sides if side for name, x in side.fixed.items()}
            if variant == "at means":
                fixed = {name: fitted.posterior_of(name)[name].mean() for name in fitted.unknowns} | fixed
            return Unknowns(fitted, sides[0].stretch if sides[0] and variant == "printed" else None, fixed)

        self.counts = unknowns(counts.fitted, counts.parameters)
        self.sizes = unknowns(sizes.fitted, sizes.parameters, sizes.share)
        self.frequency, self.volume, self.law = counts.law, counts.volume, sizes.whole
        self.weight, self.rng = weight, rng
        self._posteriors = self.counts.posteriors | self.sizes.posteriors  # a joint one is drawn once, for both
        self.evidence_error = sum(one.log_marginal_likelihood_error for one, _ in self._posteriors.values())
        self.unknowns = sum(count for _, count in self._posteriors.values())
        self._dimensions = self.unknowns + _YEAR_SCORES
        self._bumps = [Bump.round(self._dimensions), Bump.round(self._dimensions, 1.7)]

    def parameters(self, scores: Array, afresh: bool) -> tuple[dict[str, Numbers], dict[str, Numbers], Numbers]:
        """The count's and the size's at scores of shape (unknowns, n), and their log weights.

        Weighted points are too sparse in the far tails, so their posterior can be sampled `afresh`.
        """
        drawn, log_weights, start = dict[int, dict[str, Array]](), np.zeros(()), 0
        for key, (posterior, count) in self._posteriors.items():
            own = scores[start : (start := start + count)].T
            if afresh and isinstance(posterior, ImportancePosterior):
                drawn[key], logs = posterior.through_copula(own)
                log_weights = log_weights + logs
            else:
                drawn[key] = posterior.from_scores(own)
        of_counts, of_sizes = (
            side.complete({name: x for key in side.posteriors for name, x in drawn[key].items()})
            for side in (self.counts, self.sizes)
        )
        return of_counts, of_sizes, log_weights

    def aim(self, estimators: Sequence[Estimator]) -> Years:
        """Fit the proposal to these estimators, each counting alike. Returns the last pilot run."""
        plain = self._bumps[0]
        for pilot in range(_MOST_PILOTS):
            scores, years = self._draw(next(sobol_batches(self._dimensions, 1, _PILOT_SIZE, self.rng)))
            values = sum(found / max(found.sum(), 1e-300) for found in (estimator(years) for estimator in estimators))
            weights, enough = tempered(np.log(values + 1e-30 * years.weight + 1e-300), _PILOT_WORTH)
            fitted = Bump.fitted(scores, weights, least_sd=0.75)
            self._bumps = [fitted, fitted, plain, fitted.widened(1.4)]
            if enough and pilot:
                break
        return years

    def replicates(self, count: int, size: int) -> Iterator[Years]:
        """Batches of whole replicates, each of `size` years."""
        for uniforms in sobol_batches(self._dimensions, count, size, self.rng):
            yield self._draw(uniforms)[1]

    def _draw(self, uniforms: Array) -> tuple[Array, Years]:
        scores, log_proposal = draw_mixture(self._bumps, uniforms)
        log_normal = -(scores**2).sum(axis=0) / 2 - len(scores) * math.log(2 * math.pi) / 2
        held = np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)
        (by_count, p, log_weights), of_year = self.parameters(held[: self.unknowns], True), held[self.unknowns :]
        counts, log_ratio = _positive_counts(self.frequency, self.volume, by_count, of_year[0])
        weight = self.weight * np.exp(log_normal - log_proposal + log_ratio + log_weights)
        return scores, draw_years(self.law, p, counts, weight, self.rng, EXACT_LOSSES, of_year[1:])


def weighted_years(compound: Compound, variant: Variant, rng: np.random.Generator) -> list[WeightedYears]:
    """One for each candidate."""
    return [WeightedYears(weight, counts, sizes, variant, rng) for weight, counts, sizes in compound.parts]


def _positive_counts(frequency: CountLaw, volume: float, p: Values, score: Array) -> tuple[Array, Array]:
    """Counts from a law near that of N given N > 0, and the logs of the weights that make up for the difference.

    The count is unit · log(1 + exp(shift + a logistic variable))^power, rounded. That is logistic where the cv is
    small, exponential where it is 1, and Weibull beyond, so its upper tail outlasts a Poisson's or a Gamma's.
    """
    mean, any_loss = frequency.count_mean(volume, p), -np.expm1(np.real(frequency.log_pgf(-1.0, volume, p)))
    given = np.clip(mean / np.maximum(any_loss, 1e-300), 1, _MOST_LOSSES)
    cv = np.sqrt(np.clip((frequency.count_variance(volume, p) / mean + mean) / given - 1, 0, 36) + 0.1 / given**2)
    shift, power = np.maximum(1.7 / cv - 1.7, 0), np.maximum(cv, 1) ** 0.85
    unit = given / (shift + np.exp(-shift / 2)) / special.gamma(1 + power)

    def logistic_at(count: Array) -> Array:
        root = (count / unit) ** (1 / power)
        return root + np.log(-np.expm1(-root)) - shift

    rarer = special.ndtr(-np.abs(score))
    logistic = np.sign(score) * np.log((1 - rarer) / rarer)
    counts = np.clip(np.rint(unit * np.logaddexp(0, shift + logistic) ** power), 1, _MOST_LOSSES)
    lower = np.where(counts > 1, logistic_at(counts - 0.5), -np.inf)
    upper = np.where(counts < _MOST_LOSSES, logistic_at(counts + 0.5), np.inf)
    log_proposal = special.log_expit(upper) + special.log_expit(-lower) + np.log(-np.expm1(lower - upper))
    log_probability = frequency.count_log_pmf(counts, volume, p)  # which the computed annual loss never uses
    if (cut := np.flatnonzero(counts == _MOST_LOSSES)).size:  # such a year stands for all busier ones
        log_probability[cut] = np.log(1 - frequency.count_cdf(counts[cut], volume, select(p, cut)) + 1e-300)
    return counts, log_probability - log_proposal
