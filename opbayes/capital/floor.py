"""A floor on posterior uncertainty: risk drifts, so capital should not trust a very narrow posterior.

log x becomes centre + shift + factor · (log x − centre), with the shift and factor that keep the mean and give the cv.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize

from opbayes.domains import Array
from opbayes.errors import InputError

_SCORES = np.linspace(-7, 7, 1401)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_WIDEST = 30.0  # stretched this far, a law that is still too narrow sits on its bounds


class Widenable(Protocol):
    """What is needed of a parameter's marginal posterior."""

    def mean(self) -> float: ...

    def std(self) -> float: ...

    def support(self) -> tuple[float, float]: ...

    def from_score(self, z: Array) -> Array: ...


@dataclass(frozen=True)
class Stretch:
    """Widens a parameter's law about its centre, in logs or linearly, and holds it within its bounds."""

    logarithmic: bool
    centre: float
    factor: float
    shift: float
    bounds: tuple[float, float]

    def __call__(self, x: Array) -> Array:
        with np.errstate(over="ignore", divide="ignore"):
            moved = self.centre + self.shift + self.factor * ((np.log(x) if self.logarithmic else x) - self.centre)
            return np.clip(np.exp(moved) if self.logarithmic else moved, *self.bounds)


def stretch_to_floor(name: str, law: Widenable, floor: float, logarithmic: bool) -> Stretch | None:
    """The stretch that keeps the law's mean and raises its cv (in logs) or sd to the floor. None if it is there."""
    mean = law.mean()
    wanted = floor * mean if logarithmic else floor
    if law.std() >= wanted:
        return None
    x = law.from_score(_SCORES)
    coordinate = np.log(x) if logarithmic else x
    centre = float(_WEIGHTS @ coordinate)
    spread = math.sqrt(_WEIGHTS @ (coordinate - centre) ** 2)
    if spread < 1e-13 * max(abs(centre), logarithmic, 1e-300):
        raise InputError(f"the posterior of {name} is too narrow to widen to the floor; fix {name} or widen its prior")

    def keeping_mean(width: float) -> Stretch:
        def shifted(shift: float) -> Stretch:
            return Stretch(logarithmic, centre, width / spread, shift, law.support())

        span = 1 + width * (1 + np.abs(coordinate - centre).max() / spread)
        return shifted(optimize.brentq(lambda shift: _WEIGHTS @ shifted(shift)(x) - mean, -span, span, xtol=1e-14))

    def shortfall(width: float) -> float:
        return wanted - math.sqrt(_WEIGHTS @ (keeping_mean(width)(x) - mean) ** 2)

    narrow, wide = spread, 1.1 * floor
    if shortfall(narrow) <= 0:
        return None
    while shortfall(wide) > 0:
        narrow, wide = wide, 2 * wide
        if wide > _WIDEST * floor:
            raise InputError(
                f"{name} cannot reach the floor of {floor:g} with its mean of {mean:.6g} and its bounds "
                f"{law.support()}; lower the floor or widen the bounds of its prior"
            )
    return keeping_mean(optimize.brentq(shortfall, narrow, wide, rtol=1e-10))
