"""A year's losses under a posterior of weighted points, each of which holds the parameters of both count and size.

P(L > x) = Σ weight · P(L > x | point). The replicates' spread is its error.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from opbayes.capital.cell_points import KEPT, cell_points
from opbayes.capital.counts import AnnualCount
from opbayes.capital.inversion.component import Component
from opbayes.capital.inversion.panels import complex_exp
from opbayes.capital.inversion.steps import Steps
from opbayes.capital.inversion.transform import Probe, Transform
from opbayes.capital.nodes import Rule
from opbayes.capital.sizes import Sizes
from opbayes.domains import Array
from opbayes.inference.points import ERROR_FACTOR, REPLICATES, standard_error
from opbayes.laws.spliced import SHARE

_BLOCK = 24  # frequencies at a time, to stay in the processor's cache


class PairedComponent(Component):
    """Its nodes are fixed, so its one dimension is never refined."""

    def __init__(self, counts: AnnualCount, sizes: Sizes) -> None:
        super().__init__(counts, sizes)
        self.dimensions = 1

    def any_loss(self) -> float:
        if 0 not in self.sizes.atoms:
            return self.counts.any_loss
        counts, sizes = self._rules
        left = np.exp(self.sizes.whole.log_sf(np.zeros((1, 1)), sizes.values))
        return min(float(counts.weights @ -np.expm1(np.real(self.counts.log_pgf(-left, counts.values)))[:, 0]), 1.0)

    def steps(self) -> Steps:
        return self._atom_years.steps(*self._rules, np.inf, paired=True)[0] if self._atom_years else super().steps()

    def node_counts(self, fineness: tuple[int, ...], radius: float) -> tuple[float, float]:
        return 1, REPLICATES * KEPT

    def left_out(self, radius: float) -> float:
        return 0.0

    def transform(
        self, period: float, terms: int, fineness: tuple[int, ...], radius: float, tail: float, probe: Probe | None
    ) -> Transform:
        counts, sizes = self._rules
        weights, (share, expected, no_loss, one_loss) = counts.weights, self._by_node(counts)
        loss = self._one_loss(sizes, period, tail_count := float(weights * expected @ share[:, 0]), tail)
        annual, lone = np.zeros((2, terms), dtype=np.complex128)
        conditional = np.zeros(weights.size)
        for block, large, small in loss.blocks(terms, _BLOCK):
            losses = large if self.sizes.share is None else share * (large - small) + small
            years = complex_exp(self.counts.log_pgf(losses, counts.values))
            annual[block], lone[block] = weights @ years, weights * one_loss @ losses
            if probe is not None:
                one = probe.others_empty * one_loss * (losses @ probe.weights[block]).real
                conditional += probe.weights[block].real.sum() + one - (years @ probe.with_others[block]).real

        def lone_by_node(x: Array) -> Array:
            return one_loss[:, None] * (share * self.sizes.tail_survival(x, sizes) + (1 - share) * loss.in_body(x))

        if probe is not None:
            conditional += probe.others_empty * lone_by_node(np.array([probe.at]))[:, 0]
        means = share[:, 0] * loss.tail_means + (1 - share[:, 0]) * loss.body_mean
        by_replicate = REPLICATES * (weights * conditional).reshape(REPLICATES, -1).sum(axis=1)
        return Transform(
            annual=annual,
            lone=lone,
            no_loss=float(weights @ no_loss),
            one_loss=float(weights @ one_loss),
            capped_mean=float(weights * expected @ means),
            lone_mean=float(weights * one_loss @ means),
            unresolved=tail_count * loss.panels.unresolved,
            lone_survival=lambda x: weights @ lone_by_node(x),
            fineness=fineness,
            node_errors=np.zeros(1),
            sampling_error=ERROR_FACTOR * float(standard_error(by_replicate)),
            atoms=None if self._atom_years is None else self._atom_years.steps(counts, sizes, period, paired=True),
        )

    @cached_property
    def _rules(self) -> tuple[Rule, Rule]:
        """The count's and the size's parameters at the points that are kept. Both hold a splice's share."""
        weights, of_counts, of_sizes = cell_points(self.counts, self.sizes)
        of_counts |= {name: x for name, x in of_sizes.items() if name == SHARE.name}
        return Rule((), np.array(True), weights, of_counts), Rule((), np.array(True), weights, of_sizes)
