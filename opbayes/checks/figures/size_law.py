"""The law of a loss that capital uses, against the integral of the twin's density of one loss."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from opbayes.audit import Held
from opbayes.checks.figures.laws import Place, places
from opbayes.checks.figures.line import Line
from opbayes.checks.likelihood import TwinLikelihood
from opbayes.domains import Array
from opbayes.models import Severity, SplicedSeverity

_LEVELS = np.array([1 - 1e-6, 0.999, 0.99, 0.9, 0.7, 0.5, 0.3, *np.geomspace(0.1, 1e-10, 10)])
_SURVIVAL, _QUANTILES, _MOMENTS = "Chance of a larger loss", "Quantiles of a loss", "Limited moments of a loss"
_MOST_BODY_POINTS = 20


def hold_size_law(model: Severity) -> Iterator[Held]:
    tail = model.tail
    twin = TwinLikelihood(tail.replace(losses=[tail.threshold or 1], experts=None))
    for values in places(model):
        with np.errstate(all="ignore"):
            law = _TwinLaw(tail, twin, Place(model, values))
            if law.x.size:
                yield from law.hold(tail, 1.0, np.empty(0))
                if isinstance(model, SplicedSeverity):
                    body = model.losses[model.losses < tail.threshold]
                    yield from law.hold(model, values["tail_share"], body if body.size else np.array([tail.threshold]))


class _TwinLaw:
    """The twin's law of a loss in the tail, at the amounts `x` that the family takes for its quantiles at `levels`."""

    def __init__(self, tail: Severity, twin: TwinLikelihood, place: Place) -> None:
        self._place, self._start = place, tail.threshold
        x = np.ravel(tail.isf(_LEVELS[None], place.columns))
        usable = ~((x > 1e100) | ((x >= self._start) & (x - self._start < 1e-7 * self._start + 1e-100)))
        self.x, self.levels = x[usable], _LEVELS[usable]
        self._line = Line(
            lambda at: twin.of(at[:, None], place.values),
            (self._start, math.inf),
            self.x,
            origin=0.0,
        )

    def hold(self, law: Severity, share: float, body: Array) -> Iterator[Held]:
        """`law` must be the twin's with probability `share`, and otherwise one of the `body`, each equally likely."""
        place, line, p = self._place, self._line, self._place.columns
        small = np.quantile(body, np.linspace(0, 1, _MOST_BODY_POINTS), method="lower") if body.size else np.empty(0)
        small = np.unique(np.append(small[small < self._start], self._start / 2)) if self._start else small
        x, area = np.concatenate([small, self.x, [np.inf]]), np.exp(line.log_area)
        labels, exact = [f"x = {amount:.6g}" for amount in x], np.zeros(small.size)
        of_each = (1 - share) / max(body.size, 1)
        above, error = (area * part for part in line.above(self.x))
        survival = share * np.append(exact + 1, above) + of_each * np.count_nonzero(body > x[:-1, None], axis=1)
        stated = np.exp(law.log_sf(x[None, :-1], p))
        yield place.hold("log_sf", _SURVIVAL, stated, survival, np.append(exact, error), labels)
        yield place.hold("log_sf", _SURVIVAL, 1.0, np.array([area]), line.errors[0].sum(), ["a loss of any size"])
        yield self._hold_quantiles(law, share, np.sort(body), above, error)
        for order in (1, 2):
            below, below_error = (area * part for part in line.below(self.x, order))
            whole, whole_error = area * line.parts[order].sum(), line.errors[order].sum()
            limited = np.concatenate([small**order, below + self.x**order * above, [whole]])
            errors = np.concatenate([exact, below_error + self.x**order * error, [whole_error]])
            found = share * limited + of_each * (np.minimum(body, x[:, None]) ** order).sum(axis=1)
            stated, words = law.limited_moment(x[None], order, p), [f"order {order} at {at}" for at in labels]
            yield place.hold("limited_moment", _MOMENTS, stated, found, errors, words)

    def _hold_quantiles(self, law: Severity, share: float, body: Array, above: Array, error: Array) -> Held:
        if not body.size:
            labels = [f"the chance of {amount:.6g} or more" for amount in self.x]
            above = np.where(self.x >= self._start, above, np.nan)
            return self._place.hold("isf", _QUANTILES, self.levels, above, error, labels)
        ranks = np.unique(np.linspace(0, body.size - 1, _MOST_BODY_POINTS).astype(int))
        levels = np.append(share * self.levels, share + (1 - share) * (1 - (ranks + 0.5) / body.size))
        stated, labels = law.isf(levels[None], self._place.columns), [f"the level {level:.6g}" for level in levels]
        return self._place.hold("isf", _QUANTILES, stated, np.append(self.x, body[ranks]), 0.0, labels)
