"""Importance sampling with quasi-random points, from a proposal that is fitted to the integrand."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.domains import Array

_BITS = 30
_UNIT_SCALE = math.sqrt(3) / math.pi  # of a logistic variable with an sd of 1
_POWERS = 0.7 ** np.arange(40)


@dataclass(frozen=True)
class Bump:
    """centre + root @ independent logistic variables. Their tails outlast a normal's, which bounds the weights."""

    centre: Array
    root: Array

    @classmethod
    def round(cls, dimensions: int, sd: float = 1.0) -> Bump:
        return cls(np.zeros(dimensions), sd * np.eye(dimensions))

    @classmethod
    def fitted(cls, points: Array, weights: Array, least_sd: float = 0.0) -> Bump:
        """With the mean and covariance of weighted points, of shape (dimensions, n)."""
        centre = points @ weights
        offsets = points - centre[:, None]
        covariance = (offsets * weights) @ offsets.T
        if least_sd:
            values, vectors = np.linalg.eigh(covariance)
            covariance = (vectors * np.maximum(values, least_sd**2)) @ vectors.T
        return cls(centre, np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-30)).astype(float))

    def widened(self, factor: float) -> Bump:
        return Bump(self.centre, factor * self.root)

    def at(self, uniforms: Array) -> Array:
        return self.centre[:, None] + _UNIT_SCALE * self.root @ np.log(uniforms / (1 - uniforms))

    def log_density(self, points: Array) -> Array:
        scaled = _UNIT_SCALE * self.root
        distances = np.abs(np.linalg.inv(scaled) @ (points - self.centre[:, None]))
        shape = distances.sum(axis=0) + 2 * np.log((1 + np.exp(-distances)).prod(axis=0))
        return -shape - np.log(np.diag(scaled)).sum()


def draw_mixture(bumps: Sequence[Bump], uniforms: Array) -> tuple[Array, Array]:
    """Points, and the log density of the bumps' equal mixture there. A bump may be listed more than once.

    `uniforms` has the shape (dimensions, replicates, size), and each bump takes an equal part of every replicate.
    """
    dimensions, replicates, _ = uniforms.shape
    parts = zip(bumps, np.split(uniforms, len(bumps), axis=2), strict=True)
    blocks = [bump.at(part.reshape(dimensions, -1)).reshape(dimensions, replicates, -1) for bump, part in parts]
    points = np.concatenate(blocks, axis=2).reshape(dimensions, -1)
    densities = {key: bump.log_density(points) for key, bump in {id(bump): bump for bump in bumps}.items()}
    logs = np.array([densities[id(bump)] for bump in bumps])
    top = logs.max(axis=0)
    return points, top + np.log(np.exp(logs - top).mean(axis=0))


def sobol_replicates(
    dimensions: int, replicates: int, size: int, rng: np.random.Generator, most: int = 2**14
) -> Iterator[Array]:
    """Batches of about `most` points, of shape (dimensions, some replicates, size).

    A replicate is one scrambled Sobol sequence with its digits flipped at random. Each gives an unbiased estimate, and
    given the sequence they are independent, so their spread measures the error.
    """
    from scipy.stats import qmc

    unit = qmc.Sobol(dimensions, bits=_BITS, seed=rng).random_base2(math.ceil(math.log2(size)))[:size]
    digits, step = (unit.T * 2**_BITS).astype(np.uint32)[:, None, :], max(most // size, 1)
    for start in range(0, replicates, step):
        flips = rng.integers(2**_BITS, size=(dimensions, min(step, replicates - start), 1), dtype=np.uint32)
        yield ((digits ^ flips) + 0.5) / 2**_BITS


def tempered(log_weights: Array, worth: float) -> tuple[Array, bool]:
    """Weights that sum to 1, flattened until they are worth that many equal ones; and whether they already were."""
    for power in _POWERS:
        weights = special.softmax(power * log_weights)
        if weights @ weights * worth <= 1:
            break
    return weights, bool(power == 1)
