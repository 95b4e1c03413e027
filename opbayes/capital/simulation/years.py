"""Simulated years of one cell, at a cost that does not grow with the number of losses.

Each year is drawn given that it has a loss, and weighted by the probability of that. Its losses come from the largest
down. The largest is not drawn but integrated out, so a year yields a probability of exceedance and not a yes or no.
Losses after the largest `EXACT_LOSSES` are summed as one Gamma variable with their exact mean and variance.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.models import Frequency, Severity

EXACT_LOSSES = 32


@dataclass(frozen=True)
class Years:
    severity: Severity
    parameters: dict[str, Any]
    weight: Array  # P(N > 0)
    rest: Array  # the sum of all losses but the largest
    second: Array  # the second largest loss, or 0
    log_sf_second: Array
    approximated: NDArray[np.bool_]  # whether `rest` holds a Gamma variable

    def exceedance(self, x: float) -> Array:
        """Each year's unbiased estimate of P(L > x | parameters)."""
        needed = x - self.rest
        with np.errstate(all="ignore"):
            log_chance = self.severity.log_sf(np.maximum(needed, self.second), self.parameters) - self.log_sf_second
        return self.weight * np.exp(np.where(needed > self.second, np.minimum(log_chance, 0), 0))


def draw_years(
    frequency: Frequency, severity: Severity, volume: float, p: dict[str, Any], rng: np.random.Generator
) -> Years:
    """One year for each entry of the parameters' arrays."""
    weight = -np.expm1(np.real(frequency.log_pgf(-1.0, volume, p)))
    counts = _positive_counts(frequency, volume, p, weight, rng)
    order = np.argsort(-counts)  # the years that have a j-th loss are then a prefix
    counts, ranked = counts[order], _select(p, order)
    log_cdf, rest, second, log_sf_second = np.zeros((4, counts.size))
    with np.errstate(all="ignore"):
        for j in range(min(EXACT_LOSSES, int(counts[0]))):
            have = slice(np.count_nonzero(counts > j))
            log_cdf[have] -= rng.standard_exponential(have.stop) / (counts[have] - j)
            if j:
                sf = -np.expm1(log_cdf[have])
                loss = severity.isf(sf, _select(ranked, have))
                rest[have] += loss
            if j == 1:
                second[have], log_sf_second[have] = loss, np.log(sf)
        if busy := np.count_nonzero(counts > EXACT_LOSSES):
            have = slice(busy)
            left = counts[have] - EXACT_LOSSES
            rest[have] += _small_losses(severity, _select(ranked, have), left, loss[have], sf[have], rng)
    back = np.empty_like(order)
    back[order] = np.arange(order.size)
    return Years(severity, p, weight, rest[back], second[back], log_sf_second[back], counts[back] > EXACT_LOSSES)


def _small_losses(
    severity: Severity, p: dict[str, Any], count: Array, cap: Array, sf: Array, rng: np.random.Generator
) -> Array:
    """The sum of `count` losses, each given that it is below `cap`, which has the survival probability `sf`."""
    first, second = ((severity.limited_moment(cap, order, p) - cap**order * sf) / (1 - sf) for order in (1, 2))
    excess = np.clip(first - severity.threshold, 1e-300, cap)
    # Where the squares overflow, the larger losses leave these nothing to add.
    scale = np.clip(np.nan_to_num((second - first**2) / excess, nan=0.0), 1e-12 * excess, cap)
    shape = np.nan_to_num(count * excess / scale, nan=1.0, posinf=1.0)
    return count * severity.threshold + np.nan_to_num(scale * rng.standard_gamma(shape), nan=np.inf)


def _positive_counts(
    frequency: Frequency, volume: float, p: dict[str, Any], any_loss: Array, rng: np.random.Generator
) -> Array:
    """Counts given that they are above 0: a plain draw where it is, and otherwise one by inversion."""
    counts = np.asarray(frequency.draw_counts(volume, p, rng), dtype=float)
    open_ = np.flatnonzero(counts == 0)
    target = 1 - any_loss[open_] * rng.random(open_.size) - 1e-15
    below, above = np.zeros(open_.size), np.full(open_.size, np.inf)
    while open_.size:
        trial = np.where(np.isinf(above), np.maximum(below + 1, np.floor(1.5 * below)), np.floor((below + above) / 2))
        reached = (frequency.count_cdf(trial, volume, _select(p, open_)) >= target) | (trial > 1e15)
        below, above = np.where(reached, below, trial), np.where(reached, trial, above)
        counts[open_] = above
        open_, target, below, above = (array[above - below > 1] for array in (open_, target, below, above))
    return counts


def _select(p: Mapping[str, Any], index: Any) -> dict[str, Any]:
    return {name: value[index] if np.ndim(value) else value for name, value in p.items()}
