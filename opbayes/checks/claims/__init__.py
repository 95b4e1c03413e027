"""The posterior under test, whether ours or one that the user brings.

It is read into joint laws, each with the names of its variables. These are then attached to the elements of a model's
or a run's variables.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opbayes.checks.claims.families import Dirichlet, Elliptical, JointPosterior, OwnPosterior, Sampled
from opbayes.checks.claims.joint import JointLaw, MarginalLaw, ProductLaw, Scalar
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.inference import Posterior
from opbayes.sampling.elements import Element, Shape, Variables

__all__ = ["Claim", "ClaimedLaw", "JointPosterior", "Stated", "read_laws"]

Names = tuple[str, ...]
Stated = Posterior | JointPosterior | Mapping[Any, object]  # str and tuple keys may mix, and key types are invariant
"""A joint posterior; or laws, each under the name of a variable or an element, or under a tuple of such names."""
_Frozen = Any  # SciPy's frozen laws have no public classes

_METHODS = ("ppf", "isf", "mean", "std", "support")


def read_laws(posterior: Stated) -> dict[Names, JointLaw]:
    if isinstance(posterior, Posterior):
        return {tuple(posterior): OwnPosterior(posterior)}
    if isinstance(posterior, JointPosterior):
        sampled = Sampled(posterior)
        return {sampled.names: sampled}
    if not isinstance(posterior, Mapping) or not posterior:
        raise InputError(
            'posterior must map parameter names to distributions, as in {"rate": GIG(...)}, or be a JointPosterior'
        )
    laws: dict[Names, JointLaw] = {}
    for key, law in posterior.items():
        names = key if isinstance(key, tuple) else (key,)
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(f"a key of the posterior must be a name or a tuple of names, not {key!r}")
        laws[names] = _read(law, " and ".join(names))
    return laws


def _read(law: _Frozen, name: str) -> JointLaw:
    if isinstance(law, list | tuple) and law:
        factors = [_read(each, name) for each in law]
        alike = len({factor.shapes for factor in factors}) == len(factors[0].shapes) == 1
        return ProductLaw(factors, (len(factors), *factors[0].shapes[0]) if alike else None)
    if all(hasattr(law, method) for method in _METHODS) and (hasattr(law, "logpdf") or hasattr(law, "logpmf")):
        return _univariate(law, name)
    if type(law).__name__.endswith("_frozen") and hasattr(law, "rvs"):
        return _multivariate(law)
    raise InputError(
        f"the posterior of {name} must be an opbayes distribution, a frozen SciPy one such as stats.norm(0, 1), or "
        "a list of them; a JointPosterior stands in place of the whole mapping"
    )


def _univariate(law: _Frozen, name: str) -> JointLaw:
    """One law, or with arrays for parameters a law for each element."""
    try:
        median = np.asarray(law.ppf(0.5))
    except TypeError:
        raise InputError(f"the posterior of {name} lacks its parameters, as in stats.gamma(2, scale=3)") from None
    if not np.isfinite(median).all():
        raise InputError(f"the posterior of {name} has the median {np.sum(median)}; check its parameters")
    if not median.ndim:
        return Scalar(MarginalLaw.of(law))
    if not hasattr(law, "dist") or not median.size:
        raise InputError(f"the posterior of {name} is not one law; give a list, with a law for each element")

    def element(index: tuple[int, ...]) -> JointLaw:
        def pick(parameter: ArrayLike) -> float:
            return np.broadcast_to(parameter, median.shape)[index]

        return _univariate(law.dist(*map(pick, law.args), **{key: pick(x) for key, x in law.kwds.items()}), name)

    return ProductLaw(list(map(element, np.ndindex(median.shape))), median.shape)


def _multivariate(law: _Frozen) -> JointLaw:
    from scipy import stats

    family = type(law).__name__.removesuffix("_frozen")
    if family == "multivariate_normal" and np.diag(law.cov).all():
        return Elliptical(law, law.mean, law.cov, list(map(stats.norm, law.mean, np.sqrt(np.diag(law.cov)))))
    if family == "multivariate_t":
        marginals = map(stats.t, [law.df] * law.dim, law.loc, np.sqrt(np.diag(law.shape)))
        return Elliptical(law, law.loc, law.shape, list(marginals))
    if family == "dirichlet":
        return Dirichlet(np.asarray(law.alpha, dtype=float))
    if family == "normal_inverse_gamma":
        return _normal_inverse_gamma(law)
    density = law.logpdf if hasattr(law, "logpdf") else law.logpmf
    return Sampled(
        JointPosterior(
            logpdf=lambda values: density(values["x"]),
            rvs=lambda size, rng: {"x": law.rvs(size=size, random_state=rng)},
        )
    )


def _normal_inverse_gamma(law: _Frozen) -> JointLaw:
    """SciPy does not show its parameters, so the marginals come from its draws."""
    shape = np.shape(law.mean()[0])

    def logpdf(values: Mapping[str, Array]) -> Array:
        return np.sum(law.logpdf(values["mean"], values["variance"]), axis=tuple(range(-len(shape), 0)))

    def rvs(size: int, rng: np.random.Generator) -> dict[str, Array]:
        return dict(zip(("mean", "variance"), law.rvs(size=(size, *shape), random_state=rng), strict=True))

    return Sampled(JointPosterior(logpdf=logpdf, rvs=rvs))


@dataclass(frozen=True)
class ClaimedLaw:
    """A joint law, and the element in each of its columns."""

    names: Names
    law: JointLaw
    elements: tuple[Element, ...]


@dataclass(frozen=True)
class Claim:
    """Each entry is a claim about a marginal law. Nothing is claimed of how the entries depend on each other."""

    entries: tuple[ClaimedLaw, ...]

    @classmethod
    def of(cls, laws: Mapping[Names, JointLaw], variables: Variables) -> Claim:
        selected = variables.select([name for names in laws for name in names])
        entries = []
        for names, law in laws.items():
            elements = tuple(element for name in names for element in selected[name][0])
            entries.append(ClaimedLaw(names, _fitted(law, names, [selected[name][1] for name in names]), elements))
            _require_distinct(elements, "one law")
        return cls(tuple(entries))

    @property
    def elements(self) -> list[Element]:
        return list(dict.fromkeys(element for entry in self.entries for element in entry.elements))

    @property
    def marginals(self) -> list[tuple[Element, MarginalLaw]]:
        """Those that are known by formula."""
        pairs = (pair for entry in self.entries for pair in zip(entry.elements, entry.law.marginals, strict=True))
        return [(element, marginal) for element, marginal in pairs if marginal]

    @property
    def continuous(self) -> set[Element]:
        return {element for element, marginal in self.marginals if not marginal.discrete}

    def covering(self, unknowns: Sequence[Element]) -> list[ClaimedLaw]:
        """The entries that between them name each unknown once, leaving out those on Deterministics; or none."""
        wanted = set(unknowns)
        entries = [entry for entry in self.entries if not wanted.isdisjoint(entry.elements)]
        if whole := [entry for entry in entries if wanted <= set(entry.elements)]:
            return whole[:1]
        named = [element for entry in entries for element in entry.elements if element in wanted]
        return entries if len(named) == len(set(named)) == len(wanted) else []

    def joined(self, entries: Sequence[ClaimedLaw]) -> Claim:
        """This claim, with the product of these entries in their place, and first."""
        others = tuple(entry for entry in self.entries if entry not in entries)
        if len(entries) == 1:
            return Claim((entries[0], *others))
        elements = tuple(element for entry in entries for element in entry.elements)
        _require_distinct(elements, "a product of independent laws")
        names = tuple(name for entry in entries for name in entry.names)
        return Claim((ClaimedLaw(names, ProductLaw([entry.law for entry in entries]), elements), *others))


def _fitted(law: JointLaw, names: Names, shapes: list[Shape]) -> JointLaw:
    """The law, if it has the variables' shapes. The law of one number serves for each element, independently."""
    size = sum(map(math.prod, shapes))
    if not size:
        raise InputError(f"{' and '.join(names)} has no elements")
    if isinstance(law, Scalar) and len(names) == 1 and size > 1:
        return ProductLaw([law] * size, shapes[0])
    is_flat = len(law.shapes) == 1 and len(law.shapes[0]) <= 1  # a vector runs through its variables in C order
    if law.size == size and (is_flat or list(map(_squeezed, law.shapes)) == list(map(_squeezed, shapes))):
        return law
    raise InputError(
        f"{' and '.join(names)} has the shape {' and '.join(map(str, shapes))}, but its posterior has "
        f"{' and '.join(map(str, law.shapes))}; give draws as (chain, draw, ...), and a law of the variable's shape"
    )


def _squeezed(shape: Shape) -> Shape:
    return np.empty(shape, dtype=bool).squeeze().shape


def _require_distinct(elements: Sequence[Element], what: str) -> None:
    if repeated := [element for element, count in Counter(elements).items() if count > 1]:
        raise InputError(f"{what} cannot name {repeated[0].label} twice")
