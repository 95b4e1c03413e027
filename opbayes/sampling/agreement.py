"""Hold machine code against PyTensor's own evaluation of the same model."""

from collections.abc import Callable, Iterable

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling.starts import Density

TOLERANCE = 1e-7
_DISTANCES = (0.1, 1, 1, 3, 3)
_NUDGES = 1e-12 * np.array([-2.3, -1, 1, 3.7])


class Mismatch(Exception):
    """The machine code and PyTensor disagree."""


def spread_around(anchor: Array) -> list[Array]:
    rng = np.random.default_rng(0)
    return [anchor + distance * rng.uniform(-1, 1, anchor.size) for distance in _DISTANCES]


def as_numbers(density: Density) -> Callable[[Array], Array]:
    """The log density and then its gradient; all NaN where any is not finite, since NUTS rejects such a point."""

    def numbers(point: Array) -> Array:
        values = np.append(*density(point))
        return values if np.isfinite(values).all() else np.full(values.size, np.nan)

    return numbers


def hold(
    ours: Callable[[Array], Array], theirs: Callable[[Array], Array], points: Iterable[Array], labels: list[str]
) -> None:
    """Raise `Mismatch` unless the two give the same numbers, which `labels` names, at each point."""
    for point in points:
        found = ours(point)
        try:
            expected = theirs(point)
        except InputError:
            expected = np.full(found.size, np.nan)
        differs = ~np.isclose(found, expected, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
        if differs.any() and np.isfinite(expected[differs]).all():
            # Where large terms cancel, moving the point in its last digits shows how much of the result is rounding.
            with np.errstate(invalid="ignore"):
                rounding = np.ptp([theirs(point + nudge * (1 + np.abs(point))) for nudge in _NUDGES], axis=0)
                differs &= ~(np.abs(found - expected) <= 10 * rounding)
        if differs.any():
            at = int(np.argmax(differs))
            raise Mismatch(
                f"the machine code gave {found[at]:.10g} for {labels[at]} where PyMC gives {expected[at]:.10g}"
            )
