"""A few dozen order statistics that stand for all losses, so that a replicate costs the same for any number."""

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array, Values
from opbayes.laws.base import SizeLaw

_RUNGS = 32


class Ladder:
    """Chosen losses from the largest down: dense in the tail, and evenly spaced in the body.

    `ranks` count from the largest, and `weights` say how many losses each stands for. A tied loss was rounded, so
    it is known only to lie between `least` and `most`.
    """

    def __init__(self, law: SizeLaw, losses: Array, rungs: int = _RUNGS) -> None:
        self._law, self.count = law, losses.size
        self.ranks = _ranks(self.count, rungs)
        self.weights = np.diff([0.5, *(self.ranks[1:] + self.ranks[:-1]) / 2, self.count + 0.5])
        self.exceedance = self.ranks / (self.count + 1)
        distinct, repeats = np.unique(losses, return_counts=True)
        places = np.searchsorted(np.cumsum(repeats), self.count - self.ranks + 1)
        self.losses = distinct[places]
        blur = np.where(repeats[places] > 1, _grain(distinct)[places], 0.0)
        self.least = np.maximum(self.losses - blur, np.maximum(self.losses / 10, law.threshold))
        self.most = self.losses + blur

    def uniform(self, size: int, rng: np.random.Generator) -> Array:
        """The exceedance probabilities at the ranks, exactly as in `count` independent losses."""
        sums = np.cumsum(rng.standard_gamma(np.diff([0, *self.ranks, self.count + 1]), (size, self.ranks.size + 1)), 1)
        return sums[:, :-1] / sums[:, -1:]

    def replicate(self, p: Values, size: int, rng: np.random.Generator) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(self._law.isf(self.uniform(size, rng), p), 1e-300, 1e300)

    def rung(self, exceedance: float) -> int:
        return int(np.abs(self.exceedance - exceedance).argmin())


def _ranks(count: int, rungs: int) -> NDArray[np.int_]:
    if count <= rungs:
        return np.arange(1, count + 1)
    half = rungs // 2
    body = (np.arange(half) + 0.5) / half * count + 0.5
    return np.unique(np.round([*np.geomspace(1, count / 4, half), *body]).astype(int))


def _grain(distinct: Array) -> Array:
    """The step to which each value may have been rounded: the smaller of the two nearest gaps."""
    if distinct.size == 1:
        return np.zeros(1)
    gaps = np.pad(np.diff(distinct), 1, mode="reflect")
    return np.minimum(gaps[:-1], gaps[1:])
