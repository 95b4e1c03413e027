"""A PyMC model compiled once, then evaluated and sampled on any data."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from opbayes.domains import Array
from opbayes.sampling.libraries import quiet

_GRAPH_LOCK = threading.RLock()  # PyTensor's configuration and its compiled functions are not thread-safe
_PROGRAMS: dict[Hashable, Program] = {}


@contextmanager
def _graph_work() -> Iterator[None]:
    """Keep PyTensor from calling the C compiler for graphs that run only a few times."""
    with _GRAPH_LOCK, quiet():
        import pytensor

        with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
            yield


def _built_once(build: Callable[[Any], Any]) -> Any:
    """A cached property under the graph lock. Python 3.11's `cached_property` has a lock too, and the two deadlock."""

    def get(self: Any) -> Any:
        with _GRAPH_LOCK:
            if build.__name__ not in vars(self):
                with _graph_work():
                    vars(self)[build.__name__] = build(self)
            return vars(self)[build.__name__]

    return property(get, doc=build.__doc__)


class Program:
    def __init__(self, build: Callable[[], Any]) -> None:
        self._build = build

    @_built_once
    def model(self) -> Any:
        return self._build()

    @_built_once
    def native(self) -> Any:
        """The model translated straight to machine code; None if it has to go through Numba."""
        from opbayes.sampling.native import NativeModel, Unsupported

        try:
            return NativeModel(self.model)
        except Unsupported:
            return None

    @_built_once
    def _through_numba(self) -> Any:
        import nutpie

        return nutpie.compile_pymc_model(self.model)

    @_built_once
    def _own_start(self) -> Callable[[int], Array]:
        centres = np.concatenate([np.ravel(value) for value in self.model.initial_point(0).values()])
        return lambda seed: centres + np.random.default_rng(seed).uniform(-1, 1, centres.size)

    def bind(self, numbers: Mapping[str, Array], start: Callable[[int], Array] | None) -> Any:
        """The compiled model with these numbers, as `nutpie.sample` takes it."""
        start = start or self._own_start
        if self.native is not None:
            return self.native.bind(numbers, start)
        compiled = self._through_numba
        used = {variable.name for variable in (*compiled.logp_func.get_shared(), *compiled.expand_func.get_shared())}
        compiled = compiled.with_data(**{name: value for name, value in numbers.items() if name in used})
        # nutpie's own starting points would come from the data that it was compiled with.
        return dataclasses.replace(compiled, initial_point_func=start)

    @_built_once
    def _density(self) -> tuple[Any, list[str], list[Any]]:
        """The joint log density of the untransformed variables; their names; and the data that it also takes."""
        import pymc as pm
        from pymc.model.transform.conditioning import remove_value_transforms
        from pytensor.compile.mode import Mode
        from pytensor.graph.replace import clone_replace

        model = remove_value_transforms(self.model)
        data = [variable for variable in model.data_vars if hasattr(variable, "get_value")]
        slots = [variable.type() for variable in data]
        logp = clone_replace(model.logp(jacobian=False), dict(zip(data, slots, strict=True)))
        mode = Mode(linker="py", optimizer="fast_compile")
        function = pm.pytensorf.compile([*model.value_vars, *slots], logp, mode=mode, on_unused_input="ignore")
        return function, [variable.name for variable in model.free_RVs], data

    def log_density(self, points: Mapping[str, Array], numbers: Mapping[str, Array]) -> Array:
        function, names, data = self._density
        inputs = [numbers[variable.name] if variable.name in numbers else variable.get_value() for variable in data]
        with _GRAPH_LOCK, np.errstate(all="ignore"):
            return np.array([function(*point, *inputs) for point in zip(*(points[n] for n in names), strict=True)])


def shared(structure: Hashable, build: Callable[[], Any]) -> Program:
    """The process's one program for this structure."""
    return _PROGRAMS.setdefault(structure, Program(build))
