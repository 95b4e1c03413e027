"""Quadrature over parameters that are functions of independent normal scores, and its error.

E f(θ) = ∫ f(θ(z)) φ(z) dz ≈ Σ f(θ(z)) φ(z) / Σ φ(z) on an even grid of z. For a smooth f, this trapezoid rule's error
falls exponentially with the step (Trefethen and Weideman 2014).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array, Indices, Numbers

ScoreMap = Callable[[Array], Array]

RADIUS = 7.0  # the largest normal score that a joint posterior maps
_COARSEST_STEP = 1.2
_MAX_EXPECTATION_NODES = 40_000
_CACHED_NODES = 2_000
_FEW_NODES = 50
PLAUSIBLE_RADIUS = 5.0  # a posterior puts less than 1e-5 beyond it, in one or two dimensions


def step(fineness: int) -> float:
    return _COARSEST_STEP * 2 ** (-fineness / 2)


def axis(fineness: int, radius: float) -> Array:
    return step(fineness) * np.arange(-(radius // step(fineness)), radius // step(fineness) + 1)


@dataclass(frozen=True)
class Rule:
    """The trapezoid rule in normal scores, on the nodes of a grid that lie within a radius."""

    axes: tuple[Array, ...]
    inside: NDArray[np.bool_]
    weights: Array
    values: dict[str, Numbers]  # every parameter of the law: a column of its values at the nodes, or a number

    @property
    def squared_distances(self) -> Array:
        return 2 * np.log(self.weights.max() / self.weights)


class Nodes(ABC):
    """Some `free` parameters, and `constants` beside them."""

    def __init__(self, free: tuple[str, ...], constants: Mapping[str, float]) -> None:
        self.free, self.constants = free, dict(constants)
        self._rules: dict[tuple[tuple[int, ...], float], Rule] = {}

    @abstractmethod
    def at(self, scores: Array) -> dict[str, Array]:
        """The free parameters at scores of shape (points, parameters)."""

    @property
    def farthest(self) -> float:
        """The largest score at which `at` holds."""
        return RADIUS

    def size(self, fineness: tuple[int, ...], radius: float) -> float:
        """About how many nodes a rule has."""
        ball = math.pi ** (len(fineness) / 2) / math.gamma(len(fineness) / 2 + 1)
        return ball * math.prod(radius / step(n) for n in fineness)

    def rule(self, fineness: tuple[int, ...], radius: float = RADIUS) -> Rule:
        """One fineness for each free parameter; two more halve its step."""
        key = fineness, radius if fineness else 0.0
        if (rule := self._rules.get(key)) is None:
            rule = self._build(fineness, radius)
            if rule.weights.size <= _CACHED_NODES:
                self._rules[key] = rule
        return rule

    def expectation(self, function: Callable[[dict[str, Numbers]], Array]) -> tuple[float, float]:
        """The posterior mean of a function that is not negative, and its error."""
        # Moments can be driven by values further out than any that matter to a probability.
        radius, previous, fineness = RADIUS, math.inf, 0
        tolerance = 1e-7 if len(self.free) == 1 else 1e-6
        while True:
            rule = self.rule((fineness,) * len(self.free), radius)
            with np.errstate(over="ignore", invalid="ignore"):
                terms = rule.weights * np.ravel(function(rule.values))
            if not math.isfinite(total := float(terms.sum())):
                return math.inf, 0.0
            if not self.free:
                return total, 0.0
            rim = float(terms[np.sqrt(rule.squared_distances) > radius - max(step(fineness), 0.5)].sum())
            if rim > tolerance * total and radius < self.farthest:
                radius += RADIUS
                continue
            change = abs(total - previous)
            if change <= tolerance * total + rim or 4 * rule.weights.size > _MAX_EXPECTATION_NODES:
                return total, change + rim
            previous, fineness = total, fineness + 2

    def plausible(self, function: Callable[[dict[str, Numbers]], Array]) -> float:
        """The part of that mean which comes from within `PLAUSIBLE_RADIUS`."""
        rule = self.rule((2,) * len(self.free))
        with np.errstate(all="ignore"):
            terms = rule.weights * np.ravel(function(rule.values))
        return float(terms[rule.squared_distances < PLAUSIBLE_RADIUS**2].sum())

    def coarse(self) -> Rule:
        """A few nodes, for first guesses."""
        return self.rule((0,) * len(self.free))

    def _build(self, fineness: tuple[int, ...], radius: float) -> Rule:
        if not self.free:
            return Rule((), np.array(True), np.ones(1), {**self.constants})
        axes = tuple(axis(n, radius) for n in fineness)
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        squares = (grid**2).sum(axis=-1)
        inside = squares <= radius**2
        weights = np.exp(-squares[inside] / 2)
        columns = {name: values[:, None] for name, values in self.at(grid[inside]).items()}
        return Rule(axes, inside, weights / weights.sum(), {**self.constants, **columns})

    def __getstate__(self) -> dict[str, object]:
        """The usual rules travel along, so that a total over cells seldom has to solve their posteriors again."""
        return {**vars(self), "_rules": {key: rule for key, rule in self._rules.items() if key[1] == RADIUS}}


class IndependentNodes(Nodes):
    """Two independent sets of parameters."""

    def __init__(self, first: Nodes, second: Nodes) -> None:
        super().__init__(first.free + second.free, first.constants | second.constants)
        self._sides = first, second

    def at(self, scores: Array) -> dict[str, Array]:
        halves = zip(self._sides, np.hsplit(scores, [len(self._sides[0].free)]), strict=True)
        return {name: x for side, own in halves if side.free for name, x in side.at(own).items()}


def pairs_within(first: Rule, second: Rule, radius: float, size: int) -> Iterator[tuple[Indices, Indices]]:
    """Blocks of about `size` pairs of nodes, which cover all pairs that lie within the radius together."""
    near, far = first.squared_distances, second.squared_distances
    order, start = np.argsort(far), 0
    while start < order.size:
        chosen = np.flatnonzero(near <= max(radius**2 - far[order[start]], 0))
        yield chosen, order[start : (start := start + max(1, size // chosen.size))]


def quadrature_errors(values: Array, rules: tuple[Rule, ...], hopeful: bool = False) -> Array:
    """Bounds on the error of each dimension of the rules, for an integrand with one axis for each rule's nodes.

    The trapezoid rule's error is the integrand's Fourier amplitude at one cycle per step. The amplitude at under half
    that frequency can be measured, and is larger. Its modulus, unlike the difference between two rules, cannot vanish
    by chance. The dimension that matters most is measured line by line, and the next after summing over it, so that
    errors along a diagonal of the grid cannot hide.

    `hopeful` gives estimates in place of bounds. Unless the integrand is a step, its amplitude falls off like a
    normal density, so that the error is well below the cube of the measured one.
    """
    axes = [scores for rule in rules for scores in rule.axes]
    if not axes:
        return np.zeros(0)
    shape, inside = [scores.size for scores in axes], np.outer(*(rule.inside for rule in rules)).ravel()
    weights, terms = np.zeros(inside.size), np.zeros(inside.size)
    weights[inside] = np.outer(*(rule.weights for rule in rules)).ravel()
    terms[inside] = weights[inside] * values.ravel()
    weights, terms = weights.reshape(shape), terms.reshape(shape)

    order = sorted(range(len(axes)), key=lambda d: -np.abs(_departures(terms, weights, d)).sum())
    # Every order gives a bound. Where one dimension is hard, summing over another first may smooth it.
    orders = [order, [*order[1::-1], *order[2:]]] if len(axes) > 1 and max(shape) > _FEW_NODES else [order]
    bounds = min((_amplitudes(terms, weights, one) for one in orders), key=np.sum)
    return bounds * np.minimum(bounds / max(2 * abs(terms.sum()), 1e-300), 0.5) ** 2 if hopeful else bounds


def _amplitudes(terms: Array, weights: Array, order: list[int]) -> Array:
    errors = np.zeros(len(order))
    for d in order:
        wave = np.exp(0.9j * np.pi * np.arange(terms.shape[d]))
        errors[d] = 2 * np.abs(_departures(terms, weights, d).swapaxes(d, -1) @ wave).sum()
        weights, terms = weights.sum(d, keepdims=True), terms.sum(d, keepdims=True)
    return errors


def _departures(terms: Array, weights: Array, d: int) -> Array:
    """The weighted integrand less its mean along dimension d."""
    return terms - weights * (terms.sum(d, keepdims=True) / (weights.sum(d, keepdims=True) + 1e-300))
