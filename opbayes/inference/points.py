"""Weighted points in independent replicates, whose spread measures the error of any figure taken from them.

A replicate is one scrambled Sobol sequence with its binary digits flipped at random, so each gives an unbiased estimate
(randomised quasi-Monte Carlo; L'Ecuyer 2018).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array, Indices, Seed

REPLICATES, FEWEST_POINTS = 16, 4096
ERROR_FACTOR = 3.0
"""Standard errors in a bound that holds 99 times in 100, by Student's t on that many replicates."""

_BITS = 30


@dataclass(frozen=True, eq=False)
class Points:
    """Arrays by replicate and point; each row of `weights` sums to 1. It took `components` laws to draw them."""

    values: dict[str, Array]
    weights: Array
    components: int
    _trees: dict[tuple[tuple[str, ...], int], tuple[Indices, Array]] = field(default_factory=dict, repr=False)

    def mean(self, values: Array) -> tuple[float, float]:
        """The weighted mean of a value at each point, and its standard error."""
        with np.errstate(invalid="ignore", over="ignore"):
            each = np.sum(self.weights * values, axis=1, where=self.weights > 0)
            return float(each.mean()), float(standard_error(each))

    def at(self, names: Sequence[str], levels: Array, *, by_replicate: bool = False) -> dict[str, Array]:
        """Maps uniform levels, one for each name along the last axis, to points that follow the weights.

        The points are sorted into bins by the first name, each bin into bins by the second, and so on. Each level is a
        quantile within the bin that the levels before it chose. `by_replicate` keeps row r to replicate r.
        """
        rows = len(self.weights) if by_replicate else 1
        (order, below), size = self._tree(tuple(names), rows), self.weights.size // rows
        start = np.arange(rows)[:, None] * size if by_replicate else np.zeros(levels.shape[:-1], dtype=np.intp)
        for level, bins in zip(np.moveaxis(levels, -1, 0), _bins(size, len(names)), strict=True):
            low, high = below[start], below[start + size]
            chosen = np.clip(np.searchsorted(below, low + level * (high - low)) - 1, start, start + size - 1)
            size //= bins
            start = chosen - chosen % size
        return {name: self.values[name].ravel()[order[start]] for name in names}

    def _tree(self, names: tuple[str, ...], rows: int) -> tuple[Indices, Array]:
        """The points in the order of their bins, and the weight before each."""
        if (names, rows) not in self._trees:
            order = np.arange(self.weights.size).reshape(rows, -1)
            for name, bins in zip(names, _bins(order.shape[1], len(names)), strict=True):
                ranks = np.argsort(self.values[name].ravel()[order], axis=1)
                order = np.take_along_axis(order, ranks, axis=1).reshape(len(order) * bins, -1)
            self._trees[names, rows] = order.ravel(), np.append(0, np.cumsum(self.weights.ravel()[order]))
        return self._trees[names, rows]


def _bins(size: int, depth: int) -> list[int]:
    """Nearly equal powers of two whose product is `size`."""
    return [2 ** len(range(first, size.bit_length() - 1, depth)) for first in range(depth)]


def standard_error(replicates: Array) -> Array:
    """Of the mean along the first axis; 0 where all the replicates are infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = np.std(replicates, axis=0, ddof=1) / math.sqrt(len(replicates))
    return np.where(np.isinf(replicates).all(axis=0), 0.0, np.nan_to_num(found, nan=np.inf, posinf=np.inf))


def sobol(size: int, dimensions: int, *, replicates: int = REPLICATES, seed: Seed = 0) -> Array:
    """Uniform points by replicate, point and dimension."""
    flips = np.random.default_rng(seed).integers(2**_BITS, size=(replicates, 1, dimensions), dtype=np.uint32)
    return ((_digits(size, dimensions) ^ flips) + 0.5) / 2**_BITS


@lru_cache(maxsize=64)
def _digits(size: int, dimensions: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc

    return (
        qmc.Sobol(dimensions, bits=_BITS, seed=0).random_base2(math.ceil(math.log2(size)))[:size] * 2**_BITS
    ).astype(np.uint32)


def sobol_batches(
    dimensions: int, replicates: int, size: int, rng: np.random.Generator, most: int = 2**14
) -> Iterator[Array]:
    """Fresh replicates, about `most` points at a time, of shape (dimensions, some replicates, size)."""
    for start in range(0, replicates, step := max(most // size, 1)):
        found = sobol(size, dimensions, replicates=min(step, replicates - start), seed=rng)
        yield np.ascontiguousarray(np.moveaxis(found, -1, 0))


def tempered(log_weights: Array, worth: float) -> tuple[Array, bool]:
    """Weights w^β that sum to 1, with β lowered until they are worth that many equal ones; and whether β is 1."""
    for power in 0.7 ** np.arange(120):
        weights = np.exp(power * (log_weights - log_weights.max()))
        weights /= weights.sum()
        if weights @ weights * worth <= 1:
            break
    return weights, bool(power == 1)
