"""A model's inputs in its user's own terms, and how one of them is held against each place that has it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from opbayes.audit import Covered, Held
from opbayes.distributions import Distribution, Truncated
from opbayes.domains import Array
from opbayes.evidence.experts import Experts, panels
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.models import Model
from opbayes.records import Json
from opbayes.sampling.reader import TwinReader

Stated = float | Mapping[str, Json]
"""A number, or a prior with the keys of a model file."""

CHECK = "read-back"
TOLERANCE = 1e-6
TWIN, MODEL, RESULTS = "the twin", "the model", "the results"

_Model = TypeVar("_Model", bound=Model, covariant=True)


@dataclass(frozen=True)
class Tally:
    """A number of the register's rows, counted anew, and as the register accounts for them."""

    words: str
    counted: int
    accounted: int


@dataclass(frozen=True)
class GivenPanel:
    """`opinions` have the keys of a model file. `common` holds for all of them: `cv` or `sd`, and `shared`."""

    on: str
    opinions: tuple[Mapping[str, float], ...]
    common: Mapping[str, Stated]


@dataclass(frozen=True)
class Given:
    """parameters: by name, the main one's prior included.
    midpoints: of the part of each year that was collected.
    """

    parameters: Mapping[str, Stated]
    observations: Array
    panels: tuple[GivenPanel, ...] = ()
    volumes: Array | None = None
    next_volume: float | None = None
    midpoints: Array | None = None
    threshold: float = 0
    tail_from: float | None = None
    tallies: tuple[Tally, ...] = ()

    @property
    def family_from(self) -> float:
        """The amount from which the family describes the losses."""
        return self.threshold if self.tail_from is None else self.tail_from

    @classmethod
    def of(cls, model: Model) -> Given:
        """From the arguments of its constructor."""
        arguments: dict[str, Json] = model.__getstate__() | model.as_given
        arguments[model.parameter] = arguments["prior"]
        given = {name: value for name, value in arguments.items() if value is not None}
        lists = {key: np.array(given[key], dtype=float, ndmin=1) for key in ("volumes", "midpoints") if key in given}
        return cls(
            {name: stated(given[name]) for name in model.declared if name in given},
            np.array(given[model.observed_name], dtype=float, ndmin=1),
            tuple(_panel(experts, experts.on or model.parameter) for experts in panels(given.get("experts"))),
            lists.get("volumes"),
            given.get("next_volume"),
            lists.get("midpoints"),
            float(given.get("threshold", 0)),
            given.get("tail_from"),
        )


def stated(value: float | Distribution) -> Stated:
    if not isinstance(value, Distribution):
        return float(value)
    if isinstance(value, HierarchicalPrior):
        laws = {name.removeprefix("industry_"): stated(law) for name, law in value.hierarchy.priors.items()}
        return {"industry": value.family, **laws, "low": value.low, "high": value.high}
    base = value.base if isinstance(value, Truncated) else value
    if words := getattr(base, "stated_as", None):
        bounds = {key: bound for key, bound in value.describe().items() if key in ("low", "high")}
        return {"family": base.family, **words, **bounds}
    return value.describe()


def _panel(experts: Experts, parameter: str) -> GivenPanel:
    arguments: dict[str, Json] = vars(experts) | experts.as_given
    opinions = tuple({parameter: x} for x in np.array(arguments["opinions"], dtype=float, ndmin=1).tolist())
    common = {}
    for key in ("cv", "sd", "shared"):
        if (value := arguments.get(key)) is None:
            continue
        if np.ndim(value):
            for opinion, own in zip(opinions, value, strict=True):
                opinion[key] = float(own)
        else:
            common[key] = stated(value)
    return GivenPanel(parameter, opinions, common)


@dataclass(frozen=True)
class Subject(Generic[_Model]):
    """A model that is read back, with all that it is held against.

    plausible: values of its unknowns at which the twin can be read.
    yearly_losses: the number that a scenario without its own is converted at.
    printed: its record in the results. `capital_volume` is next year's volume as capital reports it.
    """

    model: _Model
    given: Given
    plausible: Mapping[str, float]
    yearly_losses: Callable[[], float]
    printed: Mapping[str, Json] = field(default_factory=dict)
    capital_volume: float | None = None

    @cached_property
    def twin(self) -> TwinReader:
        return TwinReader(self.model.statement.generative())


def read_back(
    key: str,
    figure: str,
    given: ArrayLike,
    places: Mapping[str, ArrayLike | None],
    *,
    what: str = "",
    error: ArrayLike = 0,
    tolerance: float = TOLERANCE,
) -> Held:
    """`what` names it in a message. `error` is allowed beyond the relative `tolerance`. None is no value."""
    wanted, what, problem = np.array(given, dtype=float, ndmin=1), what or figure[0].lower() + figure[1:], None
    for place, value in places.items():
        if value is None or problem:
            continue
        if (found := np.array(value, dtype=float, ndmin=1)).shape != wanted.shape:
            problem = f"{what}: {wanted.size:,} were given, but there are {found.size:,} in {place}"
        elif not (same := np.isclose(found, wanted, rtol=tolerance, atol=error)).all():
            index = int(np.argmin(same))
            entry = f", entry {index + 1}" if wanted.size > 1 else ""
            problem = f"{what}{entry}: {wanted[index]:.8g} by the inputs, but {found[index]:.8g} in {place}"
    return Held(Covered(key, figure, CHECK, tolerance), problem)
