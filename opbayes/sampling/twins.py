"""A compiled PyMC model with its numbers: its log density, and NUTS on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opbayes import domains
from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.sampling.programs import Program
from opbayes.sampling.runs import Run

_STATISTICS = {"diverging": "diverging", "energy": "energy", "depth": "tree_depth", "logp": "lp"}


@dataclass(frozen=True)
class Twin:
    """A program with its numbers. `names` maps each parameter to its name in the program."""

    program: Program
    numbers: dict[str, Array]
    names: dict[str, str]
    start: Callable[[int], Array] | None = None
    observed: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any) -> Twin:
        """Any PyMC model, with the data that it holds."""
        if not hasattr(model, "free_RVs"):
            raise InputError(f"expected a pm.Model, not {type(model).__name__}")
        if discrete := [variable.name for variable in model.free_RVs if "float" not in variable.dtype]:
            raise InputError(
                f"NUTS cannot sample the discrete {discrete[0]!r}; marginalise it, or bring your own draws"
            )
        if not model.free_RVs:
            raise InputError("the PyMC model has no unknown to sample")
        names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        return cls(Program(lambda: model), {}, dict(zip(names, names, strict=True)))

    @property
    def unknowns(self) -> set[str]:
        free = {variable.name for variable in self.program.model.free_RVs}
        return {name for name, inner in self.names.items() if inner in free}

    def log_density(self, points: Mapping[str, Array]) -> Array:
        """The joint log density, without Jacobians, at each point."""
        return self.program.log_density({self.names[name]: values for name, values in points.items()}, self.numbers)

    def sample(self, *, draws: int, chains: int, seed: int | None, tune: int, target_accept: float) -> Run:
        settings = {
            "draws": domains.whole("draws", draws, minimum=1),
            "chains": domains.whole("chains", chains, minimum=1),
            "tune": domains.whole("tune", tune, minimum=20),
            "target_accept": domains.probability("target_accept", target_accept),
            "seed": int(seed_sequence(seed).generate_state(1)[0]),
        }
        compiled = self.program.bind(self.numbers, self.start)
        import nutpie
        import pyarrow

        # A blocking call would swallow Ctrl-C and return the draws so far.
        sampler = nutpie.sample(compiled, **settings, progress_bar=False, blocking=False, return_raw_trace=True)
        try:
            values, statistics = sampler.wait().get_arrow_trace()
        except RuntimeError as error:
            raise NumericalError(f"NUTS could not run: {str(error).splitlines()[0]}") from error

        def stack(batches: Any, name: str) -> Any:
            return np.stack([_flat(pyarrow.array(batch.column(name))[tune:]) for batch in batches])

        shapes = {name: (chains, draws, *compiled.shapes[inner]) for name, inner in self.names.items()}
        return Run(
            {name: stack(values, inner).reshape(shapes[name]) for name, inner in self.names.items()},
            {ours: stack(statistics, theirs) for theirs, ours in _STATISTICS.items()},
            self.observed,
        )


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    return np.random.SeedSequence(None if seed is None else domains.whole("seed", seed))


def _flat(column: Any) -> Any:
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(zero_copy_only=False)
