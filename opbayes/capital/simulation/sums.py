"""Second routes to the probability that a sum of cells exceeds a loss. Both read the cells' tables of quantiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from opbayes.capital.inversion.table import QuantileTable
from opbayes.domains import Array

_PROBABILITIES = special.ndtr(-np.linspace(-6, 8, 4001))
_LATTICE = 2**14
_HUGE = 1e300
_PLAIN_SHARE = 0.2  # of the years, in which no cell is made to be bad


def independent_sf(tables: Sequence[QuantileTable], end: float) -> tuple[Array, Array, Array]:
    """Points from 0 to `end`, and a lower and an upper bound there on P(sum > x), by convolution on a lattice.

    Each loss is rounded down for the one and up for the other. What passes `end` never comes back, and is dropped.
    """
    points, bounds = np.linspace(0, 1, _LATTICE + 1) * end, []
    survivals = [_sf(table, points) for table in tables]
    for first in (1, 0):
        law = np.ones(1)
        for sf in survivals:
            masses = -np.diff(sf[first : first + _LATTICE], prepend=1)
            law = fft.irfft(fft.rfft(law, 2 * _LATTICE) * fft.rfft(masses, 2 * _LATTICE))[:_LATTICE]
        bounds.append(1 - np.cumsum(law))
    return points[:-1], bounds[0], bounds[1]


def _sf(table: QuantileTable, x: Array) -> Array:
    if not table.any_loss:
        return np.zeros(x.size)
    probabilities = table.any_loss * _PROBABILITIES
    losses = np.maximum.accumulate(np.clip(table.isf(probabilities), 1 / _HUGE, _HUGE))
    logs = np.interp(np.log(np.maximum(x, 0.5 / _HUGE)), np.log(losses), np.log(probabilities), np.log(table.any_loss))
    return np.exp(logs)


class CopulaYears:
    """Weighted years under a Gaussian or t copula.

    In most years one cell is made to have a bad year, and the others follow from their law given that one.
    """

    def __init__(
        self, tables: Sequence[QuantileTable], matrix: Array, freedom: float | None, x: float, tail: float
    ) -> None:
        self._tables, self._matrix, self._freedom = tables, matrix, freedom
        values, vectors = np.linalg.eigh(matrix)
        self._root = vectors * np.sqrt(np.maximum(values, 0))
        # A chosen cell's survival probability u has a density in proportion to 1 / (u + its knee).
        alone = np.array([float(_sf(table, np.array([x / 2]))[0]) for table in tables]) + tail / (5 * len(tables))
        self._chances, self._knees = alone / alone.sum(), np.minimum(alone, tail)[:, None]
        self._spans = np.log1p(1 / self._knees)

    def draw(self, years: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The years' totals, and their weights."""
        losses, weights = self.draw_cells(years, rng)
        return losses.sum(axis=0), weights

    def draw_cells(self, years: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The losses by cell and year, and the years' weights."""
        cells, freedom = len(self._tables), self._freedom
        chosen = rng.choice(cells, years, p=self._chances)
        bad = np.where(
            rng.random(years) < _PLAIN_SHARE,
            rng.random(years),
            self._knees[chosen, 0] * np.expm1(self._spans[chosen, 0] * rng.random(years)),
        ).clip(1e-15, 1 - 1e-15)
        latent = -(special.ndtri(bad) if freedom is None else special.stdtrit(freedom, bad))
        scale = 1.0 if freedom is None else np.sqrt((freedom + latent**2) / rng.chisquare(freedom + 1, years))
        normals = self._root @ rng.standard_normal((cells, years))
        given = self._matrix[:, chosen]
        latents = given * latent + scale * (normals - given * normals[chosen, np.arange(years)])
        survival = special.ndtr(-latents) if freedom is None else special.stdtr(freedom, -latents)
        density = _PLAIN_SHARE + (1 - _PLAIN_SHARE) * self._chances @ (1 / ((survival + self._knees) * self._spans))
        return np.array([table.isf(row) for table, row in zip(self._tables, survival, strict=True)]), 1 / density


def weighted_quantiles(totals: Array, weights: Array, tails: Sequence[float]) -> list[float]:
    """The totals that weighted years exceed with these probabilities."""
    order = np.argsort(-totals)
    places = np.searchsorted(np.cumsum(weights[order]) / weights.size, tails)
    return totals[order][places.clip(max=totals.size - 1)].tolist()
