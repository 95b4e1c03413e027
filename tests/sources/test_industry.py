import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from opbayes.errors import InputError
from opbayes.industry.fits import METHODS, fit_mu_prior, fit_rate_prior, fit_tail_index_prior


def rates(rng, banks, method):
    volumes = rng.uniform(2, 30, banks)
    return fit_rate_prior(rng.poisson(volumes * rng.gamma(3, 0.5, banks)), volumes, method=method)


def tail_indices(rng, banks, method):
    losses = [7 * (1 + rng.pareto(index, rng.integers(15, 60))) for index in rng.gamma(5, 0.4, banks)]
    return fit_tail_index_prior(losses, threshold=7, method=method)


def locations(rng, banks, method):
    return fit_mu_prior([rng.lognormal(mu, 2, rng.integers(5, 60)) for mu in rng.normal(9, 0.8, banks)], method=method)


INDUSTRIES = [
    (rates, {"shape": 3, "scale": 0.5}),
    (tail_indices, {"shape": 5, "scale": 0.4}),
    (locations, {"mean": 9, "sd": 0.8}),
]


def test_pumps(shared_data, reference):
    pumps = pd.read_csv(shared_data / "pumps.csv")
    expected = reference("posteriors")["data/pumps.csv"]["gamma prior by marginal maximum likelihood"]
    prior = fit_rate_prior(pumps.failures, pumps.khours).prior.describe()
    assert {key: prior[key] for key in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("simulate", "truth"), INDUSTRIES)
def test_a_large_industry_gives_back_its_parameters(simulate, truth, method):
    """Five standard errors on 12 numbers: a false alarm in under 1 of 10,000 seeds."""
    fit = simulate(np.random.default_rng(0), 3000, method)
    for name, value in truth.items():
        assert fit.standard_errors[name] < 0.07 * value
        assert fit.estimates[name] == pytest.approx(value, abs=5 * fit.standard_errors[name])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("simulate", "truth"), INDUSTRIES)
def test_standard_errors_match_the_scatter_between_industries(simulate, truth, method):
    """The sd of 100 estimates is known to about 8%, so a factor of 1.5 is five of those."""
    rng = np.random.default_rng(0)
    fits = [simulate(rng, 150, method) for _ in range(100)]
    for name in fits[0].estimates:
        scatter = np.std([fit.estimates[name] for fit in fits], ddof=1)
        assert 1 / 1.5 < scatter / np.mean([fit.standard_errors[name] for fit in fits]) < 1.5


def test_likelihood_fits_agree_with_a_direct_search_over_scipys_densities():
    def search(log_likelihood):
        options = {"xatol": 1e-9, "fatol": 1e-12}
        return optimize.minimize(lambda p: -log_likelihood(*np.exp(p)), [0, 0], method="Nelder-Mead", options=options)

    counts, volumes = np.array([0, 3, 19, 7, 41, 2]), np.array([2.0, 5, 4, 9, 12, 1])
    found = search(lambda shape, scale: stats.nbinom.logpmf(counts, shape, 1 / (1 + scale * volumes)).sum())
    fit = fit_rate_prior(counts, volumes)
    assert [fit.estimates["shape"], fit.estimates["scale"]] == pytest.approx(np.exp(found.x), rel=1e-5)

    rng = np.random.default_rng(0)
    losses = [1 + rng.pareto(index, size) for index, size in ((0.7, 30), (2, 12), (4, 50), (1.2, 2))]
    sizes, sums = np.array([[len(bank), np.log(bank).sum()] for bank in losses]).T
    found = search(lambda shape, scale: stats.betaprime.logpdf(sums, sizes, shape, scale=1 / scale).sum())
    fit = fit_tail_index_prior(losses, threshold=1)
    assert [fit.estimates["shape"], fit.estimates["scale"]] == pytest.approx(np.exp(found.x), rel=1e-5)

    found = search(lambda mean, sd: stats.norm.logpdf(sums / sizes, mean, np.sqrt(sd**2 + 0.25 / sizes)).sum())
    fit = fit_mu_prior(losses, sigma=0.5)
    assert [fit.estimates["mean"], fit.estimates["sd"]] == pytest.approx(np.exp(found.x), rel=1e-5)


def test_years_add_up_by_bank_and_the_unit_of_volume_only_rescales():
    whole = fit_rate_prior([1, 20, 9], [2, 2, 1])
    by_year = fit_rate_prior([0, 12, 1, 8, 9], [1e9] * 5, banks=list("ababc"))
    assert by_year.estimates["shape"] == pytest.approx(whole.estimates["shape"])
    assert by_year.estimates["scale"] * 1e9 == pytest.approx(whole.estimates["scale"])
    assert json.loads(json.dumps(by_year.to_dict()))["banks"] == 3
    assert by_year.to_pandas().loc["mean", "standard_error"] == by_year.standard_errors["mean"]


def test_a_barely_visible_spread_is_flagged_and_small_banks_are_counted():
    assert "poorly determined" in fit_rate_prior([6, 10, 15, 7, 14]).warnings[0]
    rng = np.random.default_rng(0)
    losses = {index: 1 + rng.pareto(index, 200) for index in (1, 2, 4)} | {"small": [2, 3], "empty": []}
    assert fit_tail_index_prior(losses, threshold=1, method="moments").banks_left_out == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("fit", "arguments", "message"),
    [
        (fit_rate_prior, {"counts": [10, 11, 9, 10]}, "no more than chance"),
        (fit_rate_prior, {"counts": [10**7] * 5}, "no more than chance"),
        (fit_tail_index_prior, {"losses": [[2, 3, 5, 9]] * 4, "threshold": 1}, "no more than chance"),
        (fit_mu_prior, {"losses": [[2, 3, 5, 9]] * 4}, "no more than chance"),
        (fit_rate_prior, {"counts": [1, 50]}, "at least 3 banks"),
        (fit_rate_prior, {"counts": [0, 0, 0]}, "no bank has a loss"),
        (fit_rate_prior, {"counts": [1, 2, 3], "volumes": [1, 2]}, "one for each"),
        (fit_rate_prior, {"counts": [1, 2, 3], "banks": ["a", None, "c"]}, "entry 2 of banks is missing"),
        (fit_tail_index_prior, {"losses": [[2], [3], [0.5]], "threshold": 1}, "at least the threshold"),
        (fit_mu_prior, {"losses": [1, 2, 3]}, "a list for each bank"),
        (fit_mu_prior, {"losses": [[1], [2], [3]]}, "sigma cannot be estimated"),
    ],
)
def test_data_that_give_no_prior(fit, arguments, message, method):
    with pytest.raises(InputError, match=message):
        fit(**arguments, method=method)
