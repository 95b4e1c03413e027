"""A model with one set of data, as PyTensor evaluates it: what any compiled form of it is held against.

It also finds the points from which NUTS can start. nutpie is given no others: when it finds none, its threads outlive
the error.
"""

from collections.abc import Callable, Iterator

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.sampling.densities import SampledDensity
from opbayes.sampling.graphs import Numbers

Start = Callable[[int], Array]
"""Maps a seed to a flat point in PyMC's unconstrained coordinates."""
Density = Callable[[Array], tuple[float, Array]]

_PROPOSALS, _DIRECTIONS = 8, 10
_RADII = 2.0 ** np.concatenate([np.arange(-6, 0, 2), np.arange(8), np.arange(8, 52, 2)])
_HALVINGS = 12


class Problem:
    """`anchor` is a point that NUTS can start from. `shapes` has those of the free variables and Deterministics."""

    def __init__(self, graphs: SampledDensity, numbers: Numbers, propose: Start | None) -> None:
        self._graphs, self.numbers = graphs, numbers
        self._densities: dict[bytes, tuple[float, Array]] = {}
        self.layout = graphs.layout(numbers, centred=propose is None)
        self._propose = propose or self._near_centre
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
        """The proposals, each drawn towards the anchor until `density`, a form of this problem's, is usable there."""

        def start(seed: int) -> Array:
            point = self._propose(seed)
            for _ in range(_HALVINGS):
                if _usable(density, point):
                    return point
                point = (point + self.anchor) / 2
            return self.anchor

        return start

    def _near_centre(self, seed: int) -> Array:
        return self.layout.centre + np.random.default_rng(seed).uniform(-1, 1, self.layout.centre.size)

    def _candidates(self) -> Iterator[Array]:
        """The proposals, and then points ever further from the centre. Data can rule out all that is near it."""
        yield from map(self._propose, range(_PROPOSALS))
        middle, rng = self._graphs.layout(self.numbers).centre, np.random.default_rng(0)
        yield middle
        for radius in _RADII:
            spread = rng.uniform(-1, 1, (_DIRECTIONS, middle.size))
            yield from middle + radius * np.vstack([1 + spread[0] / 4, -1 + spread[1] / 4, spread[2:]])

    def _find_anchor(self) -> Array:
        for point in self._candidates():
            if _usable(self.log_density, point):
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


def _usable(density: Density, point: Array) -> bool:
    """nutpie scales its first steps by the gradient, and refuses one that holds a zero."""
    try:
        logp, gradient = density(point)
    except InputError:
        return False
    return bool(np.isfinite(logp) and np.isfinite(gradient).all() and gradient.all())
