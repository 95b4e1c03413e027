"""Is the model any good? Findings about a model, kept apart from the verdict on its computation."""

from opbayes.criticism.cell import Criticism, criticise
from opbayes.criticism.conflict import Conflict, check_conflict
from opbayes.criticism.families import FamilyComparison, compare_families
from opbayes.criticism.fit import Fit, check_fit
from opbayes.criticism.sensitivity import Sensitivity, check_sensitivity
from opbayes.criticism.study import TailStudy, study_tail
from opbayes.evidence.surprise import FALSE_ALARM

__all__ = [
    "FALSE_ALARM",
    "Conflict",
    "Criticism",
    "FamilyComparison",
    "Fit",
    "Sensitivity",
    "TailStudy",
    "check_conflict",
    "check_fit",
    "check_sensitivity",
    "compare_families",
    "criticise",
    "study_tail",
]
