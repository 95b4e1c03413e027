"""The tail study: its ladder, its scores against refits, its references, and what it says."""

import math
import tomllib

import numpy as np
import pytest
from scipy import integrate, stats

import opbayes as ob
from opbayes.criticism.past_years import past_years
from opbayes.models.averaging import average
from opbayes.models.averaging.candidates import candidates, ladder
from validation import tail_laws

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.ModelWarning")

LOSSES = np.exp(1.5 * stats.halfnorm.ppf((np.arange(150) + 0.5) / 150))  # made up, as are all priors here
INDEX = ob.Gamma(shape=4, scale=0.5)
FREQUENCY = ob.PoissonFrequency(ob.Gamma(shape=4, scale=4), [15] * 10)
PARETO = ob.ParetoSeverity(INDEX, LOSSES, threshold=1)


def test_the_danish_study(shared_data, reference):
    cell, expected = ob.load_model(shared_data / "danish.toml").cells["fire"], reference("extensions")["study"]
    study = ob.study_tail(cell)
    for ours, theirs in zip(study.candidates, expected["candidates"], strict=True):
        assert (ours.family, ours.size) == (theirs["family"], theirs["size"])
        assert ours.tail_from == pytest.approx(theirs["tail_from"])
        assert (ours.score, ours.weight) == pytest.approx((theirs["score"], theirs["weight"]), abs=1e-4)
        assert ours.var == pytest.approx(theirs["var"], rel=3e-3)
    assert study.averaged_var == pytest.approx(expected["averaged_var"], rel=3e-4)
    assert (study.low, study.high) == pytest.approx((1520, 7518), rel=3e-3)
    assert "15,813 is 3.8 times the 4,183" in study.advice


@pytest.mark.slow
def test_the_danish_average_as_capital(shared_data, reference):
    cell = ob.load_model(shared_data / "danish.toml").cells["fire"]
    var = ob.Cell(cell.frequency, ob.study_tail(cell).averaged).annual_loss().value_at_risk()
    assert var.accurate and var.value == pytest.approx(reference("extensions")["study"]["averaged_var"], rel=1e-4)


def test_the_ladder():
    assert ladder(np.arange(1.0, 60), 1, 1) == [1]
    assert ladder(np.arange(1.0, 61), 1, 1) == [1, 40.5]
    assert ladder(np.arange(1.0, 401), 0, 0) == [0, 200.5, 300.5, 350.5]
    assert ladder(np.arange(1.0, 401), 1, 351) == [1, 200.5, 300.5, 350.5, 351]
    assert ladder(np.arange(1.0, 401), 1, 352) == [1, 200.5, 300.5, 350.5]
    assert ladder(np.repeat([5.0, 7.0], [380, 20]), 1, 1) == [1]
    assert ladder(np.repeat([5.0, 7.0], [100, 300]), 1, 1) == [1, 6]


def refitted_score(losses, rung, top):
    """For a Pareto under a Gamma prior, each loss's forecast from the others is a formula."""
    total = 0.0
    for index, loss in enumerate(losses):
        rest = np.delete(losses, index)
        shape, rate = 4 + np.sum(rest >= rung), 2 + np.log(rest[rest >= rung] / rung).sum()
        share = 1 if rung == 1 else (np.sum(rest >= rung) + 0.5) / (rest.size + 1)
        if loss >= top:
            total += math.log(share * shape / loss / rate) - (shape + 1) * math.log1p(math.log(loss / rung) / rate)
        else:
            total += math.log1p(-share * (1 + math.log(top / rung) / rate) ** -shape)
    return total


@pytest.mark.parametrize("outlier", [1, 1e30])
@pytest.mark.parametrize("size", [70, 900])
def test_scores_are_those_of_refitting(size, outlier):
    losses = np.random.default_rng(size).pareto(1.5, size) + 1
    losses[0] *= outlier
    rungs = [1, *np.quantile(losses, [0.3, 0.7])]
    averaged = ob.AveragedSeverity([PARETO.replace(losses=losses).spliced(tail_from=rung) for rung in rungs])
    assert averaged.scores == pytest.approx([refitted_score(losses, rung, rungs[-1]) for rung in rungs], abs=1e-4)


def test_scores_of_two_unknowns_are_ratios_of_marginal_likelihoods():
    losses = np.append(LOSSES[::7], 1e9)
    model = ob.LognormalSeverity(ob.Normal(mean=1, sd=2), losses, threshold=1, sigma=ob.LogNormal(mu=0, sigma=0.5))
    without = [model.replace(losses=np.delete(losses, i)).log_marginal_likelihood for i in range(losses.size)]
    expected = losses.size * model.log_marginal_likelihood - sum(without)
    assert ob.AveragedSeverity([model]).scores[0] == pytest.approx(expected, abs=1e-3)


