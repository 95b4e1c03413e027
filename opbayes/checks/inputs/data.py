"""Counts, volumes, losses and thresholds, read back out of the twin."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from scipy import special

from opbayes.audit import Held
from opbayes.checks.inputs.given import MODEL, RESULTS, TOLERANCE, TWIN, Subject, read_back
from opbayes.checks.likelihood import TwinLikelihood
from opbayes.domains import Array
from opbayes.evidence.counts import YearlyCounts
from opbayes.evidence.losses import LossSizes, TailCount
from opbayes.models import Frequency, Severity, SplicedSeverity, cell
from opbayes.sampling.reader import Unreadable

_SMALL_MEAN = 1e-6
_EXACT = 1e-9
_hold_threshold = partial(read_back, "data.threshold", "Threshold", tolerance=_EXACT)
_hold_losses = partial(read_back, "data.losses", "Losses", tolerance=_EXACT)


def read_counts(term: YearlyCounts, subject: Subject[Frequency]) -> Iterator[Held]:
    model, given, printed = subject.model, subject.given, subject.printed.get("data", {})
    likelihood, years = TwinLikelihood(model), given.observations.size
    places = {TWIN: likelihood.observations(), MODEL: model.counts, RESULTS: printed.get("counts")}
    yield read_back("data.counts", "Counts by year", given.observations, places, tolerance=0)
    wanted = given.next_volume or (1.0 if given.volumes is None else None)
    if wanted is not None or model.next_volume is not None:
        in_capital = model.next_volume and cell.next_volume(model)
        places = {MODEL: model.next_volume or 0, "capital": in_capital, "the printed capital": subject.capital_volume}
        places[RESULTS] = printed.get("next_volume")
        yield read_back("data.next_volume", "Next year's volume", wanted or 0, places)
    volumes = np.ones(years) if given.volumes is None else given.volumes
    hold = partial(read_back, "data.volumes", "Volumes by year")
    yield hold(volumes, {MODEL: model.volumes, RESULTS: printed.get("volumes")})
    if years and years == model.counts.size == volumes.size:
        trend = given.parameters.get("trend", 0)
        at = 0.5 / years if "trend" in model.priors else 0.0
        times = np.arange(1, years + 1) - years - 1.0 + (0 if given.midpoints is None else given.midpoints - 0.5)
        exposures = volumes * np.exp((at if isinstance(trend, Mapping) else trend) * times)
        rate = _SMALL_MEAN / exposures.max()
        means, rounding = _yearly_means(likelihood, {**subject.plausible, model.parameter: rate, "trend": at}, years)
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


def read_loss_sizes(term: LossSizes, subject: Subject[Severity]) -> Iterator[Held]:
    """The losses that the family describes: all of them, or those in the tail of a splice."""
    tail, given, values = subject.model.tail, subject.given, subject.plausible
    if tail is subject.model:
        yield from _read_all_losses(subject)
    likelihood, large = TwinLikelihood(tail), np.sort(given.observations[given.observations >= given.family_from])
    places = {TWIN: likelihood.twin.numbers.get("threshold"), MODEL: tail.threshold}
    yield _hold_threshold(given.family_from, places, what="the amount from which the family describes the losses")
    if large.size and large[0] >= tail.threshold:
        # The twin must not only hold the losses, but also take each into account once.
        what = "losses of the family, in rising order"
        yield _hold_losses(large, {TWIN: np.sort(likelihood.observations())}, what=what)
        each = TwinLikelihood(tail.replace(losses=large[:1], experts=None)).of(large[:, None], values)
        what, error = "the log likelihood of the losses", TOLERANCE + _EXACT * np.abs(each).sum()
        yield _hold_losses(each.sum(), {TWIN: likelihood.own(values)}, what=what, error=error)


def read_tail_count(term: TailCount, subject: Subject[SplicedSeverity]) -> Iterator[Held]:
    """How a splice divides the losses between its body and its tail."""
    yield from _read_all_losses(subject)
    losses, numbers, body = np.sort(subject.given.observations), subject.twin.numbers, subject.model.body
    is_large = losses >= subject.given.family_from
    places = {TWIN: np.array([numbers["in_tail_data"], numbers["all_losses"]])}
    yield _hold_losses([is_large.sum(), losses.size], places, what="the numbers of large and of all losses")
    yield _hold_losses(losses[~is_large], {"capital": body.losses[: body.size]}, what="losses in the body")


def _read_all_losses(subject: Subject[Severity]) -> Iterator[Held]:
    model, losses, printed = subject.model, np.sort(subject.given.observations), subject.printed.get("data", {})
    yield _hold_threshold(subject.given.threshold, {MODEL: model.threshold, RESULTS: printed.get("threshold")})
    yield _hold_losses(losses, {MODEL: np.sort(model.losses)}, what="losses, in rising order")
    yield _hold_losses(losses.size, {RESULTS: printed.get("size")}, what="the number of losses")
    yield _hold_losses(losses.sum(), {RESULTS: printed.get("total")}, what="the total of the losses")
