"""A cell's capital, and the bank's."""

from typing import NotRequired, TypedDict

from opbayes.analysis.content.checks import CapitalCheck, Covering
from opbayes.analysis.content.decisions import Contributions, Net, NetTotal
from opbayes.analysis.content.values import Figure

Correlation = float | list[list[float]]


class CapitalSettings(TypedDict):
    level: float
    floor: float | None
    copula: str | None
    correlation: Correlation | None
    degrees_of_freedom: float | None
    simulations: int


class Figures(TypedDict):
    var: Figure
    var_error: Figure
    mean: Figure
    expected_shortfall: Figure


class ExceedanceCurve(TypedDict):
    probability: list[float]
    loss: list[Figure]
    loss_at_posterior_means: list[Figure] | None


class PastYears(TypedDict):
    years: list[int]
    observed: list[float]
    low: list[Figure]
    expected: list[Figure]
    high: list[Figure]


class Capital(Figures):
    level: float
    accurate: bool
    var_at_posterior_means: Figure | None
    probability_of_loss: float
    next_volume: float
    floor: float | None
    floored_parameters: list[str]
    unfloored: Figures | None
    notes: list[str]
    exceedance: ExceedanceCurve
    cap: NotRequired[float | None]
    net: NotRequired[Net | None]
    past_years: NotRequired[PastYears | None]
    check: NotRequired[CapitalCheck]


class Copula(TypedDict):
    family: str
    correlation: Correlation
    degrees_of_freedom: float | None
    var: Figure
    interval: list[Figure]
    confidence: float
    simulations: int


class Total(TypedDict):
    level: float
    sum_of_vars: Figure
    sum_of_vars_error: Figure
    independent: Figure
    independent_error: Figure
    accurate: bool
    copula: Copula | None
    best: Figure
    best_error: Figure
    worst: Figure
    worst_error: Figure
    shares: dict[str, float | None]
    diversification: dict[str, Figure | None]
    notes: list[str]
    net: NotRequired[NetTotal | None]
    contributions: NotRequired[Contributions]
    check: NotRequired[Covering]
