"""The families that a model file can name: ours, and those that other packages register."""

import warnings
from functools import cache
from importlib import metadata

from opbayes.errors import ModelWarning
from opbayes.models.base import Model
from opbayes.models.frequency import Frequency, NegativeBinomialFrequency, PoissonFrequency
from opbayes.models.severities import GPDSeverity, LognormalSeverity, ParetoSeverity
from opbayes.models.severity import Severity

ENTRY_POINTS = "opbayes.families"

FAMILIES: dict[str, type[Model]] = {
    model.family: model
    for model in (PoissonFrequency, NegativeBinomialFrequency, LognormalSeverity, ParetoSeverity, GPDSeverity)
}


def frequencies() -> dict[str, type[Frequency]]:
    return {name: model for name, model in all_families().items() if issubclass(model, Frequency)}


def severities() -> dict[str, type[Severity]]:
    return {name: model for name, model in all_families().items() if issubclass(model, Severity)}


def all_families() -> dict[str, type[Model]]:
    return FAMILIES | _registered()


@cache
def _registered() -> dict[str, type[Model]]:
    """Loaded on first use, since these packages import opbayes. A broken one stops only the files that name it."""
    entries, found = metadata.entry_points(group=ENTRY_POINTS), dict[str, type[Model]]()
    for entry in entries:
        try:
            if entry.name in FAMILIES or len({other.value for other in entries.select(name=entry.name)}) > 1:
                raise ValueError("another family has that name")
            family = entry.load()
            if not (isinstance(family, type) and issubclass(family, Frequency | Severity)):
                raise TypeError("it is no subclass of opbayes.Frequency or opbayes.Severity")
            if family.family != entry.name:
                raise ValueError(f"its class calls it {family.family!r}")
            found[entry.name] = family
        except Exception as error:
            warnings.warn(f"the family {entry.name!r} ({entry.value}) is left out: {error}", ModelWarning, stacklevel=1)
    return found
