"""A quadrature's marginals, and capital's map from normal scores, against importance sampling of the twin."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from opbayes.audit import TOLERANCE, WANTED, Held
from opbayes.capital.nodes import Nodes
from opbayes.checks.figures.importance import FARTHEST, SCRAMBLES, Gap, Sample, Sampler
from opbayes.checks.figures.printed import LEVEL_SCORES, LEVELS, Printed
from opbayes.domains import Array
from opbayes.verdicts import SAFETY_FACTOR

CHECK = "importance sampling of the twin"
SIZES = (512, 1024, 2048, 4096)
"""Points in each scramble. They are doubled until all figures agree and an error of `WANTED` would show in each."""

MAP_TOLERANCE = 1e-3
"""In normal scores. The map is a spline, and less exact than the marginals."""

_SMOOTHING = 0.5  # in normal scores. A sharp step at a quantile would cost Sobol points their accuracy
_MOST_STATISTICS = 50
_MOST_IN_SHELL = 2e-3  # of a moment, from the outermost score; with more, what lies beyond may matter


class SeveralUnknowns:
    """`capital` is capital's view of the unknowns that it uses."""

    def __init__(
        self, printed: Sequence[Printed], sampler: Sampler, capital: Nodes, false_alarm: float, note: str
    ) -> None:
        self._printed, self._capital, self._note = {one.name: one for one in printed}, capital, note
        chance = false_alarm / SAFETY_FACTOR / _MOST_STATISTICS / len(SIZES)
        self.t = -special.stdtrit(SCRAMBLES - 1, chance / 2)
        self.scales: dict[str, float] = {}
        for size in SIZES:
            self.sample = sampler.extend_to(size)
            self.comparisons = list(self._compare(self.sample))
            if not any(one.problem or (one.covered.smallest or 0) > WANTED for one in self.comparisons):
                break

    def _compare(self, sample: Sample) -> Iterator[Held]:
        with np.errstate(all="ignore"):
            weights = np.nan_to_num(special.softmax(sample.log_weights, axis=1))
            scores = self._scores(sample.values)
            steps = {name: _shifts(scores[name], weights) for name in scores}
            for name, printed in self._printed.items():
                yield from self._moments(printed, sample, weights)
                yield self._quantiles(printed, steps[name])
            yield from self._map(sample, weights, scores, steps)

    def _scores(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The normal scores that the stated marginals give these values."""
        found = {name: self._printed[name].law.cdf(np.nan_to_num(x)) for name, x in values.items()}
        return {name: special.ndtri(np.clip(p, 1e-15, 1 - 1e-15)) for name, p in found.items()}

    def _moments(self, printed: Printed, sample: Sample, weights: Array) -> Iterator[Held]:
        centre, unit = printed.quantiles[LEVELS.size // 2], printed.scale(math.inf)
        offsets = np.where(weights > 0, (sample.values[printed.name] - centre) / unit, 0)
        first, second = weights * offsets, weights * offsets * offsets
        means = first.sum(axis=1)
        sds = np.sqrt(second.sum(axis=1) - means**2)
        shell = np.abs(sample.scores).max(axis=-1) > FARTHEST - 1
        shares = [float(np.abs(part[shell]).sum() / np.abs(part).sum()) for part in (first, second)]
        scale = printed.scale(unit * sds.mean() if shares[1] <= _MOST_IN_SHELL else math.inf)
        self.scales[printed.name] = scale
        for figure, stated, found, share in zip(
            ("mean", "sd"), (printed.mean, printed.sd), (centre + unit * means, unit * sds), shares, strict=True
        ):
            if math.isinf(stated) or not share <= _MOST_IN_SHELL:
                yield printed.beyond(figure, "it rests on a tail beyond the reach of importance sampling")
                continue
            held = Gap.of((found - stated) / scale, TOLERANCE + 4 * share + 1e-14 * abs(centre) / scale, self.t)
            problem = None if held.worst is None else printed.mismatch(figure, stated, found.mean(), scale)
            yield printed.held(figure, CHECK, float(held.smallest), problem, self._note)

    def _quantiles(self, printed: Printed, shifts: Array) -> Held:
        """The marginal's cdf is held against the twin around each level, and the printed value against that cdf."""
        slopes, scale = printed.slopes(LEVEL_SCORES), self.scales[printed.name]
        own = self._scores({printed.name: printed.quantiles})[printed.name] - LEVEL_SCORES
        own = np.where(slopes > 1e-9 * np.abs(printed.quantiles) + 1e-140, own, 0)
        held, problem, doubt = Gap.of(shifts - own[:, None], TOLERANCE, self.t), None, None
        smallest = held.smallest * slopes / scale
        if (worst := held.worst) is not None:
            stated = printed.quantiles[worst]
            found = stated + held.gap[worst] * slopes[worst]
            problem = printed.mismatch(f"{LEVELS[worst]:g} quantile", stated, found, scale)
        elif not (at_median := smallest[LEVELS.size // 2]) <= WANTED:
            doubt = f"importance sampling could show a shift in {printed.name} only from {at_median:.2g} posterior sds"
        return printed.held("quantiles", CHECK, smallest.max(), problem, self._note, doubt)

    def _map(
        self, sample: Sample, weights: Array, scores: Mapping[str, Array], steps: Mapping[str, Array]
    ) -> Iterator[Held]:
        """Functions of the unknowns must have the same means under the map as under the twin."""
        free, normal = self._capital.free, special.softmax(sample.log_normal, axis=1)
        mapped = self._capital.at(sample.scores[..., : len(free)].reshape(-1, len(free)))
        mapped = {name: x.reshape(weights.shape) for name, x in mapped.items()}
        own, jointly = self._scores(mapped), None
        if len(free) > 1:
            twins, maps = self._dependence(sample.values, scores), self._dependence(mapped, own)
            held = Gap.of((twins * weights - maps * normal).sum(axis=-1), MAP_TOLERANCE, self.t)
            if (worst := held.worst) is not None:
                jointly = (
                    f"{' and '.join(free)} depend on each other otherwise in capital's map from normal scores than in "
                    f"the twin: a statistic is off by {abs(held.gap[worst]):.2g} (limit {held.limit[worst]:.2g})"
                )
        for name in free:
            printed, held = self._printed[name], Gap.of(steps[name] - _shifts(own[name], normal), MAP_TOLERANCE, self.t)
            in_sds = dataclasses.replace(held, gap=held.gap * printed.slopes(LEVEL_SCORES) / self.scales[name])
            problem = jointly
            if (worst := held.worst) is not None:
                problem = (
                    f"capital's map from normal scores puts the {LEVELS[worst]:g} quantile of {name} "
                    f"{abs(in_sds.gap[worst]):.2g} posterior sds from where the twin's density does"
                )
            smallest = (held.smallest * printed.slopes(LEVEL_SCORES))[1:-1].max() / self.scales[name]
            yield printed.held("map", CHECK, smallest, problem, self._note)

    def _dependence(self, values: Mapping[str, Array], scores: Mapping[str, Array]) -> Array:
        """Products of ranks; and functions of the second unknown's distance from its ridge along the first."""
        free, knots = self._capital.free, np.linspace(-5, 5, 201)
        grid = np.zeros((3, knots.size, len(free)))
        grid[..., 0], grid[..., 1] = knots, np.array([[-1], [0], [1]])
        ridge = self._capital.at(grid.reshape(-1, len(free)))[free[1]].reshape(3, -1)
        low, middle, high = (np.interp(scores[free[0]], knots, row) for row in ridge)
        across = special.ndtr(np.nan_to_num(2 * (values[free[1]] - middle) / (high - low))) - 0.5
        ranks = [special.ndtr(scores[name]) - 0.5 for name in free]
        pairs = [one * other for one, other in itertools.combinations(ranks, 2)]
        return np.array([across, 4 * across**2, 4 * across * ranks[0], *(4 * pair for pair in pairs)])


def _shifts(scores: Array, weights: Array) -> Array:
    """By level and scramble, how far the weighted scores lie above standard normal ones around that level's."""
    width, side = math.hypot(1, _SMOOTHING), np.where(LEVEL_SCORES > 0, 1, -1)
    beyond = [
        (weights * special.ndtr(s * (scores - z) / _SMOOTHING)).sum(axis=1)
        for s, z in zip(side, LEVEL_SCORES, strict=True)
    ]
    levels = np.abs(LEVEL_SCORES)[:, None] / width
    return (
        side[:, None]
        * (np.array(beyond) - special.ndtr(-levels))
        * width
        * math.sqrt(2 * math.pi)
        * np.exp(levels**2 / 2)
    )
