"""A PyTensor graph run at very many points, one NumPy call for each node.

`vectorize_graph` gives the same values, but costs seconds to build, and its interpreter calls Python for each element
of several common operations. Here nothing is compiled.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling.graphs import GRAPH_LOCK, Numbers, data_in, first_line, graph_work, value_of

if TYPE_CHECKING:
    from pytensor.graph.basic import Apply, Variable

_Values = dict["Variable", np.ndarray]
_Step = Callable[..., list[np.ndarray]]
_NUMBERS_AT_A_TIME = 32_768  # to stay in the processor's cache
_FOLDED = {"Add": np.add, "Mul": np.multiply, "AND": np.bitwise_and, "OR": np.bitwise_or}


class Stacked:
    """`inputs` are the variables that differ from point to point. An invalid parameter gives a log density of −∞.

    To `stabilise` the graphs is to rewrite them as `Interpreted` does, which takes much longer than all the rest.
    While they run, each array in them has a leading axis: of the points, or of one.
    """

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable], stabilise: bool = False) -> None:
        from pymc.logprob.utils import local_check_parameter_to_ninf_switch
        from pytensor.graph.replace import clone_replace
        from pytensor.graph.rewriting.basic import in2out
        from pytensor.graph.rewriting.utils import rewrite_graph
        from pytensor.graph.traversal import graph_inputs, toposort

        self.inputs, varying = inputs, set(inputs)
        self._outputs = outputs = rewrite_graph(
            clone_replace(list(outputs)),  # so that the rewrites leave the model's own graphs alone
            include=["fast_compile"] if stabilise else [],
            exclude=["local_zero_div"],
            custom_rewrite=in2out(local_check_parameter_to_ninf_switch, ignore_newtrees=True),
        )
        self._data = [x for x in data_in(outputs) if x not in varying]
        others = set(graph_inputs(outputs)) - {*varying, *self._data}  # constants, and streams of random numbers
        self._constants = {x: _lifted(x.data if hasattr(x, "data") else x.get_value()) for x in others}
        self._fixed: list[tuple[Apply, _Step]] = []
        self._varying: list[tuple[Apply, _Step]] = []
        for node in toposort(outputs):
            steps = self._varying if varying.intersection(node.inputs) else self._fixed
            steps.append((node, _step(node)))
            varying.update(node.outputs if steps is self._varying else ())

    def __call__(self, columns: Sequence[Array], numbers: Numbers, rounding: bool = False) -> list[Array]:
        """The outputs at each point; or one bound on their `rounding`, from the sizes of all that is added up."""
        given = {x: np.asarray(column, dtype=x.dtype) for x, column in zip(self.inputs, columns, strict=True)}
        fixed = self._constants | {x: value_of(x, numbers)[None] for x in self._data}
        try:
            with np.errstate(all="ignore"):
                _run(self._fixed, fixed)
                largest = max([1, *(x[0].size for x in (*fixed.values(), *given.values()) if x.ndim > 1)])
                try:
                    return self._in_batches(given, fixed, max(1, _NUMBERS_AT_A_TIME // largest), rounding)
                except ValueError:  # a shape may differ from point to point, as under a boolean mask
                    return self._in_batches(given, fixed, 1, rounding)
        except (ValueError, IndexError, AssertionError, NotImplementedError) as error:
            raise InputError(f"the model cannot be evaluated on its data: {first_line(error)}") from error

    def _in_batches(self, given: _Values, fixed: _Values, size: int, rounding: bool) -> list[Array]:
        count, batches = max([1, *map(len, given.values())]), []
        for start in range(0, count, size):
            values = fixed | {x: at[start : start + size] if len(at) > 1 else at for x, at in given.items()}
            _run(self._varying, values)
            found = [1e-15 * self._magnitude(values)] if rounding else [values[x] for x in self._outputs]
            batches.append([np.broadcast_to(x, (min(size, count - start), *x.shape[1:])) for x in found])
        return [np.concatenate(parts) for parts in zip(*batches, strict=True)]

    def _magnitude(self, values: _Values) -> Array:
        sums = [node for node, _ in (*self._fixed, *self._varying) if _scalar_name(node) in ("Add", "Sub")]
        sizes = [np.abs(values[x], dtype=float).reshape(len(values[x]), -1) for node in sums for x in node.inputs]
        return sum((size.sum(axis=1, where=size < np.inf) for size in sizes), np.zeros(1))


def _run(steps: list[tuple[Apply, _Step]], values: _Values) -> None:
    for node, step in steps:
        values.update(zip(node.outputs, step(*[values[x] for x in node.inputs]), strict=True))


def _lifted(value: object) -> np.ndarray:
    """A copy, as PyTensor may freeze a constant later, and NumPy then refuses to broadcast an earlier view of it.

    A constant may also be a slice, a sparse matrix, or None.
    """
    return np.array([value])


def _scalar_name(node: Apply) -> str:
    return type(getattr(node.op, "scalar_op", None)).__name__


def _step(node: Apply) -> _Step:
    from pytensor.tensor.basic import Alloc, MakeVector, ScalarFromTensor, TensorFromScalar
    from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
    from pytensor.tensor.shape import Shape, SpecifyShape

    op, name, dtype = node.op, type(node.op).__name__, getattr(node.outputs[0], "dtype", None)
    if isinstance(op, Elemwise) and len(node.outputs) == 1 and (function := _elementwise(node)):
        return lambda *arrays: [np.asarray(function(*arrays), dtype=dtype)]
    if isinstance(op, DimShuffle):
        order = [0, *(axis + 1 for axis in (*op.shuffle, *op.drop))]
        return lambda x: [
            x.transpose(order).reshape(len(x), *(1 if axis == "x" else x.shape[axis + 1] for axis in op.new_order))
        ]
    if isinstance(op, CAReduce) and (ufunc := _FOLDED.get(_scalar_name(node))):
        axes = tuple(axis + 1 for axis in (range(node.inputs[0].ndim) if op.axis is None else op.axis))
        return lambda x: [ufunc.reduce(x.astype(dtype, copy=False), axis=axes, dtype=dtype)]
    if isinstance(op, MakeVector) and node.inputs:
        return lambda *scalars: [np.stack(np.broadcast_arrays(*scalars), axis=-1).astype(dtype)]
    if isinstance(op, Shape):
        return lambda x: [np.array([x.shape[1:]], dtype=dtype)]
    if isinstance(op, ScalarFromTensor | TensorFromScalar | SpecifyShape):
        return lambda x, *_: [x]
    if isinstance(op, Alloc):
        return _alloc
    if name in ("Dot", "Dot22") and all(x.ndim == 2 for x in node.inputs):
        return lambda a, b: [np.matmul(a, b, dtype=dtype)]
    step = _point_by_point(node)
    return partial(_indexed, step) if name in ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1") else step


def _indexed(step: _Step, x: np.ndarray, *indices: np.ndarray) -> list[np.ndarray]:
    """Indices that all points share leave a last axis alone, so the points pass through as that."""
    if len(x) == 1 or any(len(index) > 1 for index in indices):
        return step(x, *indices)
    return [np.moveaxis(found[0], -1, 0) for found in step(np.moveaxis(x, 0, -1)[None], *indices)]


def _alloc(x: np.ndarray, *sizes: np.ndarray) -> list[np.ndarray]:
    """PyMC can broadcast a log density to its variable's size although the values are more; they then count."""
    if any(np.ptp(size) for size in sizes):
        raise ValueError("the size differs from point to point")
    padded = x.reshape(len(x), *[1] * (len(sizes) + 1 - x.ndim), *x.shape[1:])
    return [np.broadcast_to(padded, np.broadcast_shapes(padded.shape, (1, *(size[0] for size in sizes))))]


