"""Years with their parameters drawn afresh from the posterior, more often where they make a bad year, with weights.

A year is a function of normal scores: those of the parameters, of the count, of the small losses' sum, and of the
second to the fourth largest loss. Pilot runs find where in that space the tail lies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from opbayes.capital.counts import next_volume
from opbayes.capital.simulation.proposals import Bump, draw_mixture, sobol_replicates, tempered
from opbayes.capital.simulation.years import Years, draw_years, select
from opbayes.capital.sizes import SizeLaw
from opbayes.domains import Array, Numbers
from opbayes.models import Frequency, Model
from opbayes.models.parameters import Values

Reading = Callable[[Years], Array]
"""Each year's weighted estimate of something."""

EXACT_LOSSES = 16
_YEAR_SCORES = 5
_PILOT_SIZE, _PILOT_WORTH, _MOST_PILOTS = 2048, 80, 5
_FARTHEST_SCORE = 9.0
_MOST_LOSSES = 1e12  # in a year; beyond it neighbouring counts have no digits to tell them apart


@dataclass(frozen=True)
class Unknowns:
    """A model's parameters under its posterior. `stretch` widens the main one, and `fixed` values replace all."""

    model: Model
    stretch: Callable[[Array], Array] | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def dimensions(self) -> int:
        wanted = set(self.model.law_parameters) - set(self.fixed)
        return max((i for i, name in enumerate(self.model.solution.posterior.order, 1) if name in wanted), default=0)

    def at(self, scores: Array) -> dict[str, Numbers]:
        """At scores of shape (dimensions, n)."""
        drawn = self.model.solution.posterior.from_scores(scores.T) if len(scores) else {}
        return self.complete(drawn)

    def complete(self, drawn: Mapping[str, Array]) -> dict[str, Numbers]:
        """The parameters of next year's law, given values of the unknowns."""
        model, values = self.model, dict(drawn)
        if self.stretch is not None:
            values[model.parameter] = self.stretch(values[model.parameter])
        clipped = {name: model.declared[name].clip(x) for name, x in values.items()}
        given: dict[str, Numbers] = {**model.known, **clipped, **self.fixed}
        return {name: given[name] for name in model.law_parameters}


class WeightedYears:
    """The years in which one severity holds, which is so with the probability `weight`."""

    def __init__(
        self, counts: Unknowns, sizes: Unknowns, law: SizeLaw, weight: float, rng: np.random.Generator
    ) -> None:
        self.counts, self.sizes, self.law, self.weight, self.rng = counts, sizes, law, weight, rng
        assert isinstance(counts.model, Frequency)
        self.frequency = counts.model
        self._dimensions = counts.dimensions + sizes.dimensions + _YEAR_SCORES
        self._bumps = [Bump.round(self._dimensions), Bump.round(self._dimensions, 1.7)]

    def aim(self, readings: Sequence[Reading]) -> Years:
        """Fit the proposal to these readings, each counting alike. Returns the last pilot run."""
        plain = self._bumps[0]
        for pilot in range(_MOST_PILOTS):
            scores, years = self._draw(next(sobol_replicates(self._dimensions, 1, _PILOT_SIZE, self.rng)))
            values = sum(found / max(found.sum(), 1e-300) for found in (reading(years) for reading in readings))
            weights, enough = tempered(np.log(values + 1e-30 * years.weight + 1e-300), _PILOT_WORTH)
            fitted = Bump.fitted(scores, weights, least_sd=0.75)
            self._bumps = [fitted, fitted, plain, fitted.widened(1.4)]
            if enough and pilot:
                break
        return years

    def replicates(self, count: int, size: int) -> Iterator[Years]:
        """Batches of whole replicates, each of `size` years."""
        for uniforms in sobol_replicates(self._dimensions, count, size, self.rng):
            yield self._draw(uniforms)[1]

    def _draw(self, uniforms: Array) -> tuple[Array, Years]:
        scores, log_proposal = draw_mixture(self._bumps, uniforms)
        log_normal = -(scores**2).sum(axis=0) / 2 - len(scores) * math.log(2 * math.pi) / 2
        held = np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)
        of_counts, of_sizes, of_year = np.split(held, np.cumsum([self.counts.dimensions, self.sizes.dimensions]))
        counts, log_ratio = _positive_counts(self.frequency, self.counts.at(of_counts), of_year[0])
        weight = self.weight * np.exp(log_normal - log_proposal + log_ratio)
        p = self.sizes.at(of_sizes)
        return scores, draw_years(self.law, p, counts, weight, self.rng, EXACT_LOSSES, of_year[1:])


def log_count_probability(frequency: Frequency, p: Values, counts: Array) -> Array:
    """log P(N = count) next year, from the likelihood, which the computed annual loss never uses."""
    next_years = frequency.first(0).replace(counts=counts, volumes=np.full(counts.size, next_volume(frequency)))
    return next_years.pointwise_log_likelihood(p)


def _positive_counts(frequency: Frequency, p: Values, score: Array) -> tuple[Array, Array]:
    """Counts from a law near that of N given N > 0, and the logs of the weights that make up for the difference.

    The count is unit · log(1 + exp(shift + a logistic variable))^power, rounded. That is logistic where the cv is
    small, exponential where it is 1, and Weibull beyond, so its upper tail outlasts a Poisson's or a Gamma's.
    """
    volume = next_volume(frequency)
    mean, any_loss = volume * p[frequency.parameter], -np.expm1(np.real(frequency.log_pgf(-1.0, volume, p)))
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
    log_probability = log_count_probability(frequency, p, counts)
    if (cut := np.flatnonzero(counts == _MOST_LOSSES)).size:  # such a year stands for all busier ones
        log_probability[cut] = np.log(1 - frequency.count_cdf(counts[cut], volume, select(p, cut)) + 1e-300)
    return counts, log_probability - log_proposal
