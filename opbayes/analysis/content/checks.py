"""Is the computation right? The records of the cross-check, calibration and the capital check."""

from typing import Literal, NotRequired, TypedDict

from opbayes.analysis.content.values import Figure, Part, Verdict


class Judged(TypedDict):
    """What every check has."""

    verdict: Verdict
    reason: str


class Covered(TypedDict):
    """A figure, the check that covers it if any does, and the smallest error that this would have shown."""

    key: str
    figure: str
    check: str | None
    smallest: Figure | None
    unit: Literal["relative", "posterior sd", "absolute"]
    note: str


class Covering(Judged):
    """A check that lists the figures that it covers."""

    covers: list[Covered]
    problems: NotRequired[list[str]]
    false_alarm: NotRequired[float]


class Coverage(Covered):
    part: Part | None


class Identity(TypedDict):
    verdict: Verdict | Literal["skipped"]
    reason: str
    spread: Figure | None
    tolerance: float
    constant: Figure | None
    points: int


class Health(TypedDict):
    chains: int
    draws: int
    rhat: Figure
    ess_bulk: float
    ess_tail: float
    divergences: int | None
    problems: list[str]


class Attempt(TypedDict):
    draws: int
    target_accept: float
    problems: list[str]


class Statistic(TypedDict):
    parameter: str
    statistic: str
    posterior: Figure
    draws: Figure
    standard_error: Figure
    z: Figure


class Detectable(TypedDict):
    statistic: str
    shift: Figure
    in_sds: Figure


class Density(TypedDict):
    edges: list[float]
    draws: list[float]
    x: list[float]
    posterior: list[float]


class Ecdf(TypedDict):
    levels: list[float]
    difference: list[float]
    band: list[float]


class Picture(TypedDict):
    density: Density
    ecdf: Ecdf
    ranks: list[list[float]]


class CrossCheck(Judged):
    identity: Identity
    false_alarm: float
    seed: int | None
    health: Health | None
    attempts: list[Attempt]
    rows: list[Statistic]
    z_limit: float | None
    detectable: dict[str, Detectable]
    untested: list[str]
    plots: dict[str, Picture]
    fallback: NotRequired[str | None]


class Replicate(TypedDict):
    index: int
    truth: dict[str, Figure]
    ranks: dict[str, int] | None
    problem: str | None


class Calibration(Judged):
    fits: int
    failed: list[Replicate]
    levels: list[float]
    lower: list[int]
    upper: list[int]
    ecdf: dict[str, list[int]]
    ranks: dict[str, list[int]]
    false_alarm: float
    seed: int


class LevelComparison(TypedDict):
    level: float
    var: Figure
    probability: float
    simulated: float
    standard_error: float
    lowest: float
    highest: float
    passed: bool


class CapitalCheck(Judged, total=False):
    """In results of the first release, one that had no draws to simulate from has only the verdict and the reason."""

    level: float
    comparisons: list[LevelComparison]
    detectable_too_low: Figure | None
    detectable_too_high: Figure | None
    detectable_probability_error: Figure
    false_alarm: float
    years: int
    draws: int
    effective_draws: float
    covers: list[Covered]
