"""The draws of one sampler run, as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling import libraries


@dataclass(frozen=True)
class Run:
    """`values` and `statistics` hold arrays of shape (chain, draw, ...)."""

    values: dict[str, Array]
    statistics: dict[str, Any] = field(default_factory=dict)
    observed: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, draws: Any) -> Run:
        """Read an ArviZ container, an xarray dataset, or a mapping from names to (chain, draw) or flat arrays."""
        if isinstance(draws, Run):
            return draws
        try:
            if (values := libraries.group(draws, "posterior")) is not None:
                stats = getattr(draws, "sample_stats", {})
                return cls(values, {"diverging": np.asarray(stats["diverging"])} if "diverging" in stats else {})
            return cls({str(name): _chain_first(draws[name]) for name in draws.keys()})  # noqa: SIM118
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                "draws must be an ArviZ container, or map each parameter's name to numbers of shape (chain, draw)"
            ) from error

    @property
    def divergences(self) -> int | None:
        return int(self.statistics["diverging"].sum()) if "diverging" in self.statistics else None

    def scalars(self) -> dict[str, Array]:
        """Each number's draws, shape (chain, draw). An array's elements are named as in "theta[0]"."""
        return {
            name + (f"[{', '.join(map(str, index))}]" if index else ""): np.asarray(values[(..., *index)], dtype=float)
            for name, values in self.values.items()
            for index in np.ndindex(values.shape[2:])
            if not name.endswith("__")  # a transformed copy
        }

    def groups(self, log_likelihood: Mapping[str, Array] | None = None) -> dict[str, Any]:
        """ArviZ's groups, as xarray datasets."""
        import xarray as xr

        def dataset(arrays: Mapping[str, Array], leading: tuple[str, ...]) -> Any:
            variables = {
                name: ((*leading, *(f"{name}_dim_{i}" for i in range(array.ndim - len(leading)))), array)
                for name, array in arrays.items()
            }
            sizes = {
                dim: size for dims, array in variables.values() for dim, size in zip(dims, array.shape, strict=True)
            }
            return xr.Dataset(variables, coords={dim: np.arange(size) for dim, size in sizes.items()})

        sampled = {"posterior": self.values, "sample_stats": self.statistics, "log_likelihood": log_likelihood}
        groups = {name: dataset(arrays, ("chain", "draw")) for name, arrays in sampled.items() if arrays}
        if self.observed:
            groups["observed_data"] = dataset(self.observed, ())
        return groups

    def to_arviz(self, log_likelihood: Mapping[str, Array] | None = None) -> Any:
        return libraries.container(self.groups(log_likelihood))


def _chain_first(values: Any) -> Array:
    if {"chain", "draw"} <= set(getattr(values, "dims", ())):
        values = values.transpose("chain", "draw", ...)
    return np.atleast_2d(np.asarray(values, dtype=float))
