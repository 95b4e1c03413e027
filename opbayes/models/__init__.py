"""One file per family, each with its posterior, its PyMC twin and its law."""

from opbayes.models.averaging import AveragedSeverity
from opbayes.models.base import Model
from opbayes.models.families import FAMILIES
from opbayes.models.frequency import Frequency
from opbayes.models.gpd import GPDSeverity
from opbayes.models.lognormal import LognormalSeverity
from opbayes.models.negative_binomial import NegativeBinomialFrequency
from opbayes.models.pareto import ParetoSeverity
from opbayes.models.poisson import PoissonFrequency
from opbayes.models.severity import Severity
from opbayes.models.splice import SplicedSeverity

__all__ = [
    "FAMILIES",
    "AveragedSeverity",
    "Frequency",
    "GPDSeverity",
    "LognormalSeverity",
    "Model",
    "NegativeBinomialFrequency",
    "ParetoSeverity",
    "PoissonFrequency",
    "Severity",
    "SplicedSeverity",
]
