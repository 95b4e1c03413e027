"""Means that come from the far end of a prior, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import opbayes as ob
from opbayes.capital import summarise
from validation.right_cells import even_losses, far_mean, gamma, lognormal, poisson

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.ModelWarning")
ONE_A_YEAR = poisson(1)


def lognormal_mean(losses, mu_sd, prior, edges):
    """E exp(mu + sigma² / 2) for mu ~ Normal(0, mu_sd), with mu integrated out by formula."""
    logs = np.log(losses)
    n, centre, squares = logs.size, mp.mpf(logs.mean()), mp.mpf(logs.var() * logs.size)

    def density(s):
        return (
            prior(s) * s ** (1 - n) * mp.exp(-squares / (2 * s**2)) * mp.npdf(centre, 0, mp.sqrt(mu_sd**2 + s**2 / n))
        )

    def given(s):
        variance = 1 / (mp.mpf(mu_sd) ** -2 + n / s**2)
        return mp.exp(variance * n * centre / s**2 + variance / 2 + s**2 / 2)

    scale = density(mp.mpf(2))
    return float(mp.quad(lambda s: density(s) / scale * given(s), edges) / mp.quad(lambda s: density(s) / scale, edges))


def edges_to(high):
    return [0.1, 1, 1.5, 1.8, 2, 2.2, 2.5, 3, 4, *np.linspace(5, high - 1, 8), high - 0.3, high]


def test_a_mean_from_the_bound_of_sigma_with_its_shortfall_and_a_note():
    capital = summarise(far_mean())
    mean = 10 * lognormal_mean(even_losses(50, 2), 5, lambda s: 1, edges_to(15))
    assert np.log10(mean) == pytest.approx(17.4, abs=0.05)
    assert capital.mean == pytest.approx(mean, rel=1e-5)
    assert capital.expected_shortfall == pytest.approx(1000 * mean, rel=1e-5)
    assert sum("finite but uncertain" in note for note in capital.notes) == 2


@pytest.mark.parametrize(
    ("count", "prior", "density", "edges"),
    [
        (50, ob.Uniform(low=0, high=11.7), lambda s: 1, edges_to(11.7)),  # both peaks matter
        (500, ob.Uniform(low=0, high=53), lambda s: 1, edges_to(53)),  # exp(sigma² / 2) alone overflows
        (50, gamma(2, 0.2).truncate(high=30), lambda s: s**24 * mp.exp(-12.5 * s), edges_to(30)),
        (20, ob.Normal(mean=3, sd=0.95).truncate(low=0), lambda s: mp.npdf(s, 3, 0.95), edges_to(70)),
        (50, ob.HalfNormal(sigma=1), lambda s: mp.npdf(s), edges_to(30)),
        (6, ob.HalfNormal(sigma=1), lambda s: mp.npdf(s), [*edges_to(30), 100, 1000]),
    ],
)
def test_lognormal_means(count, prior, density, edges):
    severity = ob.LognormalSeverity(ob.Normal(mean=0, sd=5), even_losses(count, 2), sigma=prior)
    expected = lognormal_mean(severity.losses, 5, density, edges)
    assert ob.Cell(ONE_A_YEAR, severity).annual_loss().mean() == pytest.approx(expected, rel=2e-5)


@pytest.mark.slow
def test_a_shortfall_to_which_the_far_end_adds_a_part():
    """The far end has no probability to speak of, so all that it adds to the mean lies beyond the VaR."""
    losses = even_losses(50, 2)
    near, far = (
        ob.Cell(ONE_A_YEAR, ob.LognormalSeverity(ob.Normal(mean=0, sd=5), losses, sigma=ob.Uniform(low=0, high=high)))
        for high in (7, 11.3)
    )
    added = np.diff([lognormal_mean(losses, 5, lambda s: 1, edges_to(high)) for high in (7, 11.3)])[0]
    before, after = (cell.annual_loss().expected_shortfall() for cell in (near, far))
    assert 0.01 < 1000 * added / before < 100
    assert after == pytest.approx(before + 1000 * added, rel=1e-4)


@pytest.mark.slow
def test_an_average_mixes_its_candidates_far_means():
    losses = even_losses(50, 2)
    models = [ob.LognormalSeverity(ob.Normal(mean=0, sd=5), losses, sigma=ob.Uniform(low=0, high=h)) for h in (6, 13)]
    average = ob.AveragedSeverity(models)
    expected = average.weights @ [lognormal_mean(losses, 5, lambda s: 1, edges_to(high)) for high in (6, 13)]
    assert ob.Cell(ONE_A_YEAR, average).annual_loss().mean() == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("gap", [1e-3, 1e-9])
@pytest.mark.parametrize("spliced", [False, True])
def test_a_tail_index_bounded_just_above_one(gap, spliced):
    def density(t):  # of log(index − 1): a Gamma(4, 0.5) prior, and losses of 2 and 4 times the tail's start
        return (1 + mp.exp(t)) ** 5 * mp.exp(t - (1 + mp.exp(t)) * (2 + mp.log(8)))

    edges = np.linspace(np.log((1 + gap) - 1), 4, 12).tolist()
    tail = float(3 * mp.quad(lambda t: density(t) * (1 + mp.exp(-t)), edges) / mp.quad(density, edges))
    prior = ob.Gamma(shape=4, scale=0.5).truncate(low=1 + gap)
    severity, expected = ob.ParetoSeverity(prior, [6, 12], threshold=3), tail
    if spliced:
        severity, expected = ob.ParetoSeverity(prior, [1, 2, 6, 12], threshold=1).spliced(tail_from=3), (1.5 + tail) / 2
    assert ob.Cell(ONE_A_YEAR, severity).annual_loss().mean() == pytest.approx(expected, rel=2e-5)


def test_a_mean_count_from_the_bound_of_the_rate():
    frequency = ob.PoissonFrequency(ob.InverseGamma(shape=0.9, scale=0.01).truncate(high=1e25))
    rate = float(0.01 * mp.gammainc(-0.1, 1e-27) / mp.gammainc(0.9, 1e-27))
    loss = ob.Cell(frequency, lognormal(1)).annual_loss()
    mean = rate * np.exp(0.5 + 0.02)
    with pytest.warns(ob.ModelWarning, match="finite but uncertain"):
        assert loss.mean() == pytest.approx(mean, rel=1e-5)
    # The years below the VaR hold at most E min(rate, 2 VaR) times the mean loss, which is under 1% of the mean.
    assert 0.99 * 1000 * mean < loss.expected_shortfall() <= 1000 * mean


def test_an_ordinary_mean_has_no_note():
    assert summarise(ob.Cell(poisson(5, 1), lognormal(2, 1))).notes == ()


@pytest.mark.parametrize("threshold", [0, 5, 50])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("sigma", [1e-20, 1e-9, 1e-3, 0.5, 3, 40, 1e9, 1e12, 1e20])
def test_a_lognormals_limited_moments_hold_at_any_sigma(threshold, order, sigma):
    cap, severity = 5000, ob.LognormalSeverity(ob.Normal(mean=0, sd=5), threshold=threshold, sigma=1)
    with mp.workdps(120):
        start, end = ((mp.log(x) - 2) / sigma for x in (threshold, cap))
        shift = order * mp.mpf(sigma)
        between = mp.ncdf(end - shift) - mp.ncdf(start - shift)
        if start > shift:
            between = mp.ncdf(shift - start) - mp.ncdf(shift - end)
        expected = (mp.exp(2 * order + shift**2 / 2) * between + cap**order * mp.ncdf(-end)) / mp.ncdf(-start)
    found = severity.limited_moment(float(cap), order, {"mu": 2.0, "sigma": sigma})
    assert found == pytest.approx(float(expected), rel=1e-11)


@pytest.mark.parametrize(
    ("threshold", "prior", "reference"),
    [(0, gamma(1, 0.25), stats.gamma(16, scale=1 / 16)), (5, ob.HalfNormal(sigma=2), stats.halfnorm(scale=2))],
)
def test_a_cap_makes_the_mean_finite_without_a_loss(threshold, prior, reference):
    """The reference integrates the survival function up to the cap, on Gauss nodes of the priors."""
    cap, least = 5000, threshold or 1e-9
    scores, weights = special.roots_hermitenorm(96)
    levels, widths = special.roots_sh_legendre(200)
    mu, sigma = 2 + 0.6 * scores[:, None], reference.ppf(levels)
    recorded = special.log_ndtr((mu - np.log(threshold)) / sigma) if threshold else 0

    def survival(log_x):
        return weights @ np.exp(special.log_ndtr((mu - log_x) / sigma) - recorded) @ widths / weights.sum()

    expected = least + integrate.quad(lambda t: np.exp(t) * survival(t), np.log(least), np.log(cap), epsrel=1e-6)[0]
    severity = ob.LognormalSeverity(ob.Normal(mean=2, sd=0.6), threshold=threshold, sigma=prior)
    capital = summarise(ob.Cell(ONE_A_YEAR, severity, cap=cap))
    assert capital.mean == pytest.approx(expected, rel=1e-4)
    assert capital.var < capital.expected_shortfall < 3 * cap
