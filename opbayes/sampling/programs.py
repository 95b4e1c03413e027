"""A PyMC model compiled once, then evaluated and sampled on any data."""

from __future__ import annotations

import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling import nuts
from opbayes.sampling.densities import SampledDensity, StatedDensity, flat
from opbayes.sampling.elements import Shape
from opbayes.sampling.graphs import Numbers, built_once, first_line, graph_work, holding, value_of
from opbayes.sampling.problems import Density, Problem, Start
from opbayes.sampling.runs import Run

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel
    from pymc import Model

    from opbayes.sampling.native import Bound, NativeModel

SWITCH = "OPBAYES_BACKEND"
_PROGRAMS: dict[Hashable, Program] = {}

# For holding the machine code against PyTensor
_TOLERANCE = 1e-7
_DISTANCES = (0.1, 1, 1, 3, 3)
_NUDGES = 1e-12 * np.array([-2.3, -1, 1, 3.7])


class Program:
    def __init__(self, build: Callable[[], Model]) -> None:
        self._build = build
        self._public: dict[tuple[Shape, ...], CompiledModel] = {}
        self._checked: set[Hashable] = set()
        self._obstacle: str | None = None  # why the machine code is not used; for good, once it is set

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
        """The model translated straight to machine code; None if it cannot be."""
        graphs = self._sampled
        with self._guard("the translation to machine code"):
            from opbayes.sampling.native import NativeModel, Unsupported

            try:
                return NativeModel(graphs)
            except Unsupported as error:
                self._obstacle = f"the model uses {error}, which is not translated to machine code"
        return None

    def log_density(self, points: Mapping[str, Array], numbers: Numbers) -> Array:
        """The joint log density, without Jacobians. Each free variable's values have a leading axis of points."""
        return self._stated(points, numbers)

    def sample(self, numbers: Numbers, start: Start | None, settings: nuts.Settings) -> Run:
        """NUTS on the model with these numbers, from `start` or else from around PyMC's initial point."""
        forced, problem = _numba_is_forced(), Problem(self._sampled, numbers, start)
        if not forced and (native := self.native) is not None and self._obstacle is None:
            with self._guard("the run on machine code"):
                bound = native.bind(numbers, problem.layout, problem.shapes)
                self._check(bound, problem)
                return nuts.run_raw(bound.for_nutpie(problem.start(bound.log_density)), settings, problem.shapes)
        fallback = _sentence(f"{SWITCH} asks for it" if forced else self._obstacle)
        return nuts.run_public(self._through_numba(problem), settings, list(problem.shapes), fallback)

    def _check(self, bound: Bound, problem: Problem) -> None:
        """Hold the machine code against PyTensor's own evaluation of the same model.

        At one point for any data; at several more when an axis is first empty, of one element, or longer.
        """
        points, kind = [problem.anchor], tuple(min(size, 2) for array in bound.arrays for size in array.shape)
        if kind not in self._checked:
            rng = np.random.default_rng(0)
            points += [problem.anchor + distance * rng.uniform(-1, 1, problem.anchor.size) for distance in _DISTANCES]
        slopes = [f"the gradient in {name}" for name in _each(problem.shapes, problem.layout.shapes)]
        densities = _as_numbers(bound.log_density), _as_numbers(problem.log_density)
        _hold(*densities, points, ["the log density", *slopes])
        _hold(bound.expand, lambda x: flat(problem.expand(x)), points, _each(problem.shapes, problem.shapes.values()))
        self._checked.add(kind)

    @contextmanager
    def _guard(self, step: str) -> Iterator[None]:
        """Give up the machine code, with a warning, if this step fails in any way."""
        try:
            yield
        except BaseException as error:
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # as Rust's are called
                raise
            failure = f"{step} failed ({type(error).__name__}: {first_line(error)})"
            self._obstacle = str(error) if isinstance(error, _Mismatch) else failure
            warnings.warn(_sentence(self._obstacle), RuntimeWarning, stacklevel=3)

    def _through_numba(self, problem: Problem) -> CompiledModel:
        """nutpie fixes the shapes of the unknowns and the Deterministics, so each set of them is compiled anew."""
        data, shapes = self._sampled.data, tuple(problem.shapes.values())
        with graph_work():
            import nutpie

            if shapes not in self._public:
                with holding(data, problem.numbers):
                    self._public[shapes] = nutpie.compile_pymc_model(self.model)
        compiled = self._public[shapes]
        for variable in data:
            with suppress(KeyError):  # data that the compiled functions do not read
                compiled = compiled.with_data(**{str(variable.name): value_of(variable, problem.numbers)})
        with suppress(TypeError):  # should nutpie rename this field, its own starts serve
            compiled = dataclasses.replace(compiled, initial_point_func=problem.start(problem.log_density))
        return compiled


def shared(structure: Hashable, build: Callable[[], Model]) -> Program:
    """The process's one program for this structure."""
    return _PROGRAMS.setdefault(structure, Program(build))


def _numba_is_forced() -> bool:
    choice = os.environ.get(SWITCH, "").strip().lower()
    if choice not in ("", "llvm", "numba"):
        raise InputError(f"the environment variable {SWITCH} must be llvm or numba, not {os.environ[SWITCH]!r}")
    return choice == "numba"


def _sentence(reason: str | None) -> str:
    return f"NUTS ran through nutpie's public route (Numba), because {reason}."


def _each(names: Iterable[str], shapes: Iterable[Shape]) -> list[str]:
    """Each name, once for each element of its array."""
    return [name for name, shape in zip(names, shapes, strict=False) for _ in range(math.prod(shape))]


class _Mismatch(Exception):
    """The machine code and PyTensor disagree."""


def _as_numbers(density: Density) -> Callable[[Array], Array]:
    """The log density and then its gradient; all NaN where any is not finite, since NUTS rejects such a point."""

    def numbers(point: Array) -> Array:
        values = np.append(*density(point))
        return values if np.isfinite(values).all() else np.full(values.size, np.nan)

    return numbers


def _hold(
    ours: Callable[[Array], Array], theirs: Callable[[Array], Array], points: Iterable[Array], labels: list[str]
) -> None:
    """Raise `_Mismatch` unless the two give the same numbers, which `labels` names, at each point."""
    for point in points:
        found = ours(point)
        try:
            expected = theirs(point)
        except InputError:
            expected = np.full(found.size, np.nan)
        differs = ~np.isclose(found, expected, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
        if differs.any() and np.isfinite(expected[differs]).all():
            # Where large terms cancel, moving the point in its last digits shows how much of the result is rounding.
            with np.errstate(invalid="ignore"):
                rounding = np.ptp([theirs(point + nudge * (1 + np.abs(point))) for nudge in _NUDGES], axis=0)
                differs &= ~(np.abs(found - expected) <= 10 * rounding)
        if differs.any():
            at = int(np.argmax(differs))
            raise _Mismatch(
                f"the machine code gave {found[at]:.10g} for {labels[at]} where PyMC gives {expected[at]:.10g}"
            )
