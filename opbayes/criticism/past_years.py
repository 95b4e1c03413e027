"""Each past year's total loss, against the range that the fitted model gives that year."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opbayes.capital import Cell
from opbayes.criticism import laws, surprise
from opbayes.domains import Array
from opbayes.models import Severity
from opbayes.models.averaging.average import components
from opbayes.models.parameters import Values
from opbayes.records import Record

_REPLICATES = 1000
_EXACT = 8  # of a year's largest losses; the sum of the others is taken as normal


@dataclass(frozen=True)
class PastYears(Record):
    """By year: the total of the losses, and the model's median and central 95% range, from 1,000 simulated years."""

    years: tuple[int, ...]
    observed: tuple[float, ...]
    low: tuple[float, ...]
    expected: tuple[float, ...]
    high: tuple[float, ...]


def past_years(cell: Cell, years: Sequence[int]) -> PastYears | None:
    """For losses in date order. None unless they are the very losses that were counted."""
    frequency, losses = cell.frequency, cell.severity.losses
    if not frequency.counts.size or frequency.counts.sum() != losses.size:
        return None
    observed = np.bincount(np.repeat(np.arange(len(years)), frequency.counts.astype(int)), losses, len(years))
    rng = np.random.default_rng(0)  # `fit` takes no seed, and gives one result
    p = laws.posterior_draws(frequency, rng)(_REPLICATES)
    counts = laws.draw_counts(frequency, frequency.exposures(p), p, rng)
    weights, models = zip(*components(cell.severity), strict=True)
    ends = np.cumsum(rng.multinomial(_REPLICATES, np.divide(weights, sum(weights))))
    totals = [
        _totals(model, rows, laws.posterior_draws(model, rng)(len(rows)), rng)
        for model, rows in zip(models, np.split(counts, ends[:-1]), strict=True)
        if rows.size
    ]
    bands = np.quantile(np.concatenate(totals), surprise.BAND, axis=0, method="nearest")
    return PastYears(tuple(years), tuple(observed.tolist()), *(tuple(float(f"{x:.4g}") for x in row) for row in bands))


def _totals(model: Severity, counts: Array, p: Values, rng: np.random.Generator) -> Array:
    """The sum of each count of losses, drawn from the largest down."""
    totals, log_cdf = np.zeros((2, *counts.shape))
    with np.errstate(all="ignore"):
        for rank in range(min(_EXACT, int(counts.max()))):
            log_cdf -= rng.standard_exponential(counts.shape) / np.maximum(counts - rank, 1)
            sf = -np.expm1(log_cdf)
            loss = np.minimum(model.isf(sf, p), 1e150)
            totals += np.where(counts > rank, loss, 0)
        if (rest := np.maximum(counts - _EXACT, 0)).any():
            mean, square = ((model.limited_moment(loss, order, p) - loss**order * sf) / (1 - sf) for order in (1, 2))
            small = rng.normal(rest * mean, np.sqrt(rest * np.fmax(square - mean**2, 0)))
            totals += np.fmin(np.fmax(small, rest * model.threshold), rest * loss)
    return totals
