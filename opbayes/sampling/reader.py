"""A twin read term by term, at many points in one pass: what it observes, and the density of each variable."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from opbayes.domains import Array, Numbers
from opbayes.errors import Unreadable
from opbayes.sampling.graphs import data_in, graph_work
from opbayes.sampling.programs import Program
from opbayes.sampling.stacked import Stacked
from opbayes.sampling.twins import Twin

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.graph.basic import Variable

Points = Mapping[str, Numbers]
"""Values of a twin's scalar unknowns, by name: numbers, or arrays of one length."""

_VALUE = "<value>"
_GRAPHS: WeakKeyDictionary[Program, dict[Hashable, Stacked]] = WeakKeyDictionary()


class TwinReader:
    """The graphs are PyMC's own, and are built once for all the twins of a program."""

    def __init__(self, twin: Twin) -> None:
        self._twin, self.numbers = twin, twin.numbers
        self.size = max([1, *(array.size for array in twin.numbers.values())])

    @property
    def unknowns(self) -> set[str]:
        """The free variables of the PyMC model itself, under their reported names."""
        outer = {inner: name for name, inner in self._twin.names.items()}
        return {outer.get(variable.name, variable.name) for variable in self._twin.program.model.free_RVs}

    @property
    def has_potentials(self) -> bool:
        return bool(self._twin.program.model.potentials)

    def joint(self, points: Points, *, rounding: bool = False) -> Array:
        """The log density without Jacobians; or with `rounding`, a bound on the digits that it has lost."""
        return self._evaluate("joint", _joint, points, rounding)

    def likelihood(
        self, names: frozenset[str], points: Points, data: Mapping[str, Array] | None = None, *, rounding: bool = False
    ) -> Array:
        """The sum of the observed terms and Potentials that are named in `names`, or read data that is.

        `data` stands in for some of the twin's numbers, with a leading axis of points.
        """

        def build(model: Model) -> Variable:
            import pytensor.tensor as pt

            terms = {x.name: _log_density(x, model.rvs_to_values[x]) for x in model.observed_RVs}
            terms |= {x.name: x for x in model.potentials}
            uses = {name: {name, *(x.name for x in data_in([term]))} for name, term in terms.items()}
            return pt.add(np.float64(0), *(term.sum() for name, term in terms.items() if uses[name] & names))

        return self._evaluate(names, build, points, rounding, data)

    def density(self, name: str, values: Numbers, points: Points, *, rounding: bool = False) -> Array:
        """The variable's log density at each value, in a column for each element that has a law of its own."""

        def build(model: Model) -> Variable:
            import pytensor.tensor as pt

            variable = _variable(model, self._twin.names.get(name, name))
            return _log_density(variable, pt.dscalar(_VALUE).astype(variable.dtype))

        found = self._evaluate(("density", name), build, {**points, _VALUE: values}, rounding)
        return found.reshape(len(found), -1)

    def observed(self, name: str) -> Array:
        return self._evaluate(("observed", name), lambda model: model.rvs_to_values[_variable(model, name)], {})[0]

    def _evaluate(
        self,
        key: Hashable,
        build: Callable[[Model], Variable],
        points: Points,
        rounding: bool = False,
        data: Mapping[str, Array] | None = None,
    ) -> Array:
        program, data = self._twin.program, data or {}
        key = key, *data
        if key not in (graphs := _GRAPHS.setdefault(program, {})):
            with graph_work():
                graphs[key] = _of_unknowns(program.model, build(program.model), {_VALUE, *data})
        graph, inner = graphs[key], {self._twin.names.get(name, name): x for name, x in points.items()}
        if missing := [x.name for x in graph.inputs if x.name not in data and (x.ndim or x.name not in inner)]:
            raise Unreadable(f"the twin has the further unknown {missing[0]}")
        columns = [data[x.name] if x.name in data else np.ravel(inner[x.name]) for x in graph.inputs]
        (found,) = graph(columns, self._twin.numbers, rounding)
        count = max([1, *map(np.size, inner.values()), *map(len, data.values())])
        return found if len(found) == count else found.repeat(count, axis=0)  # it depends on nothing that varies


def _of_unknowns(model: Model, output: Variable, varied: set[str]) -> Stacked:
    """The graph with inputs in place of random variables."""
    import pytensor.tensor as pt
    from pymc.logprob.utils import replace_rvs_by_values
    from pytensor.graph.traversal import graph_inputs

    unknowns = {variable: variable.type(variable.name) for variable in model.free_RVs}
    values = {variable: model.rvs_to_values[variable] for variable in model.observed_RVs} | unknowns
    (output,) = replace_rvs_by_values([pt.as_tensor(output)], rvs_to_values=values)
    return Stacked([x for x in graph_inputs([output]) if x.name in varied or x in unknowns.values()], [output])


def _variable(model: Model, name: str) -> Variable:
    if name not in (variable.name for variable in model.basic_RVs):
        raise Unreadable(f"the twin has no random variable {name}")
    return model[name]


def _log_density(variable: Variable, value: Variable) -> Variable:
    import pymc as pm

    return pm.logp(variable, value, warn_rvs=False)


def _joint(model: Model) -> Variable:
    import pytensor.tensor as pt

    terms = [_log_density(x, model.rvs_to_values[x] if x in model.observed_RVs else x) for x in model.basic_RVs]
    return pt.add(0.0, *(term.sum() for term in (*terms, *model.potentials)))
