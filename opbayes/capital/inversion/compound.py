"""One cell's annual loss: a count of losses from one severity, or from one of several that is drawn for the year."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from opbayes.capital.counts import AnnualCount
from opbayes.capital.cover.layers import Cover
from opbayes.capital.inversion.component import Component
from opbayes.capital.inversion.paired import PairedComponent
from opbayes.capital.inversion.steps import Steps
from opbayes.capital.inversion.transform import Probe, Transform, mixed
from opbayes.capital.sizes import Sizes
from opbayes.laws.base import Pair

Fineness = tuple[int, ...]

NEGLIGIBLE_WEIGHT = 1e-11
"""Lighter pairs are left out: below the error allowed in the probability at the highest level."""

_FURTHER = np.exp(np.sinh(np.linspace(0, 4, 24)))  # how far parameter uncertainty may push a bad year's largest loss


class Compound:
    """Weighted counts and sizes. A fineness lists the dimensions of each component in turn."""

    def __init__(self, parts: Sequence[tuple[float, AnnualCount, Sizes]]) -> None:
        self.parts, self.sizes = list(parts), [sizes for *_, sizes in parts]
        self.weights = np.array([weight for weight, *_ in parts]) / sum(weight for weight, *_ in parts)
        self.components = [
            (PairedComponent if counts.parameters.is_sampled or sizes.parameters.is_sampled else Component)(
                counts, sizes
            )
            for _, counts, sizes in parts
        ]
        self.is_sampled = any(isinstance(component, PairedComponent) for component in self.components)
        self.threshold = min(float(one.whole.threshold) for one in self.sizes)
        self.body_end = max(0.0 if one.share is None else float(one.family.threshold) for one in self.sizes)
        self.has_atoms = any(one.atoms.size for one in self.sizes)
        self.dimensions = sum(component.dimensions for component in self.components)

    @classmethod
    def of(
        cls, pairs: Sequence[Pair], fixed: Mapping[str, float], floor: float | None, cover: Cover | None
    ) -> Compound:
        kept = [pair for pair in pairs if pair.weight > NEGLIGIBLE_WEIGHT]
        distinct = {id(pair.counts): pair for pair in kept}
        counts = {key: AnnualCount(pair.counts, pair.volume, fixed, floor) for key, pair in distinct.items()}
        return cls([(pair.weight, counts[id(pair.counts)], Sizes(pair.sizes, fixed, floor, cover)) for pair in kept])

    def under(self, cover: Cover | None) -> Compound:
        """The same losses under another cover."""
        return Compound([(weight, counts, sizes.under(cover)) for weight, counts, sizes in self.parts])

    @cached_property
    def mean_count(self) -> float:
        return float(self.weights @ [counts.mean() for _, counts, _ in self.parts])

    @cached_property
    def any_loss(self) -> float:
        """P(L > 0)."""
        each = [component.any_loss() for component in self.components]
        return each[0] if len(set(each)) == 1 else float(self.weights @ each)

    def steps(self) -> Steps:
        """The atoms that a cover makes."""
        return Steps.weighted(zip(self.weights.tolist(), (one.steps() for one in self.components), strict=True))

    def node_counts(self, fineness: Fineness, radius: float) -> list[tuple[float, float]]:
        """About how many nodes each component has for the count, and for the size of a loss."""
        return [component.node_counts(own, radius) for component, own in self._each(fineness)]

    def left_out(self, radius: float) -> float:
        """The probability of parameters beyond the radius."""
        return float(self.weights @ [component.left_out(radius) for component in self.components])

    def rough_quantile(self, tail: float) -> tuple[float, float]:
        """A first guess: the ordinary losses' sum at typical parameters, and what a bad year adds to it."""
        ordinary, bad = self.components[self.weights.argmax()].rough_quantile(tail)
        if self.dimensions and 0 < bad < 1e100:
            x = bad * _FURTHER
            rarity = self.weights @ np.array([component.large_losses(x) for component in self.components])
            bad = math.exp(np.interp(-math.log(tail), -np.log(np.maximum(rarity, 1e-300)), np.log(x)))
        return ordinary, bad

    def ripples(self, x: float) -> list[tuple[float, float]]:
        """See `Component.ripples`."""
        pairs = zip(self.weights, self.components, strict=True)
        return [(steps, weight * error) for weight, component in pairs for steps, error in component.ripples(x)]

    def transform(
        self,
        period: float,
        terms: int,
        fineness: Fineness,
        radius: float,
        tail: float,
        probe: Probe | None,
        earlier: Transform | None = None,
    ) -> Transform:
        """`tail` is the smallest probability that the caller needs relative accuracy in.

        `earlier` differs only in its fineness, so the components whose own has not changed are taken from it.
        """
        if len(self.components) == 1:
            return self.components[0].transform(period, terms, fineness, radius, tail, probe)
        parts = []
        for index, (component, own) in enumerate(self._each(fineness)):
            if earlier is not None and earlier.components[index].fineness == own:
                parts.append(earlier.components[index])
            else:
                needed = min(tail / self.weights[index], 0.5)
                parts.append(component.transform(period, terms, own, radius, needed, probe))
        return mixed(parts, self.weights)

    def _each(self, fineness: Fineness) -> Iterator[tuple[Component, Fineness]]:
        ends = np.cumsum([0, *(component.dimensions for component in self.components)])
        for component, (start, stop) in zip(self.components, pairwise(ends), strict=True):
            yield component, fineness[start:stop]
