"""Machine code that is wrong, or that fails, is never sampled."""

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import pytest
from llvmlite import binding
from scipy import stats

import opbayes as ob
from opbayes.analysis.executors import local_cores
from opbayes.sampling import branches, nuts, programs
from opbayes.sampling.native import Bound, scalars
from opbayes.sampling.native.scalars import Arithmetic
from opbayes.sampling.programs import SWITCH, Program
from opbayes.sampling.runs import Run

pytestmark = pytest.mark.filterwarnings("error:NUTS ran through")
SHORT = nuts.Settings(draws=2000, chains=2, tune=300, target_accept=0.9, seed=1)


def normal_mean():
    with pm.Model() as model:
        seen = pm.Data("seen", [1.0, 2])
        mu = pm.Normal("mu", shape=1, initval=[0.5])
        pm.Normal("y", mu, observed=seen, shape=seen.shape)
    return model


def with_term(term, kind=pm.Potential):
    with normal_mean() as model:
        kind("term", term(model["mu"]))
    return Program(lambda: model)


@pytest.fixture
def no_numba(monkeypatch):
    """The public route takes many seconds to compile, so most tests stop at its door."""
    monkeypatch.setattr(Program, "_through_numba", lambda *_: None)
    monkeypatch.setattr(nuts, "run_public", lambda *arguments: Run({}, fallback=arguments[-1]))


def assert_falls_back(program, reason, numbers=None):
    with pytest.warns(RuntimeWarning, match=reason) as caught:
        trace = program.sample(numbers or {}, None, SHORT)
    assert trace.fallback in [str(warning.message) for warning in caught]
    return trace


@pytest.mark.slow
def test_a_wrong_density_is_caught_and_the_public_route_gives_the_right_draws(monkeypatch):
    density = Bound.log_density
    program = Program(normal_mean)
    assert program.sample({}, None, SHORT).fallback is None
    monkeypatch.setattr(Bound, "log_density", lambda self, x: (1.00001 * density(self, x)[0], density(self, x)[1]))
    first = assert_falls_back(program, "for the log density where PyMC gives", {"seen": np.array([4.0, 5])})
    second = program.sample({"seen": np.full(8, 9.0)}, None, SHORT)
    assert second.fallback == first.fallback and set(second.statistics) == {"diverging", "energy", "tree_depth", "lp"}
    for trace, exact in ((first, stats.norm(3, 3**-0.5)), (second, stats.norm(8, 1 / 3))):
        assert trace.values["mu"].shape == (2, 2000, 1)
        assert trace.values["mu"].mean() == pytest.approx(exact.mean(), abs=0.2 * exact.std())  # over 6 errors


def test_booleans_added_as_numbers_are_caught(no_numba, monkeypatch):
    cast = Arithmetic.cast
    monkeypatch.setattr(Arithmetic, "cast", lambda self, x, dtype: cast(self, x, dtype.replace("bool", "int64")))
    assert_falls_back(with_term(lambda mu: 2.0 * ((mu > -2) + (mu > -1))), "for the log density")


def test_a_wrong_gradient_is_caught(no_numba, monkeypatch):
    monkeypatch.setitem(scalars._SPECIAL, "Psi", "log1p")
    assert_falls_back(with_term(lambda mu: -pt.gammaln(1 + mu**2)), "for the gradient in mu")


def test_a_wrong_deterministic_is_caught(no_numba, monkeypatch):
    monkeypatch.setitem(scalars._SPECIAL, "Erf", "erfc")
    assert_falls_back(with_term(pt.erf, pm.Deterministic), "for term where")


def test_a_nan_gradient_that_pymc_would_mend_is_caught(no_numba, monkeypatch):
    monkeypatch.setattr(branches, "without_dead_branches", lambda logp, gradient: gradient)
    assert_falls_back(with_term(lambda mu: pt.switch(mu > 30, pt.sqrt(mu - 30), 0)), "gave nan")


def test_large_terms_that_cancel_are_no_mismatch():
    model = ob.PoissonFrequency(ob.Gamma(shape=1e10, scale=10), [1e11 + 4e5, 1e11 - 2e5] * 20)
    twin = model.statement.generative()
    assert twin.program.sample(twin.numbers, twin.start, SHORT).fallback is None


class PanicException(BaseException):
    pass


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (binding, "create_mcjit_compiler", OSError),
        (Bound, "for_nutpie", TypeError),
        (nutpie, "sample", PanicException),
    ],
)
def test_a_failing_library_is_worked_round(no_numba, monkeypatch, owner, name, error):
    def fail(*_, **__):
        raise error("planted")

    monkeypatch.setattr(owner, name, fail)
    assert_falls_back(Program(normal_mean), f"failed .{error.__name__}: planted")


def test_an_interrupt_is_not_taken_for_a_failure(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(nuts, "run_raw", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Program(normal_mean).sample({}, None, SHORT)


def test_an_operation_that_is_not_translated_is_named_without_a_warning(no_numba):
    assert "the operation ArcTan" in with_term(pt.arctan).sample({}, None, SHORT).fallback


def test_the_switch(no_numba, monkeypatch):
    program = Program(normal_mean)
    monkeypatch.setenv(SWITCH, "numba")
    assert SWITCH in program.sample({}, None, SHORT).fallback
    assert "native" not in vars(program)
    monkeypatch.setenv(SWITCH, "llvm")
    assert program.sample({}, None, SHORT).fallback is None
    monkeypatch.setenv(SWITCH, "jax")
    with pytest.raises(ob.InputError, match="must be llvm or numba, not 'jax'"):
        program.sample({}, None, SHORT)


def test_the_switch_reaches_worker_processes(monkeypatch):
    monkeypatch.setenv(SWITCH, "numba")
    with local_cores(2) as workers:
        assert workers.submit(programs._numba_is_forced).result()
