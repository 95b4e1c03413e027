"""The twin's log density over a model's own unknowns, at many points."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from opbayes.domains import Array
from opbayes.models import Model
from opbayes.sampling.reader import Points, TwinReader

_MOST_TERMS = 3e6  # points × observations that the twin is asked for
_FEWEST_TIES, _MOST_TIES = 32, 512
_NEGLIGIBLE = 1e-6


class Density:
    """The posterior's own prior × likelihood stands in where the twin has lost its digits, or would take too long.

    `note` says if it stands in throughout. It is then held against the twin at scattered points, and `problem` says
    where the two differ.
    """

    def __init__(self, model: Model, planned_points: int, rng: np.random.Generator) -> None:
        self._posterior = model.solution.posterior
        forms = map(TwinReader, reversed(model.statement.all_forms().values()))
        self._twin = next((twin for twin in forms if twin.unknowns == set(model.priors)), None)
        self.note, self.problem = "", None
        if self._twin is None:
            self.note = "the twin has further unknowns, so only the identity ties the integrand to it"
        elif self._twin.size * planned_points > _MOST_TERMS:
            count = int(np.clip(_MOST_TERMS / 10 / self._twin.size, _FEWEST_TIES, _MOST_TIES))
            self.note = f"the data is too large for the twin at every point, so it vouches for the integrand at {count}"
            self.problem = self._tie(self._twin, count, rng)

    def __call__(self, points: Points) -> Array:
        columns = dict(zip(points, np.broadcast_arrays(*points.values()), strict=True))
        own = self._own(columns)
        if self._twin is None or self.note:
            return own
        twin = self._twin.joint(columns)
        with np.errstate(invalid="ignore"):
            apart = np.flatnonzero(np.abs(twin - own) > _NEGLIGIBLE + 1e-13 * np.abs(own))
        if apart.size:
            rounding = self._twin.joint({name: x[apart] for name, x in columns.items()}, rounding=True)
            lost = apart[(np.abs(twin[apart] - own[apart]) <= rounding) | (rounding > 1)]
            twin[lost] = own[lost]
        return np.where(twin < np.inf, twin, own)

    def _own(self, points: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            found = self._posterior.logpdf(points) + self._posterior.log_marginal_likelihood
        return np.where(found < np.inf, found, -np.inf)

    def _tie(self, twin: TwinReader, count: int, rng: np.random.Generator) -> str | None:
        scores = np.clip(2 * rng.standard_normal((count, len(self._posterior))), -4.5, 4.5)
        points = self._posterior.from_scores(scores, any_order=True)
        own = self._own(points)
        with np.errstate(invalid="ignore"):
            gaps = np.where(np.isfinite(own), np.abs(twin.joint(points) - own), 0)
        for index in np.flatnonzero(gaps > 100 * _NEGLIGIBLE):
            point = {name: x[index] for name, x in points.items()}
            if gaps[index] > twin.joint(point, rounding=True)[0]:
                place = ", ".join(f"{name} = {x:.6g}" for name, x in point.items())
                return f"the log densities of the twin and of the posterior differ by {gaps[index]:.3g} at {place}"
        return None
