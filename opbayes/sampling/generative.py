"""A PyMC model run forwards, and then given the simulated data in place of its own."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import quoted
from opbayes.sampling.graphs import GRAPH_LOCK, Interpreted, first_line, graph_work

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.graph.basic import Variable

_TRIAL_DRAWS = 50


class Ancestral:
    """Joint draws of some variables, each given its parents."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        from pymc.pytensorf import find_rng_nodes

        self._names, self._streams = [variable.name for variable in variables], find_rng_nodes(variables)
        self._function = Interpreted([], variables)

    def __call__(self, rng: np.random.Generator) -> dict[str, Array]:
        with GRAPH_LOCK:
            for stream in self._streams:
                stream.set_value(np.random.default_rng(rng.integers(2**63)), borrow=True)
            try:
                return dict(zip(self._names, self._function([], {}), strict=True))
            except NotImplementedError as error:
                raise InputError(first_line(error)) from error


class Generative:
    """`model` is the user's, but reads each observed variable from data that can be replaced."""

    def __init__(self, model: pm.Model) -> None:
        if model.potentials:
            raise InputError(
                f"the Potential {quoted(model.potentials[0].name)} changes the model's density but not what is "
                "simulated from it, so the model cannot be calibrated; state it as a distribution, or use a Simulator"
            )
        with graph_work():
            self._free, self._observed = ([v.name for v in group] for group in (model.free_RVs, model.observed_RVs))
            self._draw = Ancestral([*model.free_RVs, *model.observed_RVs])
            try:
                self._draw(np.random.default_rng(0))
            except InputError:
                _require_drawable(model)
            _require_unconstrained(model)
            self.model = _with_replaceable_data(model)

    def simulate(self, rng: np.random.Generator) -> tuple[dict[str, Array], dict[str, Array]]:
        """The free variables by name, and the numbers that put the simulated data into `model`."""
        drawn = self._draw(rng)
        return {name: drawn[name] for name in self._free}, {_slot(name): drawn[name] for name in self._observed}


def _slot(name: str) -> str:
    return f"simulated_{name}__"


def _with_replaceable_data(model: pm.Model) -> pm.Model:
    """A shallow copy. PyMC's own ways to copy a model refuse one that has an `initval`."""
    import pymc as pm
    import pytensor

    twin = pm.Model(model=None)
    vars(twin).update(vars(model))
    twin.rvs_to_values, twin.values_to_rvs = dict(model.rvs_to_values), dict(model.values_to_rvs)
    for variable in model.observed_RVs:
        own = model.rvs_to_values[variable]
        values = np.asarray(own.eval(), dtype=variable.dtype)
        slot = pytensor.shared(values, name=_slot(variable.name), shape=values.shape)
        twin.rvs_to_values[variable], twin.values_to_rvs[slot] = slot, variable
    return twin


def _require_drawable(model: pm.Model) -> None:
    for variable in (*model.free_RVs, *model.observed_RVs):
        try:
            Ancestral([variable])(np.random.default_rng(0))
        except InputError as error:
            if isinstance(error.__cause__, NotImplementedError):
                raise InputError(
                    f"nothing can be drawn from {quoted(variable.name)} ({error}), so the model cannot be calibrated; "
                    "it needs proper priors, and a `random` for each CustomDist"
                ) from error


def _require_unconstrained(model: pm.Model) -> None:
    """A transform such as `ordered` acts as a Potential: it rules out values that the prior draws."""
    import pytensor.tensor as pt

    rng, images = np.random.default_rng(0), []
    for variable in model.free_RVs:
        if (transform := model.rvs_to_transforms.get(variable)) is not None:
            # Underflow to zero gives a NaN on a simplex too, and is the fault of one fit only.
            image = transform.forward(variable, *variable.owner.inputs)
            images.append((pt.isnan(image).any() & pt.neq(variable, 0).all()).copy(variable.name))
    if not images:
        return
    draw, lost = Ancestral(images), list[str]()
    for _ in range(_TRIAL_DRAWS):
        with suppress(InputError):
            lost.extend(name for name, outside in draw(rng).items() if outside)
    if lost:
        raise InputError(
            f"the transform of {quoted(lost[0])} rules out values that its prior draws, so the model cannot "
            "be calibrated; use a Simulator"
        )
