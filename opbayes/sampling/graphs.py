"""PyTensor graphs, run by its interpreter on any values of their data."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling.libraries import quiet

if TYPE_CHECKING:
    from pytensor.graph.basic import Variable

Numbers = Mapping[str, Array]
"""Values for a model's data, by name. Data that is not named keeps the model's own value."""

GRAPH_LOCK = threading.RLock()  # PyTensor's configuration and its compiled functions are not thread-safe
_Owner = TypeVar("_Owner")
_Built = TypeVar("_Built")


@contextmanager
def graph_work() -> Iterator[None]:
    """Keep PyTensor from calling the C compiler for graphs that run only a few times."""
    with GRAPH_LOCK, quiet(), _no_compiler():
        yield


def _no_compiler() -> AbstractContextManager[None]:
    import pytensor

    return pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")


class built_once(Generic[_Owner, _Built]):
    """A cached property under the graph lock. Python 3.11's `cached_property` has a lock too, and the two deadlock."""

    def __init__(self, build: Callable[[_Owner], _Built]) -> None:
        self._build, self.__doc__ = build, build.__doc__

    def __get__(self, owner: _Owner, _: type) -> _Built:
        with graph_work():
            if self._build.__name__ not in vars(owner):
                setattr(owner, self._build.__name__, self._build(owner))
            return vars(owner)[self._build.__name__]


def data_in(outputs: Iterable[Variable]) -> list[Variable]:
    """The shared arrays that the graphs read: `pm.Data`, and the lengths of dimensions."""
    from pytensor.graph.traversal import graph_inputs

    return [leaf for leaf in graph_inputs(list(outputs)) if hasattr(leaf, "get_value") and hasattr(leaf, "dtype")]


def value_of(variable: Variable, numbers: Numbers) -> np.ndarray:
    """The variable's value under `numbers`, in its own type, which must be able to hold it."""
    if variable.name not in numbers:
        with GRAPH_LOCK:
            return np.asarray(variable.get_value())
    given, shape = np.asarray(numbers[variable.name]), variable.type.shape
    if given.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, given.shape, strict=True)):
        raise InputError(f"the data {variable.name!r} has the shape {given.shape}, where the model takes {shape}")
    if not fits(given, variable.dtype):
        raise InputError(f"the data {variable.name!r} is declared as {variable.dtype}, which cannot hold these values")
    return given.astype(variable.dtype)


def fits(values: np.ndarray, dtype: str) -> bool:
    with np.errstate(invalid="ignore"):
        return dtype.startswith("float") or np.array_equal(values.astype(dtype), values)


@contextmanager
def holding(data: Iterable[Variable], numbers: Numbers) -> Iterator[None]:
    """Put the numbers into the shared arrays, and their own values back afterwards."""
    with GRAPH_LOCK:
        changes = [(v, v.get_value(borrow=True), value_of(v, numbers)) for v in data if v.name in numbers]
        try:
            for variable, _, value in changes:
                variable.set_value(value, borrow=True)
            yield
        finally:
            for variable, own, _ in changes:
                variable.set_value(own, borrow=True)


@contextmanager
def evaluating(data: Iterable[Variable], numbers: Numbers) -> Iterator[None]:
    """Hold the numbers, and cut PyTensor's pages about data that does not fit the model down to the cause."""
    with holding(data, numbers), _no_compiler(), np.errstate(all="ignore"):
        try:
            yield
        except (ValueError, IndexError, AssertionError) as error:
            raise InputError(f"PyMC cannot evaluate the model on its data: {first_line(error)}") from error


class Interpreted:
    """Graphs as a function of `inputs`. They are run as they stand, unless PyTensor is to `stabilise` them first."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable], stabilise: bool = False) -> None:
        with graph_work():
            import pymc as pm
            import pytensor
            from pytensor.compile.mode import Mode

            # PyMC's own function also turns the error of an invalid parameter into a log density of −∞.
            build = pm.pytensorf.compile if stabilise else pytensor.function
            mode = Mode(linker="py", optimizer="fast_compile" if stabilise else None)
            self._function = build(list(inputs), list(outputs), mode=mode, on_unused_input="ignore")
        self._data, self._dtypes = data_in(outputs), [variable.dtype for variable in inputs]

    def __call__(self, arguments: Iterable[Array], numbers: Numbers) -> list[Array]:
        typed = [np.asarray(value, dtype=dtype) for value, dtype in zip(arguments, self._dtypes, strict=True)]
        with evaluating(self._data, numbers):
            return [np.array(value) for value in self._function(*typed)]


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]
