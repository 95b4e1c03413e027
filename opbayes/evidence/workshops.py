"""A workshop: statements on how often losses of some sizes occur, and the checks that they make sense."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opbayes import domains
from opbayes.errors import InputError
from opbayes.evidence.experts import checked_shared
from opbayes.evidence.scenarios import Scenario
from opbayes.messages import figure, listed, quoted

DEFAULT_CV = 0.5


@dataclass(frozen=True, init=False)
class Workshop:
    """Statements about the same losses. Each is evidence on the frequency and the whole severity together.

    cv: of each stated frequency, and of the odds of each stated share; one number, or one for each statement.
    shared: the cv of a further error that is common to all its statements in years.
    """

    statements: tuple[Scenario, ...]
    cv: tuple[float, ...]
    shared: float | None
    name: str | None

    def __init__(
        self,
        statements: Sequence[Scenario],
        *,
        cv: float | Sequence[float] = DEFAULT_CV,
        shared: float | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(statements, list | tuple) or not all(isinstance(one, Scenario) for one in statements):
            raise InputError(f"a workshop takes a list of Scenario(...), not {statements!r:.80}")
        if not statements:
            raise InputError("a workshop needs at least one statement")
        if not isinstance(name, str | None):
            raise InputError(f"a workshop's name must be text, not {name!r:.60}")
        is_each = isinstance(cv, list | tuple | np.ndarray)
        spreads = domains.positive_array("cv", cv if is_each else [domains.positive("cv", cv)] * len(statements))
        if spreads.size != len(statements):
            raise InputError(f"cv has {spreads.size} entries for {len(statements)} statements; give one, or one each")
        domains.require_each("cv", spreads, (spreads >= 1e-3) & (spreads <= 100), "must lie between 0.001 and 100")
        vars(self).update(statements=tuple(statements), cv=tuple(spreads.tolist()), name=name)
        vars(self).update(shared=checked_shared(shared))

    def _contradiction(self, threshold: float) -> str | None:
        """A band within another cannot be the more frequent."""
        for part, whole in itertools.permutations(self.statements, 2):
            inner, outer = ((max(one.band[0], threshold), one.band[1]) for one in (part, whole))
            is_within = outer[0] <= inner[0] and inner[1] <= outer[1] and inner != outer
            if is_within and (part.once_in is None) == (whole.once_in is None) and part.rarity < whole.rarity:
                return (
                    f'"{part.words}" contradicts "{whole.words}", since every such loss counts there too; revise one '
                    "of them, or give separate risks a cell each"
                )
        return None

    def fault(self, threshold: float | None, has_frequency: bool) -> str | None:
        """Why it cannot speak of a cell with this threshold, which is None without a severity."""
        for one in self.statements:
            low, is_share = one.band[0], one.once_in is None
            if not is_share and not has_frequency:
                return f'"{one.words}" is in years, but the cell has no frequency; add one, or state one_loss_in'
            if threshold is None:
                if one.above != "any":
                    return f'"{one.words}" speaks of sizes, but the cell has no severity; add one'
            elif one.above != "any" and (low < threshold or (is_share and low == threshold and not one.between)):
                return (
                    f'"{one.words}" does not lie above the threshold {figure(threshold)}, below which no loss is '
                    "recorded; check that both are in the same unit"
                )
        return self._contradiction(threshold or 0.0)


class LooseWorkshop(Workshop):
    """Its statements may contradict each other: they are several experts' own, or were simulated."""

    def _contradiction(self, threshold: float) -> None:
        return None


def checked_workshops(workshops: object, threshold: float | None, has_frequency: bool) -> tuple[Workshop, ...]:
    """From one workshop, a list of them, or None."""
    given = workshops if isinstance(workshops, list | tuple) else () if workshops is None else (workshops,)
    for number, one in enumerate(given, start=1):
        if not isinstance(one, Workshop):
            raise InputError(f"workshops must be a list of Workshop([...], cv=...), not {workshops!r:.80}")
        if fault := one.fault(threshold, has_frequency):
            raise InputError(f"in the workshop {quoted(one.name) if one.name else number}, {fault}")
    return tuple(given)


def above_cap(workshops: Sequence[Workshop], cap: float | None) -> str | None:
    """A warning, where a statement foresees a loss that the cap rules out."""
    above = [f'"{one.words}"' for each in workshops for one in each.statements if one.band[0] >= (cap or math.inf)]
    if not (cap and above):
        return None
    return (
        f"The experts foresee a loss that the cap of {figure(cap)} rules out: {listed(above)}. The capital counts "
        "such a loss as the cap. Raise the cap, or revise what was said."
    )
