"""The bank's VaR where a Gaussian or t copula joins the cells' annual losses, by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from opbayes.capital.inversion.table import QuantileTable
from opbayes.capital.settings import CapitalSettings
from opbayes.domains import Seed
from opbayes.records import Record

CONFIDENCE = 0.95
_STEPS = 4096
_RAREST = 1e-12
_BLOCK = 2**14  # years at a time
_HUGE = 1e300


@dataclass(frozen=True)
class CopulaTotal(Record):
    """A simulated VaR, and the interval that holds the true one with the given confidence."""

    family: str
    correlation: float | tuple[tuple[float, ...], ...]
    degrees_of_freedom: float | None
    var: float
    interval: tuple[float, float]
    confidence: float
    simulations: int


def copula_total(tables: Sequence[QuantileTable], settings: CapitalSettings, seed: Seed) -> CopulaTotal:
    rng, cells, freedom = np.random.default_rng(seed), len(tables), settings.degrees_of_freedom
    correlate = _correlator(settings, cells)
    # Each cell's loss is tabulated against asinh of its latent variable, in which both copulas' tails are short.
    reach = math.asinh(-(special.ndtri(_RAREST) if freedom is None else special.stdtrit(freedom, _RAREST)))
    latent = np.sinh(np.linspace(-reach, reach, _STEPS + 1))
    probability = special.ndtr(-latent) if freedom is None else special.stdtr(freedom, -latent)
    losses = np.minimum([table.isf(probability) for table in tables], _HUGE)
    rises, totals = np.diff(losses), np.zeros(settings.simulations)
    for start in range(0, totals.size, _BLOCK):
        block = totals[start : start + _BLOCK]
        scale = 1 if freedom is None else np.sqrt(freedom / rng.chisquare(freedom, block.size)).astype(np.float32)
        normals = correlate(rng.standard_normal((cells, block.size), dtype=np.float32))
        for normal, loss, rise in zip(normals, losses, rises, strict=True):
            position = np.clip((np.arcsinh(scale * normal) / reach + 1) * (_STEPS / 2), 0, _STEPS - 1e-3)
            whole = np.floor(position)
            index = whole.astype(np.intp)
            block += loss.take(index) + rise.take(index) * (position - whole)
    low, var, high = _order_statistics(totals, settings.level)
    return _record(settings, var, (low, high), settings.simulations)


def single_cell(var: float, error: float, settings: CapitalSettings) -> CopulaTotal:
    """One cell has nothing to depend on, and needs no simulation."""
    return _record(settings, var, (var - error, var + error) if math.isfinite(var) else (var, var), 0)


def _record(settings: CapitalSettings, var: float, interval: tuple[float, float], simulations: int) -> CopulaTotal:
    assert settings.copula is not None and settings.correlation is not None
    freedom = settings.degrees_of_freedom
    return CopulaTotal(settings.copula, settings.correlation, freedom, var, interval, CONFIDENCE, simulations)


def _correlator(settings: CapitalSettings, cells: int) -> Callable[[Any], Any]:
    """Maps independent normals, by cell and year, to correlated ones."""
    if isinstance(common := settings.correlation, float):  # its square root costs one mean, not a matrix product
        own = math.sqrt(1 - common)
        shared = math.sqrt(max(1 + (cells - 1) * common, 0)) - own

        def add_common_part(normals: Any) -> Any:
            common_part = shared * normals.mean(axis=0)
            return (own * row + common_part for row in normals)

        return add_common_part
    values, vectors = np.linalg.eigh(settings.correlation_matrix(cells))
    root = ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T).astype(np.float32)
    return lambda normals: root @ normals


def _order_statistics(totals: Any, level: float) -> tuple[float, float, float]:
    """The sample quantile between its exact binomial limits, which hold because the years are independent."""
    size, outside = totals.size, (1 - CONFIDENCE) / 2
    low, high = (special.bdtrik(chance, size, level) for chance in (outside, 1 - outside))
    ranks = np.array([math.floor(low), math.ceil(size * level) - 1, math.ceil(high)]).clip(0, size - 1)
    totals.partition(ranks)
    values = np.where(totals[ranks] < _HUGE / 1e6, totals[ranks], np.inf)
    return float(values[0]), float(values[1]), float(values[2])
