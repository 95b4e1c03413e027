"""A cap on one loss, and insurance, against a lattice and against years simulated loss by loss."""

import math

import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from opbayes.capital import Insurance, summarise
from tests.capital.cells import POISSON

FREQUENCY = ob.PoissonFrequency(ob.Gamma(shape=20, scale=0.25))
PARETO = ob.ParetoSeverity(ob.Gamma(shape=30, scale=0.05), threshold=10)
LOSSES = np.ceil(10 * np.linspace(0.01, 0.99, 40) ** (-1 / 1.4))
OBSERVED = PARETO.replace(losses=LOSSES)


def cell(cap=None, frequency=FREQUENCY, severity=PARETO, **terms):
    return ob.Cell(frequency, severity, cap=cap, insurance=Insurance(**terms) if terms else None)


def known(rate, *arguments, **terms):
    fixed = {"rate": rate, "tail_index": 1.5}
    return cell(*arguments, frequency=POISSON, **terms).annual_loss(fixed=fixed, net=True)


def kept(losses, cap, deductible=0, limit=math.inf):
    capped = np.minimum(losses, cap)
    return capped - np.clip(capped - deductible, 0, limit)


def on_lattice(rate, losses, chances, step, end):
    """Points, and the masses of a Poisson sum there. Each loss is shared between its two neighbours."""
    size = 2 ** math.ceil(math.log2(end / step))
    index, part = np.divmod(np.round(losses / step, 7), 1)
    one = np.bincount(np.append(index, index + 1).astype(int), np.append(chances * (1 - part), chances * part), size)
    return step * np.arange(size), np.fft.irfft(np.exp(rate * (np.fft.rfft(one) - 1)))


def pareto_points(cap, start=10):
    edges = np.linspace(start, cap, 200_001)
    survival = (edges / start) ** -1.5
    return np.append((edges[1:] + edges[:-1]) / 2, cap), np.append(-np.diff(survival), survival[-1])


def assert_follows(loss, points, masses, levels):
    cdf = np.cumsum(masses)
    assert loss.mean() == pytest.approx(points @ masses, rel=1e-5)
    for level in levels:
        found, var = loss.value_at_risk(level), points[np.searchsorted(cdf, level)]
        assert found.accurate
        assert found.value == pytest.approx(var, rel=1e-4, abs=points[1])
        shortfall = var + masses @ np.maximum(points - var, 0) / (1 - level)
        assert loss.expected_shortfall(level) == pytest.approx(shortfall, rel=1e-4)


@pytest.mark.parametrize(
    ("terms", "var"),
    [
        ({"cap": 2000}, 2309.518),
        ({"deductible": 200, "limit": 1000}, 6304.43),
        ({"deductible": 200, "limit": 1000, "probability": 0.9}, 6427.521),
    ],
)
def test_the_reference_vars(terms, var):
    found = cell(**terms).annual_loss(net=True).value_at_risk()
    assert found.accurate
    assert found.value == pytest.approx(var, rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "cap", "terms"),
    [
        (0.1, 100, {"limit": 0}),
        (1, 30, {"limit": 0}),
        (40, 200, {"limit": 0}),
        (3, 400, {"deductible": 12}),
        (3, 400, {"deductible": 4, "limit": 100}),
        (5, 300, {"limit": 100}),
        (0.5, 200, {"deductible": 30, "limit": 150, "probability": 0.8}),
        (5, 200, {"limit": 50, "probability": 0.97}),
    ],
)
def test_covered_losses_follow_a_lattice(rate, cap, terms):
    (losses, chances), layer = pareto_points(cap), dict(terms)
    paid = layer.pop("probability", 1)
    both = np.append(kept(losses, cap, **layer), losses), np.append(paid * chances, (1 - paid) * chances)
    lattice = on_lattice(rate, *both, step=0.01, end=12 * cap + 60 * rate)
    assert_follows(known(rate, cap, **terms), *lattice, levels=(0.99, 0.999, 0.9999))


