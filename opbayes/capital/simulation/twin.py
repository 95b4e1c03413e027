"""A cell's annual loss by weighted simulation: the second route to each of its figures."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy import special

from opbayes.capital.annual import AnnualLoss
from opbayes.capital.counts import next_volume
from opbayes.capital.moments import log_excess
from opbayes.capital.parameters import Share
from opbayes.capital.simulation.means import Extent, PosteriorMeans
from opbayes.capital.simulation.weighted import Unknowns, WeightedYears, log_count_probability
from opbayes.domains import Array
from opbayes.models import Model, Severity
from opbayes.models.averaging.average import components
from opbayes.models.parameters import Values

Variant = Literal["printed", "unfloored", "at means"]


def weighted_years(loss: AnnualLoss, variant: Variant, rng: np.random.Generator) -> list[WeightedYears]:
    """One for each candidate. Of the computed `loss` they take only the law of one loss and the floor's stretches."""

    def unknowns(model: Model, stretch: Callable[[Array], Array] | None) -> Unknowns:
        if variant != "at means":
            return Unknowns(model, stretch if variant == "printed" else None)
        free = (name for name in model.law_parameters if name in model.priors)
        return Unknowns(model, fixed={name: model.solution.posterior[name].mean() for name in free})

    compound = loss.law.compound
    counts = unknowns(loss.cell.frequency, compound.counts.parameters.stretch)
    return [
        WeightedYears(counts, unknowns(model, sizes.parameters.stretch), sizes.whole, weight, rng)
        for (weight, model), (_, sizes) in zip(components(loss.cell.severity), compound.sizes, strict=True)
    ]


class Moments:
    """The chance of any loss, the mean, and the mean sum of the single losses' excesses over x."""

    def __init__(self, candidates: list[WeightedYears], x: float, rng: np.random.Generator) -> None:
        self._candidates, self._counts = candidates, candidates[0].counts
        self._frequency = candidates[0].frequency
        self._of_counts = PosteriorMeans(self._counts, [self._log_count, self._log_any_loss], rng)
        self._of_sizes = [_of_sizes(candidate, x, rng) for candidate in candidates]

    @property
    def extent(self) -> Extent:
        """Of the mean."""
        each = [self._of_counts, *self._of_sizes]
        if any(means.extent == "infinite" for means in each):
            return "infinite"
        return "finite" if all(means.extent == "finite" for means in each) else "unknown"

    @property
    def may_hide_a_tail(self) -> bool:
        return any(means.may_hide_a_tail for means in (self._of_counts, *self._of_sizes))

    @property
    def unseen_share(self) -> float:
        """The part of the mean count that comes from rates too unlikely for simulated years to hold."""
        rate, scores = self._frequency.solution.posterior[self._frequency.parameter], np.linspace(-5, 5, 101)
        return max(1 - float(special.softmax(-(scores**2) / 2) @ rate.from_score(scores)) / rate.mean(), 0.0)

    def log_estimates(self, replicates: int, size: int) -> Array:
        """The three figures, by replicate. Where the mean is not known to be finite, the last two are infinite."""
        any_loss = self._of_counts if self._of_counts.extent == "finite" else self._any_loss_alone()
        counts = any_loss.log_estimates(replicates, size)
        if self.extent != "finite":
            return np.vstack([counts[-1], np.full((2, replicates), np.inf)])
        pairs = zip(self._candidates, self._of_sizes, strict=True)
        sizes = [math.log(one.weight) + means.log_estimates(replicates, size) for one, means in pairs]
        return np.vstack([counts[1], counts[0] + special.logsumexp(sizes, axis=0)])

    def _any_loss_alone(self) -> PosteriorMeans:
        return PosteriorMeans(self._counts, [self._log_any_loss], self._candidates[0].rng)

    def _log_count(self, p: Values) -> Array:
        return np.log(next_volume(self._frequency) * p[self._frequency.parameter])

    def _log_any_loss(self, p: Values) -> Array:
        none = np.zeros(np.size(p[self._frequency.parameter]))
        return np.log(-np.expm1(np.minimum(log_count_probability(self._frequency, p, none), 0)))


def _of_sizes(candidate: WeightedYears, x: float, rng: np.random.Generator) -> PosteriorMeans:
    """A splice's means are linear in its share, so the share's own mean stands for it."""
    model = candidate.sizes.model
    assert isinstance(model, Severity)
    posterior = model.solution.posterior
    share = {Share.NAME: posterior[Share.NAME].mean()} if Share.NAME in posterior else model.known

    def function(over: float, p: Values) -> Array:
        return log_excess(candidate.law, model.tail, over, {**share, **p})

    tail = dataclasses.replace(candidate.sizes, model=model.tail)
    return PosteriorMeans(tail, [partial(function, 0.0), partial(function, x)], rng)
