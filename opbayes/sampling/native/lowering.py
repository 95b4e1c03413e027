"""Translate a PyTensor graph of scalars and vectors into LLVM instructions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar.basic import ScalarOp
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.subtensor import get_idx_list

from opbayes.sampling.native.scalars import DOUBLE, INDEX, Arithmetic, Unsupported, number

_PASS_THROUGH = {"DimShuffle", "SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "ViewOp", "DeepCopyOp"}
_NEUTRAL = {"Add": 0.0, "Mul": 1.0, "AND": 1.0, "OR": 0.0}


@dataclass(frozen=True, eq=False)
class Vector:
    """Never stored: `emit(index, seen)` computes one element, inside the loop that sums it."""

    length: Any
    emit: Callable[[Any, dict[Any, Any]], Any]


def element(value: Any, index: Any, seen: dict[Any, Any]) -> Any:
    """A vector's element, computed once per loop; a scalar stands for every element."""
    if not isinstance(value, Vector):
        return value
    if value not in seen:
        seen[value] = value.emit(index, seen)
    return seen[value]


class Lowering:
    """Holds each variable as an LLVM scalar or a `Vector`. An array of one element is a scalar."""

    def __init__(self, builder: ir.IRBuilder, inputs: dict[Any, Any]) -> None:
        self._builder, self._arithmetic, self._values = builder, Arithmetic(builder), dict(inputs)

    def emit(self, outputs: Sequence[Any]) -> list[Any]:
        for node in toposort(outputs):
            if len(node.outputs) != 1 or sum(size != 1 for size in getattr(node.outputs[0].type, "shape", ())) > 1:
                raise Unsupported(str(node.op))
            self._values[node.outputs[0]] = self._node(node)
        return [self._value(output) for output in outputs]

    def _value(self, variable: Any) -> Any:
        if variable in self._values:
            return self._values[variable]
        if not isinstance(variable, Constant) or np.ndim(variable.data) > 1:
            raise Unsupported(str(variable))
        data = np.asarray(variable.data, dtype=np.float64)
        if data.size == 1:
            return number(data.item())
        module, kind = self._builder.module, ir.ArrayType(DOUBLE, data.size)
        table = ir.GlobalVariable(module, kind, module.get_unique_name("constant"))
        table.initializer, table.global_constant = ir.Constant(kind, data.tolist()), True
        return self.stored_vector(self._builder, self._builder.bitcast(table, DOUBLE.as_pointer()), INDEX(data.size))

    @staticmethod
    def stored_vector(builder: ir.IRBuilder, pointer: Any, length: Any) -> Vector:
        return Vector(length, lambda index, _: builder.load(builder.gep(pointer, [index])))

    def _node(self, node: Any) -> Any:
        op, name, builder = node.op, type(node.op).__name__, self._builder
        inputs = [self._value(variable) for variable in node.inputs]
        vector = next((value for value in inputs if isinstance(value, Vector)), None)
        if isinstance(op, Elemwise | ScalarOp | CheckAndRaise):
            scalar_op = getattr(op, "scalar_op", op)
            if vector is None:
                return self._scalar(scalar_op, node, inputs)
            return Vector(
                vector.length, lambda i, seen: self._scalar(scalar_op, node, [element(x, i, seen) for x in inputs])
            )
        if isinstance(op, CAReduce):
            return self._reduce(node, inputs[0])
        if name in _PASS_THROUGH:
            return inputs[0]
        if name in ("Shape", "Shape_i") and node.inputs[0].ndim == 1:
            return builder.sitofp(vector.length, DOUBLE) if vector else number(1)
        if name == "Alloc" and len(inputs) == 2:
            if vector or node.outputs[0].type.shape == (1,):
                return inputs[0]
            return Vector(builder.fptosi(inputs[1], INDEX), lambda *_: inputs[0])
        if name == "MakeVector":
            return inputs[0] if len(inputs) == 1 else Vector(INDEX(len(inputs)), lambda i, _: self._choose(inputs, i))
        if name == "Subtensor" and node.inputs[0].ndim == 1 and node.outputs[0].ndim == 0:
            (index,) = get_idx_list(node.inputs, op.idx_list)
            if isinstance(index, Constant) and index.data >= 0:
                return element(inputs[0], INDEX(int(index.data)), {})
        raise Unsupported(str(op))

    def _scalar(self, op: Any, node: Any, inputs: list[Any]) -> Any:
        name = type(op).__name__
        if isinstance(op, CheckAndRaise):  # an invalid parameter has no density
            valid = self._arithmetic.apply("AND", *inputs[1:])
            return self._arithmetic.apply("Switch", valid, inputs[0], number(-math.inf))
        if name == "Cast":
            return self._arithmetic.cast(inputs[0], node.outputs[0].dtype)
        if name in ("AND", "OR", "Invert") and node.outputs[0].dtype != "bool":
            raise Unsupported(f"bitwise {name}")
        return self._arithmetic.apply(name, *inputs)

    def _choose(self, items: list[Any], index: Any) -> Any:
        chosen = number(0)
        for position, item in enumerate(items):
            chosen = self._builder.select(self._builder.icmp_signed("==", index, INDEX(position)), item, chosen)
        return chosen

    def _reduce(self, node: Any, vector: Any) -> Any:
        name, builder = type(node.op.scalar_op).__name__, self._builder
        if name not in _NEUTRAL:
            raise Unsupported(str(node.op))
        if not isinstance(vector, Vector) or any(size != 1 for size in node.outputs[0].type.shape):
            return vector  # only axes of length 1 are reduced
        before = builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index, total = builder.phi(INDEX), builder.phi(DOUBLE)
        builder.cbranch(builder.icmp_signed("<", index, vector.length), body, after)
        builder.position_at_end(body)
        for phi, first, following in (
            (total, number(_NEUTRAL[name]), self._arithmetic.apply(name, total, element(vector, index, {}))),
            (index, INDEX(0), builder.add(index, INDEX(1))),
        ):
            phi.add_incoming(first, before)
            phi.add_incoming(following, body)
        builder.branch(test)
        builder.position_at_end(after)
        return total