@pytest.mark.filterwarnings("ignore:The cap of")
@pytest.mark.parametrize(
    ("cap", "terms"), [(300, {"limit": 0}), (20, {"limit": 0}), (300, {"deductible": 15, "limit": 60})]
)
def test_a_splice_is_covered_in_its_body_too(cap, terms):
    splice, body = OBSERVED.spliced(tail_from=25, tail_share=0.3), LOSSES[LOSSES < 25]
    losses, chances = pareto_points(300, start=25)
    both = kept(np.append(losses, body), cap, **terms), np.append(0.3 * chances, np.full(body.size, 0.7 / body.size))
    assert_follows(known(6, cap, severity=splice, **terms), *on_lattice(6, *both, 0.01, 3000), levels=[0.999])


def test_a_var_on_an_atom_is_exact():
    rare = cell(100, ob.PoissonFrequency(ob.Gamma(shape=20, scale=0.005))).annual_loss()
    assert (found := rare.value_at_risk()).accurate
    assert (found.value, found.error) == (100, 0)
    assert rare.sf(100) < 1e-3 < rare.sf(100 - 1e-6)
    # Every loss costs the cap, so the annual loss is the cap times a negative binomial count.
    lattice, count = cell(10).annual_loss(), stats.nbinom(20, 1 / 1.25)
    for level in (0.03, 0.5, 0.999):
        assert lattice.quantile(level) == 10 * count.ppf(level)
    assert lattice.sf([5, 10, 15, 20]) == pytest.approx(count.sf([0, 1, 1, 2]), rel=1e-6)
    assert known(2000, 10).quantile() == 10 * stats.poisson(2000).ppf(0.999)


@pytest.mark.parametrize("cap", [None, 300])
def test_a_var_on_a_loss_of_the_body_is_exact(cap):
    found = known(0.002, cap, severity=OBSERVED.spliced(tail_from=25, tail_share=0.3)).value_at_risk()
    body = np.sort(LOSSES[LOSSES < 25])[::-1]  # half of the losses may exceed the VaR: the tail, and 2/7 of the body
    assert (found.value, found.error) == (body[int(body.size * 2 / 7)], 0)


def test_the_table_has_the_atoms():
    loss, tails = (
        cell(100, ob.PoissonFrequency(ob.Gamma(shape=20, scale=0.005))).annual_loss(),
        np.geomspace(0.02, 1e-5, 12),
    )
    assert loss.law.table.isf(tails) == pytest.approx(loss.quantile(1 - tails), rel=3e-3)


def test_insurance_that_takes_everything_leaves_nothing():
    found = summarise(cell(500, limit=500))
    assert (found.net.var, found.net.accurate) == (0, True)
    assert found.net.expected_payment == pytest.approx(found.mean)


def test_a_cap_makes_the_mean_finite_and_is_the_first_remedy():
    with pytest.warns(ob.ModelWarning, match="no finite mean; set a cap on one loss, or truncate"):
        assert cell().annual_loss().mean() == math.inf
    mean = stats.gamma(30, scale=0.05).expect(lambda index: 10 + 10 * (200 ** (1 - index) - 1) / (1 - index))
    found = summarise(cell(2000))
    assert found.mean == pytest.approx(5 * mean, rel=1e-6)
    assert found.var_at_posterior_means == known(5, 2000).quantile()
    assert (found.cap, found.net, found.notes) == (2000, None, ())


@pytest.mark.slow
def test_an_average_and_its_study_are_capped():
    average = ob.AveragedSeverity([OBSERVED, OBSERVED.spliced(tail_from=25)])
    capped = cell(400, severity=average)
    var = capped.annual_loss().quantile()
    each = [cell(400, severity=one).annual_loss() for one in average.candidates]
    assert average.weights @ [one.sf(var) for one in each] == pytest.approx(1e-3, rel=1e-3)
    study = ob.study_tail(capped)
    assert [one.var for one in study.candidates] == pytest.approx([one.quantile() for one in each], rel=0.01)
    assert capped.annual_loss().at_posterior_means().quantile() < var


