"""Operations that compute: element by element, along axes, and on matrices, which may have leading batch axes."""

from collections.abc import Iterable

from llvmlite import ir
from pytensor.graph.basic import Apply

from opbayes.sampling.native.code import Code, Index, Tensor, replaced
from opbayes.sampling.native.scalars import COSTLY, ONE, ZERO, Unsupported, number

_NEUTRAL = {"Add": 0, "Mul": 1, "AND": -1, "OR": 0}


def _each(code: Code, name: str, *inputs: Tensor, dtype: str = "float64") -> Tensor:
    def emit(index: Index) -> ir.Value:
        return code.arithmetic.apply(name, [code.at(x, index) for x in inputs], dtype)

    shape = code.common_shape(*(x.shape for x in inputs))
    if name in COSTLY or all(size == ONE for size in shape):
        return code.stored(shape, dtype, emit)
    return Tensor(shape, dtype, emit)


def elementwise(code: Code, node: Apply, *inputs: Tensor) -> Tensor:
    return _each(code, type(getattr(node.op, "scalar_op", node.op)).__name__, *inputs, dtype=node.outputs[0].dtype)


def _axes(given: int | Iterable[int] | None, x: Tensor) -> set[int]:
    if given is None:
        return set(range(len(x.shape)))
    return {axis % len(x.shape) for axis in (given if isinstance(given, Iterable) else [given])}


def _along(code: Code, name: str, x: Tensor, axes: set[int], dtype: str = "float64") -> Tensor:
    """Reduce the axes to length 1."""
    inner = tuple(size if axis in axes else ONE for axis, size in enumerate(x.shape))
    if name not in _NEUTRAL:
        if not name.endswith(("Maximum", "Minimum")):
            raise Unsupported(f"a reduction by {name}")
        code.require(code.size(inner), ">", ZERO)

    def emit(outer: Index) -> ir.Value:
        def term(index: Index) -> ir.Value:
            return code.at(x, tuple(index[axis] if axis in axes else kept for axis, kept in enumerate(outer)))

        first = number(_NEUTRAL[name], "int64") if name in _NEUTRAL else code.at(x, outer)
        return code.fold(name, first, inner, term, dtype)

    return code.stored(tuple(ONE if axis in axes else size for axis, size in enumerate(x.shape)), dtype, emit)


def reduction(code: Code, node: Apply, x: Tensor) -> Tensor:
    axes, dtype = _axes(node.op.axis, x), node.outputs[0].dtype
    total = _along(code, type(node.op.scalar_op).__name__, x, axes, getattr(node.op, "acc_dtype", None) or dtype)
    kept = [axis for axis in range(len(x.shape)) if axis not in axes]

    def emit(index: Index) -> ir.Value:
        full = tuple(index[kept.index(axis)] if axis in kept else ZERO for axis in range(len(x.shape)))
        return code.arithmetic.cast(code.at(total, full), dtype)

    return Tensor(tuple(x.shape[axis] for axis in kept), dtype, emit)


def cumulative(code: Code, node: Apply, x: Tensor) -> Tensor:
    if node.op.axis is None and len(x.shape) != 1:
        raise Unsupported("a cumulative sum over several axes")
    b, axis, dtype = code.builder, node.op.axis or 0, node.outputs[0].dtype
    result = code.copy(_each(code, "Cast", x, dtype=dtype))
    with code.loops(replaced(x.shape, axis, b.sub(x.shape[axis], ONE))) as index:
        following = replaced(index, axis, b.add(index[axis], ONE))
        result[following] = code.arithmetic.apply(node.op.mode.title(), [result[index], result[following]], dtype)
    return result.tensor


def log_softmax(code: Code, node: Apply, x: Tensor) -> Tensor:
    axes = _axes(node.op.axis, x)
    shifted = _each(code, "Sub", x, _along(code, "Maximum", x, axes))
    return _each(code, "Sub", shifted, _each(code, "Log", _along(code, "Add", _each(code, "Exp", shifted), axes)))


def softmax(code: Code, node: Apply, x: Tensor) -> Tensor:
    return _each(code, "Exp", log_softmax(code, node, x))


def softmax_gradient(code: Code, node: Apply, slope: Tensor, shares: Tensor) -> Tensor:
    weighted = _each(code, "Mul", slope, shares)
    total = _along(code, "Add", weighted, _axes(node.op.axis, weighted))
    return _each(code, "Sub", weighted, _each(code, "Mul", total, shares))


def dot(code: Code, node: Apply, x: Tensor, y: Tensor) -> Tensor:
    if min(len(x.shape), len(y.shape)) < 2:
        raise Unsupported("a dot product that is not of matrices")
    dtype = node.outputs[0].dtype
    code.require(x.shape[-1], "==", y.shape[-2])

    def emit(index: Index) -> ir.Value:
        def term(k: Index) -> ir.Value:
            factors = [code.at(x, replaced(index, -1, *k)), code.at(y, replaced(index, -2, *k))]
            return code.arithmetic.apply("Mul", factors, dtype)

        return code.fold("Add", ZERO, x.shape[-1:], term, dtype)

    return code.stored((*code.common_shape(x.shape[:-2], y.shape[:-2]), x.shape[-2], y.shape[-1]), dtype, emit)


def solve_triangular(code: Code, node: Apply, matrix: Tensor, right: Tensor) -> Tensor:
    """By substitution, from the first row down if the matrix is lower triangular, and else from the last row up."""
    b, op, size = code.builder, node.op, matrix.shape[-1]
    batch = code.common_shape(matrix.shape[:-2], right.shape[: -op.b_ndim])
    for other in (matrix.shape[-2], right.shape[-op.b_ndim]):
        code.require(other, "==", size)
    result = code.buffer(batch + right.shape[-op.b_ndim :], "float64")

    def row(step: ir.Value) -> ir.Value:
        return step if op.lower else b.sub(b.sub(size, ONE), step)

    with code.loops(result.tensor.shape) as index:
        step = index[-op.b_ndim]

        def place(k: ir.Value) -> Index:
            return replaced(index, -op.b_ndim, row(k))

        def entry(k: ir.Value) -> ir.Value:
            return code.arithmetic.cast(code.at(matrix, (*index[: len(batch)], row(step), row(k))), "float64")

        first = code.at(right, place(step))
        rest = code.fold("Sub", first, (step,), lambda k: b.fmul(entry(*k), result[place(*k)]), "float64")
        result[place(step)] = rest if op.unit_diagonal else b.fdiv(rest, entry(step))
    return result.tensor


def cholesky(code: Code, node: Apply, matrix: Tensor) -> Tensor:
    """The lower factor, row by row. It holds NaN if the matrix is not positive definite."""
    if not node.op.lower:
        raise Unsupported("an upper Cholesky factor")
    b = code.builder
    code.require(matrix.shape[-1], "==", matrix.shape[-2])
    result = code.copy(Tensor(matrix.shape, "float64", lambda _: number(0)))
    with code.loops(matrix.shape[:-1]) as (*batch, i), code.loops((b.add(i, ONE),)) as (j,):

        def term(k: Index) -> ir.Value:
            return b.fmul(result[*batch, i, *k], result[*batch, j, *k])

        rest = code.fold("Sub", code.at(matrix, (*batch, i, j)), (j,), term, "float64")
        root, ratio = code.arithmetic.apply("Sqrt", [rest]), b.fdiv(rest, result[*batch, j, j])
        result[*batch, i, j] = b.select(b.icmp_signed("==", i, j), root, ratio)
    return result.tensor
