"""The two C functions that nutpie calls: the log density with its gradient, and the map to the parameters."""

import ctypes
import dataclasses
import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor
from llvmlite import binding, ir
from nutpie.compile_pymc import CompiledPyMCModel
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs

from opbayes.domains import Array
from opbayes.sampling.native.lowering import Lowering
from opbayes.sampling.native.scalars import DOUBLE, INDEX, Arithmetic, Unsupported, number

_DOUBLES, _TABLE = DOUBLE.as_pointer(), INDEX.as_pointer()
_NOT_FINITE = 4  # nutpie takes a positive status for a divergence


class NativeModel:
    """A PyMC model of continuous scalar unknowns, compiled for any values of its data."""

    def __init__(self, model: Any) -> None:
        traced = [*model.free_RVs, *model.deterministics]
        self._names = [variable.name for variable in traced]
        self._unknowns = [model.rvs_to_values[variable] for variable in model.free_RVs]
        if any(variable.ndim or variable.dtype != "float64" for variable in (*self._unknowns, *traced)):
            raise Unsupported("a variable that is not one real number")
        logp = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
        # The gradient is left to LLVM to simplify: PyTensor 2.38 never finishes canonicalising some of them.
        density = rewrite_graph([logp, *pytensor.grad(logp, self._unknowns)], include=["merge"])
        parameters = model.replace_rvs_by_values(traced)
        self._data = [variable for variable in graph_inputs(density + parameters) if hasattr(variable, "get_value")]
        if any(getattr(variable, "ndim", 2) > 1 for variable in self._data):
            raise Unsupported("data of more than one dimension")
        module = ir.Module()
        self._define_density(module, density)
        self._define_expansion(module, parameters)
        self._engine = _machine_code(module)
        self._density, self._expand = map(self._engine.get_function_address, ("density", "expand"))

    def bind(self, numbers: Mapping[str, Array], start: Callable[[int], Array]) -> Any:
        """What `nutpie.sample` takes."""
        arrays, table = self._table(numbers)
        shapes = [()] * len(self._names)
        fields: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        fields |= {
            "compiled_logp_func": SimpleNamespace(address=self._density, owner=self),
            "compiled_expand_func": SimpleNamespace(address=self._expand),
            "initial_point_func": start,
            "shared_data": arrays,  # keeps alive what the table points to
            "user_data": table,
            "n_expanded": len(self._names),
            "_n_dim": len(self._unknowns),
            "_shapes": dict(zip(self._names, shapes, strict=True)),
            "shape_info": (self._names, None, shapes),
        }
        return CompiledPyMCModel(**fields)

    def log_density(self, point: Array, numbers: Mapping[str, Array]) -> tuple[float, Array]:
        """The log density and its gradient as NUTS sees them, at one unconstrained point."""
        _arrays, table = self._table(numbers)
        point, gradient, logp = np.array(point, dtype=np.float64), np.empty(len(self._unknowns)), np.empty(1)
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
        function = prototype(self._density)
        function(point.size, *(array.ctypes.data for array in (point, gradient, logp, table)))
        return float(logp[0]), gradient

    def _table(self, numbers: Mapping[str, Array]) -> tuple[list[Array], Any]:
        """The data, and each array's address and length."""
        given = (numbers[v.name] if v.name in numbers else v.get_value() for v in self._data)
        arrays = [np.ascontiguousarray(values, dtype=np.float64) for values in given]
        return arrays, np.array([(array.ctypes.data, array.size) for array in arrays], dtype=np.uint64)

    def _emit(self, builder: ir.IRBuilder, point: Any, table: Any, outputs: list[Any]) -> list[Any]:
        def load(pointer: Any, position: int) -> Any:
            return builder.load(builder.gep(pointer, [INDEX(position)]))

        inputs = {variable: load(point, position) for position, variable in enumerate(self._unknowns)}
        for position, variable in enumerate(self._data):
            pointer, length = builder.inttoptr(load(table, 2 * position), _DOUBLES), load(table, 2 * position + 1)
            is_scalar = variable.type.shape in ((), (1,))
            inputs[variable] = load(pointer, 0) if is_scalar else Lowering.stored_vector(builder, pointer, length)
        return Lowering(builder, inputs).emit(outputs)

    def _define_density(self, module: ir.Module, outputs: list[Any]) -> None:
        builder, (_, point, gradient, logp, table) = _function(module, "density", INDEX, *[_DOUBLES] * 3, _TABLE)
        values = self._emit(builder, point, table, outputs)
        _store(builder, values[:1], logp)
        _store(builder, values[1:], gradient)
        arithmetic = Arithmetic(builder)
        size = arithmetic.apply("Add", *(arithmetic.apply("Abs", value) for value in values))
        builder.ret(builder.select(builder.fcmp_ordered("<", size, number(math.inf)), INDEX(0), INDEX(_NOT_FINITE)))

    def _define_expansion(self, module: ir.Module, outputs: list[Any]) -> None:
        builder, (_, _, point, out, table) = _function(module, "expand", INDEX, INDEX, _DOUBLES, _DOUBLES, _TABLE)
        _store(builder, self._emit(builder, point, table, outputs), out)
        builder.ret(INDEX(0))


def _function(module: ir.Module, name: str, *arguments: Any) -> tuple[ir.IRBuilder, Any]:
    function = ir.Function(module, ir.FunctionType(INDEX, arguments), name)
    return ir.IRBuilder(function.append_basic_block()), function.args


def _store(builder: ir.IRBuilder, values: list[Any], pointer: Any) -> None:
    for position, value in enumerate(values):
        builder.store(value, builder.gep(pointer, [INDEX(position)]))


def _machine_code(module: ir.Module) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(opt=2, jit=True)
    module.triple = machine.triple
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(parsed, passes)
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine
