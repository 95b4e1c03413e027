"""Faults are named in plain words, right models are left alone, and every kind of cell can be criticised."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from opbayes.capital import CapitalSettings
from opbayes.criticism import check_conflict, check_fit, check_sensitivity, compare_families, criticise
from opbayes.criticism.sensitivity import widen
from opbayes.distributions import GIG, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform
from opbayes.errors import InputError
from opbayes.evidence.experts import Experts
from opbayes.modelfile import load_model
from opbayes.models import GPDSeverity, LognormalSeverity, NegativeBinomialFrequency, ParetoSeverity, PoissonFrequency
from opbayes.models.cell import Cell
from validation.findings import simulated

RATE, INDEX, MU = Gamma(shape=4, scale=10), Gamma(shape=16, scale=0.125), Normal(mean=1, sd=1)
LOSSES = stats.pareto(2).ppf((np.arange(60) + 0.5) / 60)
MODELS = {
    "poisson": PoissonFrequency(RATE, [38, 45, 80, 41], volumes=[1, 1, 2, 1], experts=Experts([40, 50], cv=0.3)),
    "negative binomial": NegativeBinomialFrequency(
        RATE, [38, 55, 30, 41], dispersion=Gamma(shape=3, scale=5), experts=Experts([40], cv=0.3)
    ),
    "pareto": ParetoSeverity(INDEX, LOSSES, threshold=1, experts=Experts([2.2], cv=0.3)),
    "lognormal": LognormalSeverity(MU, LOSSES, sigma=0.6, experts=Experts([0.7], sd=0.4)),
    "truncated lognormal": LognormalSeverity(MU, LOSSES, sigma=Gamma(shape=9, scale=0.1), threshold=1),
    "gpd": GPDSeverity(INDEX, LOSSES, scale=Gamma(shape=4, scale=0.2), threshold=1, experts=Experts([2], cv=0.3)),
}


def criticise_one(model, **options):
    return criticise(*((model, None) if model.observed_name == "counts" else (None, model)), **options)


def says(record, words):
    return any(words in finding for finding in record.findings)


def test_the_danish_counts_are_overdispersed_and_rising(shared_data):
    cell = load_model(shared_data / "danish.toml").cells["fire"]
    found = criticise(cell.frequency, cell.severity, years=cell.years, false_alarm=0.05 / 56, seed=0)
    assert says(found, "counts are overdispersed") and says(found, "counts are rising")
    rivals = found.frequency.families.to_pandas()
    assert found.frequency.families.best == "poisson with a trend"
    stated = cell.frequency
    overdispersed = NegativeBinomialFrequency(
        stated.prior, stated.counts, experts=stated.experts, dispersion=LogNormal(mu=np.log(10), sigma=1.5)
    )
    gain = overdispersed.log_marginal_likelihood - stated.log_marginal_likelihood
    assert gain > 0 and rivals.loc["negative-binomial", "log_bayes_factor"] == pytest.approx(gain, abs=1e-4)
    assert says(found, 'set trend = { family = "normal", mean = 0, sd = 0.1 }')
    assert not says(found, "conflict")


def test_a_trend_in_volume_is_no_trend_in_rate():
    counts = [100, 120, 144, 173, 207, 249]
    assert says(check_fit(PoissonFrequency(RATE, counts), seed=0), "rising")
    assert says(check_fit(PoissonFrequency(RATE, counts[::-1]), seed=0), "falling")
    assert not check_fit(PoissonFrequency(RATE, counts, volumes=np.divide(counts, 40)), seed=0).findings


def test_the_backtest_names_the_year():
    found = check_fit(PoissonFrequency(RATE, [40, 38, 43, 95, 41]), years=range(2020, 2025), seed=0)
    assert says(found, "year 2023 had 95 losses")


def test_conflict_names_the_source():
    model = MODELS["poisson"].replace(experts=Experts([40, 400], cv=0.3), prior=Gamma(shape=400, scale=0.1))
    (finding,) = check_conflict(model, seed=0).findings
    assert finding.startswith("Opinion 2 on the rate conflicts")
    (finding,) = check_conflict(MODELS["pareto"].replace(losses=LOSSES**8, experts=None), seed=0).findings
    assert finding.startswith("The losses conflict with the prior")


def test_opinions_that_agree_by_chance_get_their_remedy():
    model = PoissonFrequency(RATE, [40, 38, 43], experts=Experts([60, 60.5]))
    assert says(check_conflict(model, seed=0), "estimated from 2 opinions")
    assert not check_conflict(model.replace(experts=Experts([60, 60.5], cv=0.3)), seed=0).findings


def test_a_record_prints_its_table_and_findings():
    text = repr(check_fit(PoissonFrequency(RATE, [10, 30, 60, 90]), seed=0))
    assert "trend score" in text and "The counts are rising" in text and "Surprise(" not in text


def test_a_wrong_tail_is_found_in_both_directions():
    levels = (np.arange(2000) + 0.5) / 2000
    light = ParetoSeverity(INDEX, np.exp(stats.halfnorm.ppf(levels)), threshold=1)
    heavy = LognormalSeverity(MU, np.exp(stats.t(3).ppf(levels)), sigma=Gamma(shape=4, scale=0.4))
    assert says(check_fit(light, seed=0), "tail is lighter") and says(check_fit(light, seed=0), "misses the body")
    assert says(check_fit(heavy, seed=0), "tail is heavier") and says(check_fit(heavy, seed=0), "too large")
    assert compare_families(light).best == "lognormal"


@pytest.mark.parametrize("rounding", [np.round, np.floor])
def test_rounded_losses_raise_no_finding_on_the_tail(rounding):
    losses = rounding(stats.pareto(2, scale=10).ppf((np.arange(20_000) + 0.5) / 20_000))
    model = ParetoSeverity(Gamma(shape=1e8, scale=2e-8), losses, threshold=10)
    assert not criticise(None, model, seed=0).findings


def test_many_losses_are_compared_in_full():
    losses = np.exp(stats.halfnorm.ppf((np.arange(50_000) + 0.5) / 50_000))
    found = compare_families(ParetoSeverity(INDEX, losses, threshold=1))
    assert found.best == "lognormal" and not found.notes
    best = stats.halfnorm.logpdf(np.log(losses)).sum() - np.log(losses).sum()
    assert best - 20 < found.to_pandas().loc["lognormal", "log_evidence"] < best


def test_ties_do_not_hide_a_cap():
    losses = np.minimum(stats.pareto(1.5).ppf((np.arange(2000) + 0.5) / 2000), 10)
    assert says(check_fit(ParetoSeverity(INDEX, losses, threshold=1), seed=0), "look for a cap")


@pytest.mark.parametrize(
    ("name", "runs"),
    [("poisson", 40), ("lognormal", 40), *(pytest.param(name, 100, marks=pytest.mark.slow) for name in MODELS)],
)
def test_right_models_are_flagged_no_more_often_than_stated(name, runs):
    """Fails a right implementation at most once in 10,000 seeds."""
    rng, flagged = np.random.default_rng(0), 0
    for _ in range(runs):
        model = simulated(MODELS[name], rng)
        flagged += any(check(model, false_alarm=0.05, seed=rng).findings for check in (check_conflict, check_fit))
    assert flagged <= stats.binom(runs, 0.1).isf(1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("size", [0, 1, None])
def test_every_family_with_any_amount_of_data(name, size):
    model = MODELS[name] if size is None else MODELS[name].first(size)
    found = criticise_one(model, seed=1)
    json.dumps(found.to_dict(), allow_nan=False)
    part = found.frequency or found.severity
    assert bool(part.fit.tests) == bool(part.conflict.data) == (size != 0)
    assert len(part.conflict.opinions) == model.opinions.size
    assert (len(part.families.candidates) > 1) == (size is None)
    assert all("<table" in record._repr_html_() for record in (found, part.fit, part.families, found.sensitivity))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model",
    [
        PoissonFrequency(Gamma(shape=0.001, scale=1000), [0, 0, 0, 0]),
        PoissonFrequency(LogNormal(mu=0, sigma=10), [0, 2, 1]),
        PoissonFrequency(Uniform(low=1, high=3), [0, 2, 1], experts=Experts([1, 2], cv=Gamma(shape=4, scale=0.1))),
        ParetoSeverity(Gamma(shape=0.01, scale=100), [1.5, 3], threshold=1, experts=Experts([2], cv=0.5)),
        ParetoSeverity(INDEX, np.ones(30), threshold=1),
        LognormalSeverity(Normal(mean=0, sd=100), np.full(25, 7.0), sigma=1),
    ],
    ids=repr,
)
def test_vague_priors_and_degenerate_data(model):
    found = criticise_one(model, seed=1)
    json.dumps(found.to_dict(), allow_nan=False)
    assert all(0 < p <= 1 for p in found.to_pandas()["p_value"])


def test_one_seed_gives_one_result_in_any_currency():
    one = criticise(None, MODELS["pareto"], seed=5)
    assert one.to_dict() == criticise(None, MODELS["pareto"], seed=5).to_dict()
    other = criticise(None, MODELS["pareto"].replace(losses=LOSSES * 1e6, threshold=1e6), seed=5)
    np.testing.assert_allclose(other.to_pandas()["p_value"], one.to_pandas()["p_value"])
    factors = [found.severity.families.to_pandas()["log_bayes_factor"] for found in (one, other)]
    np.testing.assert_allclose(*factors, atol=1e-5)


def test_sensitivity_refits_each_change():
    frequency, severity = PoissonFrequency(RATE, [5, 7], experts=Experts([20], cv=0.1)), MODELS["pareto"]
    severity = severity.replace(experts=None)
    found = check_sensitivity(frequency, severity, settings=CapitalSettings(level=0.99))
    rows, logs = found.to_pandas(), np.log(LOSSES)
    assert rows.loc[("frequency", "without the experts"), "mean"] == pytest.approx(16 / 2.1)
    assert rows.loc[("severity", "with a wider prior"), "mean"] == pytest.approx(64 / (2 + logs.sum()))
    assert rows.loc[("severity", "without the largest loss"), "mean"] == pytest.approx(75 / (8 + logs[:-1].sum()))
    var = Cell(PoissonFrequency(RATE, [5, 7]), severity).annual_loss().quantile(0.99)
    assert rows.loc[("frequency", "without the experts"), "var"] == pytest.approx(var)
    assert [remark.split(",")[0] for remark in found.remarks] == ["Without the frequency's experts"]


@pytest.mark.parametrize(
    "prior",
    [
        RATE,
        MU,
        GIG(nu=1, omega=2, phi=3),
        InverseGamma(shape=9, scale=2),
        LogNormal(mu=0, sigma=0.3),
        HalfNormal(sigma=1),
        Uniform(low=10, high=12),
    ],
    ids=repr,
)
def test_a_wider_prior_is_about_twice_as_wide(prior):
    (low, high), (start, end) = prior.interval(0.5), widen(prior, positive=prior != MU).interval(0.5)
    assert 1.6 < (end - start) / (high - low) < 2.6


def test_a_wider_prior_keeps_its_truncation():
    assert widen(INDEX.truncate(low=1.1), positive=True).support() == (1.1, math.inf)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: criticise(None, None), "give a frequency model"),
        (lambda: criticise(MODELS["pareto"]), "not ParetoSeverity and NoneType"),
        (lambda: check_fit("model"), "not str"),
        (lambda: check_fit(MODELS["poisson"], years=[2020]), "one for each of the 4 counts"),
        (lambda: check_conflict(MODELS["poisson"], false_alarm=5), "between 0 and 1"),
        (lambda: compare_families(MODELS["pareto"], {"whole": MODELS["lognormal"]}), "same losses and threshold"),
        (lambda: compare_families(MODELS["poisson"], {"x": MODELS["negative binomial"]}), "same counts"),
        (lambda: compare_families(MODELS["pareto"], [MODELS["gpd"]]), "must map names"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_criticism_imports_neither_pymc_nor_matplotlib():
    code = (
        "import sys, opbayes as ob; from opbayes.criticism import criticise;"
        "criticise(ob.PoissonFrequency(ob.Gamma(shape=2, scale=9), [9, 20, 14]));"
        "assert not {'pymc', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
