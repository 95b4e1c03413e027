"""Draws from any sampler against joint, vector and discrete laws. Each right case fails at most once in 1,000."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import opbayes as ob
from opbayes.checks.health import check_health
from opbayes.inference import Posterior
from opbayes.sampling.runs import Run
from opbayes.testing import assert_draws_match
from validation import dimensions

SHAPE = (4, 1000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def pair(correlation):
    return stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])


def test_a_correlation_of_the_wrong_sign_fails_or_is_said_to_be_untested(rng):
    draws = {"beta": pair(0.95).rvs(SHAPE, rng)}
    assert assert_draws_match(draws, {"beta": pair(0.95)}).untested == ()
    with pytest.raises(
        AssertionError, match=r"rank correlation of beta\[0\], beta\[1\] is 0.9\d+ in the draws and -0.9"
    ):
        assert_draws_match(draws, {"beta": pair(-0.95)})
    marginals = {"beta[0]": stats.norm(), "beta[1]": stats.norm()}
    check = assert_draws_match(draws, marginals)
    assert "The identity and the dependence between beta[0], beta[1] went untested" in check.reason
    assert check.untested == ("the dependence between beta[0], beta[1]",)
    with pytest.raises(AssertionError, match="rank correlation"):
        assert_draws_match(draws, marginals, independent=True)


def test_the_log_density_shows_what_marginals_and_pairs_do_not(rng):
    apart = {"x": stats.t(4).rvs((*SHAPE, 4), rng)}  # the marginals of a multivariate t, without its common scale
    with pytest.raises(AssertionError, match="of log density is"):
        assert_draws_match(apart, {"x": stats.multivariate_t(np.zeros(4), df=4)})


def test_one_wrong_pair_among_hundreds_is_found(rng):
    x = rng.standard_normal((*SHAPE, 30))
    x[..., 21] = 0.2 * x[..., 7] + 0.96**0.5 * x[..., 21]
    check = ob.cross_check(None, posterior={"x": stats.norm()}, draws={"x": x})
    assert "the rank correlation of x[7], x[21] is" in check.reason
    assert 2 * stats.norm.sf(check.z_limit) * (30 * 29 / 2 + 30 * 11) < 1e-4


def test_a_failure_among_many_names_the_worst_few_by_label(rng):
    towns = [f"town {i}" for i in range(39)] + ["<b>\x1b[31m"]
    shifts = np.r_[np.zeros(32), np.linspace(0.3, 1.7, 8)]
    draws = xr.Dataset(
        {"x": (("draw", "town", "chain"), rng.normal(shifts[:, None], 1, (1000, 40, 4)))}, {"town": towns}
    )
    check = ob.cross_check(None, posterior={"x": stats.norm(np.zeros(40))}, draws=draws)
    text = str(check)
    assert check.verdict == "fail"
    assert all(label in text for label in ("x[town 38]", r"x[<b>\x1b[31m]"))
    assert "x[town 3]" not in text
    assert len(text) < 1500
    assert len(check._repr_html_()) < 4000
    assert "<b>" not in check._repr_html_()


@pytest.mark.parametrize(
    ("labels", "keys", "positions"),
    [
        ("abc", ["x[b]", "x['c']", "x[0]", "x[-1]"], [1, 2, 0, 2]),
        ([1, 2, 3], ["x[1]", "x[2]"], [1, 2]),
        ([1, 2, 3], ["x[1]", "x[3]"], [0, 2]),
        ([1, 2, 3], ["x['1']"], [0]),
        (["a, b", "a", "b"], ["x[a, b]"], [0]),
        (np.array(["2020-01-01", "2021-01-01", "2022-01-01"], "datetime64[ns]"), ["x[2021-01-01]"], [1]),
    ],
)
def test_elements_by_position_or_by_label(labels, keys, positions):
    draws = xr.Dataset({"x": (("chain", "draw", "k"), np.zeros((1, 9, 3)))}, {"k": list(labels)})
    found = Run.of(draws).variables.select(keys)
    assert [element.index for elements, _ in found.values() for element in elements] == [(i,) for i in positions]


def test_the_rows_of_a_matrix_and_draws_without_chains(rng):
    laws = [stats.dirichlet([1, 2, 3]), stats.dirichlet([9, 1, 1])]
    draws = np.stack([law.rvs(4000, rng) for law in laws], axis=1)
    assert_draws_match({"p": draws.astype(np.float32)}, {"p": laws})
    with pytest.raises(AssertionError, match=r"p\[0, 0\]"):
        assert_draws_match({"p": draws[None]}, {"p[0]": laws[1]})
    with pytest.raises(AssertionError, match="4000 draws of p lie where the joint posterior has no density"):
        assert_draws_match({"p": 0.999 * draws[:, 0]}, {"p": laws[0]})


def test_discrete_draws(rng):
    law = stats.binom(10, 0.3)
    draws = law.rvs(SHAPE, rng)
    check = assert_draws_match({"k": draws}, {"k": law})
    assert check.to_pandas().loc[("k", "pmf at 3"), "posterior"] == pytest.approx(120 * 0.3**3 * 0.7**7)
    assert ob.plots.density(check).has_data()
    with pytest.raises(AssertionError, match="of k is"):
        assert_draws_match({"k": draws}, {"k": stats.binom(10, 0.33)})
    with pytest.raises(AssertionError, match=r"draws of k are 2\.5"):
        assert_draws_match({"k": np.where(draws == 2, 2.5, draws)}, {"k": law})
    wide = stats.poisson(200)
    with pytest.raises(AssertionError, match="pmf at"):  # a sampler that steps by two
        assert_draws_match({"k": wide.rvs(SHAPE, rng) // 2 * 2}, {"k": wide})


def test_discrete_draws_that_never_move():
    ones = np.ones(SHAPE)
    assert_draws_match({"k": ones}, {"k": stats.bernoulli(1 - 1e-7)})
    assert_draws_match({"k": ones}, {"k": stats.bernoulli(1)})
    assert ob.cross_check(None, posterior={"k": stats.bernoulli(0.9)}, draws={"k": ones}).verdict == "fail"
    stuck = ones * [[0], [1], [0], [1]]
    assert ob.cross_check(None, posterior={"k": stats.bernoulli(0.5)}, draws={"k": stuck}).verdict == "inconclusive"


@pytest.mark.parametrize("batches", [True, False], ids=["many points", "one point"])
def test_a_joint_posterior_of_discrete_and_continuous_variables(rng, batches):
    centres = np.array([-1.0, 2.0])

    def logpdf(values):
        terms = -((values["x"] - centres[values["k"]][..., None]) ** 2) / 2
        return terms.sum(axis=-1) if batches else terms.sum()

    def rvs(size, rng):
        return {"k": (k := rng.integers(2, size=size)), "x": rng.normal(centres[k, None], 1, (size, 2))}

    posterior, draws = ob.JointPosterior(logpdf=logpdf, rvs=rvs), rvs(4000, rng)
    assert_draws_match(draws, posterior)
    with pytest.raises(AssertionError, match="rank correlation of k, x"):
        assert_draws_match(draws | {"k": rng.permutation(draws["k"])}, posterior)
    draws["k"][17] = 2
    with pytest.raises(AssertionError, match="1 draws of k, x lie where"):
        assert_draws_match(draws, posterior)


def test_a_posterior_of_our_own_may_have_five_unknowns(rng):
    class Chain(Posterior):
        """Each is the sum of the scores so far."""

        order = tuple("abcde")

        def _marginal(self, name):
            return ob.Normal(mean=0, sd=(self.order.index(name) + 1) ** 0.5)

        def logpdf(self, values):
            return stats.norm.logpdf(np.diff([values[name] for name in self], axis=0, prepend=0)).sum(axis=0)

        def from_scores(self, z, any_order=False):
            return dict(zip(self.order, np.moveaxis(np.cumsum(z, axis=-1), -1, 0), strict=True))

    draws = Chain().rvs(SHAPE, rng)
    table = assert_draws_match(draws, Chain()).to_pandas()
    spearman = 6 / np.pi * np.arcsin(0.8**0.5 / 2)
    assert table.loc[("d, e", "rank correlation"), "posterior"] == pytest.approx(spearman, abs=1e-3)
    with pytest.raises(AssertionError, match="rank correlation"):
        assert_draws_match(draws | {"e": draws["e"][::-1]}, Chain())


def test_many_elements_are_healthy_unless_one_is_not(rng):
    x = signal.lfilter([1], [1, -0.6], rng.standard_normal((*SHAPE, 100)), axis=1)  # an ESS of 1,000 each
    elements = Run({"x": x}).variables.elements("x")
    assert check_health(Run({"x": x}), elements).healthy
    x[0, :, 63] += 1
    assert "for x[63]" in check_health(Run({"x": x}), elements).problems[0]


@pytest.mark.slow
def test_false_alarms_keep_their_rate():
    checks = [dimensions.trial(size, index, seed=1) for size in (2, 12) for index in range(20)]
    assert {check.verdict for check in checks} == {"pass"}  # false alarm: 4e-3
    assert sum(dimensions.alarms(check)[1] > 0 for check in checks) <= stats.binom(40, 0.1).isf(1e-3)


def joint(logpdf=lambda values: -(values["x"] ** 2).sum(axis=-1), rvs=lambda n, rng: {"x": rng.normal(size=(n, 2))}):
    return ob.JointPosterior(logpdf=logpdf, rvs=rvs)


@pytest.mark.parametrize(
    ("posterior", "message"),
    [
        ({"x": stats.multivariate_normal(np.zeros(3))}, r"x has the shape \(2,\), but its posterior has \(3,\)"),
        ({"x[2]": stats.norm()}, r"no parameter 'x\[2\]'; that axis has '0', '1'"),
        ({"x[0, 0]": stats.norm()}, r"no parameter 'x\[0, 0\]'"),
        ({("x[0]", "x[0]"): pair(0)}, r"cannot name x\[0\] twice"),
        ({"x": stats.norm([0, 0], [1, -1])}, "median nan"),
        ({"x": stats.gamma}, "lacks its parameters"),
        ({0: stats.norm()}, "a name or a tuple of names"),
        (pair(0), "must map parameter names"),
        (joint(rvs=lambda n, rng: rng.normal(size=n)), "draws by name"),
        (joint(rvs=lambda n, rng: {"x": rng.normal(size=(2, n))}), "gave x the shape"),
        (joint(logpdf=lambda values: values["y"]), "gives no number.*KeyError"),
        (joint(logpdf=lambda values: np.nan), "NaN"),
    ],
)
def test_bad_posteriors(rng, posterior, message):
    with pytest.raises(ob.InputError, match=message):
        assert_draws_match({"x": rng.normal(size=(2, 100, 2))}, posterior)
