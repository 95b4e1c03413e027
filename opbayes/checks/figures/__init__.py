"""What is printed of a model, and what capital takes from it, against the twin's density. It needs no NUTS."""

from __future__ import annotations

import numpy as np

from opbayes import domains
from opbayes.audit import Audit, guarded
from opbayes.checks.figures.laws import hold_count_law, hold_size_law
from opbayes.checks.figures.posterior import hold_posterior
from opbayes.errors import InputError
from opbayes.models import Frequency, Model, Severity
from opbayes.records import Json
from opbayes.verdicts import FALSE_ALARM

__all__ = ["check_figures"]


def check_figures(
    model: Model, record: Json | None = None, *, seed: int | None = None, false_alarm: float = FALSE_ALARM
) -> Audit:
    """Hold the posterior's figures, capital's map from normal scores, and the family's law against the twin.

    record: the model's part of the results, whose printed figures are then the ones under test.
    false_alarm: the most that the chance of failing a right model may be.
    """
    if not isinstance(model, Frequency | Severity):
        raise InputError(f"check_figures needs one frequency or severity model, not {type(model).__name__}")
    each = domains.probability("false_alarm", false_alarm) / 2
    rng = np.random.default_rng(None if seed is None else domains.whole("seed", seed))
    law = hold_count_law(model, each, rng) if isinstance(model, Frequency) else hold_size_law(model)
    held = [
        *guarded("parameters", "The posterior", hold_posterior(model, record, each, rng)),
        *guarded("law", "The law that capital uses", law),
    ]
    return Audit.of(held, "figures agree with the twin's density")
