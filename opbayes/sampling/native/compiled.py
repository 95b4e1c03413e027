"""The two C functions that nutpie calls: the log density with its gradient, and the map to the parameters."""

from __future__ import annotations

import ctypes
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from types import SimpleNamespace

import numpy as np
from llvmlite import binding, ir
from nutpie.compile_pymc import CompiledPyMCModel
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import toposort

from opbayes.domains import Array
from opbayes.sampling.densities import FlatPoint, SampledDensity
from opbayes.sampling.elements import Shape
from opbayes.sampling.graphs import Interpreted, Numbers
from opbayes.sampling.native.code import REFUSED, Buffer, Code, Index, Tensor
from opbayes.sampling.native.lowering import is_literal, lower
from opbayes.sampling.native.scalars import DOUBLE, INTEGER, ZERO, Unsupported, held_as, number
from opbayes.sampling.problems import Start

_DOUBLES, _TABLE = DOUBLE.as_pointer(), INTEGER.as_pointer()
_NOT_FINITE = 4
_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_EXPAND = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 2, *[ctypes.c_void_p] * 3)


class NativeModel:
    """A PyMC model of continuous unknowns, compiled for data of any values and lengths.

    Both functions read a table: the unknowns' shapes, each fixed array's address and shape, the parameters' shapes.
    """

    def __init__(self, graphs: SampledDensity) -> None:
        if any(variable.dtype != "float64" for variable in graphs.unknowns):
            raise Unsupported("an unknown that is not a float64")
        self._graphs = graphs
        self._fixed = _fixed_inputs(graphs.unknowns, [*graphs.density, *graphs.parameters])
        self._prepare = Interpreted([], self._fixed)
        module = ir.Module()
        self._define_density(Code(module, "density", [INTEGER, *[_DOUBLES] * 3, _TABLE]))
        self._define_expansion(Code(module, "expand", [INTEGER, INTEGER, _DOUBLES, _DOUBLES, _TABLE]))
        self._engine = _machine_code(module)

    def bind(self, numbers: Numbers, layout: FlatPoint, shapes: Mapping[str, Shape]) -> Bound:
        """`shapes` holds those of the free variables and the Deterministics."""
        arrays = [
            np.array(values, np.float64 if held_as(variable.dtype) == DOUBLE else np.int64, order="C")
            for variable, values in zip(self._fixed, self._prepare([], numbers), strict=True)
        ]
        rows = [*layout.shapes, *((array.ctypes.data, *array.shape) for array in arrays), *shapes.values()]
        table = np.array([entry for row in rows for entry in row], dtype=np.uint64)
        return Bound(self._engine, table, arrays, layout.centre.size, shapes)

    def log_density(self, point: Array, numbers: Numbers) -> tuple[float, Array]:
        """The log density and its gradient as NUTS sees them, at one unconstrained point."""
        return self.bind(numbers, self._graphs.layout(numbers, centred=False), {}).log_density(point)

    def _inputs(self, code: Code, point: ir.Value, table: Iterator[ir.Value]) -> dict[Variable, Tensor]:
        inputs, b = {}, code.builder
        for variable in self._graphs.unknowns:
            shape = _shape(variable, table)
            inputs[variable] = Buffer(b, point, shape, variable.dtype).tensor
            point = b.gep(point, [code.size(shape)])
        for variable in self._fixed:
            pointer = b.inttoptr(next(table), held_as(variable.dtype).as_pointer())
            inputs[variable] = Buffer(b, pointer, _shape(variable, table), variable.dtype).tensor
        return inputs

    def _define_density(self, code: Code) -> None:
        b, (_, point, gradient, logp, table) = code.builder, code.arguments
        inputs = self._inputs(code, point, _entries(code, table))
        value, *slopes = lower(code, inputs, self._graphs.density)
        _write(code, [value], [()], logp)
        length = _write(code, slopes, [inputs[variable].shape for variable in self._graphs.unknowns], gradient)

        def size(pointer: ir.Value) -> ir.Value:
            return code.arithmetic.apply("Abs", [b.load(pointer)])

        total = code.fold("Add", size(logp), (length,), lambda index: size(b.gep(gradient, index)), "float64")
        code.finish(b.select(b.fcmp_ordered("<", total, number(math.inf)), ZERO, INTEGER(_NOT_FINITE)))

    def _define_expansion(self, code: Code) -> None:
        _, _, point, out, table = code.arguments
        entries, parameters = _entries(code, table), self._graphs.parameters
        values = lower(code, self._inputs(code, point, entries), parameters)
        _write(code, values, [_shape(variable, entries) for variable in parameters], out)
        code.finish(ZERO)


