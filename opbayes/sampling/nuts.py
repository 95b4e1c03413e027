"""Run nutpie's NUTS on a compiled model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.sampling.graphs import first_line
from opbayes.sampling.runs import Run

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel
    from pyarrow import RecordBatch

_STATISTICS = {"diverging": "diverging", "energy": "energy", "depth": "tree_depth", "logp": "lp"}


@dataclass(frozen=True)
class Settings:
    draws: int
    chains: int
    tune: int
    target_accept: float
    seed: int


def run_raw(compiled: CompiledModel, settings: Settings, shapes: Mapping[str, tuple[int, ...]]) -> Run:
    """Read nutpie's own tables, which are internal. Its conversion for ArviZ takes longer than a short run."""
    import nutpie
    import pyarrow

    # A blocking call would swallow Ctrl-C and return the draws so far.
    sampler = nutpie.sample(compiled, **asdict(settings), progress_bar=False, blocking=False, return_raw_trace=True)
    values, statistics = sampler.wait().get_arrow_trace()

    def stack(chains: list[RecordBatch], name: str, shape: tuple[int, ...] = ()) -> Array:
        columns = [pyarrow.array(chain.column(name))[settings.tune :] for chain in chains]
        arrays = [(c.flatten() if hasattr(c, "flatten") else c).to_numpy(zero_copy_only=False) for c in columns]
        return np.stack(arrays).reshape(settings.chains, settings.draws, *shape)

    return Run(
        {name: stack(values, name, shape) for name, shape in shapes.items()},
        {ours: stack(statistics, theirs) for theirs, ours in _STATISTICS.items()},
    )


def run_public(compiled: CompiledModel, settings: Settings, names: list[str], fallback: str) -> Run:
    """Use only what nutpie documents."""
    import nutpie

    try:
        draws = nutpie.sample(compiled, **asdict(settings), progress_bar=False, blocking=False).wait()
    except RuntimeError as error:
        raise NumericalError(f"NUTS could not run: {first_line(error)}") from error
    statistics = {ours: draws.sample_stats[theirs].to_numpy() for theirs, ours in _STATISTICS.items()}
    return Run({name: draws.posterior[name].to_numpy() for name in names}, statistics, fallback=fallback)
