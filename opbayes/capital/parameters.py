"""The parameters of a frequency or severity as capital sees them, and quadrature rules over their posterior."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from opbayes.capital.floor import stretch_to_floor
from opbayes.distributions.posterior import ClosedFormPosterior
from opbayes.domains import Array
from opbayes.models import Model

ModelT = TypeVar("ModelT", bound=Model)

RADIUS = 7.0  # the largest normal score that a joint posterior maps
_COARSEST_STEP = 1.2
_MAX_EXPECTATION_NODES = 40_000
_CACHED_NODES = 2_000
_USUAL_RULES = 6
_FEW_NODES = 50


def step(fineness: int) -> float:
    return _COARSEST_STEP * 2 ** (-fineness / 2)


def _axis(fineness: int, radius: float) -> Array:
    return step(fineness) * np.arange(-(radius // step(fineness)), radius // step(fineness) + 1)


@dataclass(frozen=True)
class Rule:
    """The trapezoid rule in normal scores, on the nodes of a grid that lie within a radius."""

    axes: tuple[Array, ...]
    inside: NDArray[np.bool_]
    weights: Array
    values: dict[str, Any]  # every parameter of the law: a column of its values at the nodes, or a number


class Parameters(Generic[ModelT]):
    """A model's law parameters: each is known, fixed by the user, or follows the posterior, perhaps widened."""

    def __init__(self, model: ModelT, fixed: Mapping[str, float], floor: float | None) -> None:
        self.model = model
        self.fixed = {name: value for name, value in fixed.items() if name in model.law_parameters}
        self.constants = {**model.known, **self.fixed}
        self.free = tuple(name for name in model.law_parameters if name not in self.constants)
        self.stretch = None
        if floor is not None and (name := model.parameter) in self.free:
            self.stretch = stretch_to_floor(name, model.posterior[name], floor, model.declared[name].positive)
        self._rules: dict[tuple[tuple[int, ...], float], Rule] = {}

    def means(self) -> dict[str, float]:
        return {name: self.model.posterior[name].mean() for name in self.free}

    def size(self, fineness: tuple[int, ...], radius: float) -> float:
        """About how many nodes a rule has."""
        return math.prod(2 * radius / step(n) for n in fineness) * (math.pi / 4 if len(fineness) > 1 else 1)

    def rule(self, fineness: tuple[int, ...], radius: float = RADIUS) -> Rule:
        """One fineness for each free parameter; two more halve its step."""
        key = fineness, radius if fineness else 0.0
        if (rule := self._rules.get(key)) is None:
            rule = self._build(fineness, radius)
            if rule.weights.size <= _CACHED_NODES:
                self._rules[key] = rule
        return rule

    def expectation(self, function: Callable[[dict[str, Any]], Array]) -> tuple[float, float]:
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
            distance = np.sqrt(sum(axis**2 for axis in np.meshgrid(*rule.axes, indexing="ij")))[rule.inside]
            rim = float(terms[distance > radius - max(step(fineness), 0.5)].sum())
            if rim > tolerance * total and radius < self._reach():
                radius += RADIUS
                continue
            change = abs(total - previous)
            if change <= tolerance * total + rim or 4 * rule.weights.size > _MAX_EXPECTATION_NODES:
                return total, change + rim
            previous, fineness = total, fineness + 2

    def _reach(self) -> float:
        """The largest score at which the posterior's quantiles hold."""
        return 4 * RADIUS if isinstance(self.model.posterior, ClosedFormPosterior) else RADIUS

    def _build(self, fineness: tuple[int, ...], radius: float) -> Rule:
        if not self.free:
            return Rule((), np.array(True), np.ones(1), self.constants)
        axes = tuple(_axis(n, radius) for n in fineness)
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        squares = (grid**2).sum(axis=-1)
        inside = squares <= radius**2
        weights = np.exp(-squares[inside] / 2)
        if len(self.free) > 1:
            values = self.model.posterior.from_scores(grid[inside])
        elif fineness[0] < _USUAL_RULES and radius <= RADIUS:
            usual = self._usual_values[fineness[0]]
            values = {self.free[0]: usual[(usual.size - weights.size) // 2 :][: weights.size]}
        else:
            values = {self.free[0]: self.model.posterior[self.free[0]].from_score(grid[inside][:, 0])}
        if self.stretch is not None:
            values[self.model.parameter] = self.stretch(values[self.model.parameter])
        columns = {name: self.model.declared[name].clip(values[name])[:, None] for name in self.free}
        return Rule(axes, inside, weights / weights.sum(), {**self.constants, **columns})

    @cached_property
    def _usual_values(self) -> list[Array]:
        """A single free parameter at the nodes of the coarser rules. One call for all costs as much as one for each."""
        axes = [_axis(fineness, RADIUS) for fineness in range(_USUAL_RULES)]
        values = self.model.posterior[self.free[0]].from_score(np.concatenate(axes))
        return np.split(values, np.cumsum([axis.size for axis in axes[:-1]]))

    def __getstate__(self) -> dict[str, Any]:
        """The usual rules travel along, so that a total over cells seldom has to solve their posteriors again."""
        return {**vars(self), "_rules": {key: rule for key, rule in self._rules.items() if key[1] == RADIUS}}


def quadrature_errors(values: Array, rules: tuple[Rule, ...]) -> Array:
    """Bounds on the error of each dimension of the rules, for an integrand with one axis for each rule's nodes.

    The trapezoid rule's error is the integrand's Fourier amplitude at one cycle per step. The amplitude at under half
    that frequency can be measured, and is larger. Its modulus, unlike the difference between two rules, cannot vanish
    by chance. The dimension that matters most is measured line by line, and the next after summing over it, so that
    errors along a diagonal of the grid cannot hide.
    """
    axes = [axis for rule in rules for axis in rule.axes]
    if not axes:
        return np.zeros(0)
    shape, inside = [axis.size for axis in axes], np.outer(*(rule.inside for rule in rules)).ravel()
    weights, terms = np.zeros(inside.size), np.zeros(inside.size)
    weights[inside] = np.outer(*(rule.weights for rule in rules)).ravel()
    terms[inside] = weights[inside] * values.ravel()
    weights, terms = weights.reshape(shape), terms.reshape(shape)

    order = sorted(range(len(axes)), key=lambda d: -np.abs(_departures(terms, weights, d)).sum())
    # Every order gives a bound. Where one dimension is hard, summing over another first may smooth it.
    orders = [order, [*order[1::-1], *order[2:]]] if len(axes) > 1 and max(shape) > _FEW_NODES else [order]
    return min((_amplitudes(terms, weights, one) for one in orders), key=np.sum)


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
