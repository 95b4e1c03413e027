"""A model with one set of data, as PyTensor evaluates it: what any compiled form of it is held against."""

from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.sampling import starts
from opbayes.sampling.densities import SampledDensity
from opbayes.sampling.graphs import Numbers
from opbayes.sampling.starts import Density, Start


class Problem:
    """`anchor` is a point that NUTS can start from. `shapes` has those of the free variables and Deterministics."""

    def __init__(self, graphs: SampledDensity, numbers: Numbers, propose: Start | None) -> None:
        self._graphs, self.numbers = graphs, numbers
        self._densities: dict[bytes, tuple[float, Array]] = {}
        self.layout = graphs.layout(numbers, centred=propose is None)
        self._propose = propose or starts.around(self.layout.centre)
        self.anchor = self._find_anchor()
        self.shapes = {name: value.shape for name, value in zip(graphs.names, self.expand(self.anchor), strict=True)}

    def log_density(self, point: Array) -> tuple[float, Array]:
        """Kept, since the search for a start and the check ask for the same point."""
        if (key := point.tobytes()) not in self._densities:
            self._densities[key] = self._graphs.log_density(self.layout.split(point), self.numbers)
        return self._densities[key]

    def expand(self, point: Array) -> list[Array]:
        return self._graphs.expand(self.layout.split(point), self.numbers)

    def start(self, density: Density) -> Start:
        """Starts at which `density`, a form of this problem's, is usable."""
        return starts.anchored(self._propose, density, self.anchor)

    def _find_anchor(self) -> Array:
        for point in starts.candidates(self._propose, lambda: self._graphs.layout(self.numbers).centre):
            if starts.usable(self.log_density, point):
                return point
        self.log_density(point := self._propose(0))  # raises if the data does not fit the model
        if names := self._graphs.impossible(self.layout.split(point), self.numbers):
            raise NumericalError(
                f"NUTS found no point to start from: the log density of {', '.join(map(repr, names))} is not finite; "
                "check that the data is possible under the model, or give the unknowns an initval"
            )
        raise NumericalError(
            "NUTS found no point to start from: the gradient is zero or not finite wherever there is a density"
        )
