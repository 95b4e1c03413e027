"""The draws of one sampler run, as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling import libraries
from opbayes.sampling.elements import Element, Labels, Shape, Variables, axis_labels

if TYPE_CHECKING:
    import arviz as az
    import xarray as xr


class DrawsGroup(NamedTuple):
    """The makings of an xarray dataset: each variable's dimensions and values, and each dimension's labels."""

    variables: dict[str, tuple[tuple[str, ...], Array]]
    coords: dict[str, ArrayLike]


@dataclass(frozen=True)
class Run:
    """`values` and `statistics` hold arrays of shape (chain, draw, ...).

    fallback: why NUTS ran through nutpie's public route, if it did.
    wall: an element whose draws reach a point where the likelihood drops to zero. NUTS calls each hit a divergence.
    """

    values: dict[str, Array]
    statistics: dict[str, Array] = field(default_factory=dict)
    observed: dict[str, Array] = field(default_factory=dict)
    labels: Mapping[str, Labels] = field(default_factory=dict)
    fallback: str | None = None
    wall: str | None = None

    @classmethod
    def of(cls, draws: Any, shapes: Mapping[str, Shape] | None = None) -> Run:
        """Read an ArviZ container, an xarray dataset, or a mapping from names to (chain, draw, ...) arrays.

        One chain needs no axis of its own, if the variable is a scalar or `shapes` has its shape.
        """
        if isinstance(draws, Run):
            return draws
        try:
            contained = hasattr(getattr(draws, "posterior", None), "data_vars")
            holder, stats = (draws.posterior, getattr(draws, "sample_stats", {})) if contained else (draws, {})
            names = holder.data_vars if hasattr(holder, "data_vars") else holder.keys()
            read = {str(name): _chain_first(holder[name], (shapes or {}).get(name, ())) for name in names}
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                "draws must be an ArviZ container, or map each parameter's name to numbers of shape (chain, draw, ...)"
            ) from error
        return cls(
            {name: values for name, (values, _) in read.items()},
            {"diverging": np.asarray(stats["diverging"])} if "diverging" in stats else {},
            labels={name: labels for name, (_, labels) in read.items() if labels},
        )

    @property
    def divergences(self) -> int | None:
        return int(self.statistics["diverging"].sum()) if "diverging" in self.statistics else None

    @property
    def variables(self) -> Variables:
        """All but the transformed copies."""
        shapes = {name: values.shape[2:] for name, values in self.values.items() if not name.endswith("__")}
        return Variables(shapes, self.labels, "the draws have")

    def at(self, element: Element) -> Array:
        """One number's draws, shape (chain, draw)."""
        elements_first = np.moveaxis(self.values[element.variable], (0, 1), (-2, -1))
        return np.ascontiguousarray(elements_first[element.index], dtype=np.float64)

    def scalars(self) -> dict[str, Array]:
        """Each number's draws, by its label."""
        variables = self.variables
        return {element.label: self.at(element) for name in variables.shapes for element in variables.elements(name)}

    def layout(self, log_likelihood: Mapping[str, Array] | None = None) -> dict[str, DrawsGroup]:
        """ArviZ's groups, as plain arrays."""
        sampled = {"posterior": self.values, "sample_stats": self.statistics, "log_likelihood": log_likelihood}
        groups = {name: self._group(arrays, ("chain", "draw")) for name, arrays in sampled.items() if arrays}
        if self.observed:
            groups["observed_data"] = self._group(self.observed, ())
        return groups

    def to_arviz(self, log_likelihood: Mapping[str, Array] | None = None) -> az.InferenceData:
        import xarray as xr

        return libraries.container({name: xr.Dataset(*group) for name, group in self.layout(log_likelihood).items()})

    def _group(self, arrays: Mapping[str, Array], leading: tuple[str, ...]) -> DrawsGroup:
        variables = {
            name: ((*leading, *(f"{name}_dim_{i}" for i in range(array.ndim - len(leading)))), array)
            for name, array in arrays.items()
        }
        positions = {
            dim: np.arange(size)
            for dims, array in variables.values()
            for dim, size in zip(dims, array.shape, strict=True)
        }
        labelled = {
            f"{name}_dim_{i}": list(axis)
            for name in arrays
            for i, axis in enumerate(self.labels.get(name, ()))
            if axis != axis_labels(None, len(axis))
        }
        return DrawsGroup(variables, {**positions, **labelled})


def _chain_first(values: xr.DataArray, shape: Shape) -> tuple[Array, Labels]:
    if {"chain", "draw"} <= set(getattr(values, "dims", ())):
        values = values.transpose("chain", "draw", ...)
        labels = tuple(axis_labels(values.indexes.get(dim), values.sizes[dim]) for dim in values.dims[2:])
        return np.asarray(values, dtype=float), labels
    array = np.asarray(values, dtype=float)
    return array[None] if array.ndim and array.shape[1:] == shape else np.atleast_2d(array), ()
