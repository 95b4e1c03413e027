"""What the models of loss size share, and the splice that any of them can make."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Beta, Distribution
from opbayes.domains import Array, Values
from opbayes.errors import InputError
from opbayes.evidence.experts import Panels, panels
from opbayes.evidence.losses import LossSizes, TailCount
from opbayes.evidence.opinions import Panel, panel_terms, panels_of
from opbayes.evidence.solution import Solution, solve
from opbayes.evidence.term import Observations, Term
from opbayes.inference import Posterior
from opbayes.inference.posterior import IndependentPosterior
from opbayes.laws.base import DensityLaw
from opbayes.laws.parameters import Parameter
from opbayes.laws.spliced import SHARE, Body, SplicedLaw
from opbayes.models.base import Model
from opbayes.models.twin import TwinInputs
from opbayes.sampling.parts import TwinPart

DEFAULT_SHARE = Beta(a=0.5, b=0.5)


class Severity(Model, DensityLaw):
    """The sizes of the losses at or above a threshold. Subclass it for a family of your own; see the manual."""

    observed_name = "losses"

    def __init__(
        self,
        prior: Distribution,
        losses: ArrayLike = (),
        *,
        threshold: float = 0,
        experts: Panels = None,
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
        return from_rung(type(self), **self._arguments, tail_from=tail_from, tail_share=tail_share)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution] | None:
        """A wide prior for each parameter, for losses from `threshold` up with a median of about `typical`.

        The tail study and the comparison of families use them. None where the family cannot start there.
        """
        return None

    def update(self, losses: ArrayLike = (), *, experts: Panels = None) -> Self:
        """A new model with further losses, and further experts."""
        new = self.replace(losses=losses, experts=None)
        return self.replace(losses=np.append(self.losses, new.losses), experts=self._experts_with(experts))

    def loss_log_pdf(self, x: Array, p: Values) -> Array:
        """A family from another package states it as the likelihood of its losses."""
        return self.replace(losses=x, experts=None).pointwise_log_likelihood(p)

    @abstractmethod
    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        """Why a loss has no finite mean under the posterior, and the remedy; None if it has one.

        The parameters named in `fixed` are left aside.
        """

    def _observations(self, parameters: tuple[Parameter, ...], stated: TwinPart) -> Observations:
        return LossSizes(self.losses, parameters, self._known, stated, self)

    def _twin_data(self) -> dict[str, ArrayLike]:
        return {"losses_data": self.losses, "threshold": self.threshold}


class SplicedSeverity(Severity, SplicedLaw):
    """A loss is in the tail with probability `tail_share`, and is otherwise one of the observed smaller ones.

    `tail` is the family's model of the losses from `tail_from` up. Made by `severity.spliced(...)`.
    """

    _tail: Severity
    _on_share: list[Panel]

    def __init__(
        self,
        family: type[Severity],
        *,
        tail_from: float,
        tail_share: float | Distribution | None = None,
        losses: ArrayLike = (),
        threshold: float = 0,
        experts: Panels = None,
        **arguments: Any,
    ) -> None:
        losses, threshold = checked_losses(losses, threshold)
        if (tail_from := domains.finite("tail_from", tail_from)) <= threshold:
            raise InputError(
                f"tail_from ({tail_from:.15g}) cannot lie below the threshold ({threshold:.15g}), since smaller losses "
                "are not recorded; raise it, or leave it out"
            )
        share, experts = checked_share(tail_share), panels(experts)
        priors, known = ({SHARE.name: share}, {}) if isinstance(share, Distribution) else ({}, {SHARE.name: share})
        on_tail = [one for one in experts if one.on != SHARE.name]
        tail = family(losses=losses[losses >= tail_from], threshold=tail_from, experts=on_tail or None, **arguments)
        on_share = panel_terms(
            [one for one in experts if one.on == SHARE.name], {SHARE.name: SHARE}, known, tail.opinion_law
        )
        vars(self).update(
            {name: getattr(tail, name) for name in ("family", "parameter", "opinion_law", "precision_key")},
            parameters=(SHARE, *tail.parameters),
            law_parameters=(SHARE.name, *tail.law_parameters),
            body=Body(losses[losses < tail_from], tail_from),
            _tail=tail,
            _on_share=on_share,
        )
        priors |= {name: law for term in on_share for name, law in term.priors.items()}
        terms = [*panels_of(tail.source_terms), *on_share]
        stated = {"losses": losses, "threshold": threshold, "tail_from": tail_from, "tail_share": tail_share}
        self._store(priors | tail.priors, known | tail.known, terms, {"family": family, **arguments, **stated})

    @property
    def tail(self) -> Severity:
        return self._tail

    def spliced(self, *, tail_from: float, tail_share: float | Distribution | None = None) -> Severity:
        arguments: dict[str, Any] = {**self._arguments, "tail_from": tail_from, "tail_share": tail_share}
        return from_rung(**arguments)

    # The posterior

    @cached_property
    def source_terms(self) -> tuple[Term, ...]:
        return self._data, *self.tail.source_terms, *self._on_share

    def _observations(self, parameters: tuple[Parameter, ...], stated: TwinPart) -> TailCount:
        stated = dataclasses.replace(stated, observed={"in_tail": np.array([self.tail.losses.size], dtype=float)})
        known = {name: value for name, value in self._known.items() if name == SHARE.name}
        return TailCount(self.losses, (SHARE,), known, stated, self, self._priors.get(SHARE.name) != DEFAULT_SHARE)

    @cached_property
    def share_posterior(self) -> Posterior:
        """No term joins the share to the tail. A known share leaves a posterior without unknowns."""
        if SHARE.name in self._known:
            return IndependentPosterior([], float(self._data.log_likelihood({})))
        priors = {name: law for name, law in self._priors.items() if name not in self.tail.priors}
        return solve(priors, [self._data, *self._on_share], SHARE.name).posterior

    def mean_share(self) -> float:
        return self._known.get(SHARE.name) or self.share_posterior[SHARE.name].mean()

    @cached_property
    def solution(self) -> Solution:
        share, tail = self.share_posterior, self.tail.solution
        parts, constant = ([share], 0.0) if share else ([], share.log_marginal_likelihood)
        return Solution(IndependentPosterior([*parts, tail.posterior], constant), tail.conjugate)

    def _posterior_of(self, name: str) -> Posterior:
        return self.share_posterior if name == SHARE.name else self.tail.solution.posterior

    def pointwise_log_likelihood(self, p: Values) -> Array:
        """Of a loss in the body, only that it is there."""
        share, in_tail = p[SHARE.name], self.losses >= self.tail_from
        raised = self.tail.loss_log_pdf(np.maximum(self.losses, self.tail_from), p)
        return np.where(in_tail, np.log(share) + raised, np.log1p(-share))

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
        if any((term.opinions >= 1).any() for term in self._on_share):
            found.append("an opinion on tail_share is 1 or more, which no share can be; write 20% as 0.2")
        return (*found, *self.tail.warnings)

    # The twin

    @classmethod
    def observe(cls, p: Values, data: Values) -> None:
        import pymc as pm

        pm.Binomial("in_tail", n=data["all_losses"].astype("int64"), p=p[SHARE.name], observed=data["in_tail_data"])

    def _twin_data(self) -> dict[str, ArrayLike]:
        return {"all_losses": self.losses.size, "in_tail_data": np.count_nonzero(self.losses >= self.tail_from)}

    @property
    def statement(self) -> TwinInputs:
        if self.tail.statement.restated is not None:
            raise InputError("a subclass that states its own PyMC model cannot be spliced; override observe instead")
        return super().statement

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


def checked_losses(losses: ArrayLike, threshold: float) -> tuple[Array, float]:
    losses, threshold = domains.positive_array("losses", losses), domains.non_negative("threshold", threshold)
    rule = f"must be at or above the threshold {threshold:.15g}"
    domains.require_each("losses", losses, losses >= threshold, rule, "remove it or lower the threshold")
    return losses, threshold
