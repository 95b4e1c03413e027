"""The twin of the annual loss: simulation from posterior draws. It never reads the analytic posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from opbayes import domains
from opbayes.capital.cover.layers import Cover, CoveredLaw
from opbayes.capital.inversion.solver import LARGEST, SMALLEST
from opbayes.capital.settings import valid_level
from opbayes.capital.simulation.years import Years, draw_years, select
from opbayes.domains import Array, Seed, Values
from opbayes.errors import InputError
from opbayes.laws.base import CountLaw, Fitted, Law, Pair
from opbayes.records import Record
from opbayes.sampling.diagnostics import effective_size

FEWEST_DRAWS = 20  # in a chain, to estimate its autocorrelation
_BATCH = 16_384  # years at a time
_GRID = 25


@dataclass(frozen=True)
class SimulatedVaR(Record):
    """A simulated VaR. The interval's upper end is infinite where the draws are too few to bound it."""

    level: float
    var: float
    interval: tuple[float, float]
    confidence: float
    years: int
    draws: int
    effective_draws: float


@dataclass(frozen=True)
class Exceedance:
    """Simulated P(L > x) at several points."""

    by_draw: Array  # (point, chain, draw)
    years: int
    ceiling: float  # no year's estimate can be larger
    approximated: float  # the share of years whose small losses were approximated

    def estimate(self, point: int) -> tuple[float, float, float]:
        """The probability, its standard error, and the effective number of draws."""
        values = self.by_draw[point]
        if (spread := float(values.std())) <= 1e-12 * values.mean() or spread < 1e-150:
            return float(values.mean()), spread, float(values.size)
        size = min(float(effective_size(values / spread)), values.size)
        return float(values.mean()), spread / math.sqrt(size), size


