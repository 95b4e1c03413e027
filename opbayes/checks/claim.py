"""The posterior under test, whether ours or one that the user brings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from opbayes.distributions import Posterior
from opbayes.domains import Array
from opbayes.errors import InputError

_METHODS = ("logpdf", "ppf", "isf", "mean", "std", "support")


@dataclass(frozen=True)
class Claim:
    """Marginal laws by name, and the joint law if it is known."""

    marginals: Mapping[str, Any]
    joint: Posterior | None

    @classmethod
    def of(cls, posterior: Any) -> Claim:
        if isinstance(posterior, Posterior):
            return cls(posterior, posterior)
        if not isinstance(posterior, Mapping) or not posterior:
            raise InputError('posterior must map parameter names to distributions, as in {"rate": GIG(...)}')
        for name, law in posterior.items():
            if not all(hasattr(law, method) for method in _METHODS):
                raise InputError(
                    f"the posterior of {name} must be an opbayes or a frozen continuous SciPy distribution"
                )
            if np.ndim(median := law.ppf(0.5)) or not np.isfinite(median):
                raise InputError(
                    f"the posterior of {name} has the median {median}; give one valid scalar distribution per name, "
                    f'and name an array\'s elements as in "{name}[0]"'
                )
        return cls(dict(posterior), None)

    def require_known(self, available: Any, holder: str) -> None:
        if missing := [name for name in self.marginals if name not in available]:
            raise InputError(f"{holder} no parameter {missing[0]!r}, only {', '.join(map(repr, available))}")

    def quantiles(self, name: str, scores: Array) -> Array:
        """Quantiles at Φ(scores), which must be in increasing order."""
        law, tail = self.marginals[name], special.ndtr(-np.abs(scores))
        values = np.concatenate([law.ppf(tail[scores <= 0]), law.isf(tail[scores > 0])])
        if np.isnan(values).any():
            raise InputError(f"the posterior of {name} returns NaN quantiles; state it as an opbayes distribution")
        return values

    def logpdf(self, points: Mapping[str, Array]) -> Array:
        if self.joint is not None:
            return self.joint.logpdf(points)
        ((name, law),) = self.marginals.items()
        return law.logpdf(points[name])