@dataclasses.dataclass(frozen=True)
class Bound:
    """The machine code with one set of data. `arrays` keeps alive what `table` points to."""

    engine: binding.ExecutionEngine
    table: np.ndarray
    arrays: list[np.ndarray]
    size: int
    shapes: Mapping[str, Shape]

    def __post_init__(self) -> None:
        if not self.engine.get_function_address("density"):
            raise RuntimeError("llvmlite produced no machine code")

    def log_density(self, point: Array) -> tuple[float, Array]:
        """NaN where the shapes or the indices do not fit."""
        arrays = self._point(point), (gradient := np.zeros(self.size)), (logp := np.zeros(1)), self.table
        status = _DENSITY(self.engine.get_function_address("density"))(self.size, *(a.ctypes.data for a in arrays))
        return math.nan if status == REFUSED else float(logp[0]), gradient

    def expand(self, point: Array) -> Array:
        arrays = self._point(point), (out := np.full(self._expanded, np.nan)), self.table
        _EXPAND(self.engine.get_function_address("expand"))(self.size, out.size, *(a.ctypes.data for a in arrays))
        return out

    def for_nutpie(self, start: Start) -> CompiledPyMCModel:
        """What `nutpie.sample` takes. Its fields are nutpie's internals."""
        fields: dict[str, object] = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        fields |= {
            "compiled_logp_func": SimpleNamespace(address=self.engine.get_function_address("density"), owner=self),
            "compiled_expand_func": SimpleNamespace(address=self.engine.get_function_address("expand")),
            "initial_point_func": start,
            "user_data": self.table,
            "n_expanded": self._expanded,
            "_n_dim": self.size,
            "_shapes": dict(self.shapes),
            "shape_info": (list(self.shapes), None, list(self.shapes.values())),
        }
        return CompiledPyMCModel(**fields)

    @property
    def _expanded(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def _point(self, point: Array) -> Array:
        return np.array(point, dtype=np.float64).reshape(self.size)


def _fixed_inputs(unknowns: Sequence[Variable], outputs: Sequence[Variable]) -> list[Variable]:
    """The arrays that depend on the data alone. PyTensor computes them, once for each set of data."""
    varying, used = set(unknowns), list(outputs)
    for node in toposort(outputs):
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
            used += node.inputs
    return [v for v in dict.fromkeys(used) if v not in varying and hasattr(v.type, "dtype") and not is_literal(v)]


def _entries(code: Code, table: ir.Value) -> Iterator[ir.Value]:
    return (code.builder.load(code.builder.gep(table, [INTEGER(position)])) for position in count())


def _shape(variable: Variable, table: Iterator[ir.Value]) -> Index:
    sizes = [(known, next(table)) for known in getattr(variable.type, "shape", ())]
    return tuple(size if known is None else INTEGER(known) for known, size in sizes)


def _write(code: Code, values: Sequence[Tensor], shapes: Sequence[Index], pointer: ir.Value) -> ir.Value:
    """Store the arrays, which must have these shapes, end to end. Returns how many numbers they hold."""
    b, length = code.builder, ZERO
    for value, shape in zip(values, shapes, strict=True):
        for own, wanted in zip(value.shape, shape, strict=True):
            code.require(own, "==", wanted)
        target = Buffer(b, b.gep(pointer, [length]), shape, "float64")
        with code.loops(shape) as index:
            target[index] = code.arithmetic.cast(code.at(value, index), "float64")
        length = b.add(length, code.size(shape))
    return length


def _machine_code(module: ir.Module) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(opt=2, jit=True)
    module.triple = machine.triple
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.loop_unrolling = False  # they cost more to compile than they save
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(parsed, passes)
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine
