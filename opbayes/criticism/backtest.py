"""Each year's count against its forecast from the prior, the opinions and the years before it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from opbayes.criticism import laws, surprise
from opbayes.criticism.surprise import Surprise, figure
from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.models import Frequency
from opbayes.records import Record

if TYPE_CHECKING:
    import pandas as pd

_SMALL_COUNT, _STRATA = 12, 500


@dataclass(frozen=True)
class Backtest(Record):
    """By year: the count, the median and central 95% range of its forecast, and its two-sided p-value."""

    years: tuple[int, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    p_value: tuple[float, ...]

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dataclasses.asdict(self)).set_index("years")


def backtest(
    model: Frequency, years: tuple[int, ...], false_alarm: float, rng: np.random.Generator
) -> tuple[Backtest, Surprise, list[str]]:
    """The forecasts, the test of the worst year, and its finding."""
    threshold, grid, tests = surprise.share(false_alarm, len(years)), _Grid(model), []
    for year, count, volume in zip(years, model.counts, model.volumes, strict=True):
        forecast = partial(grid.forecast, volume, rng)
        test = surprise.simulate(f"backtest, worst year ({year})", count, forecast, threshold)
        if test.high <= _SMALL_COUNT:
            low, expected, high = grid.small_quantiles(volume, test.high + 2)
            test = dataclasses.replace(test, low=low, expected=expected, high=high)
        tests.append(test)
        grid.learn(count, volume)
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
        f"{worst.usual()} ({worst.evidence()}). {outside} of {len(tests)} years fell outside their 95% range."
    )
    return record, worst, [finding]


class _Grid:
    """The posterior as years arrive, as masses on one grid of boxes. That spares a quadrature for each year."""

    def __init__(self, model: Frequency) -> None:
        self.model, posterior = model, model.solution.posterior
        starts = {"rate": laws.main_law(laws.before_data(model)), **laws.other_unknowns(model)}
        self.edges, self.middles, self.log_mass = {}, {}, np.zeros(())
        for axis, (name, start) in enumerate(starts.items()):
            edges = _edges(start, posterior[name], _running_rates(model) if name == "rate" else None)
            shape = [-1 if other == axis else 1 for other in range(len(starts))]
            self.edges[name] = edges
            self.middles[name] = np.sqrt(edges[1:] * edges[:-1]).reshape(*shape, 1)
            self.log_mass = self.log_mass + _log_masses(start, edges).reshape(shape)
        self._accumulate()

    def learn(self, count: float, volume: float) -> None:
        year = self.model.replace(counts=[count], volumes=[volume], experts=None)
        self.log_mass = self.log_mass + year.pointwise_log_likelihood({**year.known, **self.middles})[..., 0]
        self._accumulate()

    def forecast(self, volume: float, rng: np.random.Generator, size: int) -> Array:
        boxes = np.searchsorted(self.cumulative, np.sort(rng.random(size)) * self.cumulative[-1])
        values = {
            name: edges[index] * (edges[index + 1] / edges[index]) ** rng.random(size)
            for (name, edges), index in zip(
                self.edges.items(), np.unravel_index(boxes, self.log_mass.shape), strict=True
            )
        }
        return self.model.draw_counts(volume, laws.drawable(self.model, values), rng).astype(float)

    def small_quantiles(self, volume: float, most: float) -> list[float]:
        """The forecast's range from its cdf, since simulation noise would make a small count's range flicker."""
        boxes = np.searchsorted(self.cumulative, (np.arange(_STRATA) + 0.5) / _STRATA * self.cumulative[-1])
        boxes, repeats = np.unique(boxes, return_counts=True)
        indices = np.unravel_index(boxes, self.log_mass.shape)
        values = {name: x.ravel()[index, None] for (name, x), index in zip(self.middles.items(), indices, strict=True)}
        cdf = repeats @ self.model.count_cdf(np.arange(most), volume, laws.drawable(self.model, values)) / _STRATA
        return np.searchsorted(cdf, surprise.BAND).astype(float).tolist()

    def _accumulate(self) -> None:
        self.cumulative = np.cumsum(np.exp(self.log_mass - self.log_mass.max()))


def _running_rates(model: Frequency) -> Array:
    """Rates around the estimate after each of a few stages, spaced by its Poisson error."""
    stages = np.unique(np.geomspace(1, model.counts.size, 12).round().astype(int)) - 1
    totals, volumes = np.cumsum(model.counts)[stages, None] + 0.5, np.cumsum(model.volumes)[stages, None]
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
