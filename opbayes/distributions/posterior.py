"""The joint posterior of a model's unknown parameters."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions.base import Distribution, Size, generator
from opbayes.domains import Array, Seed
from opbayes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_LEVELS = (0.001, 0.025, 0.5, 0.975, 0.999)


class Posterior(Mapping[str, Distribution]):
    """Maps each parameter's name to its marginal law, and offers the joint law through its methods."""

    order: tuple[str, ...]
    log_marginal_likelihood: float
    method: str

    @abstractmethod
    def _marginal(self, name: str) -> Distribution: ...

    @abstractmethod
    def logpdf(self, values: Mapping[str, ArrayLike]) -> Any:
        """The joint log density."""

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
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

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

    def __init__(self, name: str, law: Distribution, log_marginal_likelihood: float) -> None:
        self.order, self._law, self.log_marginal_likelihood = (name,), law, log_marginal_likelihood

    def _marginal(self, name: str) -> Distribution:
        return self._law

    def logpdf(self, values: Mapping[str, ArrayLike]) -> Any:
        return self._law.logpdf(values[self.order[0]])

    def from_scores(self, z: ArrayLike, *, any_order: bool = False) -> dict[str, Array]:
        return {self.order[0]: self._law.from_score(self._checked_scores(z)[..., 0])}


class IndependentPosterior(Posterior):
    """Two independent posteriors side by side. A first one without unknowns is given as its log likelihood."""

    def __init__(self, first: Posterior | float, second: Posterior) -> None:
        self.parts = (first, second) if isinstance(first, Posterior) else (second,)
        self.order = tuple(name for part in self.parts for name in part)
        self.method = "closed form" if all(part.method == "closed form" for part in self.parts) else "quadrature"
        evidence = first.log_marginal_likelihood if isinstance(first, Posterior) else first
        self.log_marginal_likelihood = evidence + second.log_marginal_likelihood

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
