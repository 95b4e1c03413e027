"""The bank's VaR where a Gaussian or t copula joins the cells' annual losses, by simulation.

A year is Σ Fᵢ⁻¹(Uᵢ), with U from the copula and Fᵢ⁻¹ from each cell's table. The VaR is an order statistic.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from opbayes.capital.inversion.table import QuantileTable
from opbayes.capital.settings import CapitalSettings
from opbayes.domains import Array, Seed
from opbayes.records import Record

CONFIDENCE = 0.95
TIED = 1e-6  # totals that differ by less, relatively, lie on one atom
_STEPS = 4096
_RAREST = 1e-12
_BLOCK = 2**14  # years at a time
_HUGE = 1e300
_NEAR_SHARE, _FEWEST_NEAR, _MOST_NEAR = 0.2, 8, 10_000  # years on each side of the VaR, of those beyond it

Normals = NDArray[np.float32]


@dataclass(frozen=True)
class CopulaTotal(Record):
    """A simulated VaR, and the interval that holds the true one with the given confidence.

    `contributions` has a column for each cell, with its value and the two ends of its interval.
    """

    family: str
    correlation: float | tuple[tuple[float, ...], ...]
    degrees_of_freedom: float | None
    var: float
    interval: tuple[float, float]
    confidence: float
    simulations: int
    contributions: Array | None = field(default=None, repr=False, compare=False)


class _Years:
    """Simulated years, which can be gone through again."""

    def __init__(self, tables: Sequence[QuantileTable], settings: CapitalSettings, seed: Seed) -> None:
        self._settings, self._correlate = settings, _correlator(settings, len(tables))
        self._rng, freedom = np.random.default_rng(seed), settings.degrees_of_freedom
        self._start = copy.deepcopy(self._rng)
        # Each cell's loss is tabulated against asinh of its latent variable, in which both copulas' tails are short.
        self._reach = math.asinh(-(special.ndtri(_RAREST) if freedom is None else special.stdtrit(freedom, _RAREST)))
        latent = np.sinh(np.linspace(-self._reach, self._reach, _STEPS + 1))
        probability = special.ndtr(-latent) if freedom is None else special.stdtr(freedom, -latent)
        self._losses = np.minimum([table.isf(probability) for table in tables], _HUGE)
        self._rises = np.diff(self._losses)

    def totals(self) -> Array:
        totals = np.zeros(self._settings.simulations)
        for block, latents in self._blocks(self._rng):
            for cell, latent in enumerate(latents):
                totals[block] += self._loss(cell, latent)
        return totals

    def losses(self, chosen: NDArray[np.bool_]) -> Array:
        """By cell and chosen year."""
        blocks = self._blocks(copy.deepcopy(self._start))
        latents = np.hstack([[latent[chosen[block]] for latent in latents] for block, latents in blocks])
        return np.array([self._loss(cell, latent) for cell, latent in enumerate(latents)])

    def _blocks(self, rng: np.random.Generator) -> Iterator[tuple[slice, Iterator[Normals]]]:
        years, freedom = self._settings.simulations, self._settings.degrees_of_freedom
        for start in range(0, years, _BLOCK):
            size = min(_BLOCK, years - start)
            scale = 1 if freedom is None else np.sqrt(freedom / rng.chisquare(freedom, size)).astype(np.float32)
            normals = self._correlate(rng.standard_normal((len(self._losses), size), dtype=np.float32))
            yield slice(start, start + size), (scale * normal for normal in normals)

    def _loss(self, cell: int, latent: Normals) -> Array:
        position = np.clip((_arcsinh(latent) / self._reach + 1) * (_STEPS / 2), 0, _STEPS - 1e-3)
        whole = np.floor(position)
        index = whole.astype(np.intp)
        return self._losses[cell].take(index) + self._rises[cell].take(index) * (position - whole)


def _arcsinh(x: Normals) -> Normals:
    """By a logarithm, which NumPy vectorises on more processors. Sizes beyond 1e18 count as that."""
    size = np.minimum(np.abs(x), 1e18)
    return np.copysign(np.log(size + np.sqrt(size * size + 1)), x)


def copula_total(tables: Sequence[QuantileTable], settings: CapitalSettings, seed: Seed) -> CopulaTotal:
    years = _Years(tables, settings, seed)
    totals = years.totals()
    low, var, high = _order_statistics(totals, settings.level)
    parts = None if var else np.zeros((3, len(tables)))
    if 0 < var < math.inf:
        on_atom = high - low <= TIED * var
        near = np.abs(totals - var) <= TIED * var if on_atom else _nearest(totals, settings.level)
        near[np.flatnonzero(near)[4 * _MOST_NEAR :]] = False
        parts = _contributions(years.losses(near), low, var, high)
    return replace(_record(settings, var, (low, high), settings.simulations), contributions=parts)


def _nearest(totals: Array, level: float) -> NDArray[np.bool_]:
    """The years that rank nearest the VaR."""
    side = int(np.clip(_NEAR_SHARE * totals.size * min(level, 1 - level), _FEWEST_NEAR, _MOST_NEAR))
    ranks = math.ceil(totals.size * level) - 1 + np.array([-side, side])
    low, high = np.partition(totals, ranks)[ranks]
    return (totals >= low) & (totals <= high) & (totals > 0)


def _contributions(losses: Array, low: float, var: float, high: float) -> Array:
    """The VaR times each cell's mean share of these years, with the errors of both factors.

    The share's interval is like Wilson's, so that a cell which drove none of the years may yet drive one.
    """
    shares, years, z = losses / losses.sum(axis=0), losses.shape[1], special.ndtri((1 + CONFIDENCE) / 2)
    share = shares.mean(axis=1)
    spread, drift = z * np.sqrt(shares.var(axis=1) / years + (z / 2 / years) ** 2), (0.5 - share) * z**2 / years
    below = np.hypot(var * (spread - drift), share * (var - low))
    above = np.hypot(var * (spread + drift), share * (min(high, _HUGE) - var))
    return np.array([var * share, np.maximum(var * share - below, 0), var * share + above])


def single_cell(var: float, error: float, settings: CapitalSettings) -> CopulaTotal:
    """One cell has nothing to depend on, and needs no simulation."""
    if math.isinf(var):
        return _record(settings, var, (var, var), 0)
    low, high = var - error, var + error
    return replace(_record(settings, var, (low, high), 0), contributions=np.array([[var], [low], [high]]))


def _record(settings: CapitalSettings, var: float, interval: tuple[float, float], simulations: int) -> CopulaTotal:
    assert settings.copula is not None and settings.correlation is not None
    freedom = settings.degrees_of_freedom
    return CopulaTotal(settings.copula, settings.correlation, freedom, var, interval, CONFIDENCE, simulations)


def _correlator(settings: CapitalSettings, cells: int) -> Callable[[Normals], Iterable[Normals]]:
    """Maps independent normals, by cell and year, to correlated ones."""
    if isinstance(common := settings.correlation, float):  # its square root costs one mean, not a matrix product
        own = math.sqrt(1 - common)
        shared = math.sqrt(max(1 + (cells - 1) * common, 0)) - own

        def add_common_part(normals: Normals) -> Iterator[Normals]:
            common_part = shared * normals.mean(axis=0)
            return (own * row + common_part for row in normals)

        return add_common_part
    values, vectors = np.linalg.eigh(settings.correlation_matrix(cells))
    root = ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T).astype(np.float32)
    return lambda normals: root @ normals


def _order_statistics(totals: Array, level: float) -> tuple[float, float, float]:
    """The sample quantile between its exact binomial limits, which hold because the years are independent."""
    size, outside = totals.size, (1 - CONFIDENCE) / 2
    low, high = (special.bdtrik(chance, size, level) for chance in (outside, 1 - outside))
    ranks = np.array([math.floor(low), math.ceil(size * level) - 1, math.ceil(high)]).clip(0, size - 1)
    values = np.partition(totals, ranks)[ranks]
    values[values >= _HUGE / 1e6] = np.inf
    return float(values[0]), float(values[1]), float(values[2])
