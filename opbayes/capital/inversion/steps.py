"""The atoms of an annual loss, which a Fourier series would smear. They are taken out of it, and added exactly.

A cap or a deductible gives one loss a few atoms. A year whose losses all lie on them is an atom of the annual loss.

With nₖ losses on the atom k of mass mₖ, its mass is P(N = Σ nₖ) · (Σ nₖ)! · Π mₖ^nₖ / nₖ!.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special

from opbayes.capital.counts import AnnualCount
from opbayes.capital.inversion.panels import complex_exp
from opbayes.capital.nodes import Rule
from opbayes.capital.sizes import Sizes
from opbayes.domains import Array, ComplexArray
from opbayes.laws.spliced import SHARE

SAME = 1e-12  # places that differ by less, relatively, differ by rounding
_LIGHTEST = 1e-13
_MOST_STEPS, _MOST_FACTORS = 4000, 700
_MOST_LOSSES, _MOST_CANDIDATES = 20_000, 100_000
_CHUNK = 131_072


@dataclass(frozen=True)
class Steps:
    """Atoms in rising order. Some may be left out: the series then keeps them, and its error shows."""

    places: Array
    masses: Array

    @classmethod
    def of(cls, places: Array, masses: Array, most: int = _MOST_STEPS) -> Steps:
        """The heaviest `most`, after joining those in one place."""
        order = np.argsort(places)
        places = places[order]
        first = np.diff(places, prepend=-1) > SAME * places
        places, masses = places[first], np.bincount(np.cumsum(first) - 1, masses[order]).astype(float)
        kept = np.sort(np.argsort(-np.abs(masses))[: min(most, np.count_nonzero(np.abs(masses) > _LIGHTEST))])
        return cls(places[kept], masses[kept])

    @classmethod
    def weighted(cls, parts: Iterable[tuple[float, Steps]]) -> Steps:
        places, masses = zip(*((part.places, weight * part.masses) for weight, part in parts), strict=True)
        return cls.of(np.concatenate(places), np.concatenate(masses))

    @classmethod
    def of_sum(cls, parts: Iterable[Steps], end: float) -> Steps:
        """Of a sum of independent losses, up to `end`."""

        def add(*pair: Steps) -> Steps:
            most = _MOST_FACTORS**2 // max(min(_MOST_FACTORS, *(one.places.size for one in pair)), 1)
            a, b = (cls.of(one.places, one.masses, most) for one in pair)
            places, masses = np.add.outer(a.places, b.places).ravel(), np.outer(a.masses, b.masses).ravel()
            return cls.of(places[places <= end], masses[places <= end])

        return reduce(add, parts, cls(np.zeros(1), np.ones(1)))

    def sf(self, x: Array) -> Array:
        return np.append(np.cumsum(self.masses[::-1])[::-1], 0)[np.searchsorted(self.places, x * (1 + SAME), "right")]

    def mass_at(self, x: Array, within: float) -> Array:
        return self.sf(x - within) - self.sf(x + within)

    def excess(self, x: float) -> float:
        return float(self.masses @ np.maximum(self.places - x, 0))

    def near(self, x: float, within: float) -> float | None:
        """The place within this relative distance of x, if there is one."""
        found = self.places[np.abs(self.places - x) <= within * x]
        return float(found[0]) if found.size else None

    def transform(self, s: ComplexArray) -> ComplexArray:
        """Σ mass · exp(−s · place)."""
        parts = np.array_split(s, 1 + s.size * self.places.size // _CHUNK)
        return np.concatenate([complex_exp(-np.outer(part, self.places)) @ self.masses for part in parts])

    def weighted_transform(self, s: ComplexArray) -> ComplexArray:
        """Σ mass · place · exp(−s · place)."""
        return Steps(self.places, self.places * self.masses).transform(s)


class AtomYears:
    """The years of one severity in which every loss lies on an atom, by how many lie on each."""

    def __init__(self, counts: AnnualCount, sizes: Sizes) -> None:
        self._counts, self._sizes = counts, sizes

    def steps(self, counts: Rule, sizes: Rule, end: float, paired: bool = False) -> tuple[Steps, Steps]:
        """Up to `end`: those of all years, and of the years with one loss. `paired` rules share their nodes."""
        years = self._years[self._years @ self._sizes.atoms <= end]
        places, masses = (
            years @ self._sizes.atoms,
            (self._paired_masses if paired else self._masses)(years, counts, sizes),
        )
        lone = years.sum(axis=1) == 1
        return Steps.of(places, masses), Steps.of(places[lone], masses[lone])

    @cached_property
    def _years(self) -> Array:
        """By year and atom, for the years that are likely enough to matter."""
        counts, sizes = self._counts.nodes.coarse(), self._sizes.parameters.coarse()
        one_loss = self._sizes.atom_masses(sizes, self._sizes.mean_share)
        ladder = np.unique(np.geomspace(1, _MOST_LOSSES, 100).round())
        at_least = counts.weights @ (
            1 - self._counts.cdf(ladder - 1, counts.values) * np.ones((counts.weights.size, 1))
        )
        on_atoms = sizes.weights @ np.minimum(one_loss.sum(axis=1, keepdims=True), 1) ** ladder
        likely = int(np.count_nonzero(at_least * on_atoms > _LIGHTEST))
        totals: Array = np.arange(ladder[min(likely, ladder.size - 1)] + 1, dtype=float)
        chances = self._count_chances(totals, counts) * np.interp(totals, ladder, on_atoms)
        totals = totals[(chances > _LIGHTEST) | (totals < 2)]
        # The likeliest atom takes the losses that the others leave.
        main, others = int((sizes.weights @ one_loss).argmax()), one_loss.shape[1] - 1
        side = min(int((_MOST_CANDIDATES / totals.size) ** (1 / max(others, 1))), int(totals[-1]) + 1)
        grid = np.stack(np.meshgrid(totals, *[np.arange(side)] * others), axis=-1).reshape(-1, others + 1)
        years = np.insert(grid[:, 1:], main, grid[:, 0] - grid[:, 1:].sum(axis=1), axis=1)
        years = years[years[:, main] >= 0]
        masses = self._masses(years, counts, sizes, np.array([self._sizes.mean_share]))
        return years[np.argsort(-masses)[: min(_MOST_STEPS, np.count_nonzero(masses > _LIGHTEST))]]

    def _masses(self, years: Array, counts: Rule, sizes: Rule, shares: Array | None = None) -> Array:
        """The count, the share and the tail's parameters are independent, so each is averaged by itself."""
        weights: Array = np.ones(1)
        if shares is None:
            each = np.ravel(counts.values.get(SHARE.name, 1.0)) * np.ones(counts.weights.size)
            shares, nodes = np.unique(each, return_inverse=True)
            weights = np.bincount(nodes, counts.weights).astype(float)
        totals, index = np.unique(years.sum(axis=1), return_inverse=True)
        log_ways = special.gammaln(totals + 1)[index] - special.gammaln(years + 1).sum(axis=1)
        split = np.zeros(len(years))
        for weight, share in zip(weights, shares, strict=True):
            logs = np.log(np.maximum(self._sizes.atom_masses(sizes, share), 1e-300))
            for start in range(0, split.size, width := math.ceil(_CHUNK / len(logs))):
                part = slice(start, start + width)
                split[part] += weight * sizes.weights @ np.exp(np.maximum(logs @ years[part].T + log_ways[part], -99))
        return self._count_chances(totals, counts)[index] * split

    def _paired_masses(self, years: Array, counts: Rule, sizes: Rule) -> Array:
        """Σ weight · P(N = the year's losses) · the multinomial chance of its atoms."""
        totals, index = np.unique(years.sum(axis=1), return_inverse=True)
        logs = np.log(np.maximum(self._sizes.atom_masses(sizes, counts.values.get(SHARE.name, 1.0)), 1e-300))
        log_ways = special.gammaln(totals + 1)[index] - special.gammaln(years + 1).sum(axis=1)
        chances = self._counts.cdf(totals, counts.values) - self._counts.cdf(totals - 1, counts.values)
        return sizes.weights @ (chances[:, index] * np.exp(np.maximum(logs @ years.T + log_ways, -99)))

    def _count_chances(self, totals: Array, counts: Rule) -> Array:
        ends, index = np.unique(np.append(totals, np.maximum(totals - 1, 0)), return_inverse=True)
        cdf = (counts.weights @ (self._counts.cdf(ends, counts.values) * np.ones((counts.weights.size, 1))))[index]
        return cdf[: totals.size] - (totals > 0) * cdf[totals.size :]
