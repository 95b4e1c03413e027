"""One cell's annual loss: a count of losses from one severity, or from one of several that is drawn for the year."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from opbayes.capital.counts import Counts
from opbayes.capital.cover.layers import Cover
from opbayes.capital.inversion.component import Component
from opbayes.capital.inversion.steps import Steps
from opbayes.capital.inversion.transform import Probe, Transform, mixed
from opbayes.capital.parameters import Parameters
from opbayes.capital.sizes import Sizes
from opbayes.models import AveragedSeverity, Frequency, Severity
from opbayes.models.averaging.average import components

Fineness = tuple[int, ...]

_FURTHER = np.exp(np.sinh(np.linspace(0, 4, 24)))  # how far parameter uncertainty may push a bad year's largest loss


class Compound:
    """`sizes` are the severities with their weights. A fineness lists the dimensions of each component in turn."""

    def __init__(self, counts: Counts, sizes: Sequence[tuple[float, Sizes]]) -> None:
        self.counts, self.sizes = counts, list(sizes)
        self.weights = np.array([weight for weight, _ in sizes]) / sum(weight for weight, _ in sizes)
        self.components = [Component(counts, one) for _, one in sizes]
        self.threshold = min(float(one.whole.threshold) for _, one in sizes)
        self.body_end = max(0.0 if one.share is None else float(one.model.tail_from) for _, one in sizes)
        self.has_atoms = any(one.atoms.size for _, one in sizes)
        self.dimensions = sum(component.dimensions for component in self.components)

    @classmethod
    def of(
        cls,
        frequency: Frequency,
        severity: Severity | AveragedSeverity,
        fixed: Mapping[str, float],
        floor: float | None,
        cover: Cover | None = None,
    ) -> Compound:
        sizes = [(weight, Sizes(model, fixed, floor, cover=cover)) for weight, model in components(severity)]
        return cls(Counts(Parameters(frequency, fixed, floor)), sizes)

    def under(self, cover: Cover | None) -> Compound:
        """The same losses under another cover."""
        return Compound(self.counts, [(weight, one.under(cover)) for weight, one in self.sizes])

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
