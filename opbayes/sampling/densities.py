"""A model's log density by PyMC's own graphs: as it is stated, and as NUTS sees it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling.elements import Shape
from opbayes.sampling.graphs import Interpreted, Numbers, built_once, data_in, evaluating, first_line, fits

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.graph.basic import Apply, Variable

_NARROW = ("float16", "float32")


class StatedDensity:
    """The joint log density of the untransformed variables, without Jacobians."""

    def __init__(self, model: Model) -> None:
        self._unknowns, log_prior, log_likelihood = stated_terms(model)
        self._function = Interpreted(self._unknowns, [log_prior + log_likelihood], stabilise=True)

    def __call__(self, points: Mapping[str, Array], numbers: Numbers) -> Array:
        columns = [self._column(points, variable.name, variable.type.shape) for variable in self._unknowns]
        return np.array([self._at(point, numbers) for point in zip(*columns, strict=True)])

    def _at(self, point: tuple[Array, ...], numbers: Numbers) -> float:
        if not all(fits(value, variable.dtype) for value, variable in zip(point, self._unknowns, strict=True)):
            return -math.inf  # a discrete variable between its values
        return float(self._function(point, numbers)[0])

    @staticmethod
    def _column(points: Mapping[str, Array], name: str, shape: tuple[int | None, ...]) -> Array:
        values = np.asarray(points[name])
        if values.ndim == 1 and all(size in (1, None) for size in shape):
            return values.reshape(-1, *[1] * len(shape))
        found = values.shape[1:]
        if len(found) != len(shape) or any(want not in (None, got) for want, got in zip(shape, found, strict=True)):
            raise InputError(f"{name!r} has the shape {shape} in the model, and {found} in the values given for it")
        return values


@dataclass(frozen=True)
class FlatPoint:
    """For one set of data: PyMC's initial point as one flat array, and the shapes of the unknowns that make it up."""

    centre: Array
    shapes: tuple[Shape, ...]

    def split(self, point: Array) -> list[Array]:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        return [part.reshape(shape) for part, shape in zip(np.split(point, ends[:-1]), self.shapes, strict=True)]


class SampledDensity:
    """The log density of the unconstrained variables with its gradient, and the map back to the parameters."""

    def __init__(self, model: Model) -> None:
        import pytensor
        from pymc.logprob.utils import local_check_parameter_to_ninf_switch
        from pytensor.graph.rewriting.basic import in2out
        from pytensor.graph.rewriting.utils import rewrite_graph
        from pytensor.tensor.rewriting.basic import constant_folding

        from opbayes.sampling.branches import without_dead_branches

        traced = [*model.free_RVs, *model.deterministics]
        self._model, self.names = model, [variable.name for variable in traced]
        self.unknowns = [model.rvs_to_values[variable] for variable in model.free_RVs]
        (logp,) = _stabilised([model.logp()])
        try:
            gradient = pytensor.grad(logp, self.unknowns, disconnected_inputs="ignore")
        except (NotImplementedError, pytensor.gradient.NullTypeGradError) as error:
            raise InputError(
                f"NUTS needs the model's gradient, which PyTensor lacks ({first_line(error) or 'for one operation'}); "
                "bring draws from another sampler"
            ) from error
        # Stabilising the gradient too would double the time to compile; its dead branches are what needs mending.
        gradient = without_dead_branches(logp, gradient)
        last = in2out(local_check_parameter_to_ninf_switch, constant_folding, ignore_newtrees=True)
        self.density = rewrite_graph([logp, *gradient], include=["merge"], custom_rewrite=last)
        self.parameters = rewrite_graph(
            _stabilised(model.replace_rvs_by_values(traced)), include=[], custom_rewrite=last
        )
        self.data = data_in([*self.density, *self.parameters, *traced])

    @built_once
    def _density(self) -> Interpreted:
        return Interpreted(self.unknowns, self.density)

    @built_once
    def _stabilised_density(self) -> Interpreted:
        return Interpreted(self.unknowns, _stabilised(self.density))

    @built_once
    def _parameters(self) -> Interpreted:
        return Interpreted(self.unknowns, self.parameters)

    @built_once
    def _terms(self) -> Interpreted:
        return Interpreted(self.unknowns, self._model.logp(sum=False), stabilise=True)

    @built_once
    def _initial_point(self) -> Callable[[int], dict[str, Array]]:
        from pymc.initial_point import make_initial_point_fn

        return make_initial_point_fn(model=self._model)

    def layout(self, numbers: Numbers, centred: bool = True) -> FlatPoint:
        """Unless `centred`, PyMC's initial point is computed only if the shapes cannot be had without it."""
        shapes = tuple(variable.type.shape for variable in self.unknowns)
        if not centred and not any(None in shape for shape in shapes):
            return FlatPoint(np.zeros(sum(map(math.prod, shapes))), shapes)
        initial_point = self._initial_point
        with evaluating(self.data, numbers):
            values = list(initial_point(0).values())
        return FlatPoint(np.nan_to_num(flat(values), posinf=0, neginf=0), tuple(map(np.shape, values)))

    def log_density(self, values: list[Array], numbers: Numbers) -> tuple[float, Array]:
        logp, *gradient = self._density(values, numbers)
        if np.isfinite(logp) and np.isnan(flat(gradient)).any():  # PyMC's own gradient may yet be a number
            logp, *gradient = self._stabilised_density(values, numbers)
        return float(logp), flat(gradient)

    def expand(self, values: list[Array], numbers: Numbers) -> list[Array]:
        """The free variables and the Deterministics."""
        return self._parameters(values, numbers)

    def impossible(self, values: list[Array], numbers: Numbers) -> list[str]:
        """The names of the variables and Potentials whose log density is not finite."""
        variables = [*self._model.free_RVs, *self._model.observed_RVs, *self._model.potentials]
        terms = zip(variables, self._terms(values, numbers), strict=True)
        return [variable.name for variable, term in terms if not np.isfinite(term).all()]


