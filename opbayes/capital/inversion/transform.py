"""What the inversion needs to know of a cell at the frequencies of one period."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from opbayes.capital.inversion.steps import Steps
from opbayes.domains import Array, ComplexArray


@dataclass(frozen=True)
class Probe:
    """Turns a cell's transform at given parameters into the probability that the total exceeds `at`."""

    at: float
    with_others: ComplexArray  # the weights times the transform of the rest of the total
    weights: ComplexArray  # of the inversion at that point
    others_empty: float  # the probability that the rest has no loss
    keep: bool  # whether to keep the probabilities, or only the errors that they reveal
    hopeful: bool  # whether to estimate those errors, in place of bounding them


@dataclass(frozen=True)
class Transform:
    """Losses are capped a period above the start of the tail. `lone` figures cover the years with exactly one loss."""

    annual: ComplexArray  # E exp(−sL)
    lone: ComplexArray  # E[exp(−sL) − 1; N = 1]
    no_loss: float
    one_loss: float
    capped_mean: float  # of the annual loss, in periods
    lone_mean: float
    unresolved: float  # how far the annual loss may have moved, in periods
    lone_survival: Callable[[Array], Array]  # P(L > x, N = 1)
    fineness: tuple[int, ...]
    node_errors: Array  # in probability, by free parameter; 0 without a probe
    conditional: Array | None  # two rows: each node's weight, and the probe's answer there
    components: tuple[Transform, ...] = ()
    atoms: tuple[Steps, Steps] | None = None  # under a cover: within the period, of all years and of the lone ones

    @property
    def steps(self) -> Steps:
        return self.atoms[0] if self.atoms else Steps(np.zeros(1), np.array([self.no_loss]))

    @property
    def lone_steps(self) -> Steps:
        return self.atoms[1] if self.atoms else Steps(np.empty(0), np.empty(0))


def mixed(parts: Sequence[Transform], weights: Array) -> Transform:
    pairs = list(zip(weights.tolist(), parts, strict=True))
    averaged = ("annual", "lone", "no_loss", "one_loss", "capped_mean", "lone_mean", "unresolved")
    answers = [part.conditional * [[weight], [1]] for weight, part in pairs if part.conditional is not None]
    atoms = None
    if any(part.atoms for part in parts):
        atoms = Steps.weighted((w, p.steps) for w, p in pairs), Steps.weighted((w, p.lone_steps) for w, p in pairs)
    return Transform(
        **{name: weights @ np.array([getattr(part, name) for part in parts]) for name in averaged},
        lone_survival=lambda x: weights @ np.array([part.lone_survival(x) for part in parts]),
        fineness=tuple(n for part in parts for n in part.fineness),
        node_errors=np.concatenate([weight * part.node_errors for weight, part in pairs]),
        conditional=np.hstack(answers) if answers else None,
        components=tuple(parts),
        atoms=atoms,
    )
