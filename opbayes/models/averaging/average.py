"""A severity that is one of several candidates, drawn once a year by weights from their scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import special

from opbayes.capital.inversion.compound import NEGLIGIBLE_WEIGHT
from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.inference.solve import Quick
from opbayes.models.averaging.candidates import FEWEST_LOSSES, candidates
from opbayes.models.averaging.scores import score
from opbayes.models.base import quick_posterior
from opbayes.models.severity import Severity

NO_TWIN = "an averaged severity has no twin, posterior, marginal likelihood or calibration; each of its candidates has"


@dataclass(frozen=True)
class Scored:
    """A candidate with its score and weight, or with the reason why it has none."""

    model: Severity
    grid: Quick | None = None
    score: float | None = None
    weight: float = 0.0
    error: str | None = None

    @property
    def name(self) -> str:
        return f"{self.model.family} from {self.model.tail_from:.6g}"


def weigh(candidates: Sequence[Severity]) -> list[Scored]:
    """Weights in proportion to exp(score), among the candidates that can be computed."""
    top, found = max(model.tail_from for model in candidates), []
    for model in candidates:
        try:
            grid = quick_posterior(model.tail)
            if np.isnan(value := score(model, grid, top)):
                raise NumericalError("its score is beyond floating point")
            found.append(Scored(model, grid, value))
        except (InputError, NumericalError) as error:
            found.append(Scored(model, error=str(error)))
    scores = np.array([-np.inf if entry.score is None else entry.score for entry in found])
    if not np.isfinite(scores.max()):
        causes = [entry.error for entry in found if entry.error] or ["each rules out some of them"]
        raise NumericalError(f"no candidate predicts the losses: {causes[0]}")
    weights = special.softmax(scores).tolist()
    return [Scored(e.model, e.grid, e.score, weight, e.error) for e, weight in zip(found, weights, strict=True)]


class AveragedSeverity:
    """A mixture of severities of the same losses, weighted by how well each predicts the largest of them.

    The weights are a rule for combining forecasts, and not posterior probabilities. `stated` is the model that
    results describe beside the average; by default it is the first candidate.
    """

    follows_stated = False
    """Whether the candidates were made from the stated model, and so must hold its inputs."""

    def __init__(self, candidates: Sequence[Severity], *, stated: Severity | None = None) -> None:
        if not isinstance(candidates, Sequence) or not candidates:
            raise InputError("an averaged severity needs a list of one or more severity models")
        self._candidates, self._stated = tuple(candidates), stated or candidates[0]
        for number, model in enumerate((*candidates, self._stated), start=1):
            if not isinstance(model, Severity):
                raise InputError(f"candidate {number} must be a severity model, not {type(model).__name__}")
        losses = np.sort(self.losses)
        for number, model in enumerate(candidates, start=1):
            if model.threshold != self.threshold or not np.array_equal(np.sort(model.losses), losses):
                raise InputError(
                    f"candidate {number} has other losses or another threshold, so its score does not compare; give "
                    "all the same, and start a tail higher with spliced(tail_from=...)"
                )
        if losses.size < FEWEST_LOSSES:
            raise InputError(f"weighing candidates needs {FEWEST_LOSSES} losses, not {losses.size}; use one model")

    @classmethod
    def over_families(cls, stated: Severity, families: Sequence[str] | None = None) -> AveragedSeverity:
        """Each family from each threshold of the tail study, with the stated priors and opinions where they apply."""
        average = cls(candidates(stated, families), stated=stated)
        average.follows_stated = True
        return average

    @property
    def candidates(self) -> tuple[Severity, ...]:
        return self._candidates

    @property
    def stated(self) -> Severity:
        return self._stated

    @property
    def family(self) -> str:
        return "averaged"

    @property
    def losses(self) -> Array:
        return self.stated.losses

    @property
    def threshold(self) -> float:
        return self.stated.threshold

    @cached_property
    def scored(self) -> tuple[Scored, ...]:
        """Every candidate, also one that cannot be computed."""
        return tuple(weigh(self.candidates))

    @property
    def scores(self) -> Array:
        return np.array([entry.score for entry in require_all(self.scored)])

    @property
    def weights(self) -> Array:
        return np.array([entry.weight for entry in require_all(self.scored)])

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("posterior", "to_pymc", "sample", "log_marginal_likelihood"):
            raise _NoTwinError(NO_TWIN)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"AveragedSeverity(<{len(self.candidates)} candidates for {self.losses.size} losses>)"


def require_all(scored: Sequence[Scored]) -> Sequence[Scored]:
    """Heavy tails are the likeliest to fail, so an average without one would be too low."""
    if failed := [entry for entry in scored if entry.error]:
        raise NumericalError(
            f"the candidate {failed[0].name} cannot be computed, so the average is unknown: {failed[0].error}; "
            "change its priors, or leave its family out of families"
        )
    return scored


class _NoTwinError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` answers."""


def weighted_candidates(severity: Severity | AveragedSeverity) -> list[tuple[float, Severity]]:
    """A single model is its own candidate."""
    if not isinstance(severity, AveragedSeverity):
        return [(1.0, severity)]
    return list(zip(severity.weights.tolist(), severity.candidates, strict=True))


def components(severity: Severity | AveragedSeverity) -> list[tuple[float, Severity]]:
    """Those that capital mixes."""
    return [(weight, model) for weight, model in weighted_candidates(severity) if weight > NEGLIGIBLE_WEIGHT]


def stated_model(severity: Severity | AveragedSeverity) -> Severity:
    return severity.stated if isinstance(severity, AveragedSeverity) else severity
