"""Simulated years of one cell, at a cost that does not grow with the number of losses.

Each year has a loss, and a weight that makes up for that. Its losses come from the largest down. The largest is not
drawn but integrated out (Asmussen and Kroese 2006), so a year yields a probability of exceedance and not a yes or no.
Losses are ranked by the uniform variables behind them, which never tie, so the law of a loss may have atoms.
The smallest losses of a busy year are summed as one Gamma variable with their exact mean and variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.domains import Array, Values, select
from opbayes.laws.base import SizeLaw

EXACT_LOSSES = 32
_NEARLY_NORMAL = 30  # the shape from which a Gamma variable is the cube of a normal one, to four digits


@dataclass(frozen=True)
class Years:
    law: SizeLaw
    parameters: Values
    weight: Array
    others: Array  # (rank, year): the losses from the second largest down, and last the sum of the small ones
    rest: Array  # the sum of `others`
    room: Array  # the survival probability behind the second largest loss, or 1; the largest has a smaller one
    small_count: Array
    small_variance: Array  # of their sum
    small_room: Array  # the survival probability behind the last of the exact losses; the small ones have larger ones

    def exceedance(self, x: float) -> Array:
        """Each year's unbiased estimate of P(L > x)."""
        needed = x - self.rest
        with np.errstate(all="ignore"):
            chance = np.exp(self.law.log_sf(np.maximum(needed, 0), self.parameters)) / self.room
        return self.weight * np.where(needed < 0, 1, np.minimum(chance, 1))

    def totals(self, rng: np.random.Generator) -> Array:
        """Each year's loss, with its largest drawn too."""
        with np.errstate(all="ignore"):
            return self.rest + self.law.isf(self.room * (1 - rng.random(self.room.size)), self.parameters)

    def capped_excess(self, x: float) -> Array:
        """Each year's unbiased estimate of E(L − x)⁺, where no single loss counts for more than x."""
        needed = x - np.minimum(self.others[:-1], x).sum(axis=0) - np.minimum(self.others[-1], x * self.small_count)
        least = np.clip(self.others[0], needed, x)
        with np.errstate(all="ignore"):
            above = self.law.limited_moment(x, 1, self.parameters) - self.law.limited_moment(least, 1, self.parameters)
        return self.weight * (np.clip(above / self.room, 0, x - least) + least - needed)


def draw_years(
    law: SizeLaw,
    p: Values,
    counts: Array,
    weight: Array,
    rng: np.random.Generator,
    exact: int = EXACT_LOSSES,
    scores: Array | None = None,
) -> Years:
    """One year for each count, which is 1 or more, and each entry of the parameters' arrays.

    Rows of normal `scores` replace random numbers: the first for the small losses' sum, and the others for the second
    largest loss, the third, and so on. A higher score makes a larger loss.
    """
    order = np.argsort(-counts)  # the years that have a j-th loss are then a prefix
    counts, ranked = counts[order], select(p, order)
    scores = rng.standard_normal((1, counts.size)) if scores is None else scores[:, order]
    others = np.zeros((int(min(exact, max(counts[0], 2))), counts.size))
    room, (log_cdf, variance, small_room) = np.ones(counts.size), np.zeros((3, counts.size))
    with np.errstate(all="ignore"):
        for j in range(1, int(min(exact, counts[0]))):
            have = slice(np.count_nonzero(counts > j))
            score = scores[j, have] if j < len(scores) else rng.standard_normal(have.stop)
            if j == 1:
                sf = room[have] = _second_smallest(counts[have], score)
                log_cdf[have] = np.log1p(-sf)
            else:
                log_cdf[have] += special.log_ndtr(score) / (counts[have] - j)
                sf = -np.expm1(log_cdf[have])
            others[j - 1, have] = law.isf(sf, select(ranked, have))
        if busy := np.count_nonzero(counts > exact):
            have = slice(busy)
            mean, each = _excess_moments(law, select(ranked, have), others[-2, have], sf[have])
            left, small_room[have] = counts[have] - exact, sf[have]
            total = _gamma(left * mean / (each / mean), scores[0, have], rng) * (each / mean)
            others[-1, have], variance[have] = left * law.threshold + np.nan_to_num(total, nan=np.inf), left * each
        rest = others.sum(axis=0)
    back, small = np.argsort(order), np.maximum(counts - exact, 0)
    return Years(law, p, weight, others[:, back], rest[back], room[back], small[back], variance[back], small_room[back])


def _second_smallest(count: Array, score: Array) -> Array:
    """The second smallest of `count` uniform variables, at the quantile Φ(−score).

    With t = −(count − 1)·log(1 − u), the chance that it exceeds u is exp(−t)·(1 + (count − 1)·u). Newton's steps on
    the log of that converge from above.
    """
    others, wanted = count - 1, -special.log_ndtr(np.minimum(score, 7))
    t = wanted + np.sqrt(2 * wanted)
    for _ in range(5):
        u = -np.expm1(-t / others)
        t -= (t - np.log1p(others * u) - wanted) * (1 + others * u) / (count * u)
    return np.minimum(-np.expm1(-t / others), 1 - 1e-16)


def _excess_moments(law: SizeLaw, p: Values, cap: Array, sf: Array) -> tuple[Array, Array]:
    """The mean over the threshold, and the variance, of a loss that ranks below `cap`, which was drawn at `sf`."""
    first, second = ((law.limited_moment(cap, order, p) - cap**order * sf) / (1 - sf) for order in (1, 2))
    mean = np.clip(first - law.threshold, 1e-100, np.maximum(cap, 1e-100))
    # Where the squares overflow, the larger losses leave these nothing to add.
    return mean, np.clip(np.nan_to_num(second - first**2, nan=0.0), 1e-12 * mean**2, np.maximum(cap, mean) * mean)


def _gamma(shape: Array, score: Array, rng: np.random.Generator) -> Array:
    shape = np.nan_to_num(shape, nan=1.0, posinf=1.0)
    values = shape * (1 - 1 / (9 * shape) + score / np.sqrt(9 * shape)) ** 3  # Wilson and Hilferty
    values[shape < _NEARLY_NORMAL] = rng.standard_gamma(shape[shape < _NEARLY_NORMAL])
    return np.maximum(values, 0)
