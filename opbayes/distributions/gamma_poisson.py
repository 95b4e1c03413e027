"""The likelihood of Poisson counts whose rates are Gamma: a negative binomial's years, or an industry's banks."""

from collections.abc import Callable

import numpy as np

from opbayes.distributions.chebyshev import Memo
from opbayes.distributions.special import stirling_error
from opbayes.domains import Array

_MANY_EXPOSURES = 12  # for fewer, the sums over them cost less than their tables


def log_rising_ratio(count: Array, size: Array) -> Array:
    """log(Γ(size + count) / (Γ(size) · size^count)), without cancellation at large sizes."""
    return (size + count - 0.5) * np.log1p(count / size) - count + stirling_error(size + count) - stirling_error(size)


def gamma_poisson(counts: Array, exposures: Array, constant: float = 0.0) -> Callable[..., Array]:
    """Σ log[Γ(a + n) / (Γ(a) aⁿ) · mⁿ / (1 + e·m/a)^(a + n)] over counts n with exposures e, as a function of log m,
    the shape a and its log. The `constant` is added. Exposures that vary are a fourth argument, along a last axis.

    Each sum depends on one number, log a or log(m / a), and is tabulated.
    """
    (distinct, group), logs = np.unique(exposures, return_inverse=True), np.log(exposures)
    pooled = exposures, np.ones(counts.size), counts
    if distinct.size < counts.size:
        pooled = distinct, np.bincount(group).astype(float), np.bincount(group, counts).astype(float)
    rising = Memo(lambda t: constant + log_rising_ratio(counts, np.exp(np.clip(t, -700, 700))).sum(axis=1))
    plain = Memo(lambda t: np.logaddexp(0, t + logs).sum(axis=1))
    weighted = Memo(lambda t: np.logaddexp(0, t + logs) @ counts)

    def log_likelihood(log_mean: Array, shape: Array, log_shape: Array, varying: Array | None = None) -> Array:
        found, log_scale = rising(log_shape) + counts.sum() * log_mean, log_mean - log_shape
        if varying is None and distinct.size >= _MANY_EXPOSURES:
            return found - shape * plain(log_scale) - weighted(log_scale)
        each, repeats, events = pooled if varying is None else (varying, 1 + 0 * counts, counts)
        scale = np.exp(log_scale)
        for i in range(events.size):  # one at a time, to stay in the processor's cache
            found = found - (repeats[i] * shape + events[i]) * np.log1p(scale * each[..., i])
        return found

    return log_likelihood
