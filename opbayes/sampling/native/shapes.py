"""Operations that make arrays or rearrange them. Each takes the code, the node and its inputs."""

from collections.abc import Sequence

from llvmlite import ir
from pytensor.graph.basic import Apply, Constant

from opbayes.sampling.native.code import Code, Index, Tensor, replaced
from opbayes.sampling.native.scalars import INTEGER, ONE, ZERO, Unsupported, number


def same(code: Code, node: Apply, x: Tensor) -> Tensor:
    return x


def checked(code: Code, node: Apply, x: Tensor, *conditions: Tensor) -> Tensor:
    for condition in conditions:
        code.require(code.arithmetic.cast(code.at(condition), "bool"), "==", ONE)
    return x


def specify_shape(code: Code, node: Apply, x: Tensor, *sizes: Tensor | None) -> Tensor:
    for own, size in zip(x.shape, sizes, strict=True):
        if size is not None:
            code.require(own, "==", code.at(size))
    return x


def dimshuffle(code: Code, node: Apply, x: Tensor) -> Tensor:
    order = list(node.op.new_order)
    for axis in set(range(len(x.shape))) - set(order):
        code.require(x.shape[axis], "==", ONE)
    return Tensor(
        tuple(ONE if axis == "x" else x.shape[axis] for axis in order),
        x.dtype,
        lambda index: code.at(x, tuple(index[order.index(a)] if a in order else ZERO for a in range(len(x.shape)))),
    )


def _vector(code: Code, items: Sequence[ir.Value], dtype: str) -> Tensor:
    buffer = code.buffer((INTEGER(len(items)),), dtype)
    for position, item in enumerate(items):
        buffer[INTEGER(position),] = code.arithmetic.cast(item, dtype)
    return buffer.tensor


def make_vector(code: Code, node: Apply, *items: Tensor) -> Tensor:
    return _vector(code, [code.at(item) for item in items], node.outputs[0].dtype)


def shape(code: Code, node: Apply, x: Tensor) -> Tensor:
    return _vector(code, x.shape, "int64")


def shape_i(code: Code, node: Apply, x: Tensor) -> Tensor:
    return Tensor((), "int64", lambda _: x.shape[node.op.i])


def alloc(code: Code, node: Apply, x: Tensor, *sizes: Tensor) -> Tensor:
    result = tuple(code.at(size) for size in sizes)
    for size in result:
        code.require(size, ">=", ZERO)
    code.require_fit(x, result)
    return Tensor(result, x.dtype, lambda index: code.at(x, index))


def alloc_empty(code: Code, node: Apply, *sizes: Tensor) -> Tensor:
    return alloc(code, node, Tensor((), node.op.dtype, lambda _: number(0, node.op.dtype)), *sizes)


def arange(code: Code, node: Apply, *bounds: Tensor) -> Tensor:
    b, dtype = code.builder, node.op.dtype
    start, stop, step = (code.at(bound) for bound in bounds)
    if step != ONE or not start.type == stop.type == INTEGER:
        raise Unsupported("a range other than of consecutive integers")
    length = code.arithmetic.apply("Maximum", [b.sub(stop, start), ZERO], "int64")
    return Tensor((length,), dtype, lambda index: code.arithmetic.cast(b.add(start, index[0]), dtype))


def reshape(code: Code, node: Apply, x: Tensor, sizes: Tensor) -> Tensor:
    b, total = code.builder, code.size(x.shape)
    given = tuple(code.at(sizes, (INTEGER(axis),)) for axis in range(node.outputs[0].ndim))
    others = code.arithmetic.apply("Maximum", [b.neg(code.size(given)), ONE], "int64")  # beside a size of −1
    result = tuple(b.select(b.icmp_signed("<", size, ZERO), b.sdiv(total, others), size) for size in given)
    code.require(code.size(result), "==", total)
    return code.copy(x).reshaped(result)


def diagonal(code: Code, node: Apply, x: Tensor) -> Tensor:
    rank = len(x.shape)
    if node.op.offset or {node.op.axis1, node.op.axis2} != {rank - 2, rank - 1}:
        raise Unsupported("a diagonal other than the main one")
    length = code.arithmetic.apply("Minimum", x.shape[-2:], "int64")
    return Tensor((*x.shape[:-2], length), x.dtype, lambda index: code.at(x, (*index, index[-1])))


def _axis(node: Apply, position: int) -> int:
    """PyTensor 2 has it as an input, and PyTensor 3 on the operation."""
    if hasattr(node.op, "axis"):
        return node.op.axis
    if not isinstance(node.inputs[position], Constant):
        raise Unsupported("an axis that varies")
    return int(node.inputs[position].data)


def _shifted(code: Code, index: Index, axis: int, offset: ir.Value) -> Index:
    return replaced(index, axis, code.builder.add(index[axis], offset))


def join(code: Code, node: Apply, *inputs: Tensor) -> Tensor:
    axis, parts, dtype = _axis(node, 0), [part for part in inputs if part.shape], node.outputs[0].dtype
    length = code.arithmetic.apply("Add", [part.shape[axis] for part in parts], "int64")
    result, offset = code.buffer(replaced(parts[0].shape, axis, length), dtype), ZERO
    for part in parts:
        for own, wanted in zip(replaced(part.shape, axis, length), result.tensor.shape, strict=True):
            code.require(own, "==", wanted)
        with code.loops(part.shape) as index:
            result[_shifted(code, index, axis, offset)] = code.arithmetic.cast(code.at(part, index), dtype)
        offset = code.builder.add(offset, part.shape[axis])
    return result.tensor


def split(code: Code, node: Apply, x: Tensor, *inputs: Tensor) -> list[Tensor]:
    def part(offset: ir.Value, length: ir.Value) -> Tensor:
        return Tensor(replaced(x.shape, axis, length), x.dtype, lambda i: code.at(x, _shifted(code, i, axis, offset)))

    axis, parts, offset = _axis(node, 1), [], ZERO
    code.require(inputs[-1].shape[0], "==", INTEGER(len(node.outputs)))
    for position in range(len(node.outputs)):
        length = code.at(inputs[-1], (INTEGER(position),))
        code.require(length, ">=", ZERO)
        parts.append(part(offset, length))
        offset = code.builder.add(offset, length)
    code.require(offset, "==", x.shape[axis])
    return parts
