"""What a piece of evidence offers. Solving, the twin, calibration, conflict and sensitivity only loop over terms."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from opbayes.distributions import Distribution
from opbayes.domains import Array, Numbers, Values
from opbayes.evidence.surprise import Surprise, figure
from opbayes.inference.conjugate import Kernel
from opbayes.laws.base import Summary
from opbayes.laws.parameters import Parameter
from opbayes.records import Json
from opbayes.sampling.parts import Form, TwinPart

Arguments = Mapping[str, Any]
"""Of a model's constructor."""

Edit = Callable[[Arguments], Arguments]
"""Gives the arguments that it changes."""

_SCORES = np.linspace(-6, 6, 241)


class Term(ABC):
    """name: in a sentence, as in "the prior and the counts".
    source: it counts as this in credibility weights, charts and false-alarm budgets.
    size: how many observations it has. Without any it says nothing.
    parameters: those that its likelihood reads, known or not.
    priors: of the unknowns that are its own, such as the experts' precision.
    kernel: its likelihood in a conjugate form, if it has one.
    caveat: a sentence to add to any finding of conflict.
    """

    name: ClassVar[str]
    source: Literal["data", "experts"]
    size: int
    parameters: tuple[Parameter, ...]
    priors: Mapping[str, Distribution] = {}
    kernel: Kernel | None = None
    caveat = ""

    @abstractmethod
    def log_likelihood(self, values: Values) -> Array:
        """Constants included, at values of the unknowns."""

    @abstractmethod
    def twin(self, form: Form) -> TwinPart:
        """The same likelihood for PyMC, written from its definition."""

    @abstractmethod
    def simulate(self, arguments: Arguments, p: Values, rng: np.random.Generator) -> Arguments:
        """The arguments that change when this evidence is drawn afresh at `p`."""

    @abstractmethod
    def describe(self) -> dict[str, Json]:
        """Its record in the results."""

    @abstractmethod
    def conflict(
        self, others: Others, false_alarm: float, rng: np.random.Generator
    ) -> tuple[list[Surprise], list[str]]:
        """How surprising it is given the other sources: the tests, and a finding for each that is flagged."""

    @property
    def is_tested(self) -> bool:
        """Whether it takes a share of the false alarms of conflict."""
        return bool(self.size)

    def variants(self) -> Iterator[tuple[str, str | None, Edit]]:
        """For sensitivity: each change in words, the parameter to watch (None for the main one), and the change."""
        return iter(())

    def latent(self, points: Mapping[str, Array], rng: np.random.Generator) -> tuple[dict[str, Array], Numbers]:
        """For each point, values of its twin's latent variables, and their log density given the point."""
        return {}, 0.0


@dataclass(frozen=True)
class Others:
    """What the priors and all terms but one say. `expect` names them, as in "the prior: it expects"."""

    marginal: Callable[[str], Distribution]
    known: Mapping[str, float]
    expect: str

    def draws(self, parameters: tuple[Parameter, ...], rng: np.random.Generator) -> Callable[[int], dict[str, Numbers]]:
        """Each unknown as a column of draws from its own marginal. Only data make unknowns depend on each other."""
        samplers = {one: sampler(self.marginal(one.name), rng) for one in parameters if one.name not in self.known}
        return lambda size: {
            **self.known,
            **{one.name: one.clip(draw(size))[:, None] for one, draw in samplers.items()},
        }


def sampler(law: Distribution, rng: np.random.Generator) -> Callable[[int], Array]:
    """Draws by interpolating quantiles in their normal score: right to a fraction of their spacing, and far faster."""
    quantiles = np.clip(law.from_score(_SCORES), -1e200, 1e200)
    return lambda size: np.interp(rng.standard_normal(size), _SCORES, quantiles)


@dataclass(frozen=True, eq=False)
class Observations(Term):
    """A bank's own counts or losses. `stated` is the law's own PyMC distribution, with the numbers that it needs."""

    source = "data"

    values: Array
    parameters: tuple[Parameter, ...]
    known: Mapping[str, float]
    stated: TwinPart

    @abstractmethod
    def summarise(self, known: Values) -> Summary:
        """The likelihood, were these parameters known."""

    @abstractmethod
    def _surprises(self, others: Others, false_alarm: float, rng: np.random.Generator) -> list[Surprise]: ...

    @cached_property
    def _summary(self) -> Summary:
        return self.summarise(self.known)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.values.size

    @property
    def kernel(self) -> Kernel | None:  # type: ignore[override]
        return self._summary.kernel

    def log_likelihood(self, values: Values) -> Array:
        return self._summary.log_likelihood({**self.known, **values})

    def twin(self, form: Form) -> TwinPart:
        part = self.stated if form == "stated" else self._summary.compact or self.stated
        return dataclasses.replace(part, observed=self.stated.observed)

    def conflict(
        self, others: Others, false_alarm: float, rng: np.random.Generator
    ) -> tuple[list[Surprise], list[str]]:
        tests = self._surprises(others, false_alarm, rng)
        return tests, [
            f"The {self.name} conflict with {others.expect} the {test.name} to be {test.usual()}, but it is "
            f"{figure(test.observed)} ({test.evidence()}). Check that they describe the same losses in the same unit, "
            "then revise or widen the prior."
            for test in tests
            if test.flagged
        ]
