"""The families that a model file can name."""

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


def frequencies() -> dict[str, type[Frequency]]:
    return {name: model for name, model in FAMILIES.items() if issubclass(model, Frequency)}


def severities() -> dict[str, type[Severity]]:
    return {name: model for name, model in FAMILIES.items() if issubclass(model, Severity)}
