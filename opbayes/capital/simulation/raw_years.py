"""Years simulated loss by loss, with the cap and the insurance applied to each draw as their terms say.

It shares no code with the law that capital uses under a cover.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from opbayes.capital.cover.terms import Insurance
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.simulation.weighted import WeightedYears, weighted_years
from opbayes.capital.simulation.years import select
from opbayes.domains import Array
from opbayes.laws.base import SizeLaw

MOST_WEIGHT = 2.0
_YEARS_A_DRAW = 8  # of the parameters
_MOST_LOSSES = 8_000_000  # at a time
_HUGE = 1e300


class TooManyLosses(Exception):
    """The years do not fit in memory."""


@dataclass(frozen=True)
class RawYears:
    gross: Array
    net: Array
    paid: Array
    weight: Array


class RawSimulation:
    """In half of the years, one loss is drawn larger than usual; the weights make up for it."""

    def __init__(
        self, gross: Compound, cap: float | None, insurance: Insurance | None, tail: float, rng: np.random.Generator
    ) -> None:
        self._cap, self._insurance, self._rng = cap, insurance, rng
        self._candidates, self.count = weighted_years(gross, "printed", rng), gross.mean_count
        # That loss's survival probability u has a density in proportion to 1 / (u + the knee).
        self._knee = tail / max(self.count, tail) / 10

    def draw(self, years: int) -> RawYears:
        """`years` is a multiple of 8."""
        weights = np.array([one.weight for one in self._candidates])
        draws = self._rng.multinomial(years // _YEARS_A_DRAW, weights / weights.sum())
        parts = [self._years(one, size) for one, size in zip(self._candidates, draws.tolist(), strict=True) if size]
        return RawYears(*np.hstack(parts))

    def _years(self, candidate: WeightedYears, draws: int) -> Array:
        rng, frequency, severity = self._rng, candidate.frequency, candidate.sizes.fitted.law
        assert isinstance(severity, SizeLaw)
        of_counts, of_sizes, _ = candidate.parameters(rng.standard_normal((candidate.unknowns, draws)), False)
        draw = np.repeat(np.arange(draws), _YEARS_A_DRAW)
        counts = frequency.draw_counts(np.full(draw.size, candidate.volume), select(of_counts, draw), rng)
        if counts.sum(dtype=float) > _MOST_LOSSES:
            raise TooManyLosses
        year = np.repeat(np.arange(draw.size), counts.astype(np.intp))
        survival, span = 1 - rng.random(year.size), math.log1p(1 / self._knee)
        raised = (np.cumsum(counts).astype(np.intp) - 1)[(counts > 0) & (rng.random(draw.size) < 1 - 1 / MOST_WEIGHT)]
        survival[raised] = np.minimum(self._knee * np.expm1(span * survival[raised]), 1)
        density = np.bincount(year, 1 / ((survival + self._knee) * span), draw.size) / np.maximum(counts, 1)
        weight = np.where(counts > 0, MOST_WEIGHT / (1 + (MOST_WEIGHT - 1) * density), 1.0)
        with np.errstate(all="ignore"):
            losses = np.minimum(severity.isf(survival, select(of_sizes, draw[year])), self._cap or _HUGE)
        gross = np.bincount(year, losses, draw.size)
        if (terms := self._insurance) is None:
            return np.array([gross, gross, np.zeros(draw.size), weight])
        limit, annual_limit = (math.inf if x is None else x for x in (terms.limit, terms.annual_limit))
        honoured = rng.random(year.size) < terms.probability
        claimed = np.bincount(year, honoured * np.clip(losses - terms.deductible, 0, limit), draw.size)
        # The loss less the claim would lose the deductible to rounding where the loss is huge.
        beyond = np.maximum(losses - terms.deductible - limit, 0)
        kept = np.bincount(year, np.where(honoured, np.minimum(losses, terms.deductible) + beyond, losses), draw.size)
        paid = np.minimum(claimed, annual_limit)
        return np.array([gross, kept + (claimed - paid), paid, weight])
