"""One LLVM function under construction: its arrays, loops, memory and guards."""

from __future__ import annotations

import ctypes
import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import reduce

from llvmlite import ir

from opbayes.sampling.native.scalars import INTEGER, ONE, ZERO, Arithmetic, held_as, number

Index = tuple[ir.Value, ...]
"""A position in an array, or its shape."""

REFUSED = 1  # the status when shapes or indices do not fit; nutpie takes any positive status for a divergence
_MOST_ON_STACK = 64


@dataclass(frozen=True, eq=False)
class Tensor:
    """An array whose elements are computed where they are used. As in PyTensor, only a constant 1 broadcasts."""

    shape: Index
    dtype: str
    emit: Callable[[Index], ir.Value]


class Buffer:
    """An array in memory, in C order."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value, shape: Index, dtype: str) -> None:
        self._builder, self._pointer = builder, pointer
        self.tensor = Tensor(shape, dtype, self.__getitem__)

    def _address(self, index: Index) -> ir.Value:
        offset = ZERO
        for position, size in zip(index, self.tensor.shape, strict=True):
            offset = self._builder.add(self._builder.mul(offset, size), position)
        return self._builder.gep(self._pointer, [offset])

    def __getitem__(self, index: Index) -> ir.Value:
        return self._builder.load(self._address(index))

    def __setitem__(self, index: Index, value: ir.Value) -> None:
        self._builder.store(value, self._address(index))

    def reshaped(self, shape: Index) -> Tensor:
        return Buffer(self._builder, self._pointer, shape, self.tensor.dtype).tensor


class Code:
    """Loops are opened, and memory is taken, only between operations: never while an element is being computed."""

    def __init__(self, module: ir.Module, name: str, arguments: Sequence[ir.Type]) -> None:
        function = ir.Function(module, ir.FunctionType(INTEGER, arguments), name)
        entry, self._first, self._refusal = (function.append_basic_block() for _ in range(3))
        self.arguments, self.builder, self._entry = function.args, ir.IRBuilder(self._first), ir.IRBuilder(entry)
        self.arithmetic = Arithmetic(self.builder)
        self._taken: list[ir.Value] = []
        self._known: ChainMap[tuple[Tensor, Index], ir.Value] = ChainMap()

    def finish(self, status: ir.Value) -> None:
        self._entry.branch(self._first)
        for block, result in ((self.builder.block, status), (self._refusal, INTEGER(REFUSED))):
            self.builder.position_at_end(block)
            for slot in self._taken:
                self._call_python("PyMem_RawFree", ir.VoidType(), self.builder.load(slot))
            self.builder.ret(result)

    def require(self, x: ir.Value, sign: str, y: ir.Value) -> None:
        """Leave the function unless the comparison holds."""
        if sign == "==" and x == y:
            return
        onward = self.builder.append_basic_block()
        self.builder.cbranch(self.builder.icmp_signed(sign, x, y), onward, self._refusal)
        self.builder.position_at_end(onward)

    def common_shape(self, *shapes: Index) -> Index:
        """The shape that these broadcast to."""
        result = []
        for axis in range(-max(map(len, shapes)), 0):
            sizes = [shape[axis] for shape in shapes if len(shape) >= -axis and shape[axis] != ONE] or [ONE]
            for size in sizes[1:]:
                self.require(size, "==", sizes[0])
            result.append(sizes[0])
        return tuple(result)

    def require_fit(self, tensor: Tensor, shape: Index) -> None:
        """The tensor must broadcast to this very shape."""
        for own, wanted in zip(reversed(tensor.shape), reversed(shape), strict=False):
            if own != ONE:
                self.require(own, "==", wanted)

    def size(self, shape: Index) -> ir.Value:
        return reduce(self.builder.mul, shape, ONE)

    def at(self, tensor: Tensor, index: Index = ()) -> ir.Value:
        """One element, computed once per loop. The index may be that of a shape that the tensor broadcasts to."""
        own = index[len(index) - len(tensor.shape) :]
        own = tuple(ZERO if size == ONE else position for position, size in zip(own, tensor.shape, strict=True))
        if (tensor, own) not in self._known:
            self._known[tensor, own] = tensor.emit(own)
        return self._known[tensor, own]

    @contextmanager
    def loops(self, shape: Index) -> Iterator[Index]:
        with ExitStack() as stack:
            yield tuple(ZERO if size == ONE else stack.enter_context(self._loop(size)) for size in shape)

    @contextmanager
    def _loop(self, size: ir.Value) -> Iterator[ir.Value]:
        b, before = self.builder, self.builder.block
        test, body, after = (b.append_basic_block() for _ in range(3))
        b.branch(test)
        b.position_at_end(test)
        position = b.phi(INTEGER)
        position.add_incoming(ZERO, before)
        b.cbranch(b.icmp_signed("<", position, size), body, after)
        b.position_at_end(body)
        self._known = self._known.new_child()
        yield position
        self._known = self._known.parents
        position.add_incoming(b.add(position, ONE), b.block)
        b.branch(test)
        b.position_at_end(after)

    def fold(self, name: str, first: ir.Value, shape: Index, term: Callable[[Index], ir.Value], dtype: str) -> ir.Value:
        """Combine `first` and a term for each index, by the scalar operation `name`."""
        total = self._entry.alloca(held_as(dtype))
        self.builder.store(self.arithmetic.cast(first, dtype), total)
        with self.loops(shape) as index:
            self.builder.store(self.arithmetic.apply(name, [self.builder.load(total), term(index)], dtype), total)
        return self.builder.load(total)

    def buffer(self, shape: Index, dtype: str) -> Buffer:
        """Memory that lasts for this call alone, since chains run side by side."""
        sizes = [size.constant if isinstance(size, ir.Constant) else math.inf for size in shape]
        if math.prod(sizes) <= _MOST_ON_STACK:
            return Buffer(self.builder, self._entry.alloca(held_as(dtype), INTEGER(math.prod(sizes))), shape, dtype)
        self._taken.append(slot := self._entry.alloca(INTEGER))
        self._entry.store(ZERO, slot)
        count = self.arithmetic.apply("Mul", [number(8), *shape])  # in doubles, which cannot wrap round
        address = self._call_python("PyMem_RawMalloc", INTEGER, self.arithmetic.cast(count, "int64"))
        self.builder.store(address, slot)
        self.require(address, "!=", ZERO)
        return Buffer(self.builder, self.builder.inttoptr(address, held_as(dtype).as_pointer()), shape, dtype)

    def copy(self, tensor: Tensor) -> Buffer:
        buffer = self.buffer(tensor.shape, tensor.dtype)
        with self.loops(tensor.shape) as index:
            buffer[index] = tensor.emit(index)
        return buffer

    def stored(self, shape: Index, dtype: str, emit: Callable[[Index], ir.Value]) -> Tensor:
        """Compute each element now. Here `emit` may open loops of its own."""
        if any(size != ONE for size in shape):
            return self.copy(Tensor(shape, dtype, emit)).tensor
        value = emit((ZERO,) * len(shape))
        return Tensor(shape, dtype, lambda _: value)

    def _call_python(self, name: str, result: ir.Type, argument: ir.Value) -> ir.Value:
        """Python's raw allocator needs no GIL, and has one name on every system."""
        address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
        function = self.builder.inttoptr(INTEGER(address), ir.FunctionType(result, [INTEGER]).as_pointer())
        return self.builder.call(function, [argument])


def replaced(index: Index, axis: int, value: ir.Value) -> Index:
    return tuple(value if position == axis % len(index) else old for position, old in enumerate(index))
