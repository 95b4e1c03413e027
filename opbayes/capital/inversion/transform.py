"""Laplace transforms at the frequencies of one period: of one loss at each node of its parameters, and of a year.

For a loss X from u up, E exp(−sX) − 1 = (exp(−su) − 1) − s · exp(−su) · ∫ exp(−st) P(X > u + t) dt.
Atoms are summed apart.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opbayes.capital.inversion.panels import Panels, complex_exp, frequencies
from opbayes.capital.inversion.steps import Steps
from opbayes.capital.nodes import Rule
from opbayes.capital.sizes import Sizes
from opbayes.domains import Array, ComplexArray, Numbers
from opbayes.errors import NumericalError

_CHUNK = 65_536  # numbers at a time, to stay in the processor's cache
_FARTHEST = 50  # in periods; the damping leaves nothing of a loss beyond that


@dataclass(frozen=True)
class Probe:
    """Turns a cell's transform at given parameters into the probability that the total exceeds `at`."""

    at: float
    with_others: ComplexArray  # the weights times the transform of the rest of the total
    weights: ComplexArray  # of the inversion at that point
    others_empty: float  # the probability that the rest has no loss
    hopeful: bool  # whether to estimate the nodes' errors, in place of bounding them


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
    sampling_error: float = 0.0  # in probability, where the nodes are weighted points; 0 without a probe
    components: tuple[Transform, ...] = ()
    atoms: tuple[Steps, Steps] | None = None  # under a cover: within the period, of all years and of the lone ones

    def __post_init__(self) -> None:
        if not np.isfinite(self.annual).all():
            raise NumericalError("the annual loss overflows for parameters that the posterior allows; narrow the prior")

    @property
    def steps(self) -> Steps:
        return self.atoms[0] if self.atoms else Steps(np.zeros(1), np.array([self.no_loss]))

    @property
    def lone_steps(self) -> Steps:
        return self.atoms[1] if self.atoms else Steps(np.empty(0), np.empty(0))


def mixed(parts: Sequence[Transform], weights: Array) -> Transform:
    pairs = list(zip(weights.tolist(), parts, strict=True))
    averaged = ("annual", "lone", "no_loss", "one_loss", "capped_mean", "lone_mean", "unresolved")
    atoms = None
    if any(part.atoms for part in parts):
        atoms = Steps.weighted((w, p.steps) for w, p in pairs), Steps.weighted((w, p.lone_steps) for w, p in pairs)
    return Transform(
        **{name: weights @ np.array([getattr(part, name) for part in parts]) for name in averaged},
        lone_survival=lambda x: weights @ np.array([part.lone_survival(x) for part in parts]),
        fineness=tuple(n for part in parts for n in part.fineness),
        node_errors=np.concatenate([weight * part.node_errors for weight, part in pairs]),
        sampling_error=sum(weight * part.sampling_error for weight, part in pairs),
        components=tuple(parts),
        atoms=atoms,
    )


class LossTransform:
    """Amounts are in periods. `tail_means` are by node, of a loss that is capped a period above the tail's start."""

    def __init__(self, sizes: Sizes, rule: Rule, period: float, depth: int, negligible: float) -> None:
        self._sizes, self._period, self._start = sizes, period, sizes.tail.threshold / period
        self._masses, self._places = sizes.atom_masses(rule), np.clip(sizes.atoms / period - self._start, 0, 1)
        self.panels = Panels.fit(
            lambda t: sizes.between_atoms(sizes.tail.threshold + period * t, rule, self._masses),
            rule.weights,
            depth,
            negligible,
            least_loss=min(self._start, 1),
        )
        self.tail_means = self._start + self.panels.areas() + self._masses @ self._places
        self.body_mean = 0.0 if sizes.share is None else float(np.dot(*sizes.body)) / period

    def blocks(self, terms: int, size: int) -> Iterator[tuple[slice, ComplexArray, ComplexArray]]:
        """Some frequencies at a time, with E exp(−sX) − 1 for a loss in the tail, by node, and for one in the body."""
        for start in range(0, terms, size):
            zeta = frequencies(start, stop := min(start + size, terms))
            delay = np.expm1(-zeta * min(self._start, _FARTHEST))
            large = delay - (1 + delay) * zeta * self.panels.transforms(start, stop)
            if self._places.size:
                large += (1 + delay) * (self._masses @ np.expm1(-np.outer(self._places, zeta)))
            yield slice(start, stop), large, self._body(zeta)

    def in_body(self, x: Array) -> Numbers:
        """P(X > x) for a loss in the body."""
        return 0.0 if self._sizes.share is None else self._sizes.body_survival(x)

    def _body(self, zeta: ComplexArray) -> ComplexArray:
        if self._sizes.share is None:
            return np.zeros_like(zeta)
        amounts, probabilities = self._sizes.body
        scaled, fastest = np.minimum(amounts / self._period, _FARTHEST), abs(zeta[-1])
        if fastest * scaled[-1] < 1:  # the power series keeps the digits that very many small losses need
            orders = np.arange(1, 20)
            moments = probabilities @ np.cumprod(np.outer(scaled * fastest, 1 / orders), axis=1)
            return np.polyval(np.append(moments[::-1], 0), -zeta / fastest)
        result = np.empty_like(zeta)
        for start in range(0, zeta.size, width := max(1, _CHUNK // scaled.size)):
            result[start : start + width] = complex_exp(-np.outer(zeta[start : start + width], scaled)) @ probabilities
        return result - 1
