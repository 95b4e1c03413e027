"""The content of results.json, declared for mypy. docs/results.md says what the keys mean.

A key is optional where `fit` leaves it out, and where results that an earlier release saved may lack it.
"""

from opbayes.analysis.content.capital import Capital, PastYears, Total
from opbayes.analysis.content.checks import Calibration, CapitalCheck, Coverage, Covering, CrossCheck, Judged
from opbayes.analysis.content.criticism import QQ, Backtest, Criticism
from opbayes.analysis.content.inputs import CellInputs, Inputs
from opbayes.analysis.content.models import Counts, Losses, Model
from opbayes.analysis.content.run import Cell, Content, Settings
from opbayes.analysis.content.study import Spread, Study, StudyTotal
from opbayes.analysis.content.values import Figure, Law, Part, Verdict

__all__ = [
    "QQ",
    "Backtest",
    "Calibration",
    "Capital",
    "CapitalCheck",
    "Cell",
    "CellInputs",
    "Content",
    "Counts",
    "Coverage",
    "Covering",
    "Criticism",
    "CrossCheck",
    "Figure",
    "Inputs",
    "Judged",
    "Law",
    "Losses",
    "Model",
    "Part",
    "PastYears",
    "Settings",
    "Spread",
    "Study",
    "StudyTotal",
    "Total",
    "Verdict",
]
