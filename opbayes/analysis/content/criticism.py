"""Is the model any good? The records of conflict, fit, rival families and sensitivity."""

from typing import NotRequired, TypedDict

from opbayes.analysis.content.values import Figure, Law, Part


class Surprise(TypedDict):
    name: str
    observed: Figure
    expected: Figure
    low: Figure
    high: Figure
    p_value: float
    p_is_bound: bool
    threshold: float
    flagged: bool


class Conflict(TypedDict):
    data: list[Surprise]
    opinions: list[Surprise]
    findings: list[str]


class Backtest(TypedDict):
    years: list[int]
    observed: list[float]
    expected: list[Figure]
    low: list[Figure]
    high: list[Figure]
    p_value: list[float]


class QQ(TypedDict):
    rank: list[int]
    observed: list[float]
    expected: list[Figure]
    low: list[Figure]
    high: list[Figure]


class Fit(TypedDict):
    tests: list[Surprise]
    backtest: Backtest | None
    qq: QQ | None
    notes: list[str]
    findings: list[str]


class Rival(TypedDict):
    name: str
    family: str
    priors: dict[str, Law]
    uses_opinions: bool
    log_evidence: Figure
    log_bayes_factor: Figure
    var: NotRequired[Figure | None]


class Families(TypedDict):
    candidates: list[Rival]
    best: str
    threshold: float
    notes: list[str]
    findings: list[str]


class ModelCriticism(TypedDict):
    conflict: Conflict
    fit: Fit
    families: Families


class Variant(TypedDict):
    part: Part
    change: str
    parameter: str
    mean: Figure
    sd: Figure
    low: Figure
    high: Figure
    var: Figure | None
    var_change: Figure | None


class Sensitivity(TypedDict):
    level: float
    variants: list[Variant]
    remarks: list[str]
    notes: list[str]


class Criticism(TypedDict):
    findings: list[str]
    false_alarm: float
    frequency: ModelCriticism | None
    severity: ModelCriticism | None
    sensitivity: Sensitivity
