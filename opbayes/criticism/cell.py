"""All criticism of one cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from opbayes import domains
from opbayes.capital import CapitalSettings
from opbayes.criticism.conflict import Conflict, conflict, holder_of_sources
from opbayes.criticism.families import FamilyComparison, compare
from opbayes.criticism.fit import Fit, check_fit
from opbayes.criticism.sensitivity import Sensitivity, sensitivity
from opbayes.criticism.subject import CriticisedCell
from opbayes.domains import Seed
from opbayes.evidence.surprise import FALSE_ALARM, Findings
from opbayes.models import AveragedSeverity, Frequency, Severity
from opbayes.records import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ModelCriticism(Record):
    conflict: Conflict
    fit: Fit
    families: FamilyComparison


@dataclass(frozen=True, repr=False)
class Criticism(Findings):
    """Data from a right model raise one of the `findings` with probability at most `false_alarm`."""

    findings: tuple[str, ...]
    false_alarm: float
    frequency: ModelCriticism | None
    severity: ModelCriticism | None
    sensitivity: Sensitivity

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        parts = {"frequency": self.frequency, "severity": self.severity}
        tests = {name: (*p.conflict.data, *p.conflict.opinions, *p.fit.tests) for name, p in parts.items() if p}
        tables = {name: Conflict(rows, (), ()).to_pandas() for name, rows in tests.items() if rows}
        return pd.concat(tables) if tables else Conflict((), (), ()).to_pandas()

    def _headline(self) -> str:
        return "Is the model any good?"


def criticise(
    frequency: Frequency | None = None,
    severity: Severity | AveragedSeverity | None = None,
    *,
    settings: CapitalSettings | None = None,
    false_alarm: float = FALSE_ALARM,
    seed: Seed = None,
    years: Sequence[int] | None = None,
    cap: float | None = None,
) -> Criticism:
    """Conflict, fit, other families and sensitivity for a cell, which may lack one of its models.

    A `cap` on one loss acts on the VaRs, and not on the tests.
    """
    return review(CriticisedCell(frequency, severity, settings, cap=cap), false_alarm, seed, years)


def review(subject: CriticisedCell, false_alarm: float, seed: Seed, years: Sequence[int] | None) -> Criticism:
    rng, sixth = np.random.default_rng(seed), domains.probability("false_alarm", false_alarm) / len(subject.models) / 6
    holders = {part: holder_of_sources(model) for part, model in subject.models.items()}
    found = {
        part: ModelCriticism(
            conflict(holder, 2 * sixth, rng),
            check_fit(subject.models[part], years=years, false_alarm=3 * sixth, seed=rng),
            compare(subject.models[part], None, sixth, subject.pricing, subject.var),
        )
        for part, holder in holders.items()
    }
    findings = tuple(
        text for p in found.values() for check in (p.conflict, p.fit, p.families) for text in check.findings
    )
    return Criticism(findings, false_alarm, found.get("frequency"), found.get("severity"), sensitivity(subject))
