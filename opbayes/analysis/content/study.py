"""The tail study of a cell, and its sums over the bank."""

from typing import NotRequired, TypedDict

from opbayes.analysis.content.checks import Covering, CrossCheck
from opbayes.analysis.content.values import Figure, Law


class Interval(TypedDict):
    median: Figure
    low: Figure
    high: Figure


class Candidate(TypedDict):
    family: str
    tail_from: float
    size: int
    score: Figure | None
    weight: float
    var: Figure | None
    stated: bool
    priors: dict[str, Law]
    tail_index: Interval | None
    exceedance_share: float | None
    error: str | None
    check: NotRequired[CrossCheck]
    figures_check: NotRequired[Covering]


class MeanExcess(TypedDict):
    threshold: list[float]
    observed: list[float]
    count: list[int]


class Spread(TypedDict):
    """How far the choice of a tail moves the VaR. `low` and `high` are weighted quantiles of the candidates' VaRs."""

    stated_var: Figure | None
    averaged_var: Figure | None
    low: Figure | None
    high: Figure | None


class Study(Spread):
    candidates: list[Candidate]
    sets_capital: bool
    highest_rung: float
    notes: list[str]
    advice: str | None
    mean_excess: MeanExcess


class StudyTotal(Spread):
    """Sums over all cells with capital. One without a study enters each at its own VaR."""

    studied: int
    unstudied: int
    averaged: int  # the cells whose capital the average sets
