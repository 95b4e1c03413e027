"""Our diagnostics, against ArviZ's."""

import numpy as np
import pytest
from scipy import signal

from opbayes.sampling.diagnostics import convergence, effective_size
from opbayes.sampling.libraries import quiet


def chains(shape, kind):
    draws = signal.lfilter([1], [1, -0.6], np.random.default_rng(shape).standard_normal(shape))
    by_chain = np.arange(shape[0])[:, None]
    return {
        "mixed": draws,
        "tied": np.round(2 * draws) / 8,
        "apart": draws + by_chain,
        "unequally wide": draws * (1 + by_chain),
        "heavy": np.exp(3 * draws),
        "sticky": np.cumsum(draws, axis=1),
        "antithetic": draws * (-1) ** np.arange(shape[1]),
    }[kind]


@pytest.mark.parametrize("kind", ["mixed", "tied", "apart", "unequally wide", "heavy", "sticky", "antithetic"])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 501), (1, 803), (3, 9), (4, 5)])
def test_the_diagnostics_are_those_of_arviz(shape, kind):
    draws = chains(shape, kind)
    scaled = (draws - np.median(draws)) / np.ptp(draws)
    with quiet():
        import arviz as az

        rhat = az.rhat(scaled if shape[0] > 1 else scaled[0, :-1].reshape(2, -1))
        expected = rhat, az.ess(scaled, method="bulk"), az.ess(scaled, method="tail", prob=(0.05, 0.95))
        of_the_mean = float(az.ess(scaled, method="mean"))
    assert effective_size(draws) == pytest.approx(of_the_mean, rel=1e-9)
    assert convergence(draws) == pytest.approx([float(value) for value in expected], rel=1e-9)
