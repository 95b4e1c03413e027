"""A compiled PyMC model with its numbers: its log density, and NUTS on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from opbayes import domains
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling.elements import Variables, axis_labels
from opbayes.sampling.graphs import Interpreted, evaluating, graph_work
from opbayes.sampling.nuts import Settings
from opbayes.sampling.problems import Start
from opbayes.sampling.programs import Program
from opbayes.sampling.runs import Run

if TYPE_CHECKING:
    import pymc as pm


class Buildable(Protocol):
    def build(self, numbers: Mapping[str, Array], scope: str = "") -> pm.Model:
        """Within another model, its variables are named SCOPE::NAME."""


@dataclass(frozen=True)
class Twin:
    """A program with its numbers. `names` maps each reported variable, free or Deterministic, to its name in there."""

    program: Program
    numbers: dict[str, Array]
    names: dict[str, str]
    start: Start | None = None
    observed: dict[str, Array] = field(default_factory=dict)
    structure: Buildable | None = None

    @classmethod
    def of(cls, model: pm.Model) -> Twin:
        """Any PyMC model, with the data that it holds."""
        if not hasattr(model, "free_RVs"):
            raise InputError(f"expected a pm.Model, not {type(model).__name__}")
        if not model.free_RVs:
            raise InputError("the PyMC model has no unknown to sample")
        names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        return cls(Program(lambda: model), {}, dict(zip(names, names, strict=True)))

    @property
    def unknowns(self) -> list[str]:
        """Every free variable. One that is not reported goes by its name in the program."""
        outer = {inner: name for name, inner in self.names.items()}
        return [outer.get(variable.name, variable.name) for variable in self.program.model.free_RVs]

    @property
    def variables(self) -> Variables:
        """The unknowns and all that is reported, with their shapes under these numbers."""
        model = self.program.model
        inner = {name: model[self.names.get(name, name)] for name in (*self.unknowns, *self.names)}
        shapes = {name: variable.type.shape for name, variable in inner.items()}
        if unsized := [name for name, shape in shapes.items() if None in shape]:
            with graph_work():
                sizes = Interpreted(model.value_vars, model.replace_rvs_by_values([inner[name] for name in unsized]))
                with evaluating([*model.data_vars, *model.dim_lengths.values()], self.numbers):
                    point = model.initial_point(0)
            values = sizes([point[variable.name] for variable in model.value_vars], self.numbers)
            shapes |= {name: value.shape for name, value in zip(unsized, values, strict=True)}
        labels = {
            name: tuple(map(axis_labels, map(model.coords.get, dims), shapes[name]))
            for name, variable in inner.items()
            if len(dims := model.named_vars_to_dims.get(variable.name, ())) == len(shapes[name]) > 0
        }
        return Variables(shapes, labels)

    def log_density(self, points: Mapping[str, Array]) -> Array:
        """The joint log density, without Jacobians, at each point. Every unknown's values have a leading axis."""
        return self.program.log_density({self.names.get(name, name): x for name, x in points.items()}, self.numbers)

    def run(self, settings: Settings) -> Run:
        if discrete := [variable.name for variable in self.program.model.free_RVs if "float" not in variable.dtype]:
            raise InputError(f"NUTS cannot sample the discrete {discrete[0]!r}; marginalise it")
        run = self.program.sample(self.numbers, self.start, settings)
        values = {name: run.values[inner] for name, inner in self.names.items()}
        return replace(run, values=values, observed=self.observed)

    def sample(self, *, draws: int, chains: int, seed: int | None, tune: int, target_accept: float) -> Run:
        return self.run(checked_settings(draws, chains, tune, target_accept, seed))


def checked_settings(draws: object, chains: object, tune: int, target_accept: float, seed: int | None) -> Settings:
    return Settings(
        domains.whole("draws", draws, minimum=1),
        domains.whole("chains", chains, minimum=1),
        domains.whole("tune", tune, minimum=20),
        domains.probability("target_accept", target_accept),
        int(np.random.SeedSequence(None if seed is None else domains.whole("seed", seed)).generate_state(1)[0]),
    )


class ScalarTwin(Twin):
    """A twin whose unknowns are the scalars in `names`, whatever variables its program has."""

    @property
    def unknowns(self) -> list[str]:
        return list(self.names)

    @property
    def variables(self) -> Variables:
        return Variables(dict.fromkeys(self.names, ()), {})