def flat(arrays: list[Array]) -> Array:
    return np.concatenate([np.ravel(array) for array in arrays], dtype=np.float64)


def _stabilised(outputs: list[Variable]) -> list[Variable]:
    import pytensor.tensor as pt
    from pytensor.graph.rewriting.basic import in2out, node_rewriter
    from pytensor.graph.rewriting.utils import rewrite_graph

    @node_rewriter([pt.add])
    def in_halves(_: object, node: Apply) -> list[Variable] | None:
        """PyTensor's interpreter cannot add more than 31 terms at once."""
        half = len(node.inputs) // 2
        return [pt.add(*node.inputs[:half]) + pt.add(*node.inputs[half:])] if half >= 16 else None

    # In PyTensor 2.38 the rewrite of 0 / x goes round in a circle.
    kinds = ["canonicalize", "stabilize", "lower_xtensor"]
    return rewrite_graph(outputs, include=kinds, exclude=["local_zero_div"], custom_rewrite=in2out(in_halves))


def stated_terms(model: Model) -> tuple[list[Variable], Variable, Variable]:
    """The untransformed free variables; and in them the log prior, and the log likelihood with any Potential.

    They are in double precision throughout. PyTensor stores a literal such as 1.5 or 3 in the smallest type that holds
    it, and then computes 1 / 1.5 or log(3) in single precision. No sampler minds an error of 3e-8 in a parameter, but
    the identity would.
    """
    import pytensor.tensor as pt
    from pymc.logprob.basic import conditional_logp
    from pymc.logprob.utils import replace_rvs_by_values

    variables = [*model.free_RVs, *model.observed_RVs]
    unknowns = [variable.type(variable.name) for variable in model.free_RVs]
    given = [*unknowns, *(model.rvs_to_values[variable] for variable in model.observed_RVs)]
    widened = _in_double_precision([*variables, *model.potentials])  # before PyMC folds the constants
    values = dict(zip(widened, given, strict=False))
    terms = conditional_logp(values)
    prior = [terms.pop(unknown) for unknown in unknowns]
    likelihood = [*terms.values(), *replace_rvs_by_values(widened[len(variables) :], rvs_to_values=values)]
    sums = [
        pt.sum([pt.as_tensor(x, allow_xtensor_conversion=True).sum() for x in part]) for part in (prior, likelihood)
    ]
    log_prior, log_likelihood = _in_double_precision(sums)
    return unknowns, log_prior, log_likelihood


def _in_double_precision(outputs: list[Variable]) -> list[Variable]:
    from pytensor.graph.traversal import toposort

    widened: dict[Variable, Variable] = {}
    for node in toposort(outputs):
        if any(map(_is_narrow, node.outputs)) or any(x in widened for x in node.inputs):
            widened |= zip(node.outputs, _rebuilt(node, [widened.get(x, x) for x in node.inputs]), strict=True)
    return [widened.get(output, output) for output in outputs]


def _is_narrow(variable: Variable) -> bool:
    return getattr(variable, "dtype", None) in _NARROW


def _rebuilt(node: Apply, inputs: list[Variable]) -> list[Variable]:
    import pytensor.tensor as pt
    from pymc.distributions.truncated import Truncated, TruncatedRV
    from pytensor.scalar import Cast
    from pytensor.tensor.basic import MakeVector
    from pytensor.tensor.blockwise import Blockwise
    from pytensor.tensor.elemwise import CAReduce, Elemwise

    op, narrow = node.op, any(map(_is_narrow, node.outputs))
    if narrow and isinstance(op, Elemwise) and isinstance(op.scalar_op, Cast):
        return [inputs[0].astype("float64")]
    if narrow and isinstance(op, MakeVector):
        return [pt.stack([x.astype("float64") for x in inputs])]
    if narrow and isinstance(op, CAReduce) and op.dtype is not None:
        op = op.clone(dtype="float64", acc_dtype="float64")
    arithmetic = narrow and isinstance(op, Elemwise | Blockwise)
    try:
        wide = [x.astype("float64") if _is_narrow(x) or (arithmetic and _is_small_integer(x)) else x for x in inputs]
        if isinstance(op, TruncatedRV):
            *base, lower, upper = wide
            whole = op.base_rv_op.make_node(*base).default_output()
            return Truncated.rv_op(whole, lower, upper, op.max_n_steps).owner.outputs
        return op.make_node(*wide).outputs
    except (TypeError, ValueError, AssertionError):  # an operation that is tied to its types, such as a scan
        pairs = zip(inputs, node.inputs, strict=True)
        return node.op.make_node(*(x.astype(old.dtype) if _is_narrow(old) else x for x, old in pairs)).outputs


def _is_small_integer(variable: Variable) -> bool:
    return variable.dtype in ("int8", "int16", "uint8", "uint16")
