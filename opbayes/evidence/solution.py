"""Posterior ∝ priors × terms, without sampling: by formula where there is one, and otherwise by integration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.distributions import Beta, Distribution
from opbayes.domains import Array, Values
from opbayes.evidence.term import Term
from opbayes.inference import Posterior
from opbayes.inference.conjugate import Conjugate, conjugate
from opbayes.inference.posterior import ClosedFormPosterior
from opbayes.inference.solve import integrate

Priors = Mapping[str, Distribution]


@dataclass(frozen=True)
class Solution:
    """A model's posterior, which raises no warning here, and its closed form if it has one."""

    posterior: Posterior
    conjugate: Conjugate | None


def log_likelihood(terms: Sequence[Term], values: Values) -> Array:
    first, *others = (term.log_likelihood(values) for term in terms)
    return sum(others, first)


def solve(priors: Priors, terms: Sequence[Term], main: str) -> Solution:
    """`main` is the unknown whose law, given the others, has one peak."""
    likelihood = partial(log_likelihood, terms)
    kernels = ([term.kernel for term in terms if term.source == source] for source in ("data", "experts"))
    if len(priors) > 1 or (found := conjugate(priors[main], *kernels)) is None:
        return Solution(integrate(priors, likelihood, main), None)
    law = found.law.truncate(*priors[main].support())
    peak = law.mean() if isinstance(found.law, Beta) else float(np.clip(found.peak, *law.support()))
    return Solution(ClosedFormPosterior(priors, likelihood, law, peak), found)


def joined_to(name: str, priors: Priors, terms: Sequence[Term]) -> tuple[dict[str, Distribution], list[Term]]:
    """The unknowns and the terms that bear on `name`, directly or through others. The rest is independent of it."""
    reads = {term: {one.name for one in term.parameters} & priors.keys() for term in terms if term.size}
    names = {name}
    for _ in reads:
        names = names.union(*(own for own in reads.values() if own & names))
    return {key: law for key, law in priors.items() if key in names}, [t for t, own in reads.items() if own & names]


def marginal(name: str, priors: Priors, terms: Sequence[Term]) -> Distribution:
    """The law of one unknown given these terms alone."""
    priors, terms = joined_to(name, priors, terms)
    return solve(priors, terms, name).posterior[name] if terms else priors[name]


def log_marginal_likelihood(priors: Priors, terms: Sequence[Term]) -> float:
    """log p(these terms), as the sum over the groups that are independent."""
    total, left = 0.0, [term for term in terms if term.size]
    while left:
        name = next(one.name for one in left[0].parameters if one.name in priors)
        own, joined = joined_to(name, priors, left)
        total += solve(own, joined, name).posterior.log_marginal_likelihood
        left = [term for term in left if term not in joined]
    return total
