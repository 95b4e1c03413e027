"""From a posterior as the user states it to joint laws, each with the names of its variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opbayes.checks.claims.families import Dirichlet, Elliptical, OwnPosterior
from opbayes.checks.claims.joint import JointLaw, ProductLaw, Scalar
from opbayes.checks.claims.marginals import MarginalLaw
from opbayes.checks.claims.sampled import JointPosterior, Sampled
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.inference import Posterior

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
        return Scalar(MarginalLaw(law, discrete=not hasattr(law, "logpdf")))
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
