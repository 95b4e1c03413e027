"""A user's own PyMC model: its likelihood, and the sampler that suits it."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling.elements import Element, Variables
from opbayes.sampling.graphs import Numbers, built_once
from opbayes.sampling.nuts import Settings
from opbayes.sampling.runs import Run
from opbayes.sampling.stacked import Stacked
from opbayes.sampling.steps import StepMethods
from opbayes.sampling.terms import stated_terms
from opbayes.sampling.twins import Twin

if TYPE_CHECKING:
    import pymc as pm

_ELEMENTWISE = ("log", "logodds", "interval")  # the transforms under which one element can move alone
_PAST_THE_EDGE = (0.1, 0.02, 0.004)  # of the way from the draws' median to their extreme


class AnyModel:
    def __init__(self, model: pm.Model) -> None:
        self.model, self.twin = model, Twin.of(model)
        self.discrete = any("float" not in variable.dtype for variable in model.free_RVs)

    @built_once
    def variables(self) -> Variables:
        return self.twin.variables

    @property
    def unknowns(self) -> list[Element]:
        return [element for name in self.twin.unknowns for element in self.variables.elements(name)]

    @built_once
    def _steps(self) -> StepMethods:
        return StepMethods(self.model)

    @built_once
    def _terms(self) -> Stacked:
        unknowns, log_prior, log_likelihood = stated_terms(self.model)
        return Stacked(unknowns, [log_prior, log_likelihood], stabilise=True)

    def log_likelihood(self, points: Mapping[str, Array], numbers: Numbers) -> Array:
        return self._terms([points[name] for name in self.twin.unknowns], numbers)[1]

    def run(self, settings: Settings, numbers: Numbers | None = None) -> Run:
        """By NUTS; or with discrete unknowns, by PyMC's step methods."""
        twin = dataclasses.replace(self.twin, numbers=dict(numbers or {}))
        run = self._steps.run(settings, twin.numbers) if self.discrete else twin.run(settings)
        return self.with_wall(dataclasses.replace(run, labels=self.variables.labels), twin.numbers)

    def with_wall(self, run: Run, numbers: Numbers | None = None) -> Run:
        """Mark a run whose divergences have a harmless cause: just past its draws, the data becomes impossible."""
        names, shapes = self.twin.unknowns, run.variables.shapes
        if not run.divergences or any(shapes.get(name) != self.variables.shapes[name] for name in names):
            return run
        points = {name: run.values[name].reshape(-1, *shapes[name]) for name in names}
        for element in filter(self._moves_alone, self.unknowns):
            draws = run.at(element).ravel()
            for edge, share in itertools.product((draws.argmin(), draws.argmax()), _PAST_THE_EDGE):
                point = {name: np.array(values[edge]) for name, values in points.items()}
                point[element.variable][element.index] += share * (draws[edge] - np.median(draws))
                with suppress(InputError):
                    (prior,), (likelihood,) = self._terms([x[None] for x in point.values()], numbers or {})
                    if np.isfinite(prior) and likelihood == -np.inf:
                        return dataclasses.replace(run, wall=element.label)
        return run

    def _moves_alone(self, element: Element) -> bool:
        variable = self.model[element.variable]
        transform = self.model.rvs_to_transforms.get(variable)
        return "float" in variable.dtype and (transform is None or transform.name in _ELEMENTWISE)
