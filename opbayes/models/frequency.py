"""What the models of yearly counts share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.models.base import Model
from opbayes.models.parameters import Values
from opbayes.sources.experts import Experts


class Frequency(Model):
    """Counts of losses by year, with mean volume × rate."""

    observed_name = "counts"

    def _setup_counts(
        self,
        prior: Distribution,
        counts: ArrayLike,
        volumes: ArrayLike | None,
        next_volume: float | None,
        experts: Experts | None,
        **others: object,
    ) -> None:
        counts = domains.count_array("counts", counts)
        if volumes is not None:
            volumes = domains.positive_array("volumes", volumes)
            if volumes.size != counts.size:
                raise InputError(f"there are {volumes.size} volumes for {counts.size} counts; give one for each year")
        if next_volume is not None:
            next_volume = domains.positive("next_volume", next_volume)
        self._setup(prior, experts, others, counts=counts, volumes=volumes, next_volume=next_volume)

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

    def update(
        self,
        counts: ArrayLike = (),
        *,
        volumes: ArrayLike | None = None,
        next_volume: float | None = None,
        experts: Experts | None = None,
    ) -> Self:
        """A new model with further years, and further experts."""
        new = self.replace(counts=counts, volumes=volumes, experts=None)
        had_volumes = self._arguments["volumes"] is not None
        if had_volumes and volumes is None and new.counts.size:
            raise InputError("this model has a volume for each year; give volumes with the new counts")
        return self.replace(
            counts=np.append(self.counts, new.counts),
            volumes=np.append(self.volumes, new.volumes) if had_volumes or volumes is not None else None,
            next_volume=self._arguments["next_volume"] if next_volume is None else next_volume,
            experts=self._experts_with(experts),
        )

    @abstractmethod
    def log_pgf(self, s_minus_one: Any, volume: Any, p: Values) -> Any:
        """log E[s^N], for real or complex s."""

    @abstractmethod
    def draw_counts(self, volume: Any, p: Values, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def count_variance(self, volume: Any, p: Values) -> Any: ...

    @abstractmethod
    def count_cdf(self, count: Any, volume: Any, p: Values) -> Any: ...

    def first(self, count: int) -> Self:
        return self.replace(counts=self.counts[:count], volumes=self.volumes[:count])

    def _draw_observations(self, p: Values, rng: np.random.Generator) -> Array:
        return self.draw_counts(self.volumes, p, rng)

    def _twin_data(self) -> dict[str, ArrayLike]:
        return {"counts_data": self.counts, "volumes": self.volumes}
