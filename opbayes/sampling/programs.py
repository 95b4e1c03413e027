"""A PyMC model compiled once, then evaluated and sampled on any data."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.sampling import nuts, starts
from opbayes.sampling.densities import Layout, SampledDensity, Shape, StatedDensity
from opbayes.sampling.graphs import Numbers, built_once, graph_work, holding, value_of
from opbayes.sampling.starts import Density, Start

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel
    from pymc import Model

    from opbayes.sampling.native import NativeModel

_PROGRAMS: dict[Hashable, Program] = {}


class Program:
    """`fallback` says why NUTS last ran through nutpie's public route; it is None if it never has."""

    def __init__(self, build: Callable[[], Model]) -> None:
        self._build = build
        self._public: dict[tuple[Shape, ...], CompiledModel] = {}
        self.fallback: str | None = None

    @built_once
    def model(self) -> Model:
        return self._build()

    @built_once
    def _stated(self) -> StatedDensity:
        return StatedDensity(self.model)

    @built_once
    def _sampled(self) -> SampledDensity:
        return SampledDensity(self.model)

    @built_once
    def native(self) -> NativeModel | None:
        """The model translated straight to machine code; None if it has to go through Numba."""
        from opbayes.sampling.native import NativeModel, Unsupported

        try:
            return NativeModel(self.model)
        except Unsupported:
            return None

    def log_density(self, points: Mapping[str, Array], numbers: Numbers) -> Array:
        """The joint log density, without Jacobians. Each free variable's values have a leading axis of points."""
        return self._stated(points, numbers)

    def sample(self, numbers: Numbers, start: Start | None, settings: nuts.Settings) -> nuts.Trace:
        """NUTS on the model with these numbers, from `start` or else from around PyMC's initial point."""
        compiled = self.bind(numbers, start)
        if self.native is not None:
            return nuts.run_raw(compiled, settings, compiled.shapes)
        self.fallback = "NUTS ran through Numba."
        return nuts.run_public(compiled, settings, self._sampled.names, self.fallback)

    def bind(self, numbers: Numbers, start: Start | None) -> CompiledModel:
        sampled, native = self._sampled, self.native
        layout = sampled.layout(numbers, centred=start is None)
        start = start or starts.around(layout.centre)
        if native is not None:
            return native.bind(numbers, self._safe(start, lambda x: native.log_density(x, numbers), layout, numbers))
        start = self._safe(start, lambda point: sampled.log_density(layout.split(point), numbers), layout, numbers)
        return self._through_numba(numbers, layout, start)

    def _safe(self, start: Start, density: Density, layout: Layout, numbers: Numbers) -> Start:
        for point in starts.candidates(start, lambda: self._sampled.layout(numbers).centre):
            if starts.usable(density, point):
                return starts.anchored(start, density, point)
        if names := self._sampled.impossible(layout.split(start(0)), numbers):
            raise NumericalError(
                f"NUTS found no point to start from: the log density of {', '.join(map(repr, names))} is not finite; "
                "check that the data is possible under the model, or give the unknowns an initval"
            )
        raise NumericalError(
            "NUTS found no point to start from: the gradient is zero or not finite wherever there is a density"
        )

    def _through_numba(self, numbers: Numbers, layout: Layout, start: Start) -> CompiledModel:
        """nutpie fixes the shapes of the unknowns and the Deterministics, so each set of them is compiled anew."""
        sampled = self._sampled
        shapes = tuple(value.shape for value in sampled.expand(layout.split(start(0)), numbers))
        with graph_work():
            import nutpie

            if shapes not in self._public:
                with holding(sampled.data, numbers):
                    self._public[shapes] = nutpie.compile_pymc_model(self.model)
        compiled = self._public[shapes]
        for variable in sampled.data:
            with suppress(KeyError):  # data that the compiled functions do not read
                compiled = compiled.with_data(**{str(variable.name): value_of(variable, numbers)})
        with suppress(TypeError):  # nutpie's own starts, which ignore the numbers, serve if it renames this field
            compiled = dataclasses.replace(compiled, initial_point_func=start)
        return compiled


def shared(structure: Hashable, build: Callable[[], Model]) -> Program:
    """The process's one program for this structure."""
    return _PROGRAMS.setdefault(structure, Program(build))
