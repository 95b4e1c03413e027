"""The rank of the truth among one fit's draws."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.sampling.diagnostics import effective_size
from opbayes.sampling.runs import Run

RANKS = 100
LOG_LIKELIHOOD = "log likelihood"

LogLikelihood = Callable[[Mapping[str, Array]], Array]


@dataclass(frozen=True)
class Replicate:
    """One fit to simulated data: the ranks of the truth, or why there are none."""

    index: int
    truth: dict[str, float]
    ranks: dict[str, int] | None
    problem: str | None = None


@dataclass(frozen=True)
class Quantity:
    """Its draws have the shape (chain, draw)."""

    draws: Array
    truth: float

    @property
    def effective_size(self) -> float:
        """That of being below the median, which suits any tail."""
        below = self.draws < np.median(self.draws)
        return effective_size(below if below.any() else self.draws <= np.median(self.draws))

    def rank(self, rng: np.random.Generator, among: int = RANKS - 1) -> int:
        """From 0 to RANKS − 1, among evenly thinned draws. Ties, and a rank among fewer draws, are spread at random."""
        thinned = self.draws.flat[np.linspace(0, self.draws.size - 1, among).astype(int)]
        rank = int(np.sum(thinned < self.truth) + rng.integers(np.sum(thinned == self.truth) + 1))
        return rank if among == RANKS - 1 else int((rank + rng.random()) * RANKS / (among + 1))


def by_element(truth: Mapping[str, Array], like: Run) -> dict[str, float]:
    """Each number of the truth, under the label that it has in the run."""
    once = Run({name: np.asarray(value)[None, None] for name, value in truth.items()}, labels=like.labels)
    return {label: value.item() for label, value in once.scalars().items()}


def quantities(truth: Mapping[str, Array], run: Run, log_likelihood: LogLikelihood | None) -> dict[str, Quantity]:
    """Each element of the truth, and the log likelihood, which takes values with a leading axis of points."""
    draws = Run({name: run.values[name] for name in truth}, labels=run.labels).scalars()
    found = {label: Quantity(draws[label], value) for label, value in by_element(truth, run).items()}
    if log_likelihood is not None:
        # The truth goes through the same arithmetic as the draws, as their last element.
        points = {name: np.concatenate([*run.values[name], [value]]) for name, value in truth.items()}
        with np.errstate(all="ignore"):
            values = log_likelihood(points)
        found[LOG_LIKELIHOOD] = Quantity(values[:-1].reshape(next(iter(draws.values())).shape), values[-1])
    if not all(np.isfinite(each.draws).all() and np.isfinite(each.truth) for each in found.values()):
        raise NumericalError("a draw or its log likelihood is not finite")
    return found
