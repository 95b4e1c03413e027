"""Each year's count against its forecast from the prior, the opinions and the years before it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from opbayes.criticism.draws import drawable
from opbayes.distributions import Distribution
from opbayes.domains import Array, Numbers, Values
from opbayes.evidence import surprise
from opbayes.evidence.counts import draw_counts
from opbayes.evidence.solution import marginal
from opbayes.evidence.surprise import Surprise, figure
from opbayes.inference.solve import quickly
from opbayes.models import Frequency
from opbayes.records import Layout, Record

_SMALL_COUNT = 12
_STRATA = 500


@dataclass(frozen=True)
class Backtest(Record):
    """By year: the count, the median and central 95% range of its forecast, and its two-sided p-value."""

    years: tuple[int, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    p_value: tuple[float, ...]

    _layout = Layout(("years",))


def backtest(
    model: Frequency, years: tuple[int, ...], false_alarm: float, rng: np.random.Generator
) -> tuple[Backtest, Surprise, list[str]]:
    """The forecasts, the test of the worst year, and its finding."""
    threshold, tests = surprise.share(false_alarm, len(years)), []
    for year, count, forecast in zip(years, model.counts, forecasts(model), strict=True):
        test = surprise.simulate(f"backtest, worst year ({year})", count, partial(forecast.draw, rng), threshold)
        if test.high <= _SMALL_COUNT:
            low, expected, high = forecast.small_quantiles(test.high + 2)
            test = dataclasses.replace(test, low=low, expected=expected, high=high)
        tests.append(test)
    columns = (
        tuple(getattr(test, name) for test in tests) for name in ("observed", "expected", "low", "high", "p_value")
    )
    record = Backtest(years, *columns)
    year, worst = min(zip(years, tests, strict=True), key=lambda pair: pair[1].p_value)
    if not worst.flagged:
        return record, worst, []
    outside = sum(not test.low <= test.observed <= test.high for test in tests)
    finding = (
        f"The backtest fails: year {year} had {figure(worst.observed)} losses, where the forecast made before it was "
        f"{worst.usual()} ({worst.evidence()}). {outside} of {len(tests)} years fell outside their 95% range. Check "
        "that year's records and volume; if they are right, a negative binomial or a trend allows for more change."
    )
    return record, worst, [finding]


@dataclass(frozen=True)
class Forecast:
    """The posterior before one year, as masses on boxes that span `ends` by parameter. A box can be a point."""

    model: Frequency
    year: int
    log_mass: Array
    ends: dict[str, tuple[Array, Array]]  # they broadcast against the masses

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        values = {
            name: low if np.array_equal(low, high) else low * (high / low) ** rng.random(size)
            for name, (low, high) in self._boxes(np.sort(rng.random(size))).items()
        }
        p = drawable(self.model, values)
        return draw_counts(self.model, self._exposure(p), p, rng).astype(float)

    def small_quantiles(self, most: float) -> list[float]:
        """The forecast's range from its cdf, since simulation noise would make a small count's range flicker."""
        boxes = self._boxes((np.arange(_STRATA) + 0.5) / _STRATA).items()
        p = drawable(
            self.model,
            {n: (low if np.array_equal(low, high) else np.sqrt(low * high))[:, None] for n, (low, high) in boxes},
        )
        cdf = self.model.count_cdf(np.arange(most), self._exposure(p), p).mean(axis=0)
        return np.searchsorted(cdf, surprise.BAND).astype(float).tolist()

    @cached_property
    def _cumulative(self) -> Array:
        return np.cumsum(np.exp(self.log_mass - self.log_mass.max()))

    def _boxes(self, levels: Array) -> dict[str, tuple[Array, Array]]:
        cumulative, shape = self._cumulative, self.log_mass.shape
        chosen = np.unravel_index(np.searchsorted(cumulative, levels * cumulative[-1]), shape)
        return {
            name: (np.broadcast_to(low, shape)[chosen], np.broadcast_to(high, shape)[chosen])
            for name, (low, high) in self.ends.items()
        }

    def _exposure(self, p: Values) -> Numbers:
        growth = np.clip(p.get("trend", 0) * self.model.times[self.year], -300, 300)
        return self.model.volumes[self.year] * np.exp(growth)


def forecasts(model: Frequency) -> Iterator[Forecast]:
    counts, *others = model.source_terms
    unknowns = [
        model.parameter,
        *(one.name for one in counts.parameters if one.name in model.priors and not one.experts),
    ]
    before = {name: marginal(name, model.priors, others) for name in unknowns}
    return (_by_refitting if "trend" in before or len(before) > 2 else _on_one_grid)(model, before)


def _by_refitting(model: Frequency, priors: dict[str, Distribution]) -> Iterator[Forecast]:
    """Early years pin down a narrow ridge of rate and trend, which no single grid would follow."""
    for year in range(model.counts.size):
        earlier = model.first(year).replace(experts=None)

        def log_likelihood(p: Values, earlier: Frequency = earlier) -> Array:
            """`earlier` counts time from its own next year."""
            growth = np.exp({"trend": 0.0, **model.known, **p}["trend"] * (earlier.counts.size - model.counts.size))
            return earlier.log_likelihood({**p, "rate": p["rate"] * growth})

        values, log_mass, _ = quickly(priors, log_likelihood).nodes(len(priors))
        yield Forecast(model, year, log_mass, {name: (x, x) for name, x in values.items()})


def _on_one_grid(model: Frequency, starts: dict[str, Distribution]) -> Iterator[Forecast]:
    """That spares a quadrature for each year."""
    ends, log_mass, exposures = {}, np.zeros(()), model.exposures(model.known)
    for axis, (name, start) in enumerate(starts.items()):
        more = _running_rates(model.counts, exposures) if name == "rate" else None
        edges = _edges(start, model.solution.posterior[name], more)
        shape = [-1 if other == axis else 1 for other in range(len(starts))]
        ends[name] = edges[:-1].reshape(shape), edges[1:].reshape(shape)
        log_mass = log_mass + _log_masses(start, edges).reshape(shape)
    middles = {name: np.sqrt(low * high)[..., None] for name, (low, high) in ends.items()}
    for year, (count, exposure) in enumerate(zip(model.counts, exposures, strict=True)):
        yield Forecast(model, year, log_mass, ends)
        log_mass = log_mass + model.count_log_pmf(np.array([count]), exposure, {**model.known, **middles})[..., 0]


def _running_rates(counts: Array, exposures: Array) -> Array:
    """Rates around the estimate after each of a few stages, spaced by its Poisson error."""
    stages = np.unique(np.geomspace(1, counts.size, 12).round().astype(int)) - 1
    totals, volumes = np.cumsum(counts)[stages, None] + 0.5, np.cumsum(exposures)[stages, None]
    return (totals / volumes * np.exp(np.linspace(-6, 6, 37) / np.sqrt(totals))).ravel()


def _edges(start: Distribution, end: Distribution, more: Array | None) -> Array:
    scores = np.linspace(-6, 6, 37 if more is None else 97)
    points = np.concatenate([start.from_score(scores), end.from_score(scores), [] if more is None else more])
    points = np.clip(np.clip(points, *start.support()), 1e-100, 1e100)
    return np.unique([*points, *np.geomspace(points.min(), points.max(), scores.size)])


def _log_masses(law: Distribution, edges: Array) -> Array:
    below, above = law.cdf(edges), law.sf(edges)
    below[0], above[-1] = 0.0, 0.0  # the outermost boxes take what lies beyond them
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(np.where(below[:-1] < 0.5, np.diff(below), -np.diff(above)), 0))
