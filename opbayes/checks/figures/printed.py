"""A marginal posterior as the results print it, and how a figure of it is reported."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.audit import Held, not_covered
from opbayes.covered import Covered
from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.inference.posterior import SUMMARY_LEVELS
from opbayes.records import Json

LEVELS = np.array(SUMMARY_LEVELS)
LEVEL_SCORES = special.ndtri(LEVELS)


@dataclass(frozen=True)
class Printed:
    name: str
    law: Distribution
    mean: float
    sd: float
    mode: float
    quantiles: Array

    @classmethod
    def of(cls, name: str, law: Distribution, record: Json | None) -> Printed:
        """From the marginal's record in the results, or without one from the law."""
        if record is None:
            return cls(name, law, law.mean(), law.std(), law.mode(), law.ppf(LEVELS))
        quantiles = np.array([float(record["quantiles"][str(level)]) for level in SUMMARY_LEVELS])
        return cls(name, law, float(record["mean"]), float(record["sd"]), float(record["mode"]), quantiles)

    def scale(self, sd: float) -> float:
        """The unit of errors: the sd, or where there is none the half-width of the central 68%."""
        return sd if 0 < sd < math.inf else max(float(np.ptp(self.law.from_score([-1, 1]))) / 2, 1e-300)

    def slopes(self, scores: Array) -> Array:
        """How fast the quantile grows with its normal score."""
        return np.ptp(self.law.from_score(scores[:, None] + [-0.01, 0.01]), axis=1) / 0.02

    def held(
        self, figure: str, check: str, smallest: float, problem: str | None, note: str = "", doubt: str | None = None
    ) -> Held:
        if not (math.isfinite(smallest) or problem):
            return self.beyond(figure, "it rests on values beyond floating point")
        smallest = float(smallest) if math.isfinite(smallest) else math.inf
        return Held(Covered(*self._names(figure), check, smallest, "posterior sd", note), problem, doubt)

    def beyond(self, figure: str, why: str) -> Held:
        return not_covered(*self._names(figure), why)

    def mismatch(self, figure: str, printed: float, found: float, scale: float) -> str:
        return (
            f"the {figure} of {self.name} is printed as {printed:.7g}, but the twin's density gives {found:.7g}, "
            f"{abs(printed - found) / scale:.2g} posterior sds away"
        )

    def _names(self, figure: str) -> tuple[str, str]:
        words = "map from normal scores, for capital" if figure == "map" else figure.replace("_", " ")
        return f"parameters.{self.name}.{figure}", f"{self.name}: {words}"
