"""The rules for numeric input, shared by the Python API and the model file."""

import math
import reprlib
import sys
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opbayes.errors import InputError

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Numbers = Array | float
Values = Mapping[str, Any]
"""Parameter values by name: numbers, arrays that broadcast, or PyMC variables in a twin."""
Seed = int | np.random.Generator | np.random.SeedSequence | None


def select(p: Values, index: slice | Indices) -> dict[str, Numbers]:
    """Some entries of each array among the values."""
    return {name: value[index] if np.ndim(value) else value for name, value in p.items()}


def finite(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_too_long = isinstance(value, int) and abs(value) > sys.float_info.max
    if not isinstance(value, Real) or isinstance(value, bool) or is_too_long or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {reprlib.repr(value)}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (number := finite(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {number:g}")
    return number


def non_negative(name: str, value: object) -> float:
    if (number := finite(name, value)) < 0:
        raise InputError(f"{name} must be 0 or more, not {number:g}")
    return number


def probability(name: str, value: object) -> float:
    if not 0 < (number := finite(name, value)) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {number:g}")
    return number


def whole(name: str, value: object, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number, {minimum} or more, not {reprlib.repr(value)}")
    return int(value)


def finite_array(name: str, values: object) -> Array:
    """A read-only, one-dimensional copy of `values`. A single number counts as a list of one."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill or remove them")
    try:
        given = np.atleast_1d(np.asarray(values))
        if given.size and (given.dtype.kind not in "iufO" or (given.dtype == object and str in map(type, given.flat))):
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of numbers, not {reprlib.repr(values)}") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not an array of shape {array.shape}")
    require_each(name, array, np.isfinite(array), "must be finite numbers")
    array.flags.writeable = False
    return array


def positive_array(name: str, values: object) -> Array:
    array = finite_array(name, values)
    require_each(name, array, array > 0, "must be above 0")
    return array


def count_array(name: str, values: object) -> Array:
    array = finite_array(name, values)
    require_each(name, array, (array >= 0) & (array == np.floor(array)), "must be whole numbers, 0 or more")
    return array


def require_each(name: str, array: Array, valid: NDArray[np.bool_], rule: str, remedy: str = "correct it") -> None:
    """Raise for the first entry that breaks `rule`, counting entries from 1."""
    if not valid.all():
        bad = np.flatnonzero(~valid)
        others = f" (and {bad.size - 1} more)" if bad.size > 1 else ""
        raise InputError(f"{name} {rule}, but entry {bad[0] + 1} is {array[bad[0]]:.15g}{others}; {remedy}")
