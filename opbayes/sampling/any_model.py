"""A user's own PyMC model: its likelihood, and the sampler that suits it."""

from __future__ import annotations

import copy
import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.sampling.densities import stated_terms
from opbayes.sampling.elements import Element, Variables
from opbayes.sampling.generative import Ancestral
from opbayes.sampling.graphs import Interpreted, Numbers, built_once, data_in, first_line, graph_work, holding
from opbayes.sampling.nuts import Settings
from opbayes.sampling.runs import Run
from opbayes.sampling.stacked import Stacked
from opbayes.sampling.twins import Twin

if TYPE_CHECKING:
    import pymc as pm

_ELEMENTWISE = ("log", "logodds", "interval")  # the transforms under which one element can move alone
_PAST_THE_EDGE = (0.1, 0.02, 0.004)  # of the way from the draws' median to their extreme

Point = dict[str, Array]

_PRIOR_DRAWS, _WIDEST_POWER = 100, 40
_NEVER = 2**62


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


class StepMethods:
    """PyMC's own step methods, for a model with discrete unknowns: compiled once, and then run on any data.

    As in `pm.sample`: Gibbs for binary and categorical variables, Metropolis for other discrete ones, and NUTS.
    Metropolis tunes itself to one mode, so its variables also get an untuned step that is as wide as their prior.
    """

    def __init__(self, model: pm.Model) -> None:
        traced = [*model.free_RVs, *model.deterministics]
        self._model, self._names = model, [variable.name for variable in traced]
        self._discrete = [variable for variable in model.free_RVs if "float" not in variable.dtype]
        self._expand = Stacked(model.value_vars, model.replace_rvs_by_values(traced), stabilise=True)
        self._density = Interpreted(model.value_vars, [logp := model.logp()], stabilise=True)
        self._data, self._initial = data_in([logp]), model.initial_point(0)
        self._from_prior = self._draw_from_prior()
        self._options = {"model": model, "initial_point": self._initial, "compile_kwargs": {"mode": "NUMBA"}}
        self._compounds: dict[float, tuple[pm.CompoundStep, object]] = {}

    def run(self, settings: Settings, numbers: Numbers) -> Run:
        with self._stepping(numbers):
            rngs = np.random.default_rng(settings.seed).spawn(settings.chains)
            chains = [step for rng in rngs for step in self._chain(settings, rng)]
        values = self._expand([np.array([point[name] for point, _ in chains]) for name in self._initial], numbers)
        shape = (settings.chains, settings.draws)
        return Run(
            {name: x.reshape(*shape, *x.shape[1:]) for name, x in zip(self._names, values, strict=True)},
            {"diverging": np.reshape([diverging for _, diverging in chains], shape)},
        )

    @contextmanager
    def _stepping(self, numbers: Numbers) -> Iterator[None]:
        from pymc.exceptions import SamplingError

        with graph_work(), holding(self._data, numbers), np.errstate(all="ignore"):
            try:
                yield
            except (SamplingError, IndexError, ValueError) as error:
                raise NumericalError(f"PyMC's step methods could not run: {first_line(error)}") from error

    def _chain(self, settings: Settings, rng: np.random.Generator) -> Iterator[tuple[Point, bool]]:
        step, point = self._untuned(settings.target_accept), self._start(rng)
        if hasattr(step, "setup_chain"):  # PyMC 6
            step.setup_chain(rng, settings.tune, settings.draws)
        else:
            step.set_rng(rng)
        for number in range(settings.tune + settings.draws):
            if number == settings.tune:
                step.stop_tuning()
            point, statistics = step.step(point)
            if number >= settings.tune:
                yield point, any(entry.get("diverging", False) for entry in statistics)

    def _start(self, rng: np.random.Generator) -> Point:
        """Discrete values from their priors, so that chains start apart; failing that, ever further out."""
        centre = {
            name: x + rng.uniform(-1, 1, x.shape) if x.dtype.kind == "f" else x for name, x in self._initial.items()
        }
        drawn = (self._from_prior[i] for i in rng.permutation(len(self._from_prior)))
        names = [variable.name for variable in self._discrete]
        outward = (
            {name: self._initial[name] + sign * 2**power for name in moved}
            for power, sign in itertools.product(range(_WIDEST_POWER), (1, -1))
            for moved in (names, *([name] for name in names), self._initial)
        )
        for change in itertools.chain(drawn, [{}, self._initial], outward):
            point = {name: np.asarray(x) for name, x in (centre | change).items()}
            with suppress(InputError):
                if np.isfinite(self._density(point.values(), {})[0]):
                    return point
        raise NumericalError("no point to start from has a density; check the data, or give the unknowns an initval")

    def _draw_from_prior(self) -> list[Point]:
        try:
            prior, rng = Ancestral(self._discrete), np.random.default_rng(0)
            return [prior(rng) for _ in range(_PRIOR_DRAWS)]
        except InputError:  # an improper prior
            return []

    def _untuned(self, target_accept: float) -> pm.CompoundStep:
        import pymc as pm

        if target_accept not in self._compounds:
            methods = list(self._discrete_methods)
            if continuous := [variable for variable in self._model.free_RVs if "float" in variable.dtype]:
                methods.append(pm.NUTS(continuous, target_accept=target_accept, **self._options))
            # The copies share compiled functions, and are tuned apart.
            step = pm.CompoundStep(map(copy.copy, methods))
            self._compounds[target_accept] = step, copy.deepcopy(step.sampling_state)
        step, state = self._compounds[target_accept]
        step.sampling_state = copy.deepcopy(state)
        return step

    @built_once
    def _discrete_methods(self) -> list[pm.step_methods.BlockedStep]:
        import pymc as pm

        methods = []
        for variable in self._discrete:
            if isinstance(variable.owner.op, pm.Bernoulli):
                methods.append(pm.BinaryGibbsMetropolis([variable], **self._options))
            elif isinstance(variable.owner.op, pm.Categorical):
                methods.append(pm.CategoricalGibbsMetropolis([variable], **self._options))
            else:
                methods.append(pm.Metropolis([variable], **self._options))
                if self._from_prior:
                    methods.append(wide := copy.copy(methods[-1]))
                    spread = np.std([point[variable.name] for point in self._from_prior], axis=0)
                    wide.scaling, wide.steps_until_tune = np.maximum(spread, 1).ravel(), _NEVER
        return methods
