"""Reading and writing through NumPy's indices: integers, slices and arrays of integers. Each is held to its bounds."""

from collections.abc import Callable, Iterator

from llvmlite import ir
from pytensor.graph.basic import Apply, Constant

from opbayes.sampling.native.code import Code, Index, Tensor
from opbayes.sampling.native.scalars import INTEGER, ONE, ZERO, Unsupported

_Entry = Tensor | slice
_WHOLE = slice(None)


def take(code: Code, node: Apply, x: Tensor, *indices: Tensor | None) -> Tensor:
    shape, source = _selection(code, x.shape, _entries(node, indices))
    return Tensor(shape, x.dtype, lambda index: code.at(x, source(index)))


def put(code: Code, node: Apply, x: Tensor, y: Tensor, *indices: Tensor | None) -> Tensor:
    """A copy of x, with y set or added at the indices. An index that repeats adds each time."""
    if getattr(node.op, "ignore_duplicates", False) and not node.op.set_instead_of_inc:
        raise Unsupported("an increment that ignores repeated indices")
    shape, target = _selection(code, x.shape, _entries(node, indices))
    code.require_fit(y, shape)
    if y.dtype.startswith("float") and not x.dtype.startswith("float"):
        raise Unsupported("real numbers written into integers")
    result, operation = code.copy(x), "Second" if node.op.set_instead_of_inc else "Add"
    with code.loops(shape) as index:
        place = target(index)
        result[place] = code.arithmetic.apply(operation, [result[place], code.at(y, index)], x.dtype)
    return result.tensor


def _entries(node: Apply, indices: tuple[Tensor | None, ...]) -> list[_Entry]:
    """One entry for each axis that is indexed. `idx_list` has a placeholder for each input, in their order."""

    def fill(entry: object, rest: Iterator[Tensor | None]) -> _Entry | None:
        if isinstance(entry, slice):
            return slice(*(fill(part, rest) for part in (entry.start, entry.stop, entry.step)))
        return None if entry is None else next(rest)

    if hasattr(node.op, "idx_list"):
        rest = iter(indices)
        entries = [fill(entry, rest) for entry in node.op.idx_list]
    else:  # PyTensor 2 gives a slice among arrays as an input
        variables = node.inputs[len(node.inputs) - len(indices) :]
        whole = [isinstance(v, Constant) and isinstance(v.data, slice) and v.data == _WHOLE for v in variables]
        entries = [_WHOLE if is_whole else index for is_whole, index in zip(whole, indices, strict=True)]
    known = [entry for entry in entries if isinstance(entry, slice) or (entry and "int" in entry.dtype)]
    if len(known) < len(entries):
        raise Unsupported("an index that is a mask, or that mixes arrays with new axes or partial slices")
    return known


def _selection(code: Code, shape: Index, entries: list[_Entry]) -> tuple[Index, Callable[[Index], Index]]:
    """The shape of what is selected, and the map from a position in it to one in the array."""
    b, axes = code.builder, list(enumerate(entries + [_WHOLE] * (len(shape) - len(entries))))
    arrays = {axis: _within(code, entry, shape[axis]) for axis, entry in axes if isinstance(entry, Tensor)}
    ranges = {axis: _range(code, entry, shape[axis]) for axis, entry in axes if isinstance(entry, slice)}
    block = code.common_shape((), *(array.shape for array in arrays.values()))
    # NumPy puts the arrays' axes where they stood if they are neighbours, and otherwise first.
    first = min(arrays) if arrays and max(arrays) - min(arrays) == len(arrays) - 1 else 0
    lengths = tuple(length for _, _, length in ranges.values())

    def source(index: Index) -> Index:
        inside, outside = index[first : first + len(block)], index[:first] + index[first + len(block) :]
        found = {axis: code.at(array, inside) for axis, array in arrays.items()}
        for (axis, (start, step, _)), position in zip(ranges.items(), outside, strict=True):
            found[axis] = b.add(start, b.mul(step, position))
        return tuple(found[axis] for axis in range(len(shape)))

    return lengths[:first] + block + lengths[first:], source


def _from_start(code: Code, position: ir.Value, length: ir.Value) -> ir.Value:
    b = code.builder
    return b.select(b.icmp_signed("<", position, ZERO), b.add(position, length), position)


def _within(code: Code, positions: Tensor, length: ir.Value) -> Tensor:
    def emit(index: Index) -> ir.Value:
        position = _from_start(code, code.at(positions, index), length)
        code.require(position, ">=", ZERO)
        code.require(position, "<", length)
        return position

    return code.stored(positions.shape, "int64", emit)


def _range(code: Code, entry: slice, length: ir.Value) -> tuple[ir.Value, ir.Value, ir.Value]:
    """A slice's start, step and length, as Python's `slice.indices` has them."""
    if entry == _WHOLE:
        return ZERO, ONE, length
    b, step = code.builder, ONE if entry.step is None else code.at(entry.step)
    if not isinstance(step, ir.Constant) or step == ZERO:
        raise Unsupported("a slice whose step varies")
    low, high = (ZERO, length) if step.constant > 0 else (INTEGER(-1), b.sub(length, ONE))

    def end(given: Tensor | None, default: ir.Value) -> ir.Value:
        if given is None:
            return default
        return code.arithmetic.apply("Clip", [_from_start(code, code.at(given), length), low, high], "int64")

    forward = step.constant > 0
    start, stop = end(entry.start, low if forward else high), end(entry.stop, high if forward else low)
    span, stride = b.sub(stop, start) if forward else b.sub(start, stop), abs(step.constant)
    count = b.sdiv(b.add(span, INTEGER(stride - 1)), INTEGER(stride))
    return start, step, code.arithmetic.apply("Maximum", [count, ZERO], "int64")
