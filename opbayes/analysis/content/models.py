"""A cell's frequency or severity: its inputs, its posterior, and the curves that the report draws."""

from typing import Literal, NotRequired, TypedDict

from opbayes.analysis.content.checks import Calibration, Covering, CrossCheck
from opbayes.analysis.content.values import Figure, Law

Role = Literal["main", "law", "other", "precision"]
"""The parameter that experts speak of, another of next year's law, one outside that law, or the experts' precision."""


class Declared(TypedDict):
    domain: str
    role: Role


class Counts(TypedDict):
    size: int
    counts: list[int]
    volumes: list[float]
    next_volume: float | None
    midpoints: NotRequired[list[float]]  # only where a year is a part of one


class Losses(TypedDict):
    size: int
    threshold: float
    smallest: float | None
    median: float | None
    largest: float | None
    total: Figure | None
    # A splice has these too.
    tail_from: NotRequired[float]
    tail_size: NotRequired[int]
    body_mean: NotRequired[float]
    body_standard_error: NotRequired[float | None]


class Experts(TypedDict):
    opinions: list[float]
    measure: str
    precision: Literal["stated", "estimated", "unknown"]
    spread: list[float] | None
    shared: NotRequired[float | None]


class Peers(TypedDict):
    level: float
    peers: list[float]
    peers_below: int
    bank: float
    bank_interval: list[Figure]
    percentile: float
    prior_interval: list[Figure]
    fitted_interval: list[Figure] | None
    widening: Figure | None


class Marginal(TypedDict):
    mean: Figure
    sd: Figure
    mode: Figure
    quantiles: dict[str, Figure]
    law: NotRequired[Law]
    approximate_mode: NotRequired[float]


class Sources(TypedDict):
    x: list[float]
    prior: list[float]
    posterior: list[float]
    data: list[float] | None
    experts: list[float] | None


class EstimatorPath(TypedDict):
    observations: list[int]
    three_sources: list[Figure | None]
    without_experts: list[Figure | None]
    maximum_likelihood: list[Figure | None]


class Model(TypedDict):
    family: str
    method: str
    parameter: str
    declared: NotRequired[dict[str, Declared]]
    priors: dict[str, Law]
    known: dict[str, float]
    data: Counts | Losses
    experts: Experts | None
    parameters: dict[str, Marginal]
    log_marginal_likelihood: Figure
    credibility_weights: dict[str, float] | None
    warnings: list[str]
    peers: NotRequired[Peers]
    sources: NotRequired[Sources]
    estimator_path: NotRequired[EstimatorPath]
    check: NotRequired[CrossCheck]
    figures_check: NotRequired[Covering]
    calibration: NotRequired[Calibration]
    draws_file: NotRequired[str]
