"""The reported error covers the true one, which the oracle supplies."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from opbayes.capital.inversion import solver
from opbayes.capital.inversion.refinement import PRECISE
from opbayes.distributions import Normal
from opbayes.errors import ModelWarning
from opbayes.models import GPDSeverity, LognormalSeverity, NegativeBinomialFrequency, PoissonFrequency
from opbayes.models.cell import Cell
from tests.capital import oracle
from tests.capital.cells import gamma, lognormal, random_case


def assert_covered(seed, uncertain):
    loss, level, stated = random_case(np.random.default_rng(seed), uncertain)
    var = loss.value_at_risk(level)
    assert var.accurate, var
    if var.value == 0:
        assert 1 - stated[0](-1.0) <= 1 - level
        return
    points = 2**13 if uncertain else 2**15
    rough, fine = (oracle.quantile([stated], level, var.value, n) for n in (points, 2 * points))
    assert abs(rough - fine) < 1e-5 * fine, "the oracle has not converged"
    assert abs(var.value - fine) <= var.error + abs(rough - fine), (seed, loss, level)


@pytest.mark.parametrize(("uncertain", "cases"), [(False, 80), (True, 15)])
def test_the_error_estimate_holds_over_the_promised_range(uncertain, cases):
    for seed in range(cases):
        assert_covered(seed, uncertain)


@pytest.mark.slow
@pytest.mark.parametrize(("uncertain", "cases"), [(False, 600), (True, 120)])
def test_the_error_estimate_holds_over_many_more_cells(uncertain, cases):
    for seed in range(1000, 1000 + cases):
        assert_covered(seed, uncertain)


@pytest.mark.parametrize("level", [0.9, 0.9999])
@pytest.mark.parametrize("rate", [0.11, 1e5])
def test_the_corners_of_the_range(rate, level):
    heaviest = Cell(PoissonFrequency(gamma(1, 1)), GPDSeverity(gamma(1, 1), scale=1))
    for loss, law in (
        (lognormal(rate, 3.5), stats.lognorm(3.5)),
        (lognormal(rate, 0.2), stats.lognorm(0.2)),
        (heaviest.annual_loss(fixed={"rate": rate, "tail_index": 0.5}), stats.genpareto(2)),
    ):
        var = loss.value_at_risk(level)
        expected = oracle.quantile([(oracle.poisson(rate), [(1, law)])], level, var.value, 2**17)
        assert abs(var.value - expected) <= var.error <= 1e-4 * expected


def test_capital_uses_the_joint_posterior_of_four_unknowns():
    """The oracle weighs a plain grid by the joint density. Above a threshold, mu and sigma lie on a ridge."""
    losses = stats.lognorm(1).isf((np.arange(150) + 0.5) / 150 * 0.5)
    severity = LognormalSeverity(Normal(mean=0, sd=0.5), losses, sigma=gamma(1, 0.15), threshold=1)
    frequency = NegativeBinomialFrequency(gamma(5, 0.3), [2, 9, 4, 12, 1], dispersion=gamma(4, 0.3))
    var = Cell(frequency, severity).annual_loss().value_at_risk(0.999)

    def grid(model, first, second):
        values = dict(zip(model.law_parameters, (axis.ravel() for axis in np.meshgrid(first, second)), strict=True))
        logs = model.log_likelihood(values) + sum(model.priors[name].logpdf(x) for name, x in values.items())
        return np.exp(logs - logs.max()), *values.values()

    weights, rates, sizes = grid(frequency, np.geomspace(1, 25, 60), np.geomspace(0.2, 20, 60))
    weights = weights * rates * sizes  # the steps of a geometric grid
    counts = stats.nbinom.pmf(np.arange(250)[:, None], sizes, sizes / (sizes + rates)) @ weights / weights.sum()

    @dataclasses.dataclass
    class Above:
        law: object

        def support(self):
            return 1.0, np.inf

        def pdf(self, x):
            return self.law.pdf(x) / self.law.sf(1)

        def sf(self, x):
            return self.law.sf(x) / self.law.sf(1)

        def cdf(self, x):
            return 1 - self.sf(x)

    nodes = zip(*grid(severity, np.arange(-3, 1.5, 0.1), np.arange(0.5, 2.2, 0.04)), strict=True)
    severities = [(w, Above(stats.lognorm(sigma, scale=np.exp(mu)))) for w, mu, sigma in nodes if w > 1e-10]
    stated = (lambda u: np.polynomial.polynomial.polyval(1 + u, counts), severities)
    assert var.accurate
    assert var.value == pytest.approx(oracle.quantile([stated], 0.999, var.value, 2**12), rel=2e-5)


@pytest.mark.parametrize("limit", [{"max_terms": 96}, {"max_terms": 768}])
def test_the_error_still_holds_where_the_work_runs_out(limit):
    for rate in (3, 30, 1000):
        found = solver.quantile([lognormal(rate, 1e-9).law.compound], 0.001, dataclasses.replace(PRECISE, **limit))
        assert 1e-4 * found.value < found.error
        assert abs(found.value - stats.poisson(rate).ppf(0.999)) <= found.error


def test_a_var_that_is_not_accurate_says_so(monkeypatch):
    monkeypatch.setattr(solver.quantile, "__defaults__", (dataclasses.replace(PRECISE, max_terms=96),))
    loss = lognormal(1000, 1e-9)
    assert not loss.value_at_risk().accurate
    with pytest.warns(ModelWarning, match="right only to"):
        loss.quantile(0.999)
