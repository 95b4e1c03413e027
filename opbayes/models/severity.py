"""What the models of loss size share."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Distribution, LogNormal, Posterior
from opbayes.domains import Array, Numbers
from opbayes.models.base import Model
from opbayes.models.parameters import Values
from opbayes.sources.experts import Experts

WIDE_TAIL_INDEX = LogNormal(mu=math.log(2), sigma=0.75)
_LOSSES_AT_A_TIME = 64


class Severity(Model):
    """The sizes of the losses at or above a threshold. Subclass it for a family of your own; see the manual."""

    observed_name = "losses"

    def __init__(
        self,
        prior: Distribution,
        losses: ArrayLike = (),
        *,
        threshold: float = 0,
        experts: Experts | None = None,
        **others: object,
    ) -> None:
        """`others` are the declared parameters but for the main one, each a number or a prior."""
        losses, threshold = checked_losses(losses, threshold)
        self._setup(prior, experts, others, losses=losses, threshold=threshold)

    @property
    def losses(self) -> Array:
        return self.observations

    @property
    def threshold(self) -> float:
        return self._arguments["threshold"]

    @property
    def tail(self) -> Severity:
        """The model of the losses that the family describes: this one, unless it is spliced."""
        return self

    @property
    def tail_from(self) -> float:
        return self.tail.threshold

    def spliced(self, *, tail_from: float, tail_share: float | Distribution | None = None) -> Severity:
        """A model whose family, priors and experts describe only the losses from `tail_from` up.

        The smaller losses are the body, each equally likely. `tail_share` is the chance that a loss is in the tail:
        a number, or a prior, by default Beta(½, ½).
        """
        from opbayes.models.splice import from_rung  # a splice is itself a severity

        return from_rung(type(self), **self._arguments, tail_from=tail_from, tail_share=tail_share)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution] | None:
        """A wide prior for each parameter, for losses from `threshold` up with a median of about `typical`.

        The tail study and the comparison of families use them. None where the family cannot start there.
        """
        return None

    def update(self, losses: ArrayLike = (), *, experts: Experts | None = None) -> Self:
        """A new model with further losses, and further experts."""
        new = self.replace(losses=losses, experts=None)
        return self.replace(losses=np.append(self.losses, new.losses), experts=self._experts_with(experts))

    @abstractmethod
    def log_sf(self, x: Numbers, p: Values) -> Array:
        """log P(X > x)."""

    @abstractmethod
    def isf(self, q: Numbers, p: Values) -> Array:
        """The x with P(X > x) = q."""

    @abstractmethod
    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        """E[min(X, x)^order], for order 1 or 2; x may be infinite."""

    @abstractmethod
    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        """Why a loss has no finite mean under the posterior, and the remedy; None if it has one.

        The parameters named in `fixed` are left aside.
        """

    def _data_log_likelihood(self, p: Values) -> Array:
        """Some losses at a time, since a quadrature asks for very many parameter values at once."""
        if self.losses.size <= _LOSSES_AT_A_TIME:
            return super()._data_log_likelihood(p)
        return np.asarray(sum(batch.log_likelihood(p) for batch in self._batches))

    @cached_property
    def _batches(self) -> list[Self]:
        groups = np.array_split(self.losses, math.ceil(self.losses.size / _LOSSES_AT_A_TIME))
        return [self.replace(losses=group, experts=None) for group in groups]

    def _draw_observations(self, p: Values, rng: np.random.Generator) -> Array:
        with np.errstate(over="ignore"):
            return np.maximum(self.isf(1 - rng.random(self.losses.size), p), self.threshold)

    def _twin_data(self) -> dict[str, ArrayLike]:
        return {"losses_data": self.losses, "threshold": self.threshold}


def checked_losses(losses: ArrayLike, threshold: float) -> tuple[Array, float]:
    losses, threshold = domains.positive_array("losses", losses), domains.non_negative("threshold", threshold)
    rule = f"must be at or above the threshold {threshold:.15g}"
    domains.require_each("losses", losses, losses >= threshold, rule, "remove it or lower the threshold")
    return losses, threshold


def heavy_tail_cause(posterior: Posterior) -> str | None:
    """The cause of an infinite mean in a family with a tail index."""
    law = posterior["tail_index"]
    if law.support()[0] > 1:
        return None
    unresolved = posterior.method == "quadrature" and law.cdf(1) < 1e-15
    chance = "< 1e-15" if unresolved else f"= {law.cdf(1):.2g}"
    return (
        f"the tail index can be 1 or less, or arbitrarily close to 1 (P(tail index ≤ 1) {chance}), so a "
        "loss has no finite mean; truncate its prior above 1, for example with low = 1.1"
    )


def power_integral(exponent: Numbers, log_end: Numbers) -> Array:
    """∫ t^(exponent − 1) dt from 1 to exp(log_end), which may be infinite."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return np.where(exponent == 0, log_end, np.expm1(exponent * log_end) / exponent)
