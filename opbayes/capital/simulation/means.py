"""Posterior means by importance sampling of prior × likelihood, over the priors' whole range.

The product of a density and a fast-growing function can peak a second time, far from any draw of the posterior. So a
proposal is fitted to every peak that a scan along each axis finds.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy import special

from opbayes.capital.simulation.weighted import Bump, Unknowns, WeightedYears, draw_mixture
from opbayes.distributions.axis import Axis, log_joint
from opbayes.domains import Array, Values
from opbayes.inference.points import sobol_batches, tempered
from opbayes.laws.spliced import SHARE

LogFunction = Callable[[Values], Array]
Extent = Literal["finite", "infinite", "unknown"]

LOG_LARGEST = math.log(np.finfo(float).max)
_PILOT_SIZE, _PILOT_WORTH, _MOST_PILOTS = 512, 128, 30
_STEPS, _ACROSS = np.sinh(np.linspace(-9, 9, 73)), np.sinh(np.linspace(-4.2, 4.2, 15))  # in posterior sds
_FARTHEST = 45.0  # on a logarithmic axis
_NEGLIGIBLE = 30.0


class PosteriorMeans:
    """Of positive functions of a law's parameters, given as their logs. The first must outgrow the others."""

    def __init__(self, unknowns: Unknowns, functions: Sequence[LogFunction], rng: np.random.Generator) -> None:
        self._unknowns, self._functions, self._rng = unknowns, functions, rng
        self._posterior = unknowns.fitted.posterior_of(unknowns.main)
        self._axes = {name: Axis(*prior.support()) for name, prior in self._posterior.priors.items()}
        scores = np.linspace(-2.5, 2.5, 11)
        with np.errstate(all="ignore"):
            spans = np.array(
                [ax.coordinate(self._posterior[name].from_score(scores)) for name, ax in self._axes.items()]
            )
        limits = np.array([[axis.limit] for axis in self._axes.values()])
        self._leaves_floats = bool((np.abs(spans) >= limits).any())
        spans = np.clip(spans, -limits, limits)
        self._near = Bump(spans[:, 5], np.diag(np.maximum(np.ptp(spans, axis=1) / 5, 1e-12)))

    @cached_property
    def extent(self) -> Extent:
        """Whether the first mean is finite, by how the product behaves at the far ends of the axes."""
        if any(np.nanmax(values) > 2 * LOG_LARGEST for _, values in self._lines):
            return "infinite"
        ends = np.array([[*values[:2], *values[:-3:-1]] for _, values in self._lines]).reshape(-1, 2)
        open_ = ends[:, 0] > max(np.nanmax(values) for _, values in self._lines) - _NEGLIGIBLE / 3
        if (ends[open_, 0] >= ends[open_, 1]).any() and not self._leaves_floats:
            return "infinite"
        return "unknown" if open_.any() or np.isnan(ends).any() else "finite"

    @property
    def may_hide_a_tail(self) -> bool:
        """Whether the product could grow along a curve that no axis follows."""
        heavy = any(math.isinf(prior.mean()) for prior in self._posterior.priors.values())
        has_precision = any(name.startswith("expert_") for name in self._axes)
        return len(self._axes) > 1 and (heavy or has_precision)

    def log_estimates(self, replicates: int, size: int) -> Array:
        """By function and replicate."""
        found, each = [], 2 ** math.ceil(math.log2(size / len(self._bumps)))
        for uniforms in sobol_batches(len(self._axes), replicates, each * len(self._bumps), self._rng):
            points, log_proposal = draw_mixture(self._bumps, uniforms)
            terms = np.nan_to_num(self._products(points, self._functions), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
            terms = (terms - log_proposal).reshape(len(self._functions), -1, uniforms.shape[2])
            found.append(special.logsumexp(terms, axis=2) - math.log(uniforms.shape[2]))
        return np.hstack(found)

    def _products(self, points: Array, functions: Sequence[LogFunction]) -> Array:
        """Logs of density × function. NaN where the two cancel to the last digit."""
        coordinates = dict(zip(self._axes, points, strict=True))
        density = log_joint(self._posterior.priors, self._posterior.log_likelihood, coordinates)
        density -= self._posterior.log_marginal_likelihood
        with np.errstate(all="ignore"):
            p = self._unknowns.complete({name: self._axes[name].value(t) for name, t in coordinates.items()})
            logs = np.array([np.broadcast_to(function(p), density.shape) for function in functions])
            products = np.where(density > -np.inf, density + logs, -np.inf)
        return np.where((np.abs(logs) > 1e9) & (np.abs(products) < 1e-6 * np.abs(logs)), np.nan, products)

    @cached_property
    def _lines(self) -> list[tuple[Array, Array]]:
        """Points along each axis, with the other parameters near their best, and the log of the first product there."""
        lines = []
        for i in range(len(self._axes)):
            along = self._scan(i)
            points = np.repeat(self._near.centre[:, None], along.size, axis=1)
            points[i] = along
            for other in set(range(len(self._axes))) - {i}:
                trials = np.repeat(points[:, :, None], _ACROSS.size, axis=2)
                trials[other] += self._near.root[other, other] * _ACROSS
                values = self._products(trials.reshape(len(points), -1), self._functions[:1]).reshape(along.size, -1)
                points = trials[:, np.arange(along.size), np.fmax(values, -np.inf).argmax(axis=1)]
            lines.append((points, self._products(points, self._functions[:1])[0]))
        return lines

    def _scan(self, i: int) -> Array:
        axis, centre, sd = list(self._axes.values())[i], self._near.centre[i], self._near.root[i, i]
        if math.isinf(axis.low) and math.isinf(axis.high):
            return centre + sd * _STEPS
        ends = [centre - 8 * sd, centre + 8 * sd, 0 if math.isfinite(axis.high - axis.low) else centre]
        low, high = max(min(ends) - _FARTHEST, -axis.limit), min(max(ends) + _FARTHEST, axis.limit)
        near = centre + sd * _STEPS[np.abs(sd * _STEPS) < 3]
        return np.union1d(near.clip(low, high), np.linspace(low, high, 101))

    @cached_property
    def _bumps(self) -> list[Bump]:
        fitted = [self._climb(self._near, function) for function in self._functions]
        fitted += [self._climb(start, self._functions[0]) for start in self._far_peaks()]
        return [*fitted, *(bump.widened(3) for bump in fitted)]

    def _far_peaks(self) -> Iterator[Bump]:
        for i, (points, values) in enumerate(self._lines):
            inner = values[1:-1]
            lowest = np.nanmax(values) - _NEGLIGIBLE
            peaks = 1 + np.flatnonzero((inner > values[:-2]) & (inner >= values[2:]) & (inner > lowest))
            bands = np.digitize((points[i, peaks] - self._near.centre[i]) / self._near.root[i, i], [-8, -3, 3, 8])
            for band in sorted(set(bands) - {2}):  # the highest at each distance from the bulk, which is band 2
                peak = peaks[bands == band][values[peaks[bands == band]].argmax()]
                root = 2 * self._near.root
                root[i, i] = points[i, peak + 1] - points[i, peak - 1]
                yield Bump(points[:, peak], root)

    def _climb(self, bump: Bump, function: LogFunction) -> Bump:
        """Refit until the weights are nearly even."""
        for uniforms in sobol_batches(len(self._axes), _MOST_PILOTS, _PILOT_SIZE, self._rng, _PILOT_SIZE):
            points, log_proposal = draw_mixture([bump, bump.widened(2)], uniforms)
            products = np.nan_to_num(self._products(points, [function])[0], nan=-1e12, neginf=-1e12, posinf=1e12)
            weights, enough = tempered(products - log_proposal, _PILOT_WORTH)
            bump = Bump.fitted(points, weights)
            if enough:
                break
        return bump


class Moments:
    """The chance of any loss, the mean, and the mean sum of the single losses' excesses over x."""

    def __init__(self, candidates: list[WeightedYears], x: float, rng: np.random.Generator) -> None:
        self._candidates, self._counts = candidates, candidates[0].counts
        self._frequency, self._volume = candidates[0].frequency, candidates[0].volume
        self._is_joint = self._counts.fitted.is_joint  # each candidate then has a rate of its own
        own = candidates if self._is_joint else candidates[:1]
        self._of_counts = [PosteriorMeans(one.counts, [self._log_count, self._log_any_loss], rng) for one in own]
        self._of_sizes = [self._sizes(candidate, x, rng) for candidate in candidates]

    @property
    def extent(self) -> Extent:
        """Of the mean."""
        each = [*self._of_counts, *self._of_sizes]
        if any(means.extent == "infinite" for means in each):
            return "infinite"
        return "finite" if all(means.extent == "finite" for means in each) else "unknown"

    @property
    def may_hide_a_tail(self) -> bool:
        return any(means.may_hide_a_tail for means in (*self._of_counts, *self._of_sizes))

    @property
    def unseen_share(self) -> float:
        """The part of the mean count that comes from rates too unlikely for simulated years to hold."""
        rate, scores = self._counts.fitted.posterior_of(main := self._counts.main)[main], np.linspace(-5, 5, 101)
        return max(1 - float(special.softmax(-(scores**2) / 2) @ rate.from_score(scores)) / rate.mean(), 0.0)

    def log_estimates(self, replicates: int, size: int) -> Array:
        """The three figures, by replicate. Where the mean is not known to be finite, the last two are infinite."""
        weights = np.log([one.weight for one in self._candidates])[:, None]
        each = [
            means if means.extent == "finite" else PosteriorMeans(one.counts, [self._log_any_loss], one.rng)
            for one, means in zip(self._candidates, self._of_counts, strict=False)
        ]
        counts = [means.log_estimates(replicates, size) for means in each]
        any_loss = special.logsumexp(weights + [one[-1] for one in counts], axis=0) if counts[1:] else counts[0][-1]
        if self.extent != "finite":
            return np.vstack([any_loss, np.full((2, replicates), np.inf)])
        sizes = special.logsumexp(
            weights[..., None] + [one.log_estimates(replicates, size) for one in self._of_sizes], 0
        )
        return np.vstack([any_loss, sizes if self._is_joint else counts[0][0] + sizes])

    def _sizes(self, candidate: WeightedYears, x: float, rng: np.random.Generator) -> PosteriorMeans:
        """Of one loss, whose means are linear in a splice's share. Under a joint posterior, times the mean count."""
        sizes, fitted = candidate.sizes, candidate.sizes.fitted

        def log_excess(over: float, p: Values) -> Array:
            return candidate.law.log_mean_excess(over, p) + (self._log_count(p) if self._is_joint else 0.0)

        if self._is_joint:
            sizes = dataclasses.replace(sizes, partner=candidate.counts)
        elif SHARE.name in fitted.unknowns:
            sizes = dataclasses.replace(sizes, fixed={SHARE.name: fitted.posterior_of(SHARE.name)[SHARE.name].mean()})
        return PosteriorMeans(sizes, [partial(log_excess, over) for over in (0.0, x)], rng)

    def _log_count(self, p: Values) -> Array:
        return np.log(self._frequency.count_mean(self._volume, p))

    def _log_any_loss(self, p: Values) -> Array:
        none = np.zeros(np.size(p[self._counts.main]))
        return np.log(-np.expm1(np.minimum(self._frequency.count_log_pmf(none, self._volume, p), 0)))
