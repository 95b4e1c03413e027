"""What was said in workshops, and what the model says of it: before the workshops, and after."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.domains import Array, Numbers
from opbayes.evidence import surprise
from opbayes.evidence.scenarios import Scenario
from opbayes.evidence.statements import OPINIONS, Bands, Statements
from opbayes.evidence.workshops import Workshop
from opbayes.inference.points import sobol
from opbayes.messages import quoted
from opbayes.models import AveragedSeverity, Frequency, Severity
from opbayes.models.averaging.average import weighted_candidates
from opbayes.models.frequency import next_volume
from opbayes.models.joint import joints
from opbayes.records import Record

FALSE_ALARM = 0.01
"""The most often that a cell's statements conflict with its other sources by chance."""

_DRAWS, _REPLICATES, _LEAST_WEIGHT, _AMOUNTS = 8192, 8, 1e-3, 24


@dataclass(frozen=True)
class Said(Record):
    """One statement. `said`, `before` and `after` are one such loss in so many of `unit`: medians, with 95% ranges."""

    words: str
    unit: str
    said: float
    before: float
    after: float
    before_range: tuple[float, float]
    after_range: tuple[float, float]
    amount: float
    up_to: float | None
    workshop: str
    cv: float
    converted: bool
    p_value: float
    conflict: str | None


@dataclass(frozen=True)
class HowOften(Record):
    """One loss above each amount in so many of `unit`. `low` and `high` are the 95% range of `after`."""

    unit: str
    amount: tuple[float, ...]
    before: tuple[float, ...]
    after: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


class Belief:
    """Weighted values of a cell's rate and severity parameters, for each candidate that has a weight to speak of."""

    def __init__(
        self, frequency: Frequency | None, severity: Severity | AveragedSeverity | None, workshops: tuple[Workshop, ...]
    ) -> None:
        self.volume = next_volume(frequency) if frequency else 1.0
        parts = list(self._joint(frequency, severity, workshops) if workshops else self._apart(frequency, severity))
        self._parts = [(law, p) for _, law, p in parts]
        self.weights = np.concatenate([weights for weights, *_ in parts])
        self.weights /= self.weights.sum()

    @staticmethod
    def _joint(
        frequency: Frequency | None, severity: Severity | AveragedSeverity | None, workshops: tuple[Workshop, ...]
    ) -> Iterator[tuple[Array, Severity | None, dict[str, Numbers]]]:
        for weight, joint in joints(frequency, severity, workshops):
            if weight > _LEAST_WEIGHT:
                points = joint.posterior.points
                kept = points.weights[:_REPLICATES] > 1e-12
                values = joint.of_laws({name: x[:_REPLICATES][kept] for name, x in points.values.items()})
                yield weight * points.weights[:_REPLICATES][kept], joint.severity, values

    @staticmethod
    def _apart(
        frequency: Frequency | None, severity: Severity | AveragedSeverity | None
    ) -> Iterator[tuple[Array, Severity | None, dict[str, Numbers]]]:
        for weight, model in weighted_candidates(severity) if severity else [(1.0, None)]:
            if weight > _LEAST_WEIGHT:
                scores = special.ndtri(sobol(_DRAWS, 1 + (len(model.priors) if model else 0), replicates=1)[0])
                p = dict[str, Numbers](model.known if model else {})
                if model:
                    drawn = model.solution.posterior.from_scores(scores[:, 1:], any_order=True)
                    p |= {name: model.declared[name].clip(x) for name, x in drawn.items()}
                if frequency:
                    p["rate"] = frequency.declared["rate"].clip(
                        frequency.solution.posterior["rate"].from_score(scores[:, 0])
                    )
                yield np.full(_DRAWS, weight), model, p

    def means(self, statements: Sequence[Scenario]) -> Array:
        """As `Bands.means`, by point and statement."""
        with np.errstate(all="ignore"):
            return np.vstack([Bands(law, statements).means(p, self.volume) for law, p in self._parts])

    def rarities(self, statements: Sequence[Scenario]) -> Array:
        """By statement, one such loss in how many: the 2.5%, 50% and 97.5% quantiles, to three digits."""
        found = []
        for one, means in zip(statements, self.means(statements).T, strict=True):
            order = np.argsort(-means)
            places = np.searchsorted(np.cumsum(self.weights[order]), surprise.BAND)
            found.append([float(f"{1 / x + (one.once_in is None):.3g}") for x in means[order[places]]])
        return np.array(found)


def said(workshops: Sequence[tuple[Workshop, bool]], before: Belief, after: Belief, others: str) -> list[Said]:
    """Each workshop comes with whether it was converted to opinions. `others` names the sources of `before`."""
    threshold, found = surprise.share(FALSE_ALARM, sum(len(one.cv) for one, _ in workshops)), []
    for number, (workshop, converted) in enumerate(workshops, start=1):
        statements, term = workshop.statements, Statements(workshop, None, 1.0)
        aims = before.means(statements) * term.errors(before.weights.size, np.random.default_rng(0))
        tails = [OPINIONS.tails(x, aim, cv) for x, aim, cv in zip(term.opinions, aims.T, term.cv, strict=True)]
        p_values = np.minimum(2 * (np.array(tails) @ before.weights).min(axis=1), 1).tolist()
        columns = before.rarities(statements).tolist(), after.rarities(statements).tolist(), p_values, workshop.cv
        for one, old, new, p_value, cv in zip(statements, *columns, strict=True):
            low, high = one.band
            rarities = one.rarity, old[1], new[1], (old[0], old[2]), (new[0], new[2])
            source = (high if high < math.inf else None), workshop.name or str(number), cv, converted
            is_flagged = p_value <= threshold and not converted  # an opinion has another cv, and a test of its own
            conflict = _conflict(one, workshop.name, old[0], old[2], others) if is_flagged else None
            found.append(
                Said(one.words, "years" if one.once_in else "losses", *rarities, low, *source, p_value, conflict)
            )
    return found


def _conflict(statement: Scenario, name: str | None, low: float, high: float, others: str) -> str:
    span = " to ".join(surprise.figure(float(f"{x:.2g}")) for x in (low, high))
    return (
        f"The workshop{f' {quoted(name)}' if name else ''} says {'that ' * (not statement.once_in)}{statement.words}; "
        f"{others} say {'once in' if statement.once_in else 'that such a loss is one in'} {span}. "
        "Ask the experts what is behind it, or give it a larger cv."
    )


def how_often(
    statements: Sequence[Scenario], threshold: float, in_years: bool, before: Belief, after: Belief
) -> HowOften:
    """From below the smallest stated amount to well above the largest."""
    amounts = [x for one in statements for x in one.band if threshold < x < math.inf] or [10 * threshold or 1]
    grid = np.geomspace(max(min(amounts) / 10, threshold * 1.001), 4 * max(amounts), _AMOUNTS).tolist()
    asked = [Scenario(above=x, once_in=1) if in_years else Scenario(above=x, one_loss_in=2) for x in grid]
    (_, old, _), (low, new, high) = (belief.rarities(asked).T.tolist() for belief in (before, after))
    return HowOften("years" if in_years else "losses", *map(tuple, (grid, old, new, low, high)))
