"""The Laplace transform of a severity, from its survival function as a polynomial on each of many panels.

Everything is in units of the period, so that [0, 1] holds every loss that matters. Panel (tier, index) is
[index, index + 1] / 2^tier. Panels halve towards 0, which resolves losses far smaller than the year's total without
adding variance to them, as a uniform grid would. Each polynomial's transform is exact at every frequency.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from opbayes.domains import Array, ComplexArray

Panel = tuple[int, int]

DAMPING = 18.0  # losses one period further on weigh e^-18 as much
POINTS = 12
_SMOOTH = 1e-5  # of the last two coefficients; the integrals that count are right to about its square
_MAX_VALUES = 12_000_000
_CACHED_ENTRIES = 200_000

# Lobatto points include a panel's ends, so no step of the survival function can hide between panels.
_ROOTS = np.concatenate([[-1], legendre.Legendre.basis(POINTS - 1).deriv().roots().real, [1]])
_NODES = (_ROOTS + 1) / 2
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_ROOTS, POINTS - 1))
_WEIGHTS = _TO_COEFFICIENTS[0]
_LAST_COEFFICIENTS = np.ascontiguousarray(_TO_COEFFICIENTS[-2:].T)
_HALVES = [(legendre.legvander((_ROOTS + side) / 2, POINTS - 1) @ _TO_COEFFICIENTS).T for side in (-1, 1)]


def frequencies(start: int, stop: int) -> ComplexArray:
    return DAMPING + 2j * np.pi * np.arange(start, stop)


@dataclass(frozen=True)
class Panels:
    """Survival functions on [0, 1], one for each node of the severity's parameters."""

    panels: tuple[Panel, ...]
    values: Array  # (node, panel × point)
    unresolved: float  # bounds the mean absolute error on the panels that there was no room to split

    @classmethod
    def fit(
        cls, survival: Callable[[Array], Array], weights: Array, depth: int, negligible: float, least_loss: float
    ) -> Panels:
        """Split panels, down to tier `depth`, until each is smooth beside its own height plus `negligible`.

        The first panel starts at no more than a quarter of `least_loss`, in steps of four tiers for the caches.
        """
        first = min(4 * math.ceil((2 - math.log2(max(least_loss, 0.5**depth))) / 4), depth)
        pending = ((first, 0), *((tier, 1) for tier in range(first, 0, -1)))
        kept: list[Panel] = []
        blocks, unresolved = [], 0.0
        while pending:
            tiers, widths, points = _layout(pending)
            values = survival(points).reshape(weights.size, -1, POINTS)
            roughness = (weights @ np.abs(values @ _LAST_COEFFICIENTS).reshape(weights.size, -1)).reshape(-1, 2).sum(1)
            height = weights @ values[:, :, 0]
            split = (roughness > _SMOOTH * (height + negligible)) & (tiers < depth)
            if (len(kept) + len(pending) + split.sum()) * POINTS * weights.size > _MAX_VALUES:
                unresolved, split = float(roughness[split] @ widths[split]), np.zeros_like(split)
            keep = ~split & ((height > 0) | (points[::POINTS] == 0))  # the first stays, so that there is one
            kept += [panel for panel, chosen in zip(pending, keep.tolist(), strict=True) if chosen]
            blocks.append(values[:, keep].reshape(weights.size, -1))
            rough = [panel for panel, chosen in zip(pending, split.tolist(), strict=True) if chosen]
            pending = tuple((tier + 1, 2 * index + half) for tier, index in rough for half in (0, 1))
        return cls(tuple(kept), np.concatenate(blocks, axis=1), unresolved)

    def areas(self) -> Array:
        """The integral of each survival function."""
        return self.values @ np.outer(_layout(self.panels)[1], _WEIGHTS).ravel()

    def transforms(self, start: int, stop: int) -> ComplexArray:
        """∫ exp(−ζt) S(t) dt, by node and frequency."""
        small = self.values.shape[1] * (stop - start) <= _CACHED_ENTRIES
        matrix = (_cached_matrix if small else _matrix)(self.panels, start, stop)
        return (self.values @ matrix).view(np.complex128)


@lru_cache(maxsize=64)
def _layout(panels: tuple[Panel, ...]) -> tuple[Array, Array, Array]:
    tiers, indices = np.array(panels, dtype=float).T
    widths = 0.5**tiers
    return tiers, widths, ((indices[:, None] + _NODES) * widths[:, None]).ravel()


def _matrix(panels: tuple[Panel, ...], start: int, stop: int) -> Array:
    """Weights that take values at the points to transforms, with real and imaginary parts side by side."""
    by_tier = _cached_tier_weights if stop - start <= 200 else _tier_weights
    tiers = np.array([tier for tier, _ in panels])
    depth = -(-int(tiers.max()) // 16) * 16  # rounded up, for the cache
    starts = _layout(panels)[2][::POINTS]
    weights = by_tier(depth, start, stop)[tiers]
    weights *= np.exp(-starts[:, None, None] * frequencies(start, stop))
    return weights.reshape(-1, stop - start).view(np.float64)


def _tier_weights(depth: int, start: int, stop: int) -> ComplexArray:
    """∫ exp(−ζt) ℓ(t) dt over the first panel of each tier, for each Lagrange polynomial ℓ."""
    zeta = frequencies(start, stop)
    slow = math.ceil(math.log2(4 * abs(zeta[-1])))  # from this tier on, the Lobatto rule itself is exact
    widths = 0.5 ** np.arange(max(depth, slow) + 1)[:, None, None]
    weights = np.empty((widths.size, POINTS, zeta.size), dtype=np.complex128)
    weights[slow:] = widths[slow:] * _WEIGHTS[:, None] * complex_exp(-widths[slow:] * _NODES[:, None] * zeta)
    for tier in range(slow - 1, -1, -1):  # a polynomial on a panel is a polynomial on each half of it
        left, right = ((half @ weights[tier + 1].view(np.float64)).view(np.complex128) for half in _HALVES)
        weights[tier] = left + np.exp(-widths[tier + 1, 0] * zeta) * right
    return weights


_cached_matrix = lru_cache(maxsize=24)(_matrix)
_cached_tier_weights = lru_cache(maxsize=12)(_tier_weights)


def complex_exp(z: ComplexArray) -> ComplexArray:
    """exp(z) by the tangent of the half angle, which NumPy vectorises where it does not sine and cosine."""
    if z.size < 500:
        return np.exp(z)
    tangent = np.tan(0.5 * z.imag)
    square = tangent * tangent
    scale = np.exp(np.maximum(z.real, -300.0))  # subnormal numbers are slow
    scale /= 1 + square
    result = np.empty(z.shape, dtype=np.complex128)
    np.multiply(scale, 1 - square, out=result.real)
    np.multiply(scale, 2 * tangent, out=result.imag)
    return result
