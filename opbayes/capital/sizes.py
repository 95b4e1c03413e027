"""The size of one loss, as capital sees it: a tail with parameters, and perhaps a body of observed losses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

import numpy as np

from opbayes.capital.nodes import Rule
from opbayes.capital.parameters import Parameters, Share
from opbayes.distributions.chebyshev import condense
from opbayes.distributions.quadrature.grid import Grid
from opbayes.domains import Array, Numbers
from opbayes.models import Severity, SplicedSeverity
from opbayes.models.parameters import Values

_CHUNK = 131_072  # numbers at a time, to stay in the processor's cache
_MOST_ATOMS = 4096


class SizeLaw(Protocol):
    """The law of one loss given the parameters. See `Severity`."""

    @property
    def threshold(self) -> float: ...

    def log_sf(self, x: Numbers, p: Values) -> Array: ...

    def isf(self, q: Numbers, p: Values) -> Array: ...

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array: ...


class Sizes:
    """`whole` is the law of any loss, and `tail` that of one which the family describes. Unspliced, they are one."""

    def __init__(
        self, model: Severity, fixed: Mapping[str, float], floor: float | None, grid: Grid | None = None
    ) -> None:
        self.model, self.parameters = model, Parameters(model.tail, fixed, floor, grid)
        self.whole: SizeLaw = model
        self.tail: SizeLaw = model.tail
        self.share = Share(model, fixed) if isinstance(model, SplicedSeverity) else None

    def means(self) -> dict[str, float]:
        share = {Share.NAME: self.share.mean()} if self.share and self.share.free else {}
        return share | self.parameters.means()

    @property
    def mean_share(self) -> float:
        return self.share.mean() if self.share else 1.0

    @cached_property
    def body(self) -> tuple[Array, Array]:
        """The amounts in the body, in rising order, and their probabilities. Very many are condensed in their logs."""
        assert isinstance(self.model, SplicedSeverity)
        losses = self.model.body.losses
        amounts, repeats = np.unique(losses, return_counts=True)
        if amounts.size <= _MOST_ATOMS:
            return amounts, repeats / losses.size
        logs, weights = condense(np.log(losses), width=math.log(losses[-1] / losses[0]) * 18 / _MOST_ATOMS)
        return np.exp(logs), weights / losses.size

    def body_survival(self, x: Array) -> Array:
        assert isinstance(self.model, SplicedSeverity)
        return self.model.body.sf(x)

    def tail_survival(self, x: Array, rule: Rule) -> Array:
        """P(X > x) for a loss in the tail, by node and x."""
        result = np.empty((rule.weights.size, x.size))
        width = max(1, _CHUNK // rule.weights.size)
        with np.errstate(all="ignore"):
            for start in range(0, x.size, width):
                part = slice(start, start + width)
                result[:, part] = np.exp(self.tail.log_sf(x[None, part], rule.values))
        return result

    def coarse_values(self) -> tuple[Array, dict[str, Numbers]]:
        """A few nodes of all the parameters, with the share at its mean: their weights and their values."""
        rule = self.parameters.rule((0,) * len(self.parameters.free))
        return rule.weights, {**rule.values, Share.NAME: self.mean_share}
