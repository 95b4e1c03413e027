"""The ladder of thresholds, and each family's model on each of its rungs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.evidence.experts import speaking_of
from opbayes.messages import quoted, suggest
from opbayes.models.families import severities
from opbayes.models.severity import Severity, from_rung

FEWEST_LOSSES = 20
DEFAULT_FAMILIES = ("pareto", "gpd", "lognormal")
_FEWEST_FOR_LADDER, _MOST_ON_TOP, _MOST_RUNGS = 60, 50, 5


def ladder(losses: Array, threshold: float, stated: float) -> list[float]:
    """The rungs, from the threshold up. Each lies midway between two losses; `stated` joins if enough reach it."""
    if (size := losses.size) < _FEWEST_FOR_LADDER:
        return [threshold]
    on_top, ordered = min(_MOST_ON_TOP, size // 3), np.sort(losses)
    steps = min(_MOST_RUNGS, int(math.log2(size / on_top)))
    rungs = {threshold, stated} if np.count_nonzero(losses >= stated) >= on_top else {threshold}
    for step in range(steps):
        loss = ordered[-round(on_top * (size / on_top) ** (step / steps))]
        if smaller := np.searchsorted(ordered, loss):
            rungs.add(float(loss + ordered[smaller - 1]) / 2)
    return sorted(rungs)


def study_families(stated: Severity, names: Sequence[str] | None) -> list[type[Severity]]:
    """By default the usual three, and the stated family."""
    known = {**severities(), stated.family: type(stated.tail)}
    if names is None:
        names = [*DEFAULT_FAMILIES, stated.family]
    if isinstance(names, str) or not isinstance(names, Sequence) or not names:
        raise InputError(f'families must be a list of one or more names, such as ["gpd"], not {names!r:.60}')
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"families: unknown severity {quoted(name)}; {suggest(str(name), known)}")
    return [known[name] for name in dict.fromkeys(names)]


def candidates(stated: Severity, names: Sequence[str] | None = None) -> list[Severity]:
    """Each family on each rung. The stated model takes its own place among them, unchanged."""
    families, found = study_families(stated, names), []
    for rung in ladder(stated.losses, stated.threshold, stated.tail_from):
        for family in families:
            is_stated = (family.family, rung) == (stated.family, stated.tail_from)
            if model := stated if is_stated else rival(stated, family, rung):
                found.append(model)
    if not found:
        raise InputError(f"none of the families can describe losses from {stated.threshold:g}; add another to families")
    return found


def rival(
    stated: Severity, family: type[Severity], rung: float, tail_share: float | Distribution | None = None
) -> Severity | None:
    """The family from `rung` up. It keeps the stated priors and opinions that mean the same there; the rest is wide."""
    if (wide := family.wide_priors(rung, _typical_loss(stated, rung))) is None:
        return None
    given, declared = {**stated.known, **stated.priors}, stated.declared
    kept = {p.name: given[p.name] for p in family.parameters if p == declared.get(p.name) and not p.per_threshold}
    arguments, same_share = {**wide, **kept}, ["tail_share"] * (rung == stated.tail_from)
    return from_rung(
        family,
        prior=arguments.pop(family.parameter),
        experts=speaking_of(stated.experts, [*kept, *same_share], stated.parameter) or None,
        losses=stated.losses,
        threshold=stated.threshold,
        tail_from=rung,
        tail_share=tail_share,
        **arguments,
    )


def _typical_loss(stated: Severity, rung: float) -> float:
    """Where a wide prior is centred. It never reads the losses."""
    if rung > stated.threshold or stated.tail is not stated:
        return 2 * rung or stated.tail_from
    medians = {name: stated.declared[name].clip(law.median()) for name, law in stated.priors.items()}
    with np.errstate(over="ignore", divide="ignore"):
        return float(np.clip(stated.isf(np.array(0.5), {**stated.known, **medians}), 1e-43, 1e43))