def _elementwise(node: Apply) -> Callable[..., np.ndarray] | None:
    name, dtype = _scalar_name(node), node.outputs[0].dtype
    if name in ("Cast", "Identity"):
        return np.asarray
    if name == "Second":
        return lambda *arrays: np.broadcast_arrays(*arrays)[1]
    if name == "Softplus":
        return partial(np.logaddexp, 0.0)
    if name in _FOLDED:
        return lambda first, *rest: reduce(_FOLDED[name], rest, first.astype(dtype, copy=False))
    where, _, _ = getattr(node.op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
    function = getattr(special if "special" in where else np, where.rpartition(".")[2], None)
    if function is None or name == "Switch" or not dtype.startswith("float"):
        return function
    return lambda *arrays: function(*(x.astype(np.float64, copy=False) for x in arrays))


def _point_by_point(node: Apply) -> _Step:
    """By the operation's own Python code."""
    storage: dict[Variable, list[object]] = {x: [None] for x in (*node.inputs, *node.outputs)}
    thunk = node.op.make_thunk(node, storage, {x: [True] for x in storage}, [], impl="py")
    compiles = hasattr(getattr(node.op, "core_op", node.op), "fgraph")  # its inner graph, when it is first run

    def step(*arrays: np.ndarray) -> list[np.ndarray]:
        results = []
        with graph_work() if compiles else GRAPH_LOCK:
            for point in range(max([1, *map(len, arrays)])):
                for x, array in zip(node.inputs, arrays, strict=True):
                    value, is_dense = array[point % len(array)], array.dtype != object and hasattr(x.type, "shape")
                    storage[x][0] = np.asarray(value) if is_dense else value
                thunk()
                results.append([_lifted(storage[x][0]) for x in node.outputs])
        return [np.concatenate(column) for column in zip(*results, strict=True)]

    return step
