"""What follows from the capital: the figure after insurance, who contributes to it, and the regulatory figure."""

from typing import NotRequired, TypedDict

from opbayes.analysis.content.checks import Covering
from opbayes.analysis.content.values import Figure


class Insurance(TypedDict):
    deductible: float
    limit: float | None
    probability: float
    annual_limit: float | None


class Net(TypedDict):
    insurance: Insurance
    var: Figure
    var_error: Figure
    interval: list[Figure]
    accurate: bool
    simulated: bool
    expected_payment: Figure


class NetTotal(TypedDict):
    sum_of_vars: Figure
    sum_of_vars_error: Figure
    recognised: Figure
    expected_payment: Figure
    held: bool


class Contributions(TypedDict):
    independent: dict[str, float] | None
    independent_error: float | None
    copula: dict[str, float] | None
    copula_intervals: dict[str, list[float]] | None
    by_business_line: dict[str, dict[str, float]]
    by_event_type: dict[str, dict[str, float]]


class Standardised(TypedDict):
    business_indicator: float
    euros_per_unit: float
    bic: float
    loss_component: float | None
    multiplier: float
    capital: float
    rwa: float
    reason: str | None
    years: list[int]
    yearly_losses: list[float]
    events: int
    warnings: list[str]
    check: NotRequired[Covering]
