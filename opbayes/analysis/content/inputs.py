"""Where the inputs came from, and how they were read. A bank that was built in Python has none of these keys."""

from typing import NotRequired, TypedDict

from opbayes.analysis.content.values import Law

RowNumber = int | str
"""A row of a table. Where several sheets or files were read as one, text that names both."""


class Skipped(TypedDict):
    count: int
    rows: list[RowNumber]
    amount: NotRequired[float | None]


class Step(TypedDict):
    step: str
    words: str
    change: float
    total: float


class Reconciliation(TypedDict):
    file_total: float
    steps: list[Step]
    used: float


class Table(TypedDict):
    file: str
    reading: dict[str, str | int | bool | None]
    rows: dict[str, int]
    skipped: dict[str, Skipped]
    footer_rows: list[RowNumber]
    reconciliation: NotRequired[Reconciliation]


class Inputs(TypedDict, total=False):
    model_file: str
    tables: dict[str, Table]
    warnings: list[str]
    placeholder_priors: bool


class IndustryFit(TypedDict):
    parameter: str
    method: str
    banks: int
    banks_left_out: int
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    warnings: list[str]
    hyperpriors: NotRequired[dict[str, Law] | None]


class Opinion(TypedDict):
    expert: str | None
    given: dict[str, float]
    words: str
    opinion: float
    converted_with: dict[str, float]


class ModelInputs(TypedDict):
    data: str
    prior: Law
    industry: IndustryFit | None
    opinions: list[Opinion]


class CellInputs(TypedDict, total=False):
    business_line: str | None
    event_type: str | None
    rows: dict[str, int] | None
    frequency: ModelInputs | None
    severity: ModelInputs | None
