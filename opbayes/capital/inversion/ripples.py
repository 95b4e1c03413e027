"""Fine staircases under a cover, which a short series would not notice.

A year of atoms and small losses has no large loss of a smooth law to blur it, however far out it lies.
"""

from __future__ import annotations

import math

import numpy as np

from opbayes.capital.sizes import Sizes
from opbayes.domains import Array

_BINS, _AT, _TILT = 256, 64, 12.0
_SMALL = 2  # a loss is small up to this many times the typical one


class Staircases:
    """Judged at a few values of the severity's parameters, with a Poisson count."""

    def __init__(self, sizes: Sizes, count: float) -> None:
        self._sizes, self._count = sizes, count
        self._weights, self._values = sizes.coarse_values()
        self._rule = sizes.parameters.coarse()
        with np.errstate(all="ignore"):
            above = np.exp(sizes.whole.log_sf(np.zeros((1, 1)), self._values))
            self._typical = float(np.ravel(sizes.whole.isf(above / 2, self._values))[self._weights.argmax()])
        self._units = [self._typical, _rounding(sizes.small_losses.losses) if sizes.share else 0.0]
        self._last = math.nan, 0.0

    def at(self, x: float) -> list[tuple[float, float]]:
        """For each staircase, how many steps lie below x, and how far they can move a quantile."""
        counts = [x / unit for unit in self._units if 1e-7 * x < unit < x]
        if counts and x != self._last[0]:
            self._last = x, self._unblurred(x)
        return [(steps, 0.5 * self._last[1] / steps) for steps in counts]

    def _unblurred(self, x: float) -> float:
        """The share of such years among those whose loss is about x, on a coarse lattice."""
        edges, sizes = (np.arange(_BINS) + 0.5) * x / _AT, self._sizes
        large = np.maximum(np.append(0, edges), _SMALL * self._typical)
        smooth = -sizes.mean_share * np.diff(sizes.between_atoms(large, self._rule, sizes.atom_masses(self._rule)))
        with np.errstate(all="ignore"):
            masses = -np.diff(np.exp(sizes.whole.log_sf(edges[None], self._values)), prepend=1)
        sharp, whole = self._density(masses - smooth), self._density(masses)
        return min(max(sharp, 0) / whole, 1.0) if whole > 1e-12 else 0.0

    def _density(self, masses: Array) -> float:
        tilt = np.exp(-_TILT * np.arange(_BINS) / _BINS)
        years = np.fft.irfft(np.exp(self._count * (np.fft.rfft(masses * tilt) - 1))) / tilt
        return float(self._weights @ years[:, _AT - 3 : _AT + 4].sum(axis=1))


def _rounding(losses: Array) -> float:
    """The largest amount that all these are whole multiples of, if it has a few digits; else 0."""
    unit = 10.0 ** (math.floor(math.log10(losses.max())) - 6)
    multiples = np.rint(losses / unit)
    return (
        unit * int(np.gcd.reduce(multiples.astype(np.int64))) if np.allclose(multiples, losses / unit, 0, 1e-3) else 0
    )
