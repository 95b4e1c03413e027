"""Weighted years with their insurance payments. The largest loss of each is integrated, and not drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.capital.cover.layers import layer
from opbayes.capital.cover.terms import Insurance
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.nodes import Indices
from opbayes.capital.simulation.weighted import weighted_years
from opbayes.capital.simulation.years import Years, select
from opbayes.domains import Array

SEED = 0
_REPLICATES, _SIZE, _FEWEST = 16, 4096, 64
_SMALL_LOSSES_ERROR = 1e-3  # of the VaR, for taking the small losses of a busy year by their moments
_HUGE = 1e300


class _Batch:
    """Whole replicates of one severity, each of `size` years."""

    def __init__(self, years: Years, size: int, insurance: Insurance, rng: np.random.Generator) -> None:
        self.years, self._size, self._chance = years, size, insurance.probability
        self._low, self._high = layer(None, insurance)
        claims = np.clip(years.others[:-1], self._low, min(self._high, _HUGE)) - self._low
        self._paid = (claims * (rng.random(claims.shape) < self._chance)).sum(axis=0)
        if (busy := np.flatnonzero(years.small_count)).size:
            self._paid[busy] += self._paid_on_small_losses(busy, rng.standard_normal(busy.size))

    def exceedance(self, x: float, annual_limit: float) -> Array:
        """Each year's estimate of the chance that more than x is kept."""
        paid = np.minimum(self._paid, annual_limit)
        needed = x + paid - self.years.rest
        width = np.minimum(self._high - self._low, annual_limit - paid)
        found = self._chance * self._beyond(np.where(needed < self._low, needed, needed + np.minimum(width, _HUGE)))
        return found + (1 - self._chance) * self._beyond(needed) if self._chance < 1 else found

    def sf(self, x: float, annual_limit: float) -> Array:
        return self.exceedance(x, annual_limit).reshape(-1, self._size).mean(axis=1)

    def _beyond(self, loss: Array) -> Array:
        years = self.years
        with np.errstate(all="ignore"):
            chance = np.exp(years.law.log_sf(np.maximum(loss, 0), years.parameters)) * (loss < _HUGE) / years.room
        return years.weight * np.where(loss < 0, 1, np.minimum(chance, 1))

    def _paid_on_small_losses(self, busy: Indices, scores: Array) -> Array:
        """Normal given their sum, with the mean, the variance and the covariance that it has."""
        years, chance = self.years, self._chance
        p, count, top = select(years.parameters, busy), years.small_count[busy], years.others[-2, busy]
        room = years.small_room[busy]
        low, high = np.minimum(self._low, top), np.minimum(self._high, top)

        def moment(end: Array, order: int) -> Array:
            return (years.law.limited_moment(end, order, p) - end**order * room) / (1 - room)

        with np.errstate(all="ignore"):
            mean, total = moment(top, 1), years.others[-1, busy]
            claim = moment(high, 1) - moment(low, 1)
            square = moment(high, 2) - moment(low, 2) - 2 * low * claim
            product = square + low * claim + (high - low) * (mean - moment(high, 1))
            covariance = chance * (product - claim * mean)
            slope = covariance * count / years.small_variance[busy]
            left = np.maximum(chance * square - (chance * claim) ** 2 - slope * covariance, 0)
            paid = count * chance * claim + slope * (total - count * mean) + np.sqrt(count * left) * scores
        return np.nan_to_num(paid, nan=0.0, posinf=0.0, neginf=0.0) * (high > low)


@dataclass(frozen=True)
class KeptYears:
    """For each severity its batches. `approximation` is how far the small losses of busy years may move the VaR."""

    batches: list[list[_Batch]]
    approximation: float = 0.0

    def sf(self, x: float, annual_limit: float) -> Array:
        """Independent estimates of the chance that more than x is kept."""
        return np.sum([np.concatenate([one.sf(x, annual_limit) for one in own]) for own in self.batches], axis=0)


def simulate(gross: Compound, insurance: Insurance, aims: Sequence[float], tail: float, pilot: bool) -> KeptYears:
    """Years aimed at keeping more than each of `aims`. A `pilot` is one small replicate."""
    rng, limit = np.random.default_rng(SEED), insurance.annual_limit or 0.0
    candidates = [one for one in weighted_years(gross, "printed", rng) if one.weight > 1e-6 * tail]

    def batch(years: Years, size: int) -> _Batch:
        return _Batch(years, size, insurance, rng)

    def estimator(x: float, years: Years) -> Array:
        return batch(years, 1).exceedance(x, limit)

    aimed = (one.aim([partial(estimator, x) for x in aims]) for one in candidates)
    pilots = [batch(years, years.weight.size) for years in aimed]
    if pilot:
        return KeptYears([[one] for one in pilots])
    chances = np.array([one.exceedance(aims[0], limit) for one in pilots])
    chances /= max(chances.sum(), 1e-300)
    busy = float((chances * [one.years.small_count > 0 for one in pilots]).sum())
    each = (2 ** math.ceil(math.log2(max(min(share, 1) * _SIZE, _FEWEST))) for share in chances.sum(axis=1))
    batches = [
        [batch(years, size) for years in one.replicates(_REPLICATES, size)]
        for one, size in zip(candidates, each, strict=True)
    ]
    return KeptYears(batches, _SMALL_LOSSES_ERROR * busy * aims[0])
