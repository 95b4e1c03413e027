"""What follows from the capital: the regulatory figure beside it."""

from typing import NotRequired, TypedDict

from opbayes.analysis.content.checks import Covering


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
