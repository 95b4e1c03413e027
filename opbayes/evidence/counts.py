"""A bank's counts of losses by year."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opbayes.domains import Array, Numbers, Values
from opbayes.evidence import surprise
from opbayes.evidence.surprise import Surprise
from opbayes.evidence.term import Arguments, Observations, Others
from opbayes.laws.base import CountLaw, Summary, along_new_axis
from opbayes.records import Json

_LARGEST_MEAN_COUNT = 1e12  # NumPy cannot draw counts far beyond this


@dataclass(frozen=True, eq=False)
class YearlyCounts(Observations):
    """Independent years. `exposures(p)` gives each one's mean count per unit of the rate; `record` has the volumes."""

    name = "counts"

    law: CountLaw
    exposures: Callable[[Values], Array]
    record: dict[str, Json]

    def summarise(self, known: Values) -> Summary:
        moving = [one.name for one in self.parameters if one not in self.law.parameters and one.name not in known]

        def at(p: Values) -> Array:
            return self.exposures({**known, **along_new_axis({name: p[name] for name in moving})})

        return self.law.summarise_counts(self.values, at if moving else self.exposures(known), known)

    def simulate(self, arguments: Arguments, p: Values, rng: np.random.Generator) -> Arguments:
        return {"counts": self.law.draw_counts(self.exposures(p), p, rng)}

    def describe(self) -> dict[str, Json]:
        return {"size": self.size, "counts": [int(count) for count in self.values], **self.record}

    def _surprises(self, others: Others, false_alarm: float, rng: np.random.Generator) -> list[Surprise]:
        draws = others.draws(self.parameters, rng)

        def replicate(size: int) -> Array:
            p = draws(size)
            exposures = np.atleast_2d(self.exposures(p)).T[:, :, None]
            return sum((draw_counts(self.law, one, p, rng)[:, 0] for one in exposures), np.zeros(size))

        return [surprise.simulate("number of losses", self.values.sum(), replicate, false_alarm)]


def draw_counts(law: CountLaw, exposures: Numbers, p: Values, rng: np.random.Generator) -> Array:
    """Also under a very vague prior. Data never lie that far out, so no p-value changes."""
    return law.draw_counts(np.minimum(exposures, _LARGEST_MEAN_COUNT / law.count_mean(1.0, p)), p, rng)
