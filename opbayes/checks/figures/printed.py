"""A marginal posterior as the results print it, and how a figure of it is reported."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.audit import Covered, Held, not_covered
from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.inference.posterior import SUMMARY_LEVELS
from opbayes.records import Json

LEVELS = np.array(SUMMARY_LEVELS)
LEVEL_SCORES = special.ndtri(LEVELS)
EVIDENCE = "log_marginal_likelihood", "Log marginal likelihood"

# Where a mode is held against the density: beside it, in widths of the posterior, and elsewhere, in normal scores.
_LADDER = np.geomspace(1e-3, 1, 19)
_ELSEWHERE = np.linspace(-4.5, 4.5, 37)
_LEAST_GAIN = 2e-6  # in the log density; a quadrature's marginals are accurate to a tenth of it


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

    def hold_mode(
        self, mode: float, log_density: Callable[[Array], Array], scale: float, check: str, note: str = ""
    ) -> Held:
        """A printed mode must be where the density is highest.

        One at the edge of the mass is held only against its neighbours, since two edges can both be infinite.
        """
        (low, high), others = self.law.support(), self.law.from_score(_ELSEWHERE)
        width = min(scale, self.scale(np.inf))
        if not low <= mode <= high:
            return self.held("mode", check, 0, f"the mode of {self.name} is printed as {mode:.7g}, outside its range")
        beside = mode + width * np.append(-_LADDER, _LADDER)
        x = np.concatenate([[mode], beside, others if others[0] < mode < others[-1] else []])
        x = x[(x > low) & (x < high) & ((np.abs(x) > 1e-140) | (low < 0))]
        close = np.abs(x - mode) <= 1.01 * _LADDER[0] * width
        if close.all() or not close.any():
            return self.beyond("mode", "it rests on values beyond floating point")
        logs = log_density(x)
        gains = logs - logs[close].max()
        least = _LEAST_GAIN + 1e-13 * abs(logs[close].max())
        problem = self.mismatch("mode", mode, x[np.argmax(gains)], scale) if gains.max() > least else None
        # A wrong mode shows from where the density has fallen by that much, on either side.
        level = np.abs(x - mode)[gains >= -2 * least].max(initial=0)
        if level > width / 2 and not problem:
            return self.beyond("mode", "the density is flat around it")
        return self.held("mode", check, 2 * max(level, _LADDER[0] * width) / scale, problem, note)

    def _names(self, figure: str) -> tuple[str, str]:
        words = "map from normal scores, for capital" if figure == "map" else figure.replace("_", " ")
        return f"parameters.{self.name}.{figure}", f"{self.name}: {words}"
