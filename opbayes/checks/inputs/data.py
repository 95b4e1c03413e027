"""Counts, volumes, losses and thresholds, read back out of the twin."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from scipy import special

from opbayes.audit import Held
from opbayes.checks.inputs.given import Given
from opbayes.checks.inputs.read_back import MODEL, RESULTS, TOLERANCE, TWIN, read_back
from opbayes.checks.likelihood import TwinLikelihood
from opbayes.domains import Array
from opbayes.models import Frequency, Model, Severity, SplicedSeverity
from opbayes.records import Json
from opbayes.sampling.reader import Unreadable

_SMALL_MEAN = 1e-6
_EXACT = 1e-9


def read_counts(model: Frequency, given: Given, printed: Mapping[str, Json], used: float | None) -> Iterator[Held]:
    """`printed` is the data's record in the results, and `used` is the volume that capital reports."""
    likelihood, years = TwinLikelihood(model), given.observations.size
    places = {TWIN: likelihood.observations(), MODEL: model.counts, RESULTS: printed.get("counts")}
    yield read_back("data.counts", "Counts by year", given.observations, places, tolerance=0)
    wanted = given.next_volume or (1.0 if given.volumes is None else None)
    if wanted is not None or model.next_volume is not None:
        places = {MODEL: model.next_volume or 0, "the printed capital": used}
        places[RESULTS] = printed.get("next_volume")
        yield read_back("data.next_volume", "Next year's volume", wanted or 0, places)
    volumes, hold = (
        np.ones(years) if given.volumes is None else given.volumes,
        partial(read_back, "data.volumes", "Volumes by year"),
    )
    yield hold(volumes, {MODEL: model.volumes, RESULTS: printed.get("volumes")})
    if years and years == model.counts.size == volumes.size:
        trend = given.parameters.get("trend", 0)
        at = 0.5 / years if "trend" in model.priors else 0.0
        times = np.arange(1, years + 1) - years - 1.0 + (0 if given.midpoints is None else given.midpoints - 0.5)
        exposures = volumes * np.exp((at if isinstance(trend, Mapping) else trend) * times)
        rate = _SMALL_MEAN / exposures.max()
        means, rounding = _yearly_means(likelihood, {**centre(model), model.parameter: rate, "trend": at}, years)
        what = "each year's mean count per unit of the rate"
        yield hold(exposures, {TWIN: means / rate}, what=what, error=rounding * exposures)


def _yearly_means(likelihood: TwinLikelihood, values: Mapping[str, float], years: int) -> tuple[Array, float]:
    """By summing over one year's count at a time, and their relative rounding error. The rate is small, so few do."""
    for size in (8, 512):
        n = np.arange(float(size))
        rows = [np.outer(n, np.arange(years) == year) for year in range(years)]
        blocks = np.array_split(rows, 1 + years * years * size // 1_000_000)
        logs = np.concatenate([likelihood.of(block.reshape(-1, years), values) for block in blocks if block.size])
        with np.errstate(invalid="ignore"):
            parts = n * special.softmax(logs.reshape(years, size), axis=1)
        if (parts[:, -1] <= _EXACT * parts.sum(axis=1)).all():
            break
    else:
        if (parts[:, -1] < parts[:, -2]).all():
            raise Unreadable("the count's tail is too long to sum")
    return parts.sum(axis=1), float(likelihood.of(rows[0][1:2], values, rounding=True)[0])


def read_losses(
    model: Severity, given: Given, printed: Mapping[str, Json], values: Mapping[str, float]
) -> Iterator[Held]:
    """`values` are plausible ones of the unknowns."""
    tail, losses = model.tail, np.sort(given.observations)
    start, likelihood = given.threshold if given.tail_from is None else given.tail_from, TwinLikelihood(tail)
    hold = partial(read_back, "data.threshold", "Threshold", tolerance=_EXACT)
    yield hold(given.threshold, {MODEL: model.threshold, RESULTS: printed.get("threshold")})
    places = {TWIN: likelihood.twin.numbers.get("threshold"), MODEL: tail.threshold}
    yield hold(start, places, what="the amount from which the family describes the losses")
    large, hold = losses[losses >= start], partial(read_back, "data.losses", "Losses", tolerance=_EXACT)
    yield hold(losses, {MODEL: np.sort(model.losses)}, what="losses, in rising order")
    yield hold(losses.size, {RESULTS: printed.get("size")}, what="the number of losses")
    yield hold(losses.sum(), {RESULTS: printed.get("total")}, what="the total of the losses")
    if isinstance(model, SplicedSeverity):
        numbers = model.statement.generative().numbers
        places = {TWIN: np.array([numbers["in_tail_data"], numbers["all_losses"]])}
        yield hold([large.size, losses.size], places, what="the numbers of large and of all losses")
        yield hold(losses[losses < start], {"capital": model.body.losses[: model.body.size]}, what="losses in the body")
    if large.size and large[0] >= tail.threshold:
        # The twin must not only hold the losses, but also take each into account once.
        yield hold(large, {TWIN: np.sort(likelihood.observations())}, what="losses of the family, in rising order")
        each = TwinLikelihood(tail.replace(losses=large[:1], experts=None)).of(large[:, None], values)
        error = TOLERANCE + _EXACT * np.abs(each).sum()
        yield hold(each.sum(), {TWIN: likelihood.own(values)}, what="the log likelihood of the losses", error=error)


def centre(model: Model) -> dict[str, float]:
    posterior = model.solution.posterior
    return {name: float(model.declared[name].clip(posterior[name].median())) for name in posterior}
