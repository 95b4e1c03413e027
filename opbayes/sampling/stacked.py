"""A PyTensor graph run at very many points, one NumPy call for each node.

`vectorize_graph` gives the same values, but costs seconds to build, and its interpreter calls Python for each element
of several common operations. Here nothing is compiled.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from opbayes.domains import Array
from opbayes.sampling.graphs import Numbers, data_in, value_of

if TYPE_CHECKING:
    from pytensor.graph.basic import Apply, Variable

_Step = Callable[..., list[np.ndarray]]
_NUMBERS_AT_A_TIME = 32_768  # to stay in the processor's cache
_FOLDED = {"Add": np.add, "Mul": np.multiply, "AND": np.bitwise_and, "OR": np.bitwise_or}


class Stacked:
    """`inputs` are the variables that differ from point to point.

    While the graph runs, each array in it has a leading axis: of the points, or of one.
    """

    def __init__(self, inputs: list[Variable], output: Variable) -> None:
        from pytensor.graph.traversal import toposort

        self._output, varying = output, set(inputs)
        self._data = [x for x in data_in([output]) if x not in varying]
        self._fixed: list[tuple[Apply, _Step]] = []
        self._varying: list[tuple[Apply, _Step]] = []
        for node in toposort([output]):
            steps = self._varying if varying.intersection(node.inputs) else self._fixed
            steps.append((node, _step(node)))
            varying.update(node.outputs if steps is self._varying else ())
        leaves = (x for node, _ in (*self._fixed, *self._varying) for x in node.inputs)
        self._constants = {x: _lifted(x.data) for x in (*leaves, output) if hasattr(x, "data")}

    def __call__(self, columns: Mapping[Variable, Array], count: int, numbers: Numbers, rounding: bool) -> Array:
        """The output at `count` points; or a bound on its `rounding`, from the sizes of all that is added up."""
        fixed = self._constants | {x: value_of(x, numbers)[None] for x in self._data}
        parts = []
        with np.errstate(all="ignore"):
            _run(self._fixed, fixed)
            numeric = [x for x in fixed.values() if x.ndim > 1]
            size = max(1, _NUMBERS_AT_A_TIME // max([1, *(x[0].size for x in (*numeric, *columns.values()))]))
            for start in range(0, count, size):
                values = fixed | {x: at[start : start + size] if len(at) > 1 else at for x, at in columns.items()}
                _run(self._varying, values)
                found = 1e-15 * self._magnitude(values) if rounding else values[self._output]
                parts.append(np.broadcast_to(found, (min(size, count - start), *found.shape[1:])))
        return np.concatenate(parts)

    def _magnitude(self, values: Mapping[Variable, np.ndarray]) -> Array:
        sums = [node for node, _ in (*self._fixed, *self._varying) if _scalar_name(node) in ("Add", "Sub")]
        sizes = [np.abs(values[x], dtype=float).reshape(len(values[x]), -1) for node in sums for x in node.inputs]
        return sum((size.sum(axis=1, where=size < np.inf) for size in sizes), np.zeros(1))


def _run(steps: list[tuple[Apply, _Step]], values: dict[Variable, np.ndarray]) -> None:
    for node, step in steps:
        values.update(zip(node.outputs, step(*[values[x] for x in node.inputs]), strict=True))


def _lifted(value: object) -> np.ndarray:
    """A copy, as PyTensor may freeze a constant later, and NumPy then refuses to broadcast an earlier view of it.

    A constant may also be a slice, or None.
    """
    return np.array([value])


def _scalar_name(node: Apply) -> str:
    return type(getattr(node.op, "scalar_op", None)).__name__


def _step(node: Apply) -> _Step:
    from pytensor.tensor.basic import Alloc, MakeVector, ScalarFromTensor, TensorFromScalar
    from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
    from pytensor.tensor.shape import Shape, SpecifyShape

    op, dtype = node.op, getattr(node.outputs[0], "dtype", None)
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
    op.prepare_node(node, None, None, "py")
    return partial(_point_by_point, node)


def _alloc(x: np.ndarray, *sizes: np.ndarray) -> list[np.ndarray]:
    """PyMC can broadcast a log density to its variable's size although the values are more; they then count."""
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


def _point_by_point(node: Apply, *arrays: np.ndarray) -> list[np.ndarray]:
    """By the operation's own Python code."""
    results = []
    for point in range(max([1, *map(len, arrays)])):
        storage: list[list[object]] = [[None] for _ in node.outputs]
        inputs = [x[point % len(x)] for x in arrays]
        typed = [np.asarray(x) if hasattr(v.type, "shape") else x for v, x in zip(node.inputs, inputs, strict=True)]
        node.op.perform(node, typed, storage)
        results.append([_lifted(value) for (value,) in storage])
    return [np.concatenate(column) for column in zip(*results, strict=True)]
