"""A model with one set of data, as PyTensor evaluates it: what any compiled form of it is held against."""

from __future__ import annotations

from dataclasses import dataclass

from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.sampling import starts
from opbayes.sampling.densities import Layout, SampledDensity, Shape
from opbayes.sampling.graphs import Numbers
from opbayes.sampling.starts import Density, Start


@dataclass(frozen=True)
class Problem:
    """`anchor` is a point that NUTS can start from. `shapes` has those of the free variables and Deterministics."""

    graphs: SampledDensity
    numbers: Numbers
    layout: Layout
    propose: Start
    anchor: Array
    shapes: dict[str, Shape]

    @classmethod
    def of(cls, graphs: SampledDensity, numbers: Numbers, propose: Start | None) -> Problem:
        def density(point: Array) -> tuple[float, Array]:
            return graphs.log_density(layout.split(point), numbers)

        layout = graphs.layout(numbers, centred=propose is None)
        propose = propose or starts.around(layout.centre)
        for point in starts.candidates(propose, lambda: graphs.layout(numbers).centre):
            if starts.usable(density, point):
                shapes = [value.shape for value in graphs.expand(layout.split(point), numbers)]
                return cls(graphs, numbers, layout, propose, point, dict(zip(graphs.names, shapes, strict=True)))
        density(propose(0))  # raises if the data does not fit the model
        if names := graphs.impossible(layout.split(propose(0)), numbers):
            raise NumericalError(
                f"NUTS found no point to start from: the log density of {', '.join(map(repr, names))} is not finite; "
                "check that the data is possible under the model, or give the unknowns an initval"
            )
        raise NumericalError(
            "NUTS found no point to start from: the gradient is zero or not finite wherever there is a density"
        )

    def log_density(self, point: Array) -> tuple[float, Array]:
        return self.graphs.log_density(self.layout.split(point), self.numbers)

    def expand(self, point: Array) -> list[Array]:
        return self.graphs.expand(self.layout.split(point), self.numbers)

    def start(self, density: Density) -> Start:
        """Starts at which `density`, a form of this problem's, is usable."""
        return starts.anchored(self.propose, density, self.anchor)
