"""A law's parameters as capital sees them: known, fixed, or following their posterior."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from opbayes.capital.floor import Widenable, stretch_to_floor
from opbayes.capital.nodes import PLAUSIBLE_RADIUS, RADIUS, Nodes, Rule, axis
from opbayes.domains import Array, Numbers
from opbayes.errors import InputError
from opbayes.inference import Posterior
from opbayes.inference.points import ERROR_FACTOR, Points, sobol
from opbayes.inference.posterior import ClosedFormPosterior
from opbayes.inference.quadrature.grid import Grid
from opbayes.laws.base import Fitted, Law
from opbayes.laws.parameters import Parameter

_USUAL_RULES, _COARSE_POINTS = 6, 256
_USUAL_SCORES = np.unique(np.concatenate([axis(fineness, RADIUS) for fineness in range(_USUAL_RULES)]))


class Parameters(Nodes):
    """Some of a fitted law's parameters, which share one posterior. The floor may widen the main one."""

    is_sampled = False

    def __init__(
        self, fitted: Fitted[Law], declared: Sequence[Parameter], fixed: Mapping[str, float], floor: float | None
    ) -> None:
        self.fitted, self.declared = fitted, {one.name: one for one in declared}
        self.main = next((one.name for one in declared if one.experts), "")
        self._grid = fitted.quick if isinstance(fitted.quick, Grid) and self.main else None
        self.fixed = {name: value for name, value in fixed.items() if name in self.declared}
        constants = {name: x for name, x in {**fitted.known, **self.fixed}.items() if name in self.declared}
        order = fitted.unknowns if self._grid is None else self._grid.order
        super().__init__(tuple(name for name in order if name in self.declared and name not in constants), constants)
        self.stretch = None
        if floor is not None and (name := self.main) in self.free:
            self.stretch = stretch_to_floor(name, self._marginal(name), floor, self.declared[name].positive)

    @staticmethod
    def of(
        fitted: Fitted[Law], declared: Sequence[Parameter], fixed: Mapping[str, float], floor: float | None
    ) -> Parameters:
        """Of the kind that suits the posterior."""
        plain = Parameters(fitted, declared, fixed, floor)
        is_sampled = plain.free and not plain.quick and plain.posterior.points is not None
        return SampledParameters(fitted, declared, fixed, floor) if is_sampled else plain

    @property
    def posterior(self) -> Posterior:
        return self.fitted.posterior_of(self.free[0])

    @property
    def widened(self) -> str | None:
        """The parameter that the floor widens, if any."""
        return None if self.stretch is None else self.main

    @property
    def quick(self) -> bool:
        return self._grid is not None

    @property
    def farthest(self) -> float:
        return 4 * RADIUS if isinstance(self.posterior, ClosedFormPosterior) else RADIUS

    def means(self) -> dict[str, float]:
        return {name: self._marginal(name).mean() for name in self.free}

    def at(self, scores: Array) -> dict[str, Array]:
        return self.as_used(self._joint(scores))

    def by_replicate(self, scores: Array) -> dict[str, Array]:
        """At scores of shape (replicate, point, parameter)."""
        found = self.at(scores.reshape(-1, len(self.free))) if self.free else {}
        return {name: x.reshape(scores.shape[:2]) for name, x in found.items()}

    def as_used(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The free ones among these values of the posterior, after the floor."""
        widened = {self.main: self.stretch(values[self.main])} if self.stretch else {}
        return {name: self.declared[name].clip(widened.get(name, values[name])) for name in self.free}

    def _marginal(self, name: str) -> Widenable:
        return self._grid if self._grid and name == self.main else self.posterior[name]

    def _joint(self, scores: Array) -> dict[str, Array]:
        if len(self.free) == 1:
            return {self.free[0]: self._quantiles(scores[:, 0])}
        if self._grid is not None and len(self.free) == 2:
            return self._grid.from_scores(scores)
        order = self.posterior.order[: len(self.free)]
        if set(self.free) != set(order):
            raise InputError(f"with {' and '.join(self.fixed)} fixed, {' and '.join(self.free)} have no joint law here")
        return self.posterior.from_scores(scores)

    def _quantiles(self, scores: Array) -> Array:
        places = np.searchsorted(_USUAL_SCORES, scores).clip(max=_USUAL_SCORES.size - 1)
        if np.array_equal(_USUAL_SCORES[places], scores):
            return self._usual_quantiles[places]
        distinct, places = np.unique(scores, return_inverse=True)
        return self._marginal(self.free[0]).from_score(distinct)[places]

    @cached_property
    def _usual_quantiles(self) -> Array:
        """A single free parameter at the nodes of the coarser rules. One call for all costs as much as one for each."""
        return self._marginal(self.free[0]).from_score(_USUAL_SCORES)


class SampledParameters(Parameters):
    """Under a posterior of weighted points. No grid of scores suits those, so means are taken over the points."""

    is_sampled = True

    @property
    def points(self) -> Points:
        points = self.posterior.points
        assert points is not None
        return points

    def by_replicate(self, scores: Array) -> dict[str, Array]:
        return self.as_used(self.points.at(self.free, special.ndtr(scores), by_replicate=True))

    def expectation(self, function: Callable[[dict[str, Numbers]], Array]) -> tuple[float, float]:
        value, error = self.points.mean(self._at_points(function))
        return (value, ERROR_FACTOR * error) if value < np.inf else (np.inf, 0.0)

    def plausible(self, function: Callable[[dict[str, Numbers]], Array]) -> float:
        ends = {name: self.posterior[name].from_score([-PLAUSIBLE_RADIUS, PLAUSIBLE_RADIUS]) for name in self.free}
        inside = np.all([np.searchsorted(ends[name], self.points.values[name]) == 1 for name in self.free], axis=0)
        return self.points.mean(np.where(inside, self._at_points(function), 0))[0]

    def _at_points(self, function: Callable[[dict[str, Numbers]], Array]) -> Array:
        columns = {name: x.reshape(-1, 1) for name, x in self.as_used(self.points.values).items()}
        with np.errstate(all="ignore"):
            return np.reshape(function({**self.constants, **columns}), self.points.weights.shape)

    def _joint(self, scores: Array) -> dict[str, Array]:
        return self.points.at(self.free, special.ndtr(scores))

    def _build(self, fineness: tuple[int, ...], radius: float) -> Rule:
        """Equally likely points, the central one first."""
        scores = special.ndtri(sobol(_COARSE_POINTS, len(self.free), replicates=1)[0])
        scores[0] = 0
        columns = {name: x[:, None] for name, x in self.at(scores).items()}
        return Rule((), np.array(True), np.full(len(scores), 1 / len(scores)), {**self.constants, **columns})


class PairedParameters(SampledParameters):
    """Those of a count and a size together, under their joint posterior. The size's come first."""

    def __init__(self, sides: Sequence[Parameters]) -> None:
        self._sides, self.fitted, self.main, self._grid = sides, sides[0].fitted, sides[0].main, None
        self.fixed = {name: x for side in sides for name, x in side.fixed.items()}
        constants = {name: x for side in sides for name, x in side.constants.items()}
        Nodes.__init__(self, tuple(name for side in sides for name in side.free), constants)

    def as_used(self, values: Mapping[str, Array]) -> dict[str, Array]:
        return {name: x for side in self._sides for name, x in side.as_used(values).items()}
