"""What the models of yearly counts share, and the two that come with opbayes."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Distribution
from opbayes.domains import Array, Numbers, Values
from opbayes.errors import InputError
from opbayes.evidence.counts import YearlyCounts
from opbayes.evidence.experts import Panels, speaking_of
from opbayes.laws.base import CountLaw, Exposures, Summary, along_new_axis
from opbayes.laws.negative_binomial import NegativeBinomialLaw
from opbayes.laws.parameters import Parameter
from opbayes.laws.poisson import PoissonLaw
from opbayes.models.base import Model
from opbayes.sampling.parts import TwinPart


class Frequency(Model, CountLaw):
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
        experts: Panels = None,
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

    def count_log_pmf(self, count: Array, volume: Numbers, p: Values) -> Array:
        """A family from another package states it as the likelihood of its counts."""
        years = self.first(0).replace(counts=count, volumes=np.broadcast_to(volume, count.shape))
        return years.pointwise_log_likelihood(p)

    def summarise_counts(self, counts: Array, exposures: Array | Exposures, known: Values) -> Summary:
        return Summary(lambda p: self.pointwise_log_likelihood(along_new_axis(p)).sum(axis=-1))

    def maximum_likelihood(self) -> float | None:
        return 0.0 if self.counts.size and not self.counts.any() else super().maximum_likelihood()

    def update(
        self,
        counts: ArrayLike = (),
        *,
        volumes: ArrayLike | None = None,
        next_volume: float | None = None,
        experts: Panels = None,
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

    def first(self, count: int) -> Self:
        """This model with only its first `count` years. Without any, it has no trend."""
        midpoints = self._arguments["midpoints"]
        return self.replace(
            counts=self.counts[:count],
            volumes=self.volumes[:count],
            midpoints=None if midpoints is None or not count else midpoints[:count],
            trend=self._arguments["trend"] if count else None,
            experts=self.experts if count else speaking_of(self.experts, self.law_parameters, self.parameter),
        )

    def _observations(self, parameters: tuple[Parameter, ...], stated: TwinPart) -> YearlyCounts:
        record = {"volumes": self.volumes.tolist(), "next_volume": self.next_volume}
        if (self.midpoints != 0.5).any():
            record["midpoints"] = self.midpoints.tolist()
        return YearlyCounts(self.counts, parameters, self._known, stated, self, self.exposures, record)

    def _twin_data(self) -> dict[str, ArrayLike]:
        times = {} if self._arguments["trend"] is None else {"times": self.times}
        return {"counts_data": self.counts, "volumes": self.volumes, **times}


class _LawFrequency(Frequency):
    def pointwise_log_likelihood(self, p: Values) -> Array:
        return self.count_log_pmf(self.counts, self.exposures(p), p)


class PoissonFrequency(PoissonLaw, _LawFrequency):
    """A year's count ~ Poisson(volume · rate). A Gamma or GIG prior gives a GIG posterior."""


class NegativeBinomialFrequency(NegativeBinomialLaw, _LawFrequency):
    """A year's count has mean m = volume · rate and variance m + m² / dispersion. Years are independent."""

    def __init__(
        self,
        prior: Distribution,
        counts: ArrayLike = (),
        *,
        dispersion: float | Distribution,
        volumes: ArrayLike | None = None,
        next_volume: float | None = None,
        trend: float | Distribution | None = None,
        midpoints: ArrayLike | None = None,
        experts: Panels = None,
    ) -> None:
        super().__init__(
            prior,
            counts,
            volumes=volumes,
            next_volume=next_volume,
            trend=trend,
            midpoints=midpoints,
            experts=experts,
            dispersion=dispersion,
        )


def next_volume(frequency: Frequency) -> float:
    if frequency.next_volume is None:
        raise InputError("the counts have volumes, so capital needs next year's too; give the frequency a next_volume")
    return frequency.next_volume
