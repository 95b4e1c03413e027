"""A severity whose family describes only the large losses, while the smaller ones stand for themselves."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Beta, Distribution, Posterior
from opbayes.distributions.posterior import IndependentPosterior
from opbayes.domains import Array, Numbers
from opbayes.errors import InputError
from opbayes.models import twin
from opbayes.models.body import Body, TailCount
from opbayes.models.parameters import Parameter, Values
from opbayes.models.severity import Severity, checked_losses
from opbayes.models.solution import Solution

SHARE = Parameter("tail_share", "share")
DEFAULT_SHARE = Beta(a=0.5, b=0.5)


class SplicedSeverity(Severity):
    """A loss is in the tail with probability `tail_share`, and is otherwise one of the observed smaller ones.

    `tail` is the family's model of the losses from `tail_from` up. Made by `severity.spliced(...)`.
    """

    body: Body
    count: TailCount
    _tail: Severity

    def __init__(
        self,
        family: type[Severity],
        *,
        tail_from: float,
        tail_share: float | Distribution | None = None,
        losses: ArrayLike = (),
        threshold: float = 0,
        **arguments: Any,
    ) -> None:
        losses, threshold = checked_losses(losses, threshold)
        if (tail_from := domains.finite("tail_from", tail_from)) <= threshold:
            raise InputError(
                f"tail_from ({tail_from:.15g}) cannot lie below the threshold ({threshold:.15g}), since smaller losses "
                "are not recorded; raise it, or leave it out"
            )
        share = checked_share(tail_share)
        tail = family(losses=losses[losses >= tail_from], threshold=tail_from, **arguments)
        stated = {"losses": losses, "threshold": threshold, "tail_from": tail_from, "tail_share": tail_share}
        vars(self).update(
            {name: getattr(tail, name) for name in ("family", "parameter", "opinion_law", "precision_key")},
            parameters=(SHARE, *tail.parameters),
            law_parameters=(SHARE.name, *tail.law_parameters),
            prior=tail.prior,
            experts=tail.experts,
            observations=losses,
            body=Body(losses[losses < tail_from], tail_from),
            count=TailCount(share, tail.losses.size, losses.size),
            _tail=tail,
            _priors=({SHARE.name: share} if isinstance(share, Distribution) else {}) | tail.priors,
            _known=({} if isinstance(share, Distribution) else {SHARE.name: share}) | tail.known,
            _spread=tail.experts.spread(tail.precision_key) if tail.experts else np.empty(0),
            _arguments={"family": family, **arguments, **stated},
        )

    @property
    def tail(self) -> Severity:
        return self._tail

    def spliced(self, *, tail_from: float, tail_share: float | Distribution | None = None) -> Severity:
        arguments: dict[str, Any] = {**self._arguments, "tail_from": tail_from, "tail_share": tail_share}
        return from_rung(**arguments)

    # The posterior

    @cached_property
    def solution(self) -> Solution:
        tail = self.tail.solution
        return Solution(IndependentPosterior(self.count.posterior, tail.posterior), tail.conjugate)

    def log_likelihood(self, values: Values) -> Array:
        return self.count.log_likelihood({**self._known, **values}[SHARE.name]) + self.tail.log_likelihood(values)

    def pointwise_log_likelihood(self, p: Values) -> Array:
        """Of a loss in the body, only that it is there."""
        share, in_tail = p[SHARE.name], self.losses >= self.tail_from
        raised = self.tail.replace(losses=np.maximum(self.losses, self.tail_from))
        return np.where(in_tail, np.log(share) + raised.pointwise_log_likelihood(p), np.log1p(-share))

    def maximum_likelihood(self) -> float | None:
        return self.tail.maximum_likelihood()

    def _cautions(self, posterior: Posterior) -> tuple[str, ...]:
        found = []
        if not self.body.size:
            found.append(f"no loss lies below tail_from, so a loss in the body is taken to be {self.tail_from:g}")
        if self.losses.size and not self.tail.losses.size:
            found.append(
                f"no loss reaches tail_from ({self.tail_from:g}), so the tail rests on its other sources alone"
            )
        return (*found, *self.tail.warnings)

    def _draw_observations(self, p: Values, rng: np.random.Generator) -> Array:
        """Only the number in the tail and their sizes are random; the body has no parameter to calibrate."""
        in_tail = rng.binomial(self.losses.size, p[SHARE.name])
        tail = self.tail.replace(losses=np.full(in_tail, self.tail_from), experts=None).simulate(p, rng).losses
        filler = self.body.losses if self.body.size else [(self.threshold + self.tail_from) / 2]
        return rng.permutation(np.append(np.resize(filler, self.losses.size - in_tail), tail))

    # The twin

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        pm.Binomial("in_tail", n=data["all_losses"].astype("int64"), p=p[SHARE.name], observed=data["in_tail_data"])

    def _twin_data(self) -> dict[str, ArrayLike]:
        return {"all_losses": self.losses.size, "in_tail_data": np.count_nonzero(self.losses >= self.tail_from)}

    @property
    def statement(self) -> twin.Statement:
        tail, count = self.tail.statement, twin.Likelihood(type(self).observe, self._twin_data())
        if tail.restated is not None:
            raise InputError("a subclass that states its own PyMC model cannot be spliced; override observe instead")
        return dataclasses.replace(
            tail,
            priors=self.priors,
            known={**tail.known, **self.known},
            likelihoods=(count, *tail.likelihoods),
            sufficient=None if tail.sufficient is None else (count, *tail.sufficient),
            observed={**tail.observed, "in_tail": np.array([self.tail.losses.size], dtype=float)},
        )

    # The law

    def log_sf(self, x: Numbers, p: Values) -> Array:
        share = p[SHARE.name]
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(share) + self.tail.log_sf(x, p), np.log((1 - share) * self.body.sf(x)))

    def isf(self, q: Numbers, p: Values) -> Array:
        share = p[SHARE.name]
        return np.where(q < share, self.tail.isf(np.minimum(q / share, 1), p), self.body.isf((q - share) / (1 - share)))

    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        share = p[SHARE.name]
        return share * self.tail.limited_moment(x, order, p) + (1 - share) * self.body.limited_moment(x, order)

    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        return self.tail.infinite_mean_cause(fixed)

    def __repr__(self) -> str:
        share = "" if (given := self._arguments["tail_share"]) is None else f", tail_share={given!r}"
        return f"<{self.body.size} losses from {self.threshold:g} below {self.tail!r}{share}>"


def checked_share(given: object) -> float | Distribution:
    if given is None:
        return DEFAULT_SHARE
    return SHARE.prior(given) if isinstance(given, Distribution) else SHARE.number(given)


def from_rung(
    family: type[Severity], *, tail_from: float, tail_share: float | Distribution | None = None, **arguments: Any
) -> Severity:
    """The family's model with its tail from `tail_from`. At the threshold there is no body and no share."""
    if domains.non_negative("tail_from", tail_from) != arguments.get("threshold", 0):
        return SplicedSeverity(family, tail_from=tail_from, tail_share=tail_share, **arguments)
    if tail_share is not None:
        raise InputError("with tail_from at the threshold every loss is in the tail; leave out tail_share")
    return family(**arguments)
