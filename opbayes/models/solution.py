"""Solving a model without sampling: by formula where there is one, and otherwise by quadrature."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from opbayes.distributions import GIG, Distribution, Posterior
from opbayes.distributions.posterior import ClosedFormPosterior
from opbayes.distributions.quadrature import QuadraturePosterior
from opbayes.distributions.quadrature.grid import Grid
from opbayes.domains import Array
from opbayes.models.conjugate import Conjugate
from opbayes.models.parameters import Values


@dataclass(frozen=True)
class Solution:
    """A model's posterior, which raises no warning here, and its closed form if it has one."""

    posterior: Posterior
    conjugate: Conjugate | None


def solve(
    priors: Mapping[str, Distribution],
    log_likelihood: Callable[[Values], Array],
    main: str,
    conjugate: Conjugate | None,
) -> Solution:
    if conjugate is None:
        return Solution(QuadraturePosterior(priors, log_likelihood, main=main), None)
    prior, whole = priors[main], conjugate.law
    law = whole.truncate(*prior.support())
    at = float(np.clip(whole.peak if isinstance(whole, GIG) else whole.mean(), *law.support()))
    # Bayes' rule at any one point gives the marginal likelihood; at the peak it loses the fewest digits.
    evidence = prior.logpdf(at) + log_likelihood({main: np.array(at)}) - law.logpdf(at)
    return Solution(ClosedFormPosterior(main, law, float(evidence)), conjugate)


class Solvable(Protocol):
    @property
    def parameter(self) -> str: ...

    @property
    def priors(self) -> dict[str, Distribution]: ...

    def log_likelihood(self, values: Values) -> Array: ...


def on_grid(model: Solvable) -> Grid:
    """The quick posterior for comparing many models. The main parameter comes first, then the law's others."""
    priors = model.priors
    return Grid({model.parameter: priors[model.parameter], **priors}, model.log_likelihood)
