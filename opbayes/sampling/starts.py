"""Points from which NUTS can start. nutpie is given no others: when it finds none, its threads outlive the error."""

from collections.abc import Callable, Iterator

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError

Start = Callable[[int], Array]
"""Maps a seed to a flat point in PyMC's unconstrained coordinates."""
Density = Callable[[Array], tuple[float, Array]]

_PROPOSALS, _DIRECTIONS = 8, 10
_RADII = 2.0 ** np.concatenate([np.arange(-6, 0, 2), np.arange(8), np.arange(8, 52, 2)])
_HALVINGS = 12


def around(centre: Array) -> Start:
    return lambda seed: centre + np.random.default_rng(seed).uniform(-1, 1, centre.size)


def usable(density: Density, point: Array) -> bool:
    """nutpie scales its first steps by the gradient, and refuses one that holds a zero."""
    try:
        logp, gradient = density(point)
    except InputError:
        return False
    return bool(np.isfinite(logp) and np.isfinite(gradient).all() and gradient.all())


def candidates(propose: Start, centre: Callable[[], Array]) -> Iterator[Array]:
    """The proposals, and then points ever further from the centre. Data can rule out all that is near it."""
    yield from map(propose, range(_PROPOSALS))
    middle, rng = centre(), np.random.default_rng(0)
    yield middle
    for radius in _RADII:
        spread = rng.uniform(-1, 1, (_DIRECTIONS, middle.size))
        yield from middle + radius * np.vstack([1 + spread[0] / 4, -1 + spread[1] / 4, spread[2:]])


def anchored(propose: Start, density: Density, anchor: Array) -> Start:
    """The proposals, each drawn towards a usable point until it is usable itself."""

    def start(seed: int) -> Array:
        point = propose(seed)
        for _ in range(_HALVINGS):
            if usable(density, point):
                return point
            point = (point + anchor) / 2
        return anchor

    return start