class DrawnYears:
    """Draws years for pairs of a frequency draw and a severity draw."""

    def __init__(
        self, pair: Pair, cover: Cover | None, frequency_draws: object, severity_draws: object, seed: Seed
    ) -> None:
        self.law = pair.sizes.law if cover is None else CoveredLaw(pair.sizes.law, cover)
        self._pair, self.rng = pair, np.random.default_rng(seed)
        counts, sizes = (
            _chains("frequency", pair.counts, frequency_draws),
            _chains("severity", pair.sizes, severity_draws),
        )
        # Samplers that were given one seed move together; shifting one's draws makes the pairs independent.
        sizes = {name: np.roll(values, (1, values.shape[1] // 2), (0, 1)) for name, values in sizes.items()}
        self.shape = min((values.shape for values in (counts | sizes).values()), key=math.prod)
        self.size = math.prod(self.shape)
        self.draws = {
            name: values.ravel()[np.arange(self.size) * values.size // self.size]  # the longer run is thinned
            for name, values in (counts | sizes).items()
        }

    def years(self, draws: NDArray[np.intp]) -> Years:
        """One year for each of these draws, by their flat index."""
        pair = self._pair
        p = {**pair.counts.known, **pair.sizes.known, **{name: x[draws] for name, x in self.draws.items()}}
        any_loss = -np.expm1(np.real(pair.counts.law.log_pgf(-1.0, pair.volume, p)))
        counts = _positive_counts(pair.counts.law, pair.volume, p, any_loss, self.rng)
        return draw_years(self.law, p, counts, any_loss, self.rng)

    def exceedance(self, points: Sequence[float], years: int) -> Exceedance:
        """At least `years` years, equally many for each draw."""
        repeats = -(-years // self.size)
        years = repeats * self.size
        sums = np.zeros((len(points), self.size))
        ceiling, approximated = 0.0, 0
        for start in range(0, years, _BATCH):
            draws = np.arange(start, min(start + _BATCH, years)) // repeats
            batch = self.years(draws)
            ceiling = max(ceiling, batch.weight.max())
            approximated += int(np.count_nonzero(batch.small_count))
            for i, x in enumerate(points):
                sums[i, draws[0] : draws[-1] + 1] += np.bincount(draws - draws[0], batch.exceedance(x))
        by_draw = (sums / repeats).reshape(-1, *self.shape)
        return Exceedance(by_draw, years, float(ceiling), approximated / years)


def approximation_allowance(tail: float, approximated: float) -> float:
    """The relative error that a probability near `tail` is allowed for the Gamma sum of the small losses."""
    return approximated * (0.002 + 0.001 * abs(float(special.ndtri(tail))) ** 3)


def simulate_var(simulator: DrawnYears, level: float, years: int, confidence: float) -> SimulatedVaR:
    """Inverts confidence limits for the exceedance probability, averaged by draw, on a grid around the VaR."""
    tail, outside = 1 - valid_level(level), (1 - domains.probability("confidence", confidence)) / 2
    if domains.whole("years", years, 1) * tail < 10:
        raise InputError(f"{years} years are too few for the level {level:g}; simulate {round(100 / tail)} or more")
    grid = _grid(simulator, tail, min(years, max(50_000, round(50 / tail)), 1_000_000))
    threshold = simulator.law.threshold
    found = simulator.exceedance((threshold + grid).tolist(), years)
    mean, error, effective = np.array([found.estimate(i) for i in range(grid.size)]).T
    nearest = int(np.abs(mean - tail).argmin())
    # A few draws can carry much of the probability. Like Fay and Feuer's limits for a weighted sum of Poisson counts,
    # these are Gamma quantiles, and the upper one allows for a draw that was not seen.
    unseen = min(2 * float(found.by_draw[nearest].max()), found.ceiling) / effective[nearest]
    allowance = approximation_allowance(tail, found.approximated)
    low = _gamma_quantile(mean, error**2, outside) * (1 - allowance)
    high = _gamma_quantile(mean + unseen, error**2 + unseen**2, 1 - outside) * (1 + allowance)
    excesses = _crossing(grid, mean, tail), min(_crossing(grid, low, tail), grid[-1]), _crossing(grid, high, tail)
    var, first, last = (float(threshold + excess) if excess else 0.0 for excess in excesses)
    return SimulatedVaR(level, var, (first, last), confidence, found.years, simulator.size, float(effective[nearest]))


def _grid(simulator: DrawnYears, tail: float, years: int) -> Array:
    """Excesses over the threshold: 0, a dense stretch around the VaR of a pilot run, and sparse ones on both sides."""
    pilot = simulator.years(simulator.rng.integers(simulator.size, size=years))
    ends = []
    for probability in (min(3 * tail, 0.99 * pilot.weight.mean()), min(tail / 3, 0.3 * pilot.weight.mean())):
        low, high = math.log(SMALLEST), math.log(LARGEST)
        for _ in range(22):
            middle = (low + high) / 2
            exceeded = pilot.exceedance(simulator.law.threshold + math.exp(middle)).mean() > probability
            low, high = (middle, high) if exceeded else (low, middle)
        ends.append(high)
    outer = np.array([0.1, 0.25, 0.5, 1, 3, 10])
    places = np.concatenate([-outer[::-1], np.linspace(0, 1, _GRID), 1 + outer])
    logs = np.clip(ends[0] + places * max(ends[1] - ends[0], 1e-3), math.log(SMALLEST), math.log(LARGEST))
    return np.append(0, np.exp(logs))


def _gamma_quantile(mean: Array, variance: Array, probability: float) -> Array:
    shape = np.clip(mean**2 / np.maximum(variance, 1e-300), 1e-3, 1e12)
    return special.gammaincinv(shape, probability) * mean / shape


def _crossing(grid: Array, curve: Array, tail: float) -> float:
    """Where a falling curve first reaches `tail`, by a straight line through the logs of its two nearest values."""
    if not (curve <= tail).any():
        return math.inf
    if (i := int(np.argmax(curve <= tail))) <= 1:
        return float(grid[i])
    before, after = math.log(curve[i - 1] / tail), math.log(max(curve[i] / tail, 1e-3))
    return float(grid[i - 1] * (grid[i] / grid[i - 1]) ** (before / (before - after)))


def _positive_counts(frequency: CountLaw, volume: float, p: Values, any_loss: Array, rng: np.random.Generator) -> Array:
    """Counts given that they are above 0: a plain draw where it is, and otherwise one by inversion."""
    counts = np.asarray(frequency.draw_counts(volume, p, rng), dtype=float)
    open_ = np.flatnonzero(counts == 0)
    target = 1 - any_loss[open_] * rng.random(open_.size) - 1e-15
    below, above = np.zeros(open_.size), np.full(open_.size, np.inf)
    while open_.size:
        trial = np.where(np.isinf(above), np.maximum(below + 1, np.floor(1.5 * below)), np.floor((below + above) / 2))
        reached = (frequency.count_cdf(trial, volume, select(p, open_)) >= target) | (trial > 1e15)
        below, above = np.where(reached, below, trial), np.where(reached, trial, above)
        counts[open_] = above
        open_, target, below, above = (array[above - below > 1] for array in (open_, target, below, above))
    return counts


def _chains(role: str, fitted: Fitted[Law], draws: Any) -> dict[str, Array]:
    """The law's unknown parameters as (chain, draw) arrays."""
    draws = draws if isinstance(draws, dict) else getattr(draws, "posterior", draws)
    chains = {}
    for name, parameter in ((one.name, one) for one in fitted.law.parameters if one.name in fitted.unknowns):
        if not (isinstance(draws, Mapping) or hasattr(draws, "columns")) or name not in draws:
            raise InputError(f"the {role} draws lack {name!r}; give what sample() returns, or arrays by parameter name")
        given = draws[name]
        if set(getattr(given, "dims", ())) == {"chain", "draw"}:
            given = given.transpose("chain", "draw")
        shape = np.atleast_2d(given).shape
        if len(shape) > 2 or shape[1] < FEWEST_DRAWS:
            raise InputError(
                f"the draws of {name} have the shape {np.shape(given)}; give (chain, draw) or (draw,), "
                f"with at least {FEWEST_DRAWS} draws in a chain"
            )
        values = domains.finite_array(f"the draws of {name}", np.ravel(given))
        if parameter.positive:
            domains.require_each(
                f"the draws of {name}", values, values >= 0, "cannot be negative", "undo any transform"
            )
        chains[name] = parameter.clip(values).reshape(shape)
    if len({values.shape for values in chains.values()}) > 1:
        raise InputError(f"the {role} draws of {' and '.join(chains)} differ in shape; give joint draws")
    return chains
