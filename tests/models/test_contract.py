"""What every family must do. A new family needs one entry in CASES."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from opbayes.distributions.axis import Axis
from opbayes.models import FAMILIES, Frequency
from opbayes.testing import assert_calibrated, assert_model_matches

COUNTS, VOLUMES, LOSSES = [3, 0, 9, 4, 6], [1, 0.5, 2, 1, 1.5], [2, 2.3, 3.1, 4, 5.5, 9, 30]
RATE, INDEX, MU = ob.Gamma(shape=5, scale=0.8), ob.Gamma(shape=12, scale=0.2), ob.Normal(mean=1, sd=0.7)
EXPERTS, MU_EXPERTS = ob.Experts([2.5, 3.5], cv=[0.4, 0.6]), ob.Experts([1.4, 0.7], sd=0.8)
UNKNOWN = ob.LogNormal(mu=-0.8, sigma=0.3)

# Each model, with SciPy's law of its observations given the parameters.
CASES = {
    "poisson": (
        ob.PoissonFrequency(RATE, COUNTS, volumes=VOLUMES, experts=EXPERTS),
        lambda rate, volume=VOLUMES: stats.poisson(rate * np.array(volume)),
    ),
    "poisson, truncated GIG prior, unknown cv": (
        ob.PoissonFrequency(
            ob.GIG(nu=2, omega=1, phi=3).truncate(1, 8), COUNTS, experts=ob.Experts([3, 5], cv=UNKNOWN)
        ),
        lambda rate, volume=1: stats.poisson(rate * volume),
    ),
    "negative-binomial": (
        ob.NegativeBinomialFrequency(RATE, COUNTS, volumes=VOLUMES, dispersion=ob.InverseGamma(shape=6, scale=30)),
        lambda rate, dispersion, volume=VOLUMES: stats.nbinom(
            dispersion, 1 / (1 + rate * np.array(volume) / dispersion)
        ),
    ),
    "pareto": (
        ob.ParetoSeverity(INDEX.truncate(low=1.1), LOSSES, threshold=2, experts=EXPERTS),
        lambda tail_index: stats.pareto(tail_index, scale=2),
    ),
    "lognormal": (
        ob.LognormalSeverity(MU, LOSSES, sigma=0.9, experts=MU_EXPERTS),
        lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    ),
    "lognormal, threshold, three unknowns": (
        ob.LognormalSeverity(
            MU.truncate(high=2),
            LOSSES,
            threshold=2,
            sigma=ob.Uniform(low=0.5, high=2),
            experts=ob.Experts([1, 2], sd=UNKNOWN),
        ),
        lambda mu, sigma: AboveTwo(stats.lognorm(sigma, scale=math.exp(mu))),
    ),
    "gpd": (
        ob.GPDSeverity(INDEX, LOSSES, threshold=2, scale=ob.HalfNormal(sigma=4).truncate(low=1), experts=EXPERTS),
        lambda tail_index, scale: stats.genpareto(1 / tail_index, 2, scale),
    ),
}


class AboveTwo:
    def __init__(self, law):
        self.logpdf = lambda x: law.logpdf(x) - law.logsf(2)
        self.sf = lambda x: law.sf(x) / law.sf(2)


@pytest.fixture(params=CASES)
def case(request):
    return request.param


@pytest.fixture
def model(case):
    return CASES[case][0]


def typical(model):
    return {
        **model.known,
        **{name: prior.median() for name, prior in model.priors.items() if name in model.law_parameters},
    }


def test_every_family_has_a_case():
    assert {model.family for model, _ in CASES.values()} == set(FAMILIES)


def test_likelihood_and_law_are_scipys(case, model):
    p = typical(model)
    peer = CASES[case][1](**p)
    expected = (peer.logpmf if isinstance(model, Frequency) else peer.logpdf)(model.observations)
    assert model.pointwise_log_likelihood(p) == pytest.approx(expected, rel=1e-10)
    assert model.replace(experts=None).log_likelihood({k: np.array(v) for k, v in p.items()}) == pytest.approx(
        expected.sum(), rel=1e-10
    )
    if isinstance(model, Frequency):
        peer, counts = CASES[case][1](**p, volume=2), np.arange(400)
        assert np.exp(model.log_pgf(-0.3, 2, p)) == pytest.approx(peer.pmf(counts) @ 0.7**counts)
        assert (model.count_variance(2, p), model.count_cdf(5, 2, p)) == pytest.approx((peer.var(), peer.cdf(5)))
    else:
        assert np.exp(model.log_sf(model.losses, p)) == pytest.approx(peer.sf(model.losses))
        assert peer.sf(model.isf(1e-3, p)) == pytest.approx(1e-3)


def test_nuts_agrees_with_the_posterior(model):
    check = assert_model_matches(model)
    assert check.identity.constant == pytest.approx(model.log_marginal_likelihood, abs=1e-6)


def test_without_data_or_experts_the_posterior_is_the_prior(model):
    empty = model.first(0).replace(experts=None)
    for name, prior in empty.priors.items():
        found = empty.posterior[name]
        assert (found.mean(), found.std()) == pytest.approx((prior.mean(), prior.std()), rel=1e-5)
    assert empty.log_marginal_likelihood == pytest.approx(0, abs=1e-6)
    assert_model_matches(empty, draws=2000)


def test_is_calibrated(model):
    assert set(assert_calibrated(model, fits=100).ranks) == {*model.priors, "log likelihood"}


def test_the_twin_names_its_variables_and_never_reads_the_posterior(model, monkeypatch):
    import pymc as pm

    owners = [type(model), *map(type, model.source_terms)]
    for owner, name in [
        (owners[0], "posterior"),
        (owners[0], "solution"),
        *((one, "log_likelihood") for one in owners),
    ]:
        monkeypatch.setattr(owner, name, property(lambda self: pytest.fail("the twin read the formula")))
    stated = model.to_pymc()
    assert {variable.name for variable in stated.free_RVs} == set(model.priors)
    assert [variable.name for variable in stated.observed_RVs] == [model.observed_name, "opinions"]
    assert not stated.potentials
    assert pm.draw(stated[model.observed_name], random_seed=1, mode="FAST_COMPILE").shape == model.observations.shape
    assert set(model.sample(draws=20, seed=1).posterior.data_vars) == set(model.priors)


def test_machine_code_matches_pytensor(model):
    form = model.statement._centred()
    axes, point = {name: Axis(*prior.support()) for name, prior in model.priors.items()}, form.start(1)
    signs = np.array([-1 if axis.low == -math.inf and axis.high < math.inf else 1 for axis in axes.values()])

    def interpreted(at):
        t = dict(zip(axes, (signs * at)[:, None], strict=True))
        jacobian = sum(axes[name].log_jacobian(t[name]) for name in axes)
        return (form.log_density({name: axes[name].value(t[name]) for name in axes}) + jacobian).item()

    logp, gradient = form.program.native.log_density(point, form.numbers)
    assert logp == pytest.approx(interpreted(point), rel=1e-11)
    slopes = [(interpreted(point + step) - interpreted(point - step)) / 2e-5 for step in 1e-5 * np.eye(point.size)]
    assert gradient == pytest.approx(slopes, rel=1e-6)


def test_is_immutable_and_survives_pickling(model):
    with pytest.raises(AttributeError):
        model.prior = RATE
    with pytest.raises(ValueError, match="read-only"):
        model.observations[0] = 5
    assert pickle.loads(pickle.dumps(model)).log_marginal_likelihood == model.log_marginal_likelihood


def test_has_capital(model):
    is_frequency = isinstance(model, Frequency)
    frequency = (model if is_frequency else CASES["poisson"][0]).replace(next_volume=1)
    loss = ob.Cell(frequency, CASES["pareto"][0] if is_frequency else model).annual_loss()
    exceedances = np.sum(loss.rvs(20_000, random_state=0) > loss.quantile(0.9))
    assert stats.binomtest(int(exceedances), 20_000, 0.1).pvalue > 1e-4  # false alarm: 1e-4