def test_the_simulation_from_draws_is_capped():
    rng = np.random.default_rng(0)
    size = 40_000  # the upper limit allows for one unseen draw, which among a few thousand can leave it unbounded
    draws = {"rate": rng.gamma(20, 0.25, size)}, {"tail_index": rng.gamma(30, 0.05, size)}
    low, high = cell(2000).simulate_var(*draws, years=120_000, confidence=0.9999, seed=0).interval
    assert 2000 < low < 2309.5 < high < 2700


def test_the_reference_vars_under_an_annual_limit():
    exact = cell(deductible=20, limit=1000, annual_limit=1000).annual_loss(net=True).value_at_risk()
    assert exact.value == pytest.approx(6381.459, rel=1e-4)
    net, again = (summarise(cell(500, deductible=100, limit=400, annual_limit=600)).net for _ in range(2))
    assert net == again
    assert net.simulated
    assert net.var == pytest.approx(536, abs=3)
    assert 530 < net.interval[0] < net.var < net.interval[1] < 542


@pytest.mark.parametrize(
    ("rate", "years", "limit"), [(4, 400_000, 150), pytest.param(60, 60_000, 700, marks=pytest.mark.slow)]
)
def test_an_annual_limit_follows_simulated_years(rate, years, limit):
    rng = np.random.default_rng(1)
    year = np.repeat(np.arange(years), rng.poisson(rate, years))
    losses = np.minimum(10 * rng.random(year.size) ** (-1 / 1.5), 300)
    claims = np.clip(losses - 15, 0, 120) * (rng.random(year.size) < 0.8)
    paid = np.minimum(np.bincount(year, claims, years), limit)
    net = np.bincount(year, losses, years) - paid
    loss = known(rate, 300, deductible=15, limit=120, probability=0.8, annual_limit=limit)
    var = loss.quantile(0.95)
    excess = np.maximum(net - var, 0)
    for claimed, values in (
        (0.05, net > var),
        (loss.sf(0.8 * var), net > 0.8 * var),
        (loss.mean(), net),
        (0.05 * (loss.expected_shortfall(0.95) - var), excess),
        (known(rate, 300).mean() - loss.mean(), paid),
    ):
        assert claimed == pytest.approx(values.mean(), abs=5 * values.std() / math.sqrt(years))
    for refused in (loss.rvs, lambda: ob.total({"cell": loss})):
        with pytest.raises(ob.InputError, match="under an annual limit"):
            refused()


def test_the_expected_payment_under_an_annual_limit_follows_a_lattice():
    losses, chances = pareto_points(135)
    points, masses = on_lattice(4, np.maximum(losses - 15, 0), chances, 0.01, 2500)
    paid = known(4, 300).mean() - known(4, 300, deductible=15, limit=120, annual_limit=150).mean()
    assert paid == pytest.approx(masses @ np.minimum(points, 150), rel=1e-4)


def test_relief_is_recognised_up_to_a_fifth():
    plain = cell(2000)
    assert ob.total({"a": plain}).net is None
    some = ob.total({"a": cell(deductible=200, limit=1000), "b": plain}).net
    assert some.recognised == some.sum_of_vars == pytest.approx(6304.43 + 2309.518, rel=1e-5)
    much = ob.total({"a": cell(2000, deductible=100)}).net
    assert much.held
    assert much.sum_of_vars < much.recognised == pytest.approx(0.8 * 2309.518, rel=1e-5)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"cap": 9}, "cap must be at least the threshold 10"),
        ({"cap": "5"}, "cap must be a finite number"),
        ({"cap": math.nan}, "cap must be a finite number"),
        ({"limit": -1}, "limit must be 0 or more"),
        ({"annual_limit": -1}, "annual_limit must be 0 or more"),
        ({"deductible": -1}, "deductible must be 0 or more"),
        ({"probability": 90}, "probability must lie between 0 and 1"),
    ],
)
def test_bad_terms_are_refused(terms, words):
    with pytest.raises(ob.InputError, match=words):
        cell(**terms)


def test_a_cap_below_an_observed_loss_warns():
    with pytest.warns(ob.ModelWarning, match="cap of 200 is below an observed loss, of 269"):
        cell(200, severity=OBSERVED)
