"""Each past year's total loss, against the range that the fitted model gives that year."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opbayes.capital.simulation.years import draw_years
from opbayes.criticism.draws import posterior_draws
from opbayes.domains import Array, Values
from opbayes.evidence import surprise
from opbayes.evidence.counts import draw_counts
from opbayes.models import Severity
from opbayes.models.averaging.average import components
from opbayes.models.cell import Cell
from opbayes.records import Record

_REPLICATES = 1000
_EXACT = 8  # of a year's largest losses; the others are summed by their moments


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
    p = posterior_draws(frequency, rng)(_REPLICATES)
    counts = draw_counts(frequency, frequency.exposures(p), p, rng)
    weights, models = zip(*components(cell.severity), strict=True)
    ends = np.cumsum(rng.multinomial(_REPLICATES, np.divide(weights, sum(weights))))
    totals = [
        _totals(model, rows, posterior_draws(model, rng)(len(rows)), rng)
        for model, rows in zip(models, np.split(counts, ends[:-1]), strict=True)
        if rows.size
    ]
    bands = np.quantile(np.concatenate(totals), surprise.BAND, axis=0, method="nearest")
    return PastYears(tuple(years), tuple(observed.tolist()), *(tuple(float(f"{x:.4g}") for x in row) for row in bands))


def _totals(model: Severity, counts: Array, p: Values, rng: np.random.Generator) -> Array:
    """The sum of each count of losses, by draw of the parameters and year."""
    totals, (rows, _) = np.zeros(counts.shape), np.nonzero(counts)
    if rows.size:
        own = {name: np.ravel(x)[rows] if np.ndim(x) else x for name, x in p.items()}
        years = draw_years(model, own, counts[counts > 0].astype(float), np.ones(rows.size), rng, _EXACT)
        totals[counts > 0] = np.fmin(years.totals(rng), 1e150)
    return totals