def test_candidates_keep_what_means_the_same():
    experts, scale = ob.Experts([1.5], cv=0.5), ob.Gamma(shape=2, scale=1)
    stated = ob.GPDSeverity(INDEX.truncate(low=1.1), LOSSES, scale=scale, experts=experts)
    found = candidates(stated)
    rung = found[-1].tail_from
    assert [(one.family, one.tail_from) for one in found] == [
        *(("gpd", 0), ("lognormal", 0)),
        *(("pareto", rung), ("gpd", rung), ("lognormal", rung)),
    ]
    assert found[0] is stated
    assert [(one.prior == stated.prior, one.experts == experts) for one in found[2:]] == [(True, True)] * 2 + [
        (False, False)
    ]
    assert found[3].priors["scale"] == ob.LogNormal(mu=math.log(rung), sigma=1.5)
    assert found[4].prior == ob.Normal(mean=math.log(2 * rung), sd=3)


def test_the_advice_is_a_line_for_the_model_file():
    study = ob.study_tail(ob.Cell(FREQUENCY, PARETO))
    assert study.stated_var > 2 * study.averaged_var
    assert tomllib.loads(study.advice.split("\n")[1]) == {"tail_from": "average"}
    assert sum(one.exceedance_share or 0 for one in study.candidates) == pytest.approx(1)
    shares = {one.model: one.exceedance_share for one in study.candidates}
    heavy = study.candidates[3]
    chance = ob.Cell(FREQUENCY, heavy.model).annual_loss().sf(study.averaged_var)
    assert shares[heavy.model] == pytest.approx(heavy.weight * chance / 0.001, rel=0.01)


def test_a_stated_model_off_the_ladder_stands_beside_the_study():
    study = ob.study_tail(ob.Cell(FREQUENCY, PARETO.spliced(tail_from=30)), families=["gpd"])
    *scored, stated = study.candidates
    assert {one.family for one in scored} == {"gpd"} and sum(one.weight for one in scored) == pytest.approx(1)
    assert (stated.stated, stated.score, stated.weight, stated.var) == (True, None, 0, study.stated_var)


def test_few_losses_or_no_frequency():
    few = ob.Cell(FREQUENCY, PARETO.replace(losses=LOSSES[::10]))
    study = ob.study_tail(few)
    assert study.averaged is few.severity and "needs 20 losses" in study.notes[0]
    assert study.averaged_var == few.annual_loss().quantile(0.999)
    alone = ob.study_tail(ob.BankCell(severity=PARETO))
    assert alone.averaged_var is None and sum(one.weight for one in alone.candidates) == pytest.approx(1)


def test_a_failed_candidate_is_listed_and_stops_an_average_that_sets_capital(monkeypatch):
    def failing(model, solve=average.quick_posterior):
        if model.family == "gpd":
            raise ob.NumericalError("planted")
        return solve(model)

    monkeypatch.setattr(average, "quick_posterior", failing)
    study = ob.study_tail(ob.Cell(FREQUENCY, PARETO))
    assert [one.error for one in study.candidates if one.family == "gpd"] == ["planted"] * 2
    assert "may be too low" in study.notes[0]
    with pytest.raises(ob.NumericalError, match=r"gpd from 1 cannot be computed.*planted"):
        ob.Cell(FREQUENCY, study.averaged).annual_loss()


def test_an_average_is_criticised_but_has_no_twin():
    averaged = ob.AveragedSeverity([PARETO, PARETO.spliced(tail_from=5)])
    found = ob.criticise(FREQUENCY, averaged, seed=0)
    lighter = ob.AveragedSeverity([one.replace(losses=LOSSES[:-1]) for one in averaged.candidates])
    assert found.sensitivity.variants[-1].var == pytest.approx(
        ob.Cell(FREQUENCY, lighter).annual_loss().quantile(), rel=0.01
    )
    assert found.severity.fit.qq.observed[0] == LOSSES[-1]
    for attempt in (lambda: averaged.to_pymc(), lambda: ob.cross_check(averaged), lambda: ob.calibrate(averaged)):
        with pytest.raises(ob.InputError, match="candidates"):
            attempt()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ob.AveragedSeverity([]), "one or more severity"),
        (lambda: ob.AveragedSeverity([PARETO, FREQUENCY]), "candidate 2 must be a severity"),
        (lambda: ob.AveragedSeverity([PARETO, PARETO.first(100)]), "candidate 2 has other losses"),
        (lambda: ob.AveragedSeverity([PARETO.first(5)]), "needs 20 losses"),
        (lambda: ob.study_tail(PARETO), "takes a cell"),
        (lambda: ob.study_tail(ob.Cell(FREQUENCY, PARETO), families=["gdp"]), "did you mean 'gpd'"),
        (lambda: ob.study_tail(ob.Cell(FREQUENCY, PARETO), families=[]), "one or more names"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ob.InputError, match=message):
        make()


