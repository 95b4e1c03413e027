"""PyTensor's scalar operations as LLVM instructions. Every value is a double; truth is 1.0."""

import ctypes
import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

from llvmlite import ir
from scipy.special import cython_special

DOUBLE, INDEX = ir.DoubleType(), ir.IntType(64)

_INTRINSICS = {"Log": "log", "Exp": "exp", "Sqrt": "sqrt", "Abs": "fabs", "Pow": "pow", "Floor": "floor"}
_SPECIAL = {
    "Log1p": "log1p",
    "Expm1": "expm1",
    "GammaLn": "gammaln",
    "Psi": "psi",
    "Erf": "erf",
    "Erfc": "erfc",
    "Erfcx": "erfcx",
    "Sigmoid": "expit",
}
_COMPARISONS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "=="}


class Unsupported(Exception):
    """The graph is outside the subset that is translated."""


def number(value: float) -> Any:
    return ir.Constant(DOUBLE, float(value))


@cache
def _special_address(name: str) -> int:
    """The address of SciPy's C function of one double."""
    signature = b"double (double, int __pyx_skip_dispatch)"
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    pointer = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    for prefix in ("", "__pyx_fuse_0", "__pyx_fuse_1", "__pyx_fuse_2"):
        capsule = cython_special.__pyx_capi__.get(prefix + name)
        if f'"{signature.decode()}"' in repr(capsule):
            return pointer(capsule, signature)
    raise Unsupported(f"scipy.special.{name}")


class Arithmetic:
    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder = b = builder
        self._rules: dict[str, Callable[..., Any]] = {
            "Add": lambda *x: reduce(b.fadd, x),
            "Mul": lambda *x: reduce(b.fmul, x),
            "Sub": b.fsub,
            "TrueDiv": b.fdiv,
            "Neg": b.fneg,
            "Sqr": lambda x: b.fmul(x, x),
            "Reciprocal": lambda x: b.fdiv(number(1), x),
            "Identity": lambda x: x,
            "Second": lambda _, x: x,
            "Switch": lambda condition, x, y: b.select(self._is_true(condition), x, y),
            "NEQ": lambda x, y: b.uitofp(b.fcmp_unordered("!=", x, y), DOUBLE),
            "AND": lambda *x: b.uitofp(reduce(b.and_, map(self._is_true, x)), DOUBLE),
            "OR": lambda *x: b.uitofp(reduce(b.or_, map(self._is_true, x)), DOUBLE),
            "Invert": lambda x: self.apply("EQ", x, number(0)),
            "IsNan": lambda x: self.apply("NEQ", x, x),
            "IsInf": lambda x: self.apply("EQ", self.apply("Abs", x), number(math.inf)),
            "Sign": lambda x: b.fsub(self.apply("GT", x, number(0)), self.apply("LT", x, number(0))),
            "Softplus": lambda x: b.fneg(self._special("log_expit", b.fneg(x))),
        }

    def apply(self, name: str, *inputs: Any) -> Any:
        """Emit the operation of PyTensor's scalar class `name`."""
        if name in self._rules:
            return self._rules[name](*inputs)
        if name in _COMPARISONS:
            return self._builder.uitofp(self._builder.fcmp_ordered(_COMPARISONS[name], *inputs), DOUBLE)
        if name in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[name], *inputs)
        if name in _SPECIAL:
            return self._special(_SPECIAL[name], *inputs)
        raise Unsupported(name)

    def cast(self, value: Any, dtype: str) -> Any:
        if dtype == "bool":
            return self.apply("NEQ", value, number(0))
        if dtype == "float32":
            return self._builder.fpext(self._builder.fptrunc(value, ir.FloatType()), DOUBLE)
        return value if dtype == "float64" else self._intrinsic("trunc", value)

    def _is_true(self, value: Any) -> Any:
        return self._builder.fcmp_unordered("!=", value, number(0))

    def _intrinsic(self, name: str, *inputs: Any) -> Any:
        signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(inputs))
        return self._builder.call(self._builder.module.declare_intrinsic(f"llvm.{name}", [DOUBLE], signature), inputs)

    def _special(self, name: str, value: Any) -> Any:
        signature = ir.FunctionType(DOUBLE, [DOUBLE, ir.IntType(32)])
        function = self._builder.inttoptr(INDEX(_special_address(name)), signature.as_pointer())
        return self._builder.call(function, [value, ir.IntType(32)(0)])
