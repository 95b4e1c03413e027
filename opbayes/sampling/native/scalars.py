"""PyTensor's scalar operations as LLVM instructions. Reals are doubles; integers and booleans have 64 bits."""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce

import numpy as np
from llvmlite import ir
from scipy.special import cython_special

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
ZERO, ONE = INTEGER(0), INTEGER(1)
Rule = Callable[..., ir.Value]

_INTRINSICS = {name: name.lower() for name in ("Log", "Log2", "Log10", "Exp", "Sqrt", "Pow", "Sin", "Cos")}
_SPECIAL = {name: name.lower() for name in ("Log1p", "Expm1", "GammaLn", "Gamma", "Psi", "Erf", "Erfc", "Erfcx")}
_COMPARISONS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NEQ": "!="}
_DTYPES = {"bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "float32", "float64"}
COSTLY = {*_INTRINSICS, *_SPECIAL, "Sigmoid", "Softplus", "Log1mexp"}
"""Operations whose results are worth storing."""


class Unsupported(Exception):
    """The graph is outside the subset that is translated. The message names what is outside."""


def held_as(dtype: str) -> ir.Type:
    if dtype not in _DTYPES:
        raise Unsupported(f"numbers of type {dtype}")
    return DOUBLE if dtype.startswith("float") else INTEGER


def number(value: float, dtype: str = "float64") -> ir.Constant:
    return DOUBLE(float(value)) if held_as(dtype) == DOUBLE else INTEGER(int(value))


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
    """Each result is brought to its PyTensor type, so booleans add as OR and small integers wrap round."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder = b = builder
        self._whole: dict[str, Rule] = {
            "Add": lambda *x: reduce(b.add, x),
            "Mul": lambda *x: reduce(b.mul, x),
            "AND": lambda *x: reduce(b.and_, x),
            "OR": lambda *x: reduce(b.or_, x),
            "XOR": lambda *x: reduce(b.xor, x),
            "Sub": b.sub,
            "Neg": b.neg,
            "Invert": b.not_,
            "Sqr": lambda x: b.mul(x, x),
            "Abs": lambda x: self._extreme(">", x, b.neg(x)),
            "Sign": lambda x: self._extreme("<", self._extreme(">", x, INTEGER(-1)), ONE),
        }
        self._real: dict[str, Rule] = {
            "Add": lambda *x: reduce(b.fadd, x),
            "Mul": lambda *x: reduce(b.fmul, x),
            "Sub": b.fsub,
            "TrueDiv": b.fdiv,
            "Neg": b.fneg,
            "Sqr": lambda x: b.fmul(x, x),
            "Reciprocal": lambda x: b.fdiv(number(1), x),
            "Abs": partial(self._intrinsic, "fabs"),
            "Floor": partial(self._intrinsic, "floor"),
            "Ceil": partial(self._intrinsic, "ceil"),
            "Sign": lambda x: b.select(
                b.fcmp_ordered("!=", x, number(0)), self._intrinsic("copysign", number(1), x), x
            ),
            "Sigmoid": partial(self._special, "expit"),
            "Softplus": lambda x: b.fneg(self._special("log_expit", b.fneg(x))),
            "Log1mexp": lambda x: b.select(
                self._compare("<", x, number(-math.log(2))),
                self._special("log1p", b.fneg(self._intrinsic("exp", x))),
                self._intrinsic("log", b.fneg(self._special("expm1", x))),
            ),
            **{name: partial(self._intrinsic, function) for name, function in _INTRINSICS.items()},
            **{name: partial(self._special, function) for name, function in _SPECIAL.items()},
        }
        for rules in (self._whole, self._real):
            rules |= {"Maximum": partial(self._extreme, ">"), "Minimum": partial(self._extreme, "<")}
            rules["Clip"] = lambda x, low, high: b.select(
                self._compare("<", x, low), low, b.select(self._compare(">", x, high), high, x)
            )

    def apply(self, name: str, inputs: Sequence[ir.Value], dtype: str = "float64") -> ir.Value:
        """Emit the operation of PyTensor's scalar class `name`, whose result has this type."""
        b, name = self._builder, name.removeprefix("Scalar")
        if name in ("Cast", "Identity", "Second"):
            return self.cast(inputs[-1], dtype)
        if name == "Switch":
            return b.select(self.is_true(inputs[0]), *(self.cast(x, dtype) for x in inputs[1:]))
        if name in _COMPARISONS:
            return b.zext(self._compare(_COMPARISONS[name], *inputs), INTEGER)
        if name == "IsNan":
            return self.apply("NEQ", [inputs[0], inputs[0]], dtype)
        if name == "IsInf":
            return self.apply("EQ", [self.apply("Abs", inputs), number(math.inf)], dtype)
        if name == "Invert" and dtype == "bool":
            return b.xor(inputs[0], ONE)
        rules, wide = (self._real, "float64") if held_as(dtype) == DOUBLE else (self._whole, "int64")
        if name not in rules:
            raise Unsupported(f"the operation {name} on {dtype}")
        return self.cast(rules[name](*(self.cast(x, wide) for x in inputs)), dtype)

    def cast(self, value: ir.Value, dtype: str) -> ir.Value:
        b = self._builder
        if dtype == "bool":
            return b.zext(self.is_true(value), INTEGER)
        if held_as(dtype) == DOUBLE:
            value = value if value.type == DOUBLE else b.sitofp(value, DOUBLE)
            return b.fpext(b.fptrunc(value, ir.FloatType()), DOUBLE) if dtype == "float32" else value
        if value.type == DOUBLE:  # saturating: the plain conversion of NaN is undefined, and could pass a bounds check
            signature = ir.FunctionType(INTEGER, [DOUBLE])
            value = b.call(b.module.declare_intrinsic("llvm.fptosi.sat", [INTEGER, DOUBLE], signature), [value])
        widen = b.zext if dtype.startswith("u") else b.sext
        return widen(b.trunc(value, ir.IntType(8 * np.dtype(dtype).itemsize)), INTEGER)

    def is_true(self, value: ir.Value) -> ir.Value:
        return self._compare("!=", value, ZERO)

    def _compare(self, sign: str, x: ir.Value, y: ir.Value) -> ir.Value:
        if x.type == y.type == INTEGER:
            return self._builder.icmp_signed(sign, x, y)
        compare = self._builder.fcmp_unordered if sign == "!=" else self._builder.fcmp_ordered
        return compare(sign, self.cast(x, "float64"), self.cast(y, "float64"))

    def _extreme(self, sign: str, *values: ir.Value) -> ir.Value:
        """The largest or the smallest; NaN if any is."""
        b = self._builder
        return reduce(lambda x, y: b.select(b.or_(self._compare(sign, x, y), self._compare("!=", x, x)), x, y), values)

    def _intrinsic(self, name: str, *inputs: ir.Value) -> ir.Value:
        signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(inputs))
        return self._builder.call(self._builder.module.declare_intrinsic(f"llvm.{name}", [DOUBLE], signature), inputs)

    def _special(self, name: str, value: ir.Value) -> ir.Value:
        signature = ir.FunctionType(DOUBLE, [DOUBLE, ir.IntType(32)])
        function = self._builder.inttoptr(INTEGER(_special_address(name)), signature.as_pointer())
        return self._builder.call(function, [value, ir.IntType(32)(0)])
