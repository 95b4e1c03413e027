"""The parameters of a frequency or severity as capital sees them: known, fixed, or following their posterior."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from opbayes.capital.floor import Law, stretch_to_floor
from opbayes.capital.nodes import RADIUS, Nodes, axis
from opbayes.distributions.posterior import ClosedFormPosterior
from opbayes.distributions.quadrature.grid import Grid
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.models import Model, SplicedSeverity

ModelT = TypeVar("ModelT", bound=Model)

_USUAL_RULES = 6
_USUAL_SCORES = np.unique(np.concatenate([axis(fineness, RADIUS) for fineness in range(_USUAL_RULES)]))


class Parameters(Nodes, Generic[ModelT]):
    """A model's law parameters: each is known, fixed by the user, or follows the posterior, perhaps widened.

    With a `grid`, that quick posterior stands in for the model's own.
    """

    def __init__(
        self, model: ModelT, fixed: Mapping[str, float], floor: float | None, grid: Grid | None = None
    ) -> None:
        self.model, self._grid = model, grid
        self.fixed = {name: value for name, value in fixed.items() if name in model.law_parameters}
        constants = {**model.known, **self.fixed}
        order = model.priors if grid is None else grid.order
        super().__init__(
            tuple(name for name in order if name in model.law_parameters and name not in constants), constants
        )
        self.stretch = None
        if floor is not None and (name := model.parameter) in self.free:
            self.stretch = stretch_to_floor(name, self._marginal(name), floor, model.declared[name].positive)

    @property
    def widened(self) -> str | None:
        """The parameter that the floor widens, if any."""
        return None if self.stretch is None else self.model.parameter

    @property
    def quick(self) -> bool:
        return self._grid is not None

    @property
    def reach(self) -> float:
        return 4 * RADIUS if isinstance(self.model.solution.posterior, ClosedFormPosterior) else RADIUS

    def means(self) -> dict[str, float]:
        return {name: self._marginal(name).mean() for name in self.free}

    def at(self, scores: Array) -> dict[str, Array]:
        values = {self.free[0]: self._quantiles(scores[:, 0])} if len(self.free) == 1 else self._joint(scores)
        if self.stretch is not None:
            values[self.model.parameter] = self.stretch(values[self.model.parameter])
        return {name: self.model.declared[name].clip(values[name]) for name in self.free}

    def _marginal(self, name: str) -> Law:
        return self._grid if self._grid and name == self.model.parameter else self.model.solution.posterior[name]

    def _joint(self, scores: Array) -> dict[str, Array]:
        if self._grid is not None and len(self.free) == 2:
            return self._grid.from_scores(scores)
        posterior = self.model.solution.posterior
        if self.free != posterior.order[: len(self.free)]:
            raise InputError(f"with {' and '.join(self.fixed)} fixed, {' and '.join(self.free)} have no joint law here")
        return posterior.from_scores(scores)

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


class Share(Nodes):
    """The chance that a loss of a splice is in its tail."""

    NAME = "tail_share"

    def __init__(self, model: SplicedSeverity, fixed: Mapping[str, float]) -> None:
        constants = {name: value for name, value in {**model.known, **fixed}.items() if name == self.NAME}
        super().__init__(() if constants else (self.NAME,), constants)
        self._count = model.count

    def mean(self) -> float:
        return self.constants.get(self.NAME) or self._count.mean()

    def at(self, scores: Array) -> dict[str, Array]:
        distinct, places = np.unique(scores[:, 0], return_inverse=True)
        return {self.NAME: self._count.law.from_score(distinct)[places]}
