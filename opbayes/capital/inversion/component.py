"""The Laplace transform of a year's losses from one severity, averaged over the parameters.

E exp(−sL) = Σ weight · G(ψ(s)) over the nodes, where G is the count's generating function and ψ(s) = E exp(−sX) is
the transform of one loss, both at that node.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special

from opbayes.capital.counts import AnnualCount
from opbayes.capital.inversion.panels import complex_exp
from opbayes.capital.inversion.ripples import Staircases
from opbayes.capital.inversion.steps import AtomYears, Steps
from opbayes.capital.inversion.transform import LossTransform, Probe, Transform
from opbayes.capital.nodes import IndependentNodes, Rule, pairs_within, quadrature_errors
from opbayes.capital.sizes import Sizes
from opbayes.domains import Array, Numbers, select
from opbayes.laws.spliced import SHARE

_BLOCK = 768  # frequencies at a time
_CHUNK = 16_384  # numbers at a time, to stay in the processor's cache


class Component:
    """A random number of random losses, whose parameters are drawn once for the year.

    A splice's share goes with the count's parameters, so that the tail's transform is computed once for all shares.
    """

    def __init__(self, counts: AnnualCount, sizes: Sizes) -> None:
        self.counts, self.sizes = counts, sizes
        self._by_count = counts.nodes if sizes.share is None else IndependentNodes(counts.nodes, sizes.share)
        self._split = len(self._by_count.free)
        self.dimensions = self._split + len(sizes.parameters.free)
        self._atom_years = AtomYears(counts, sizes) if sizes.atoms.size else None

    def any_loss(self) -> float:
        """P(L > 0). It is less than P(N > 0) where insurance leaves nothing of some losses."""
        if 0 not in self.sizes.atoms:
            return self.counts.any_loss
        (counts, sizes), zero = self._usual_rules(), np.zeros(1)
        left = self.sizes.tail_survival(zero, sizes).T
        if self.sizes.share is not None:
            share = counts.values[SHARE.name]
            left = share * left + (1 - share) * self.sizes.body_survival(zero)
        chances = -np.expm1(np.real(self.counts.log_pgf(-left, counts.values)))
        return min(float(counts.weights @ chances @ sizes.weights), 1.0)

    def steps(self) -> Steps:
        """The atoms of the annual loss that a cover makes."""
        if self._atom_years is None:
            return Steps(np.empty(0), np.empty(0))
        return self._atom_years.steps(*self._usual_rules(), math.inf)[0]

    def _usual_rules(self) -> tuple[Rule, Rule]:
        parameters = self.sizes.parameters
        return self._by_count.rule((2,) * self._split), parameters.rule((2,) * len(parameters.free))

    def node_counts(self, fineness: tuple[int, ...], radius: float) -> tuple[float, float]:
        by_count, by_size = fineness[: self._split], fineness[self._split :]
        return self._by_count.size(by_count, radius), self.sizes.parameters.size(by_size, radius)

    def left_out(self, radius: float) -> float:
        return float(special.chdtrc(self.dimensions, radius**2)) if self.dimensions else 0.0

    def rough_quantile(self, tail: float) -> tuple[float, float]:
        """At typical parameters: the ordinary losses' sum, and what a bad year adds to it."""
        law, count = self.sizes.whole, self._typical_count()
        p = _central(*self.sizes.coarse_values())
        with np.errstate(all="ignore"):
            largest = law.isf(tail / max(count, 2 * tail), p)
            first, second = (float(np.ravel(law.limited_moment(largest, order, p))[0]) for order in (1, 2))
        swing = -special.ndtri(tail) * math.sqrt(count * second) if 0 < second < math.inf else 0.0
        return count * first, max(float(np.ravel(largest)[0]), swing)

    def large_losses(self, x: Array) -> Array:
        """About how many losses above each x a year has, parameter uncertainty included."""
        by_count, by_size = self.counts.nodes.coarse(), self.sizes.parameters.coarse()
        count = float(by_count.weights @ np.ravel(self.counts.expected(by_count.values))) * self.sizes.mean_share
        return count * by_size.weights @ self.sizes.tail_survival(x, by_size)

    def ripples(self, x: float) -> list[tuple[float, float]]:
        """Nearly equal losses make a staircase. How many steps lie below x, and how far they can move a quantile."""
        size, spread, drift = self._loss_size
        steps = min(x / size, 1e100) if size > 0 else 1e100
        error = 0.5 * math.exp(-15 * steps * (spread**2 + steps * drift**2)) / max(steps, 1)
        return [(steps, error), *(self._staircases.at(x) if self.sizes.atoms.size else ())]

    @cached_property
    def _staircases(self) -> Staircases:
        return Staircases(self.sizes, self._typical_count())

    def _typical_count(self) -> float:
        rule = self.counts.nodes.coarse()
        return float(self.counts.expected(_central(rule.weights, rule.values)))

    @cached_property
    def _loss_size(self) -> tuple[float, float, float]:
        """The median loss, the relative spread of losses within a year, and that of the median between years."""
        weights, values = self.sizes.coarse_values()
        with np.errstate(all="ignore"):
            quantiles = self.sizes.whole.isf(np.array([[0.84, 0.5, 0.16]]), values)
            logs = np.log(np.clip(quantiles, 1e-300, 1e300))
        centre, spread = float(weights @ logs[:, 1]), float(weights @ (logs[:, 2] - logs[:, 0])) / 2
        if self.sizes.share is not None:  # however alike the body's losses are, the tail's blur the steps
            spread = max(spread, 0.3 * math.sqrt(self.sizes.mean_share))
        return math.exp(centre), spread, math.sqrt(weights @ (logs[:, 1] - centre) ** 2)

    def transform(
        self, period: float, terms: int, fineness: tuple[int, ...], radius: float, tail: float, probe: Probe | None
    ) -> Transform:
        """Over every pair of a node of the count and a node of the size."""
        counts = self._by_count.rule(fineness[: self._split], radius)
        sizes = self.sizes.parameters.rule(fineness[self._split :], radius)
        share, expected, no_loss, one_loss = self._by_node(counts)
        split = np.hstack([share, 1 - share])  # by node: a loss is in the tail, or in the body
        tail_count, body_count = counts.weights * expected @ split
        lone_tail, lone_body = counts.weights * one_loss @ split
        loss = self._one_loss(sizes, period, tail_count, tail)
        annual, lone = np.zeros((2, terms), dtype=np.complex128)
        conditional = np.zeros((counts.weights.size, sizes.weights.size))
        blocks = list(pairs_within(counts, sizes, radius, _CHUNK // min(terms, _BLOCK)))
        for block, large, small in loss.blocks(terms, _BLOCK):
            lone[block] = lone_tail * (sizes.weights @ large) + lone_body * small
            if probe is not None:
                inverse = probe.weights[block]
                one = share * (large @ inverse).real + (1 - share) * (small @ inverse).real
                conditional += inverse.real.sum() + probe.others_empty * one_loss[:, None] * one
            for chosen, part in blocks:
                weights, values = counts.weights[chosen] / counts.weights[chosen].sum(), select(counts.values, chosen)
                losses = large[None, part]
                if self.sizes.share is not None:
                    losses = share[chosen, :, None] * (losses - small) + small
                years = complex_exp(self.counts.log_pgf(losses.reshape(len(losses), -1), values))
                averaged = (weights @ years.view(np.float64)).view(np.complex128)
                annual[block] += sizes.weights[part] @ averaged.reshape(-1, small.size)
                if probe is not None:
                    paired = (years.reshape(-1, small.size) @ probe.with_others[block]).real.reshape(len(years), -1)
                    conditional[chosen[:, None], part] -= paired

        def lone_survival(x: Array) -> Array:
            return lone_tail * (sizes.weights @ self.sizes.tail_survival(x, sizes)) + lone_body * loss.in_body(x)

        node_errors = np.zeros(self.dimensions)
        if probe is not None:
            at = np.array([probe.at])
            exceeding = share * self.sizes.tail_survival(at, sizes).T + (1 - share) * loss.in_body(at)
            conditional += probe.others_empty * one_loss[:, None] * exceeding
            for chosen, part in (pair for pair in blocks if pair[0].size < counts.weights.size):
                known, weights = conditional[chosen[:, None], part], counts.weights[chosen]
                conditional[:, part] = weights @ known / weights.sum()
                conditional[chosen[:, None], part] = known
            node_errors = quadrature_errors(conditional, (counts, sizes), probe.hopeful or self.sizes.parameters.quick)
        tail_mean = float(sizes.weights @ loss.tail_means)
        return Transform(
            annual=annual,
            lone=lone,
            no_loss=float(counts.weights @ no_loss),
            one_loss=lone_tail + lone_body,
            capped_mean=tail_count * tail_mean + body_count * loss.body_mean,
            lone_mean=lone_tail * tail_mean + lone_body * loss.body_mean,
            unresolved=tail_count * loss.panels.unresolved,
            lone_survival=lone_survival,
            fineness=fineness,
            node_errors=node_errors,
            atoms=None if self._atom_years is None else self._atom_years.steps(counts, sizes, period),
        )

    def _by_node(self, counts: Rule) -> tuple[Array, Array, Array, Array]:
        """The tail's share as a column, the mean count, P(N = 0) and P(N = 1)."""
        ones = np.ones(counts.weights.size)
        none, one = (chance * ones for chance in self.counts.none_and_one(counts.values))
        share = counts.values.get(SHARE.name, 1.0) * ones[:, None]
        return share, np.ravel(self.counts.expected(counts.values)) * ones, none, one

    def _one_loss(self, sizes: Rule, period: float, tail_count: float, tail: float) -> LossTransform:
        depth = min(22 + math.ceil(math.log2(1 + tail_count)), 64)
        return LossTransform(self.sizes, sizes, period, depth, negligible=tail / max(tail_count, 1e-300))


def _central(weights: Array, values: dict[str, Numbers]) -> dict[str, Numbers]:
    return {name: np.ravel(value)[weights.argmax()] if np.ndim(value) else value for name, value in values.items()}
