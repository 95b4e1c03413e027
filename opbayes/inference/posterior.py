"""The joint posterior of a model's unknown parameters."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions.base import Distribution, Size, generator
from opbayes.domains import Array, Seed
from opbayes.errors import InputError
from opbayes.inference.points import Points

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_LEVELS = (0.001, 0.025, 0.5, 0.975, 0.999)
LogLikelihood = Callable[[dict[str, Array]], Array]


class Posterior(Mapping[str, Distribution]):
    """Maps each parameter's name to its marginal law, and offers the joint law through its methods.

    p(θ | sources) = Π prior(θ) × likelihood(θ) / exp(`log_marginal_likelihood`). `method` says how it was found.
    Only a posterior from weighted points has `points`, and errors other than 0.
    """

    log_marginal_likelihood: float
    log_marginal_likelihood_error: float = 0.0
    method: str
    points: Points | None = None

    def _state(self, priors: Mapping[str, Distribution], log_likelihood: LogLikelihood) -> None:
        self.order, self.priors, self.log_likelihood = tuple(priors), dict(priors), log_likelihood

    @abstractmethod
    def _marginal(self, name: str) -> Distribution: ...

    def logpdf(self, values: Mapping[str, ArrayLike]) -> Any:
        """The joint log density."""
        points = {name: np.asarray(values[name], dtype=float) for name in self.order}
        log_prior = sum(prior.logpdf(points[name]) for name, prior in self.priors.items())
        with np.errstate(all="ignore"):
            density = np.where(log_prior > -np.inf, log_prior + self.log_likelihood(points), -np.inf)
        return (density - self.log_marginal_likelihood)[()]

    def error(self, name: str, figure: Callable[[Distribution], ArrayLike]) -> Any:
        """The Monte Carlo standard error of a figure of one marginal, such as `lambda law: law.mean()`."""
        return np.zeros(np.shape(figure(self[name])))[()]

    @abstractmethod
    def from_scores(self, z: ArrayLike, *, any_order: bool = False) -> dict[str, Array]:
        """Map independent standard-normal scores, shape (..., k), to the first k parameters of `order`.

        Each parameter is its conditional quantile at Φ(z) given the earlier ones, so any quadrature rule for the
        normal law becomes one for the posterior. `any_order` needs a score for every parameter, and takes them in
        the order that is most accurate.
        """

    def rvs(self, size: Size = None, random_state: Seed = None) -> dict[str, Any]:
        """Joint draws, by parameter name."""
        shape = () if size is None else tuple(np.atleast_1d(size))
        return self.from_scores(generator(random_state).standard_normal((*shape, len(self))), any_order=True)

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        rows = {name: [law.mean(), law.std(), *law.ppf(SUMMARY_LEVELS)] for name, law in self.items()}
        columns = ["mean", "sd", *(f"{100 * level:g}%" for level in SUMMARY_LEVELS)]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        errors = [self.error(name, lambda law: law.mean()) for name in self]
        return table.assign(error_of_mean=errors) if any(errors) else table

    def __getitem__(self, name: str) -> Distribution:
        if name not in self.order:
            raise KeyError(f"{name!r} is not an unknown of this model, which has {', '.join(self.order)}")
        return self._marginal(name)

    def __contains__(self, name: object) -> bool:
        return name in self.order

    def __iter__(self) -> Iterator[str]:
        return iter(self.order)

    def __len__(self) -> int:
        return len(self.order)

    def __repr__(self) -> str:
        return f"Posterior({dict(self)!r})"

    def _repr_html_(self) -> str:
        return f"<p><strong>Posterior ({self.method})</strong></p>" + self.to_pandas().to_html(float_format="%.6g")

    def _checked_scores(self, z: ArrayLike) -> Array:
        z = np.asarray(z, dtype=float)
        if z.ndim == 0 or not 1 <= z.shape[-1] <= len(self):
            raise InputError(f"scores need a last axis of 1 to {len(self)} parameters, not the shape {z.shape}")
        return z


class ClosedFormPosterior(Posterior):
    """One parameter, whose law is known by formula."""

    method = "closed form"

    def __init__(
        self, priors: Mapping[str, Distribution], log_likelihood: LogLikelihood, law: Distribution, peak: float
    ) -> None:
        """Bayes' rule at any one point gives the marginal likelihood; at the `peak` it loses the fewest digits."""
        self._state(priors, log_likelihood)
        ((name, prior),), self._law = priors.items(), law
        joint = prior.logpdf(peak) + log_likelihood({name: np.array(peak)})
        self.log_marginal_likelihood = float(joint - law.logpdf(peak))

    def _marginal(self, name: str) -> Distribution:
        return self._law

    def logpdf(self, values: Mapping[str, ArrayLike]) -> Any:
        return self._law.logpdf(values[self.order[0]])

    def from_scores(self, z: ArrayLike, *, any_order: bool = False) -> dict[str, Array]:
        return {self.order[0]: self._law.from_score(self._checked_scores(z)[..., 0])}


class IndependentPosterior(Posterior):
    """Independent posteriors side by side. `constant` is the log likelihood of evidence that has no unknown."""

    def __init__(self, parts: Sequence[Posterior], constant: float = 0.0) -> None:
        self.parts, self._constant = tuple(parts), constant
        self._state({name: law for part in parts for name, law in part.priors.items()}, self._summed)
        self.method = max(
            (part.method for part in parts),
            key=("closed form", "quadrature", "weighted points").index,
            default="closed form",
        )
        self.log_marginal_likelihood = constant + sum(part.log_marginal_likelihood for part in parts)
        self.log_marginal_likelihood_error = math.hypot(*(part.log_marginal_likelihood_error for part in parts))

    def _summed(self, values: dict[str, Array]) -> Array:
        return np.asarray(self._constant + sum(part.log_likelihood(values) for part in self.parts))

    def error(self, name: str, figure: Callable[[Distribution], ArrayLike]) -> Any:
        return next(part.error(name, figure) for part in self.parts if name in part)

    def _marginal(self, name: str) -> Distribution:
        return next(part[name] for part in self.parts if name in part)

    def logpdf(self, values: Mapping[str, ArrayLike]) -> Array:
        return np.sum(np.broadcast_arrays(*(part.logpdf(values) for part in self.parts)), axis=0)

    def from_scores(self, z: ArrayLike, *, any_order: bool = False) -> dict[str, Array]:
        z, values = self._checked_scores(z), dict[str, Array]()
        for part in self.parts:
            if (own := z[..., len(values) : len(values) + len(part)]).shape[-1]:
                values |= part.from_scores(own, any_order=any_order)
        return values


def factors(posterior: Posterior) -> tuple[Posterior, ...]:
    """The independent parts of a posterior."""
    return posterior.parts if isinstance(posterior, IndependentPosterior) else (posterior,)
