"""How well a severity predicts each loss from the others, where of a small loss only its smallness counts."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from opbayes.distributions.chebyshev import condense
from opbayes.domains import Array
from opbayes.inference.quadrature.grid import DEPTH
from opbayes.inference.solve import Quick
from opbayes.models.base import quick_posterior
from opbayes.models.severity import Severity, SplicedSeverity

_RIM, _MOST_ON_RIM = DEPTH - 10, 1e-4  # leaving out an outlier moves the posterior off its grid, and needs a refit
_LOSSES_AT_A_TIME = 256


def score(model: Severity, grid: Quick, top: float) -> float:
    """Σ log p(loss | the others, the opinions), with every loss below `top` censored. `grid` is that of the tail."""
    tail, left_out = model.tail, _LeftOut(model.tail, grid, top)
    large, repeats = np.unique(tail.losses[tail.losses >= top], return_counts=True)
    middle, weights, real = _stand_ins(tail.losses[tail.losses < top], tail.threshold)
    share, total = 1.0, 0.0
    with np.errstate(divide="ignore"):
        if isinstance(model, SplicedSeverity):
            share = _share_without(model, model.losses.argmax()) if tail.losses.size else 1.0
            if model.body.size:
                reaching = _share_without(model, model.losses.argmin()) * left_out.beyond_top
                total = model.body.size * float(np.log1p(-reaching))
        total += float(repeats @ (math.log(share) + left_out.predict(large, large.size)[0]))
        below_top = np.log1p(-np.minimum(share * left_out.predict(middle, real)[1], 1))
    return float(total + weights @ below_top) if np.isfinite(below_top).all() else -math.inf


def _share_without(model: SplicedSeverity, loss: np.intp) -> float:
    return model.replace(losses=np.delete(model.losses, loss)).mean_share()


def _stand_ins(losses: Array, threshold: float) -> tuple[Array, Array, int]:
    """Points and weights for a sum over the losses, and how many of the first points are losses themselves."""
    if losses.size <= _LOSSES_AT_A_TIME:
        return losses, np.ones(losses.size), losses.size
    ordered = np.sort(losses)
    origin = threshold - 1e-3 * (ordered[-1] - threshold or 1) if threshold else 0.0
    logs, weights = condense(np.log(ordered[1:] - origin), width=1.5)
    return np.append(ordered[0], np.maximum(origin + np.exp(logs), threshold)), np.append(1, weights), 1


class _LeftOut:
    """Predictions from the posterior without one loss, by reweighting the posterior with it."""

    def __init__(self, tail: Severity, grid: Quick, top: float) -> None:
        self._tail, self._top, self._evidence = tail, top, grid.log_marginal_likelihood
        values, self._log_weights, depths = grid.nodes(sum(name in tail.law_parameters for name in grid.order))
        self._p = {**tail.known, **{name: tail.declared[name].clip(x)[:, None] for name, x in values.items()}}
        self._on_rim = depths > _RIM
        self._beyond = np.exp(tail.log_sf(np.array([top]), self._p))[:, 0]
        self.beyond_top = min(float(np.exp(self._log_weights) @ self._beyond), 1.0)

    def predict(self, points: Array, real: int) -> tuple[Array, Array]:
        """Without a loss at each point: its log density, and the chance of a loss beyond the top."""
        log_density, beyond = np.empty((2, points.size))
        for start in range(0, points.size, _LOSSES_AT_A_TIME):
            part = slice(start, start + _LOSSES_AT_A_TIME)
            each = self._tail.loss_log_pdf(points[part], self._p)
            terms = self._log_weights[:, None] - np.maximum(each, -1e300)
            log_density[part] = -special.logsumexp(terms, axis=0)
            weights = np.exp(terms + log_density[part])
            beyond[part] = self._beyond @ weights
            for index in start + np.flatnonzero(weights[self._on_rim].sum(axis=0) > _MOST_ON_RIM):
                if index < real:
                    log_density[index], beyond[index] = self._refit(points[index])
        return log_density, beyond

    def _refit(self, loss: float) -> tuple[float, float]:
        rest = self._tail.replace(losses=np.delete(self._tail.losses, np.argmax(self._tail.losses == loss)))
        grid = quick_posterior(rest)
        return self._evidence - grid.log_marginal_likelihood, _LeftOut(rest, grid, self._top).beyond_top
