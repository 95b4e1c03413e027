"""Is the model any good? Findings about a model, kept apart from the verdict on its computation."""

from opbayes.checks.criticism.cell import Criticism, criticise
from opbayes.checks.criticism.conflict import Conflict, check_conflict
from opbayes.checks.criticism.families import FamilyComparison, compare_families
from opbayes.checks.criticism.fit import Fit, check_fit
from opbayes.checks.criticism.surprise import FALSE_ALARM
from opbayes.checks.criticism.variants import Sensitivity, check_sensitivity

__all__ = [
    "FALSE_ALARM",
    "Conflict",
    "Criticism",
    "FamilyComparison",
    "Fit",
    "Sensitivity",
    "check_conflict",
    "check_fit",
    "check_sensitivity",
    "compare_families",
    "criticise",
]
