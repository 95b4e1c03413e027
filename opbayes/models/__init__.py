"""One file per family, each with its posterior, its PyMC twin and its law."""

from opbayes.models.base import Model
from opbayes.models.frequency import Frequency
from opbayes.models.gpd import GPDSeverity
from opbayes.models.lognormal import LognormalSeverity
from opbayes.models.negative_binomial import NegativeBinomialFrequency
from opbayes.models.pareto import ParetoSeverity
from opbayes.models.poisson import PoissonFrequency
from opbayes.models.severity import Severity

FAMILIES: dict[str, type[Model]] = {
    model.family: model
    for model in (PoissonFrequency, NegativeBinomialFrequency, LognormalSeverity, ParetoSeverity, GPDSeverity)
}

__all__ = [
    "FAMILIES",
    "Frequency",
    "GPDSeverity",
    "LognormalSeverity",
    "Model",
    "NegativeBinomialFrequency",
    "ParetoSeverity",
    "PoissonFrequency",
    "Severity",
]
