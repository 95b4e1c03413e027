"""The likelihood of Poisson counts whose rates are Gamma: a negative binomial's years, or an industry's banks."""

from collections.abc import Callable

import numpy as np

from opbayes.distributions.chebyshev import Memo
from opbayes.distributions.special import stirling_error
from opbayes.domains import Array

_FEW_EXPOSURES = 12  # for so few, the sums over them cost less than their tables


def log_rising_ratio(count: Array, size: Array) -> Array:
    """log(Γ(size + count) / (Γ(size) · size^count)), without cancellation at large sizes."""
    return (size + count - 0.5) * np.log1p(count / size) - count + stirling_error(size + count) - stirling_error(size)


def gamma_poisson(counts: Array, exposures: Array) -> Callable[..., Array]:
    """Σ log[Γ(a + n) / (Γ(a) aⁿ) · mⁿ / (1 + e·m/a)^(a + n)] over counts n with exposures e, as a function of log m
    and of the shape a. It leaves out Σ log(eⁿ / n!). Exposures that vary are a third argument, along a last axis.

    Each sum depends on one number, log a or log(m / a), and is tabulated.
    """
    distinct, group = np.unique(exposures, return_inverse=True)
    pooled, logs = (distinct, np.bincount(group), np.bincount(group, counts)), np.log(exposures)
    rising = Memo(lambda t: log_rising_ratio(counts, np.exp(np.clip(t, -700, 700))).sum(axis=1))
    plain = Memo(lambda t: np.logaddexp(0, t + logs).sum(axis=1))
    weighted = Memo(lambda t: np.logaddexp(0, t + logs) @ counts)

    def log_likelihood(log_mean: Array, shape: Array, varying: Array | None = None) -> Array:
        log_shape = np.log(shape)
        found, log_scale = rising(log_shape) + counts.sum() * log_mean, log_mean - log_shape
        if varying is None and distinct.size > _FEW_EXPOSURES:
            return found - shape * plain(log_scale) - weighted(log_scale)
        (each, repeats, events), scale = (
            pooled if varying is None else (varying, 1 + 0 * counts, counts),
            np.exp(log_scale),
        )
        for i in range(events.size):  # one at a time, to stay in the processor's cache
            found = found - (repeats[i] * shape + events[i]) * np.log1p(scale * each[..., i])
        return found

    return log_likelihood
