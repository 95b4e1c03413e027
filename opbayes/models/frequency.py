"""What the models of yearly counts share."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Distribution
from opbayes.domains import Array, ComplexArray, Numbers
from opbayes.errors import InputError
from opbayes.models.base import Model
from opbayes.models.parameters import Parameter, Values
from opbayes.sources.experts import Experts

if TYPE_CHECKING:
    import pytensor.tensor as pt


class Frequency(Model):
    """Counts of losses by year, with mean volume × rate.

    With a trend, the mean of year k of K is volume × rate × exp(trend · (k − K − 1)), so the rate is next year's.
    `midpoints` place each count within its year, from 0 to 1; a whole year's is at ½.
    """

    observed_name = "counts"
    _further = (Parameter("trend", "real"),)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if getattr(cls, "parameter", "rate") != "rate":
            raise InputError(f"the parameter of {cls.__name__} that experts speak of must be rate, not {cls.parameter}")

    def __init__(
        self,
        prior: Distribution,
        counts: ArrayLike = (),
        *,
        volumes: ArrayLike | None = None,
        next_volume: float | None = None,
        trend: float | Distribution | None = None,
        midpoints: ArrayLike | None = None,
        experts: Experts | None = None,
        **others: object,
    ) -> None:
        """`others` are the declared parameters but for the rate, each a number or a prior."""
        counts = domains.count_array("counts", counts)
        if volumes is not None:
            volumes = domains.positive_array("volumes", volumes)
            if volumes.size != counts.size:
                raise InputError(f"there are {volumes.size} volumes for {counts.size} counts; give one for each year")
        if next_volume is not None:
            next_volume = domains.positive("next_volume", next_volume)
        if midpoints is not None:
            midpoints = domains.finite_array("midpoints", midpoints)
            if midpoints.size != counts.size or ((midpoints < 0) | (midpoints > 1)).any():
                raise InputError(f"midpoints must hold a number from 0 to 1 for each of the {counts.size} counts")
        if trend is not None and not counts.size:
            raise InputError("a trend needs years of counts, and there are none; add counts, or leave out trend")
        data = {"counts": counts, "volumes": volumes, "next_volume": next_volume, "midpoints": midpoints}
        self._setup(prior, experts, {**others, "trend": trend}, **data)
        if abs(self._known.get("trend", 0)) * counts.size > 300:
            raise InputError(f"trend is the yearly growth of the log rate, so 5% is 0.05, not {self._known['trend']:g}")

    @property
    def counts(self) -> Array:
        return self.observations

    @property
    def volumes(self) -> Array:
        given = self._arguments["volumes"]
        return np.ones(self.counts.size) if given is None else given

    @property
    def next_volume(self) -> float | None:
        """Next year's volume: 1 by default, but None where volumes were given without it."""
        return self._arguments["next_volume"] or (1.0 if self._arguments["volumes"] is None else None)

    @property
    def midpoints(self) -> Array:
        given = self._arguments["midpoints"]
        return np.full(self.counts.size, 0.5) if given is None else given

    @property
    def times(self) -> Array:
        """How many years each count lies after next year: −1 for the last whole year."""
        return np.arange(-self.counts.size, 0) + (self.midpoints - 0.5)

    def exposures(self, p: Values) -> Array:
        """Each year's mean count per unit of the rate, along the last axis."""
        return self.volumes * np.exp(np.clip(p["trend"] * self.times, -300, 300)) if "trend" in p else self.volumes

    @staticmethod
    def yearly_means(p: Values, data: Values) -> pt.TensorVariable:
        """The mean of each year's count, in a twin."""
        import pymc as pm

        means = data["volumes"] * p["rate"]
        return means * pm.math.exp(p["trend"] * data["times"]) if "times" in data else means

    def update(
        self,
        counts: ArrayLike = (),
        *,
        volumes: ArrayLike | None = None,
        next_volume: float | None = None,
        experts: Experts | None = None,
    ) -> Self:
        """A new model with further years, and further experts."""
        new, midpoints = self.first(0).replace(counts=counts, volumes=volumes), self._arguments["midpoints"]
        had_volumes = self._arguments["volumes"] is not None
        if had_volumes and volumes is None and new.counts.size:
            raise InputError("this model has a volume for each year; give volumes with the new counts")
        return self.replace(
            counts=np.append(self.counts, new.counts),
            volumes=np.append(self.volumes, new.volumes) if had_volumes or volumes is not None else None,
            next_volume=self._arguments["next_volume"] if next_volume is None else next_volume,
            midpoints=None if midpoints is None else np.append(midpoints, np.full(new.counts.size, 0.5)),
            experts=self._experts_with(experts),
        )

    @abstractmethod
    def log_pgf(self, s_minus_one: Numbers | ComplexArray, volume: Numbers, p: Values) -> ComplexArray:
        """log E[s^N], for real or complex s."""

    @abstractmethod
    def draw_counts(self, volume: Numbers, p: Values, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def count_variance(self, volume: Numbers, p: Values) -> Array: ...

    @abstractmethod
    def count_cdf(self, count: Numbers, volume: Numbers, p: Values) -> Array: ...

    def first(self, count: int) -> Self:
        """This model with only its first `count` years. Without any, it has no trend."""
        midpoints = self._arguments["midpoints"]
        return self.replace(
            counts=self.counts[:count],
            volumes=self.volumes[:count],
            midpoints=None if midpoints is None or not count else midpoints[:count],
            trend=self._arguments["trend"] if count else None,
        )

    def _draw_observations(self, p: Values, rng: np.random.Generator) -> Array:
        return self.draw_counts(self.exposures(p), p, rng)

    def _twin_data(self) -> dict[str, ArrayLike]:
        times = {} if self._arguments["trend"] is None else {"times": self.times}
        return {"counts_data": self.counts, "volumes": self.volumes, **times}
