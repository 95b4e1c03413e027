"""The public constructors. A model assembles a law, priors and terms; a cell pairs two models for capital."""

from opbayes.models.averaging import AveragedSeverity
from opbayes.models.base import Model
from opbayes.models.cell import Cell
from opbayes.models.families import FAMILIES
from opbayes.models.frequency import Frequency, NegativeBinomialFrequency, PoissonFrequency
from opbayes.models.severities import GPDSeverity, LognormalSeverity, ParetoSeverity
from opbayes.models.severity import Severity, SplicedSeverity

__all__ = [
    "FAMILIES",
    "AveragedSeverity",
    "Cell",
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
