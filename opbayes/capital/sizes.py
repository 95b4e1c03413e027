"""The size of one loss, as capital sees it: a tail with parameters, and perhaps a body of observed losses."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from opbayes.capital.cover.layers import Cover, CoveredLaw
from opbayes.capital.nodes import Rule
from opbayes.capital.parameters import Parameters
from opbayes.distributions.chebyshev import condense
from opbayes.domains import Array, Numbers
from opbayes.laws.base import Fitted, SizeLaw
from opbayes.laws.spliced import SHARE, Body, SplicedLaw

_CHUNK = 131_072  # numbers at a time, to stay in the processor's cache
_MOST_ATOMS = 4096
_NO_BODY = Body(np.empty(0), 0.0)


class Sizes:
    """`whole` is the law of any loss, and `tail` that of one which the family describes. Unspliced, they are one.

    With a `cover`, these and the body are of what it leaves of a loss, and `atoms` are the amounts that it piles up on.
    """

    def __init__(
        self, fitted: Fitted[SizeLaw], fixed: Mapping[str, float], floor: float | None, cover: Cover | None = None
    ) -> None:
        self.fitted, law = fitted, fitted.law
        self.family, self.small_losses = (law.tail, law.body) if isinstance(law, SplicedLaw) else (law, _NO_BODY)
        self.parameters = Parameters.of(fitted, self.family.parameters, fixed, floor)
        self.share = None if self.family is law else Parameters.of(fitted, [SHARE], fixed, None)
        self._cover_with(cover)

    def _cover_with(self, cover: Cover | None) -> None:
        self.whole, self.tail = (
            law if cover is None else CoveredLaw(law, cover) for law in (self.fitted.law, self.family)
        )
        self.cover, self.bounded = cover, cover is not None and cover.bounded
        self.atoms = np.empty(0) if cover is None else cover.atoms(self.fitted.law.threshold)

    def under(self, cover: Cover | None) -> Sizes:
        """The same losses under another cover."""
        other = copy.copy(self)
        vars(other).pop("body", None)
        Sizes._cover_with(other, cover)
        return other

    def means(self) -> dict[str, float]:
        return (self.share.means() if self.share else {}) | self.parameters.means()

    @cached_property
    def mean_share(self) -> float:
        return (self.share.constants | self.share.means())[SHARE.name] if self.share else 1.0

    @cached_property
    def body(self) -> tuple[Array, Array]:
        """The amounts in the body, in rising order, and their probabilities. Very many are condensed in their logs."""
        losses = self.small_losses.losses
        if self.cover is None:
            amounts, repeats = _condensed(losses)
            return amounts, repeats / losses.size
        parts = []
        for chance, layers in self.cover.branches:
            on_atom = np.isin(left := layers(losses), self.atoms)
            parts += [np.array(_condensed(left[chosen])) * [[1], [chance]] for chosen in (on_atom, ~on_atom)]
        amounts, repeats = np.hstack(parts)
        amounts, index = np.unique(amounts, return_inverse=True)
        return amounts, np.bincount(index, repeats) / losses.size

    def body_survival(self, x: Array) -> Array:
        if self.cover is None:
            return self.small_losses.sf(x)
        sf = self.small_losses.sf
        return np.sum([chance * sf(layers.largest_loss(x)) for chance, layers in self.cover.branches], axis=0)

    def atom_masses(self, rule: Rule, share: Numbers = 1.0) -> Array:
        """P(X = atom), by node and atom, for a loss that is in the tail with the probability `share`."""
        if not isinstance(self.tail, CoveredLaw):
            return np.empty((rule.weights.size, 0))
        masses = self.tail.atom_masses(self.atoms, rule.values) * np.full((rule.weights.size, 1), share)
        if np.min(share) == 1:
            return masses
        return masses + (1 - share) * (self.body[1] @ (self.body[0][:, None] == self.atoms))

    def tail_survival(self, x: Array, rule: Rule) -> Array:
        """P(X > x) for a loss in the tail, by node and x."""
        result = np.empty((rule.weights.size, x.size))
        width = max(1, _CHUNK // rule.weights.size)
        with np.errstate(all="ignore"):
            for start in range(0, x.size, width):
                part = slice(start, start + width)
                result[:, part] = np.exp(self.tail.log_sf(x[None, part], rule.values))
        return result

    def between_atoms(self, x: Array, rule: Rule, masses: Array) -> Array:
        """P(X > x, and X is no atom) for a loss in the tail, which has no jumps. `masses` are the atoms'."""
        survival = self.tail_survival(x, rule)
        if not masses.size:
            return survival
        rest = survival - masses @ (x < self.atoms[:, None])
        return np.where(rest > 1e-14 * survival, rest, 0.0)

    def coarse_values(self) -> tuple[Array, dict[str, Numbers]]:
        """A few nodes of all the parameters, with the share at its mean: their weights and their values."""
        rule = self.parameters.coarse()
        return rule.weights, {**rule.values, SHARE.name: self.mean_share}


def _condensed(losses: Array) -> tuple[Array, Array]:
    """The distinct ones of some rising losses, or points that stand for them, and how many each stands for."""
    amounts, repeats = np.unique(losses, return_counts=True)
    if amounts.size <= _MOST_ATOMS:
        return amounts, repeats.astype(float)
    logs, weights = condense(np.log(losses), width=math.log(losses[-1] / losses[0]) * 18 / _MOST_ATOMS)
    return np.exp(logs), weights
