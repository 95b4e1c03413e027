"""What the checks of the two laws share: where they look, and how they compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from opbayes.audit import TOLERANCE, Held
from opbayes.checks.figures.posterior import capital_nodes
from opbayes.covered import Covered
from opbayes.domains import Array, ComplexArray
from opbayes.models import Model

CHECK = "law check"
_FAR = 3.0


def places(model: Model) -> list[dict[str, float]]:
    """The law's parameters at the posterior's centre, and three normal scores out along each diagonal."""
    all_nodes = capital_nodes(model)
    count = max(len(nodes.free) for nodes in all_nodes)
    directions = [np.zeros(count), np.ones(count), -np.ones(count)]
    if count > 1:
        directions += [sign * (-1.0) ** np.arange(count) for sign in (1, -1)]
    scores = _FAR * np.array(directions) / np.sqrt(count)
    found: list[dict[str, float]] = [dict(model.known) for _ in scores]
    for nodes in all_nodes:
        values = nodes.at(scores[:, : len(nodes.free)]) if nodes.free else {}
        for index, place in enumerate(found):
            place |= {**nodes.constants, **{name: float(x[index]) for name, x in values.items()}}
    return found


@dataclass(frozen=True)
class Place:
    """One value of the parameters, at which a family's hooks are held against the twin."""

    model: Model
    values: dict[str, float]

    @property
    def columns(self) -> dict[str, Array | float]:
        """As capital passes them: an unknown as a column, and a known parameter as a number."""
        return {name: np.full((1, 1), x) if name in self.model.priors else x for name, x in self.values.items()}

    def hold(
        self,
        hook: str,
        figure: str,
        hooked: ArrayLike,
        found: Array | ComplexArray,
        error: Array | float,
        labels: Sequence[str],
    ) -> Held:
        """Relative to `found`, but for its `error`."""
        stated, problem = np.ravel(hooked), None
        with np.errstate(all="ignore"):
            excess = np.abs(stated - found) / (TOLERANCE * np.abs(found) + error)
        excess = np.where((stated == found) | np.isinf(error), 0, np.nan_to_num(excess, nan=np.inf))
        if excess.max(initial=0) > 1:
            worst = int(np.argmax(excess))
            at = ", ".join(f"{name} = {self.values[name]:.6g}" for name in self.model.law_parameters)
            problem = (
                f"at {at}, {hook} gives {stated[worst]:.6g} for {labels[worst]}, but the twin's density gives "
                f"{found[worst]:.6g}"
            )
        return Held(Covered(f"law.{hook}", figure, CHECK, TOLERANCE), problem)
