"""A cell, and the whole run."""

from typing import Literal, NotRequired, TypedDict

from opbayes.analysis.content.capital import Capital, CapitalSettings, Total
from opbayes.analysis.content.checks import Coverage, Covering
from opbayes.analysis.content.criticism import Criticism
from opbayes.analysis.content.decisions import Standardised
from opbayes.analysis.content.inputs import CellInputs, Inputs
from opbayes.analysis.content.models import Model
from opbayes.analysis.content.study import Study, StudyTotal
from opbayes.analysis.content.values import Verdict


class Cell(TypedDict):
    """One that could not be computed has `error` in place of its models and all that follows from them."""

    years: list[int] | None
    inputs: CellInputs
    frequency: NotRequired[Model]
    severity: NotRequired[Model]
    capital: NotRequired[Capital]
    study: NotRequired[Study]
    notes: NotRequired[list[str]]
    warnings: NotRequired[dict[str, str]]
    inputs_check: NotRequired[Covering]
    criticism: NotRequired[Criticism]
    coverage: NotRequired[list[Coverage]]
    verdict: NotRequired[Verdict]
    error: NotRequired[str]


class Settings(TypedDict):
    capital: CapitalSettings
    draws: NotRequired[int]
    chains: NotRequired[int]
    calibrate: NotRequired[int]


class Content(TypedDict):
    format: int
    command: Literal["fit", "validate"]
    title: str
    unit: str
    versions: dict[str, str]
    hashes: dict[str, str]
    inputs: Inputs
    notes: list[str]
    settings: Settings
    total: Total | None
    study: NotRequired[StudyTotal]
    standardised: NotRequired[Standardised]
    error: NotRequired[str]
    cut_short: NotRequired[str]
    cells: dict[str, Cell]
    coverage: NotRequired[list[Coverage]]
    verdict: NotRequired[Verdict]
    seed: NotRequired[int]
    thresholds: NotRequired[dict[str, float]]
