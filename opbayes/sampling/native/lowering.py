"""Translate a PyTensor graph into LLVM instructions, node by node."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort

from opbayes.sampling.native import algebra, indexing, shapes
from opbayes.sampling.native.code import Code, Tensor
from opbayes.sampling.native.scalars import INTEGER, ONE, ZERO, Unsupported, number

_Rule = Callable[..., Tensor | list[Tensor]]
# By the name of the operation's class, or of its nearest base that is listed.
_RULES: dict[str, _Rule] = {
    **dict.fromkeys(("ScalarFromTensor", "TensorFromScalar", "ViewOp", "DeepCopyOp"), shapes.same),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), indexing.take),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"), indexing.put),
    **dict.fromkeys(("Elemwise", "ScalarOp"), algebra.elementwise),
    "CheckAndRaise": shapes.checked,
    "SpecifyShape": shapes.specify_shape,
    "DimShuffle": shapes.dimshuffle,
    "MakeVector": shapes.make_vector,
    "Shape": shapes.shape,
    "Shape_i": shapes.shape_i,
    "Alloc": shapes.alloc,
    "AllocEmpty": shapes.alloc_empty,
    "ARange": shapes.arange,
    "Reshape": shapes.reshape,
    "ExtractDiag": shapes.diagonal,
    "Join": shapes.join,
    "Split": shapes.split,
    "CAReduce": algebra.reduction,
    "CumOp": algebra.cumulative,
    "Softmax": algebra.softmax,
    "LogSoftmax": algebra.log_softmax,
    "SoftmaxGrad": algebra.softmax_gradient,
    "Dot": algebra.dot,
    "SolveTriangular": algebra.solve_triangular,
    "Cholesky": algebra.cholesky,
}
_BATCHED = (algebra.dot, algebra.solve_triangular, algebra.cholesky)


def is_literal(variable: Variable) -> bool:
    """Whether it is a constant of one number, or one that holds no number, such as None or a slice."""
    return isinstance(variable, Constant) and np.size(variable.data) == 1


def lower(code: Code, inputs: Mapping[Variable, Tensor], outputs: Sequence[Variable]) -> list[Tensor]:
    values = dict(inputs)

    def value(variable: Variable) -> Tensor:
        return values[variable] if variable in values else _constant(code, variable)

    for node in toposort(outputs, blockers=inputs):
        results = _apply(code, node, [value(v) if hasattr(v.type, "dtype") else None for v in node.inputs])
        values |= {v: typed(code, v, result) for v, result in zip(node.outputs, results, strict=True)}
    return [value(output) for output in outputs]


def typed(code: Code, variable: Variable, tensor: Tensor) -> Tensor:
    """The tensor with the variable's type, so that a size is a constant just where PyTensor knows it."""
    sizes = []
    for own, known in zip(tensor.shape, getattr(variable.type, "shape", ()), strict=True):
        if known is not None:
            code.require(own, "==", INTEGER(known))
        sizes.append(INTEGER(known) if known is not None else code.builder.add(own, ZERO) if own == ONE else own)
    if tensor.dtype == variable.dtype:
        return Tensor(tuple(sizes), tensor.dtype, tensor.emit)
    return Tensor(tuple(sizes), variable.dtype, lambda index: code.arithmetic.cast(tensor.emit(index), variable.dtype))


def _constant(code: Code, variable: Variable) -> Tensor:
    if not isinstance(variable, Constant):
        raise Unsupported(f"the input {variable}")
    data, dtype = np.asarray(variable.data), variable.dtype
    if data.size == 1:
        return Tensor((ONE,) * data.ndim, dtype, lambda _: number(data.item(), dtype))
    buffer = code.buffer(tuple(map(INTEGER, data.shape)), dtype)
    for index in np.ndindex(data.shape):
        buffer[tuple(map(INTEGER, index))] = number(data.item(index), dtype)
    return buffer.tensor


def _rule(op: object) -> _Rule | None:
    return next((_RULES[kind.__name__] for kind in type(op).__mro__ if kind.__name__ in _RULES), None)


def _apply(code: Code, node: Apply, inputs: list[Tensor | None]) -> list[Tensor]:
    if rule := _rule(node.op):
        result = rule(code, node, *inputs)
        return result if isinstance(result, list) else [result]
    arrays = [x for x in inputs if x is not None]
    if len(arrays) == len(inputs) and isinstance(node.op, OpFromGraph):
        inner = {v: typed(code, v, x) for v, x in zip(node.op.inner_inputs, arrays, strict=True)}
        return lower(code, inner, node.op.inner_outputs)
    if len(arrays) == len(inputs) and hasattr(node.op, "core_op"):
        return _blockwise(code, node, arrays)
    raise Unsupported(f"the operation {type(node.op).__name__}")


def _blockwise(code: Code, node: Apply, inputs: list[Tensor]) -> list[Tensor]:
    """An operation repeated along leading axes."""

    def core(x: Tensor) -> Tensor:
        return Tensor(x.shape[rank:], x.dtype, lambda index: code.at(x, (ZERO,) * rank + index))

    def batched(x: Tensor) -> Tensor:
        return Tensor((ONE,) * rank + x.shape, x.dtype, lambda index: code.at(x, index))

    rank = node.op.batch_ndim(node)
    inner = Apply(node.op.core_op, node.inputs, [output.type() for output in node.outputs])
    if _rule(inner.op) in _BATCHED:
        return _apply(code, inner, [*inputs])
    if any(size != ONE for x in inputs for size in x.shape[:rank]):
        raise Unsupported(f"a batch of {type(inner.op).__name__}")
    inner = node.op.core_op.make_node(*(v.type.clone(shape=v.type.shape[rank:])() for v in node.inputs))
    return [batched(result) for result in _apply(code, inner, [core(x) for x in inputs])]
