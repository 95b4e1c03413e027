"""Assembles a model's PyMC twin from its priors and the parts that its terms state.

A twin is a `Structure`, which is compiled once, and the numbers that are swapped into it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions import Distribution, LogNormal, Normal
from opbayes.distributions.frames import Frame, View, link_axis, link_of, prior_view, view_of
from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.evidence.term import Term
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.industry.hierarchy import MEAN
from opbayes.models.noncentred import Reparametrised, ScoredTwin
from opbayes.models.structure import Structure
from opbayes.sampling import priors, programs
from opbayes.sampling.industry import PEERS, IndustryForm, industry_numbers
from opbayes.sampling.parts import MAIN, Form, TwinPart
from opbayes.sampling.twins import Twin

if TYPE_CHECKING:
    import pymc as pm

_SCORE = Normal(mean=0, sd=1)
_WIDE = 3.0  # the sd of the link that stands in for an industry while the data's own view is taken


@dataclass(frozen=True)
class TwinInputs:
    """All that a twin may read of its model. Of a term it reads only `twin`, and nothing of the posterior.

    restated: the `to_pymc` of a subclass that states its own PyMC model, which is then used as it is.
    silent: a term without observations. It lets a model without experts share its compiled twin with one that has them.
    """

    main: str
    priors: Mapping[str, Distribution]
    known: Mapping[str, float]
    terms: tuple[Term, ...]
    silent: Term
    restated: Callable[[], pm.Model] | None = None

    @property
    def industry(self) -> HierarchicalPrior | None:
        return prior if isinstance(prior := self.priors[self.main], HierarchicalPrior) else None

    def parts(self, form: Form) -> list[TwinPart]:
        found, silent = [term.twin(form) for term in self.terms], self.silent.twin(form)
        return found if any(part.observed.keys() == silent.observed.keys() for part in found) else [*found, silent]

    def to_pymc(self) -> pm.Model:
        structure, numbers = self._assemble(self.parts("stated"))
        return structure.build(numbers)

    def generative(self) -> Twin:
        """The twin with one term per observation, and a variable for each peer and a common error: `to_pymc`'s."""
        if self.restated is not None:
            return dataclasses.replace(Twin.of(self.restated()), observed=_observed(self.parts("stated")))
        return self._bind(self.parts("stated"))

    def sampler(self) -> Twin:
        """The twin that NUTS runs on."""
        return self._scored() if self._has_funnel else self._centred()

    def all_forms(self) -> dict[str, Twin]:
        """The generative twin first and the one that NUTS runs on last, by their names in messages."""
        forms, compact = {"the PyMC model": self.generative()}, self.parts("compact")
        is_other = [part.observe for part in compact] != [part.observe for part in self.parts("stated")]
        if is_other and not (self.restated or self.industry):
            how = "on sufficient statistics" if any(part.anonymous for part in compact) else "without the common error"
            forms[f"the PyMC model {how}"] = self._centred()
        if self._has_funnel:
            forms["the PyMC model as reparametrised for NUTS"] = self._scored()
        return forms

    @property
    def _has_funnel(self) -> bool:
        return not self.restated and (self.industry is not None or any(part.funnel for part in self.parts("scored")))

    def _laws(self, main: str) -> dict[str, Distribution]:
        """The priors that the twin declares, under their names there."""
        if self.industry:
            others = {name: law for name, law in self.priors.items() if name != self.main}
            return others | self.industry.hierarchy.priors
        return {main if name == self.main else name: law for name, law in self.priors.items()}

    def _assemble(self, parts: list[TwinPart]) -> tuple[Structure, dict[str, Array]]:
        laws = self._laws(main := MAIN if any(part.anonymous for part in parts) else self.main)
        numbers: dict[str, ArrayLike] = {f"{name}_prior": priors.hyperparameters(law) for name, law in laws.items()}
        numbers |= self.known
        for part in parts:
            numbers |= part.data
        if self.industry:
            numbers |= industry_numbers(self.industry)
        structure = Structure(
            main,
            tuple((name, priors.PriorForm.of(law)) for name, law in laws.items()),
            tuple(part.observe for part in parts),
            tuple(numbers),
            IndustryForm.of(self.industry) if self.industry else None,
        )
        return structure, {name: np.array(value, dtype=np.float64) for name, value in numbers.items()}

    def _names(self, main: str) -> dict[str, str]:
        names = [*self.priors, *(self.industry.hierarchy.priors if self.industry else ())]
        return {name: main if name == self.main else name for name in names}

    def _bind(self, parts: list[TwinPart]) -> Twin:
        structure, numbers = self._assemble(parts)
        program = programs.shared(structure, lambda: structure.build(numbers))
        latent = [PEERS] * bool(self.industry) + [name for part in parts for name in part.latent]
        start = None if latent else priors.starting_points(self.priors.values())
        names = self._names(structure.main) | {name: name for name in latent}
        return Twin(program, numbers, names, start, _observed(parts), structure)

    def _centred(self) -> Twin:
        return self.generative() if self.restated else self._bind(self.parts("compact"))

    def _scored(self) -> Twin:
        """The main parameter and any other in a funnel get a frame. The main one may read the others: it is last."""
        parts = self.parts("scored")
        (structure, numbers), observed = self._assemble(parts), _observed(parts)
        main, plain, frames = structure.main, dict(self.priors), {}
        positive = {one.name for term in self.terms for one in term.parameters if one.positive}
        positive |= {MAIN, MEAN} if (is_positive := self.main in positive) else set()
        if self.industry:
            peers, mean = self.industry.hierarchy.peers, self.industry.hierarchy.mean
            numbers["rough_estimates"], numbers["rough_noise"] = peers.rough()
            numbers["uninformed"] = np.array(float(not any(values.any() for values in observed.values())))
            frames[MEAN] = link_axis(mean, is_positive), prior_view(mean, is_positive)
            centre = float(link_of(peers.pooled(), is_positive))
            plain[self.main] = LogNormal(mu=centre, sigma=_WIDE) if is_positive else Normal(mean=centre, sd=_WIDE)
        others = dict.fromkeys(name for part in parts if part.funnel for name, _ in part.views if name != MAIN)
        fixed = self._fixed_views([*others, self.main], plain, positive)
        framed = {name: (link_axis(self.priors[name], name in positive), view) for name, view in fixed.items()}
        frames = {name: framed[name] for name in others} | frames | {main: framed[self.main]}
        numbers |= {f"{name}_frame": np.array([axis.low, axis.high, *view]) for name, (axis, view) in frames.items()}
        scored = Reparametrised(
            structure,
            tuple((name, Frame.of(axis)) for name, (axis, _) in frames.items()),
            tuple((main if name == MAIN else name, locate) for part in parts for name, locate in part.views),
            frozenset(positive & frames.keys()),
        )
        free = [_SCORE if n in scored.softened else law for n, law in self._laws(main).items() if n not in frames]
        start = priors.starting_points(free + [_SCORE] * len(frames))
        program = programs.shared(scored, lambda: scored.build(numbers))
        return ScoredTwin(program, numbers, self._names(main), start, observed, scored, scored=scored)

    def _fixed_views(self, names: list[str], laws: dict[str, Distribution], positive: set[str]) -> dict[str, View]:
        """Where the priors and the data put each, by a short run; the prior's view where the data state their own."""
        data = tuple(term for term in self.terms if term.source == "data")
        stated = {self.main if name == MAIN else name for term in data for name, _ in term.twin("scored").views}
        views = {name: prior_view(laws[name], name in positive) for name in names}
        if wanted := [name for name in names if name not in stated]:
            read = {one.name for term in data for one in term.parameters}
            alone = dataclasses.replace(self, priors={n: law for n, law in laws.items() if n in read}, terms=data)
            with suppress(NumericalError):
                run = alone.sampler().sample(draws=200, chains=1, seed=0, tune=200, target_accept=0.9)
                for name in wanted:
                    if (np.diff(quantiles := np.quantile(run.values[name], special.ndtr([-1, 0, 1]))) > 0).all():
                        views[name] = view_of(quantiles, name in positive)
        return views


def _observed(parts: list[TwinPart]) -> dict[str, Array]:
    return {name: values for part in parts for name, values in part.observed.items()}
