"""Posteriors of up to twelve unknowns, by adaptive importance sampling at Sobol points.

A point θ drawn from a proposal q has the weight prior(θ) × likelihood(θ) / q(θ). The mean weight is the marginal
likelihood. q is a mixture of Student t laws in unbounded coordinates, refitted to its own weights,
with the priors mixed in: that bounds the weights, and finds a second mode (Hesterberg 1995).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions import Distribution
from opbayes.distributions.axis import Axis, log_joint
from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.inference.points import FEWEST_POINTS, Points, sobol, standard_error, tempered
from opbayes.inference.posterior import LogLikelihood, Posterior
from opbayes.inference.proposal import Proposal
from opbayes.inference.weighted_marginal import WeightedMarginal, pareto_k

MOST_UNKNOWNS = 12
LEAST_EFFECTIVE_SIZE, MOST_PARETO_K = 2000, 0.7
"""Weights that are worth fewer points, or have a heavier tail (Vehtari and others 2024), give no figure."""

_WANTED_EFFECTIVE_SIZE, _MOST_POINTS = 25_000, 4 * FEWEST_POINTS
_HARMLESS_WEIGHT = 1e-3  # where no point has more than this share, the shape of the weights' tail does not matter
_PILOT_SIZE, _PILOT_WORTH, _MOST_PILOTS, _MOST_ROUNDS = 2048, 250, 120, 6
_EVEN_ENOUGH = 0.3  # the effective share of a pilot's points at which no more components are tried
_MOST_COMPONENTS, _PRIORS = 8, 1 / 16  # the priors' share of the proposal
_BATCH = 8192


class ImportancePosterior(Posterior):
    """Deterministic, since its Sobol points are fixed. Raises `NumericalError` where the weights cannot be trusted."""

    method = "weighted points"
    points: Points

    def __init__(
        self, priors: Mapping[str, Distribution], log_likelihood: LogLikelihood, size: int = FEWEST_POINTS
    ) -> None:
        """`size` is that of a replicate at first."""
        self._state(priors, log_likelihood)
        self._axes = {name: Axis(*prior.support()) for name, prior in priors.items()}
        self._marginals: dict[str, WeightedMarginal] = {}
        with np.errstate(all="ignore"):
            proposal, wanted = self._adapt(), _WANTED_EFFECTIVE_SIZE * size / FEWEST_POINTS
            for _ in range(_MOST_ROUNDS):
                self._t, log_weights = self._draw(proposal, sobol(size, len(self)))
                values = {name: axis.value(self._t[..., i]) for i, (name, axis) in enumerate(self._axes.items())}
                self.points = Points(values, special.softmax(log_weights, axis=1), proposal.shares.size)
                # A replicate's own weights sum to 1, which would hide one that has found a further mode.
                pooled = special.softmax(log_weights).ravel()
                self.effective_size, self.pareto_k = float(1 / (pooled @ pooled)), pareto_k(pooled)
                is_spiky = self.pareto_k > MOST_PARETO_K and pooled.max() > _HARMLESS_WEIGHT
                if not is_spiky and (self.effective_size >= wanted or size == _MOST_POINTS):
                    break
                if is_spiky or self.effective_size < _EVEN_ENOUGH / 4 * pooled.size:
                    proposal = self._refitted(log_weights.ravel())
                size = min(2 * size, _MOST_POINTS) if self.effective_size < wanted else size
        if is_spiky or not self.effective_size >= LEAST_EFFECTIVE_SIZE:
            raise self._refusal(
                f"its {pooled.size:,} weighted points are worth {self.effective_size:,.0f}, with a Pareto k of "
                f"{self.pareto_k:.2f}, where at least {LEAST_EFFECTIVE_SIZE:,} and at most {MOST_PARETO_K} are needed"
            )
        areas = special.logsumexp(log_weights, axis=1) - math.log(log_weights.shape[1])
        self.log_marginal_likelihood = float(special.logsumexp(areas) - math.log(areas.size))
        self.log_marginal_likelihood_error = float(standard_error(areas))

    def from_scores(self, z: ArrayLike, *, any_order: bool = False) -> dict[str, Array]:
        """Each result is one of the points, so the quantiles are only as fine as those lie."""
        z = self._checked_scores(z)
        return self.points.at(self.order[: z.shape[-1]], special.ndtr(z))

    def through_copula(self, z: Array) -> tuple[dict[str, Array], Array]:
        """A smooth map from rows of normal scores, by the marginals and a Gaussian copula; and the log weights, the
        posterior's density over that law's, which make it exact.
        """
        y = np.clip(z @ self._copula_root.T, -30, 30)
        values = {name: self._marginal(name).smoothly(column) for name, column in zip(self.order, y.T, strict=True)}
        with np.errstate(all="ignore"):
            copula = ((y**2).sum(axis=1) - (z**2).sum(axis=1)) / 2 - np.log(self._copula_root.diagonal()).sum()
            logs = self.logpdf(values) - copula - sum(self[name].logpdf(x) for name, x in values.items())
        return values, np.where(logs < np.inf, logs, -np.inf)

    @cached_property
    def _copula_root(self) -> Array:
        ranks = np.array([self[name].cdf(x) for name, x in self.rvs(FEWEST_POINTS, 0).items()])
        return np.asarray(np.linalg.cholesky(np.corrcoef(special.ndtri(np.clip(ranks, 1e-9, 1 - 1e-9)))), dtype=float)

    def error(self, name: str, figure: Callable[[Distribution], ArrayLike]) -> Any:
        return self._marginal(name).error(figure)[()]

    def nodes(self, count: int) -> tuple[dict[str, Array], Array, Array]:
        """As `Grid.nodes`, from the first replicates."""
        weights = self.points.weights[:4] / 4
        kept = weights > 1e-14
        values = {name: self.points.values[name][:4][kept] for name in self.order[:count]}
        return values, np.log(weights[kept]), self._depths[:4][kept]

    @cached_property
    def _depths(self) -> Array:
        found = self.logpdf(self.points.values)
        return np.asarray(found.max() - found)

    def _marginal(self, name: str) -> WeightedMarginal:
        if name not in self._marginals:
            t = self._t[..., self.order.index(name)]
            self._marginals[name] = WeightedMarginal(self.priors[name], t, self.points.weights)
        return self._marginals[name]

    def _adapt(self) -> Proposal:
        """From the priors to the posterior by flattened weights; then more components, while those are uneven."""
        proposal, count, found = None, 1, list[tuple[float, Proposal]]()
        for pilot in range(1, _MOST_PILOTS):
            size = _PILOT_SIZE * min(count, 4)
            t, log_weights = (x[0] for x in self._draw(proposal, sobol(size, len(self), replicates=1, seed=pilot)))
            if np.count_nonzero(log_weights > -np.inf) <= 2 * len(self):
                raise self._refusal("next to no draw from the priors has a likelihood that floating point can hold")
            weights, is_whole = tempered(log_weights, _PILOT_WORTH)
            if proposal is not None and (is_whole or found or pilot > _MOST_PILOTS // 2):
                even = special.softmax(log_weights)
                found.append((1 / (even @ even) / size, proposal))
                if len(found) % 3 == 0:
                    if found[-1][0] > _EVEN_ENOUGH or count == _MOST_COMPONENTS:
                        break
                    count *= 2
            proposal = Proposal.fitted(t, weights, count, 1 - _PRIORS)
        return max(found[-3:], key=lambda entry: entry[0])[1]

    def _refitted(self, log_weights: Array) -> Proposal:
        """Most of it follows the posterior, and the rest goes where the last proposal fell short of that."""
        t, levels = self._t.reshape(-1, len(self)), (np.arange(_BATCH) + 0.5) / _BATCH

        def fitted(power: float, count: int, share: float) -> Proposal:
            below = np.cumsum(tempered(power * log_weights, _PILOT_WORTH)[0])
            chosen, repeats = np.unique(np.searchsorted(below, levels), return_counts=True)
            return Proposal.fitted(t[chosen], repeats / _BATCH, count, share)

        return fitted(1, _MOST_COMPONENTS, 5 / 8) + fitted(4, 4, 3 / 8 - _PRIORS)

    def _draw(self, proposal: Proposal | None, uniforms: Array) -> tuple[Array, Array]:
        """Coordinates and log weights, by replicate and point."""
        t = uniforms.copy() if proposal is None else proposal.at(uniforms)
        rest = t[:, 0 if proposal is None else round((1 - _PRIORS) * t.shape[1]) :]
        for i, (name, axis) in enumerate(self._axes.items()):
            rest[..., i] = axis.coordinate(self.priors[name].from_score(special.ndtri(rest[..., i])))
        flat = t.reshape(-1, len(self))
        log_proposal = log_density_at(self.priors, lambda _: np.zeros(()), flat)
        if proposal is not None:
            log_proposal = special.logsumexp([log_proposal + math.log(_PRIORS), *proposal.log_densities(flat)], axis=0)
        log_weights = (log_density_at(self.priors, self.log_likelihood, flat) - log_proposal).reshape(t.shape[:2])
        limits = np.array([min(axis.limit, 1e50) for axis in self._axes.values()])
        return np.clip(t, -limits, limits), np.where(log_weights < np.inf, log_weights, -np.inf)

    def _refusal(self, cause: str) -> NumericalError:
        return NumericalError(
            f"the posterior of {', '.join(self.order)} cannot be trusted, so it gives no figure: {cause}. The sources "
            "may contradict each other, or leave a parameter free; narrow the vaguest priors, or give some as numbers"
        )


def log_density_at(priors: Mapping[str, Distribution], log_likelihood: LogLikelihood, t: Array) -> Array:
    """Of priors × likelihood, at each row of coordinates."""
    batches = np.array_split(t, math.ceil(len(t) / _BATCH))
    return np.concatenate([log_joint(priors, log_likelihood, dict(zip(priors, x.T, strict=True))) for x in batches])
