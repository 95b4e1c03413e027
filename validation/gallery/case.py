"""One model of the gallery."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm

import opbayes as ob
from opbayes.checks.claims import Stated
from opbayes.domains import Array

Sampler = Callable[[np.random.Generator], dict[str, Array]]


@dataclass(frozen=True)
class Case:
    """The fault is in the `wrong` posterior; or, where there are `samplers`, in the second of them."""

    model: pm.Model | None
    right: Stated
    fault: str
    wrong: Stated | None = None
    samplers: tuple[Sampler, Sampler] | None = None

    def check(self, seed: int, draws: int | None = None) -> tuple[ob.CrossCheck, ob.CrossCheck]:
        """Without the fault, and with it."""
        if self.samplers:
            runs = [sampler(np.random.default_rng(seed)) for sampler in self.samplers]
            right, wrong = (ob.cross_check(self.model, posterior=self.right, draws=run) for run in runs)
            return right, wrong
        right = ob.cross_check(self.model, posterior=self.right, draws=draws, seed=seed)
        return right, ob.cross_check(self.model, posterior=self.wrong, draws=right.run)
