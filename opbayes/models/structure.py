"""The graph of a twin, which is compiled once for all models that differ only in their numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opbayes.domains import Array, Values
from opbayes.sampling.industry import IndustryForm
from opbayes.sampling.parts import MAIN, Observe
from opbayes.sampling.priors import PriorForm

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Structure:
    """All that shapes the graph. It holds no numbers, so none can go stale in a compiled model.

    With an `industry`, `priors` has those of its mean and spread in place of the main parameter's.
    """

    main: str
    priors: tuple[tuple[str, PriorForm], ...]
    likelihoods: tuple[Observe, ...]
    inputs: tuple[str, ...]
    industry: IndustryForm | None

    def build(self, numbers: Mapping[str, Array], scope: str = "") -> pm.Model:
        import pymc as pm

        with pm.Model(scope) as model:
            data = {name: pm.Data(name, value) for name, value in numbers.items()}
            p = dict(data)
            for name, form in self.priors:
                p[name] = form.declare(name, data[f"{name}_prior"])
            if self.industry:
                p[self.main] = self.industry.declare(self.main, p)
            self.observe(p, data)
        return model

    def observe(self, p: Values, data: Values) -> None:
        second_names = {MAIN + end: p[self.main + end] for end in ("", "_link") if self.main + end in p}
        for observe in self.likelihoods:
            observe({**p, **second_names}, data)