def test_each_rival_shows_its_var():
    rising = ob.PoissonFrequency(ob.Gamma(shape=2, scale=10), [4, 6, 9, 12, 19, 25, 33, 42])
    found = ob.criticise(rising, PARETO.spliced(tail_from=5), seed=0)
    assert found.frequency.families.best == "poisson with a trend"
    best = found.frequency.families.to_pandas().loc["poisson with a trend"]
    rival = rising.replace(trend=ob.Normal(mean=0, sd=0.1))
    assert best["log_evidence"] == pytest.approx(rival.log_marginal_likelihood, abs=1e-4)
    assert best["var"] == pytest.approx(ob.Cell(rival, PARETO.spliced(tail_from=5)).annual_loss().quantile(), rel=0.01)
    assert not ob.check_fit(rising.replace(trend=ob.Normal(mean=0, sd=0.3)), seed=0).findings
    assert ob.check_fit(rising.replace(trend=-0.1), seed=0).findings


def test_a_backtest_under_a_trend_uses_only_earlier_years():
    model = ob.PoissonFrequency(ob.Gamma(shape=30, scale=4), [40, 52, 61, 80], trend=ob.Normal(mean=0.2, sd=0.1))
    rng = np.random.default_rng(0)
    rate, trend = rng.gamma(30, 4, 400_000), rng.normal(0.2, 0.1, 400_000)
    means = rate[:, None] * np.exp(trend[:, None] * np.arange(-4, 0))
    weights = stats.poisson(means[:, :3]).pmf([40, 52, 61]).prod(axis=1)
    expected = np.quantile(rng.poisson(rng.choice(means[:, 3], 50_000, p=weights / weights.sum())), [0.025, 0.975])
    backtest = ob.check_fit(model, seed=0).backtest
    assert (backtest.low[3], backtest.high[3]) == pytest.approx(expected, abs=3)  # four standard errors


def test_a_stated_model_without_weight_raises_no_conflict_for_its_average():
    far_below = PARETO.replace(prior=ob.Gamma(shape=16, scale=0.08), threshold=1e-4)
    assert ob.check_conflict(far_below, seed=0).findings
    assert not ob.check_conflict(ob.AveragedSeverity([far_below, far_below.spliced(tail_from=5)]), seed=0).findings


def test_a_stated_share_can_conflict_with_the_losses():
    assert "in the tail" in ob.check_conflict(PARETO.spliced(tail_from=5, tail_share=0.02), seed=0).findings[0]


def test_past_years_against_the_inversion():
    frequency = FREQUENCY.replace(counts=[30, 120], volumes=[1, 4], next_volume=4)
    cell = ob.Cell(frequency, PARETO.spliced(tail_from=5))
    found = past_years(cell, (2023, 2024))
    assert found.observed == pytest.approx((LOSSES[:30].sum(), LOSSES[30:].sum()))
    levels = cell.annual_loss().cdf([found.low[1], found.expected[1], found.high[1]])
    assert (np.abs(levels - [0.025, 0.5, 0.975]) < [0.02, 0.064, 0.02]).all()  # four standard errors of 1,000 years
    assert past_years(ob.Cell(FREQUENCY.first(3), PARETO), (1, 2, 3)) is None


def test_the_evidence_studys_truth_is_right():
    truth, start = tail_laws.truth("Pareto", 3, np.random.default_rng(0)), tail_laws.threshold("Pareto")
    cell = ob.Cell(FREQUENCY, ob.ParetoSeverity(INDEX, threshold=start))
    assert truth.var(0.999) == pytest.approx(
        cell.annual_loss(fixed={"rate": 3, "tail_index": 1.5}).quantile(), rel=5e-3
    )
    recorded = integrate.quad(stats.lognorm(2).pdf, 0, tail_laws.threshold("Lognormal"))[0]
    assert recorded == pytest.approx(0.3)
