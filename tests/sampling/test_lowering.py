"""The machine code computes what PyMC computes."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import opbayes as ob
from opbayes.sampling.native.scalars import Arithmetic
from opbayes.sampling.nuts import Settings
from opbayes.sampling.programs import Program
from tests.sampling.graphs import OPERATIONS, assert_agrees, data, random_model

pytestmark = pytest.mark.filterwarnings("error:NUTS ran through")
SHORT = Settings(draws=1000, chains=2, tune=300, target_accept=0.9, seed=1)
PER_GRAPH = 6


def check_random_graph(seed):
    """Each run of seven seeds uses every operation."""
    rounds, turn = divmod(seed, -(-len(OPERATIONS) // PER_GRAPH))
    chosen = np.random.default_rng(rounds).permutation(len(OPERATIONS))[turn * PER_GRAPH :][:PER_GRAPH]
    rng = np.random.default_rng(seed)
    model = random_model(rng, [OPERATIONS[i] for i in chosen])
    assert_agrees(model, rng, [data(rng, length) for length in (5, 1, 70, 0)])


@pytest.mark.parametrize("seed", [*range(7), *(pytest.param(s, marks=pytest.mark.slow) for s in range(7, 28))])
def test_random_graphs(seed):
    check_random_graph(seed)


def test_random_graphs_catch_booleans_added_as_numbers(monkeypatch):
    cast = Arithmetic.cast
    monkeypatch.setattr(Arithmetic, "cast", lambda self, x, dtype: cast(self, x, dtype.replace("bool", "int64")))
    rng = np.random.default_rng(0)
    with pytest.raises(AssertionError):
        assert_agrees(random_model(rng, OPERATIONS[6:7]), rng, [data(rng, 70)])


RNG = np.random.default_rng(0)
X, Y, GROUP, COUNT = RNG.normal(size=(20, 3)), RNG.normal(size=20), RNG.integers(4, size=20), RNG.integers(9, size=20)


def regression():
    variance = pm.InverseGamma("variance", 3, 2)
    beta = pm.MvNormal("beta", np.zeros(3), variance * (np.eye(3) + 0.5))
    pm.Normal("y", pm.Deterministic("mean", pm.Data("X", X) @ beta), variance**0.5, observed=Y)


def groups():
    chance = pm.Beta("chance", pm.HalfNormal("a"), 3, shape=4)
    pm.Binomial("k", 10, chance[pm.Data("group", GROUP)], observed=COUNT)
    pm.StudentT("y", 4, pm.ZeroSumNormal("effect", shape=4)[GROUP], observed=Y)


def shares():
    share = pm.Dirichlet("share", np.ones(4))
    pm.Multinomial("totals", 10, share, observed=[1, 2, 3, 4])
    pm.Categorical("kind", share, observed=GROUP)


def mixture():
    means = pm.Normal("means", [-1, 1], transform=pm.distributions.transforms.ordered)
    pm.NormalMixture("y", [0.3, 0.7], means, 1, observed=Y)


def several_responses():
    pm.MvNormal("y", pm.Normal("mean", shape=3), np.eye(3) + 0.5, observed=X)


@pytest.mark.parametrize(
    "declare",
    [regression, groups, *(pytest.param(f, marks=pytest.mark.slow) for f in (shares, mixture, several_responses))],
)
def test_textbook_models(declare):
    with pm.Model() as model:
        declare()
    assert_agrees(model, np.random.default_rng(1), [{}])


def test_the_number_of_unknowns_follows_the_data():
    with pm.Model() as model:
        counts = pm.Data("counts", np.ones(3))
        rate = pm.Gamma("rate", 2, 1, shape=counts.shape)
        pm.Poisson("y", rate, observed=counts, shape=counts.shape)
        pm.Deterministic("twice", 2 * rate)
    program = Program(lambda: model)
    for peers in (200, 1, 3):
        counts = np.arange(peers) % 17.0
        trace = program.sample({"counts": counts}, None, SHORT)
        assert trace.fallback is None and np.array_equal(trace.values["twice"], 2 * trace.values["rate"])
        exact = stats.gamma(2 + counts, scale=0.5)
        assert (abs(trace.values["rate"].mean(axis=(0, 1)) - exact.mean()) < 0.3 * exact.std()).all()  # over 6 errors


def test_booleans_add_as_or():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("step", 2.0 * ((x > 0) + (x > 1)))
    assert Program(lambda: model).native.log_density(np.array([1.5]), {})[0] == pytest.approx(
        stats.norm.logpdf(1.5) + 2
    )


def test_data_that_does_not_fit_is_never_read():
    with pm.Model() as model:
        x = pm.Normal("x", shape=3)
        pm.Normal("y", x[pm.Data("which", [0, 2])] * pm.Data("weight", [1.0, 2]), observed=pm.Data("seen", [1.0, 2]))
    program = Program(lambda: model)
    assert np.isfinite(program.native.log_density(np.ones(3), {"which": np.array([-3, 2])})[0])
    faults = [{"weight": np.ones(n)} for n in (0, 1, 3)] + [{"which": np.array([0, i])} for i in (3, -4, 10**9)]
    for numbers in [*faults, {"seen": np.ones(100_000)}]:
        assert np.isnan(program.native.log_density(np.ones(3), numbers)[0])
    for numbers in faults[2:4]:
        with pytest.raises(ob.InputError, match="PyMC cannot evaluate the model on its data"):
            program.sample(numbers, None, SHORT)


@pytest.mark.parametrize(("low", "high"), [(9, None), (None, -50), (40, 41)])
def test_a_far_truncated_normal_has_its_gradient(low, high):
    seen = low + 0.1 if low else high - 0.1
    with pm.Model() as model:
        pm.TruncatedNormal("y", pm.Flat("mu"), 1, lower=low, upper=high, observed=seen)
    logp, gradient = Program(lambda: model).native.log_density(np.zeros(1), {})
    law = stats.truncnorm(low or -np.inf, high or np.inf)
    assert (logp, gradient[0]) == pytest.approx(
        (law.logpdf(seen), seen - law.mean()), abs=2e-4
    )  # PyMC's √2 is a float32
