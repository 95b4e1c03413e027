"""Workshops as evidence on a whole cell. Losses and statements are made up."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import opbayes as ob
from opbayes import Scenario
from opbayes.criticism.said import Belief
from opbayes.criticism.said import said as table_of
from opbayes.report import render

LOSSES = np.round(10 / ((np.arange(34) + 0.5) / 34) ** (1 / 1.8), 2)
POISSON = ob.PoissonFrequency(ob.Gamma(shape=4, scale=3), [9, 14, 11])
PARETO = ob.ParetoSeverity(ob.Gamma(shape=4, scale=0.5), LOSSES, threshold=10)
WIDE_SIGMA = ob.LogNormal(mu=0.4, sigma=0.5)
LARGE = [Scenario(above=500, once_in=10), Scenario(above=5000, once_in=100)]


def assert_moments(parameters, wanted):
    for name, (mean, sd) in wanted.items():
        assert [parameters[name].mean(), parameters[name].std()] == pytest.approx([mean, sd], abs=0.005 * sd)


def fitted(cell):
    return ob.fit(ob.Bank({"a": cell}))["cells"]["a"]


def statements(cell):
    beliefs = (Belief(cell.frequency, cell.severity, given) for given in ((), cell.workshops))
    return [one.to_dict() for one in table_of([(one, False) for one in cell.workshops], *beliefs, "the losses")]


def test_the_reference_values_against_losses():
    """This and the next two are from separate grids and FFTs, good to 0.005 sds and 0.3%."""
    cell = ob.Cell(POISSON, PARETO, workshops=[ob.Workshop(LARGE, cv=0.5, shared=0.3)])
    assert_moments(cell.posterior, {"rate": (11.8473, 1.860673), "tail_index": (1.202277, 0.07807049)})
    assert pickle.loads(pickle.dumps(cell)).annual_loss().quantile() == pytest.approx(28683.38, rel=0.003)


def test_the_reference_values_without_losses():
    said = [Scenario(above="any", once_in=2), Scenario(typical=200)]
    said += [Scenario(above=2000, once_in=10), Scenario(above=25000, once_in=100)]
    severity = ob.LognormalSeverity(ob.Normal(mean=5, sd=3), sigma=WIDE_SIGMA)
    cell = ob.Cell(ob.PoissonFrequency(ob.LogNormal(mu=0, sigma=2)), severity, workshops=ob.Workshop(said, cv=0.3))
    wanted = {"rate": (0.5704207, 0.1552475), "mu": (5.378131, 0.4006731), "sigma": (2.332028, 0.2756322)}
    assert_moments(cell.posterior, wanted)
    assert cell.annual_loss().quantile() == pytest.approx(213129.3, rel=0.003)
    assert [one["after"] for one in statements(cell)] == pytest.approx([2, 2, 10, 100], rel=0.15)


def test_the_reference_values_of_sizes_alone():
    severity = ob.LognormalSeverity(ob.Normal(mean=3, sd=2), [4, 11, 19, 60, 250], sigma=WIDE_SIGMA)
    workshop = ob.Workshop([Scenario(typical=30), Scenario(above=900, one_loss_in=20)], cv=0.4)
    record = fitted(ob.BankCell(severity=severity, workshops=[workshop]))["severity"]
    assert [record["parameters"][name]["mean"] for name in ("mu", "sigma")] == pytest.approx(
        [3.465316, 2.057817], abs=1e-3
    )
    assert record["before_workshops"]["mu"]["mean"] == pytest.approx(severity.posterior["mu"].mean())


@pytest.mark.parametrize("cv", [0.03, 0.01])
def test_precise_statements_give_the_lognormal_through_them(cv):
    """They leave a thin, curved ridge of rate, mu and sigma."""
    often = {2e5: 1 / 2, 2e6: 1 / 10, 25e6: 1 / 100}

    def log_often(x, log_rate, mu, sigma):
        return log_rate + stats.norm.logsf(np.log(x), mu, sigma) - stats.norm.logsf(np.log(2e4), mu, sigma)

    through = optimize.fsolve(lambda p: log_often(list(often), *p) - np.log(list(often.values())), [0, 11, 2.5])
    once_in_1000 = math.exp(optimize.brentq(lambda t: log_often(math.exp(t), *through) - math.log(1e-3), 10, 30))
    severity = ob.LognormalSeverity(ob.Normal(mean=11, sd=3), threshold=2e4, sigma=ob.LogNormal(mu=0.405, sigma=0.5))
    workshop = ob.Workshop([Scenario(above=x, once_in=1 / rate) for x, rate in often.items()], cv=cv)
    cell = ob.Cell(ob.PoissonFrequency(ob.Gamma(shape=4, scale=0.25)), severity, workshops=[workshop])
    assert cell.annual_loss().quantile() == pytest.approx(once_in_1000, rel=2 * cv)


@pytest.mark.parametrize("shared", [None, 0.4])
def test_a_statement_of_any_loss_is_the_papers_expert(shared):
    frequency = POISSON.replace(volumes=[1, 1, 2], next_volume=2.5)
    workshop = ob.Workshop(
        [Scenario(above="any", once_in=0.05), Scenario(above=10, once_in=0.1)], cv=0.3, shared=shared
    )
    expert = frequency.replace(experts=ob.Experts([20 / 2.5, 10 / 2.5], cv=0.3, shared=shared)).posterior["rate"]
    assert_moments(ob.Cell(frequency, PARETO, workshops=[workshop]).posterior, {"rate": (expert.mean(), expert.std())})


def test_with_the_severity_known_the_rate_stays_gig():
    known = ob.ParetoSeverity(ob.LogNormal(mu=math.log(1.5), sigma=1e-5), threshold=10)
    said = [Scenario(above=500, once_in=10), Scenario(between=[40, 160], once_in=2)]
    chances = np.array([50**-1.5, 4**-1.5 - 16**-1.5])
    law = ob.GIG(nu=4 + 34 - 1 - 2 * 4, omega=1 / 3 + 3, phi=float(np.sum(4 / (np.array([10, 2]) * chances))))
    assert_moments(ob.Cell(POISSON, known, workshops=[ob.Workshop(said)]).posterior, {"rate": (law.mean(), law.std())})


def test_capital_and_the_table_keep_the_pairs_of_a_plain_simulation():
    """The statement ties the rate to the tail, so the product of their marginals gives other figures."""
    frequency = ob.PoissonFrequency(ob.Gamma(shape=2, scale=1))
    severity = ob.ParetoSeverity(ob.Uniform(low=1.2, high=3), threshold=1)
    cell = ob.Cell(frequency, severity, cap=500, workshops=[ob.Workshop([Scenario(above=30, once_in=100)], cv=0.2)])
    rng = np.random.default_rng(0)
    rate, index = rng.gamma(2, 1, 2_000_000), rng.uniform(1.2, 3, 2_000_000)
    weights = stats.gamma.pdf(0.01, 25, scale=rate * 30**-index / 25)
    chosen = rng.choice(rate.size, rate.size, p=weights / weights.sum())
    year = np.repeat(np.arange(rate.size), rng.poisson(rate[chosen]))
    totals = np.sort(np.bincount(year, np.minimum(1 + rng.pareto(index[chosen][year]), 500), rate.size))
    loss = cell.annual_loss()
    found = [loss.quantile(0.99), loss.mean(), loss.expected_shortfall(0.99)]
    assert found == pytest.approx([totals[-20_000], totals.mean(), totals[-20_000:].mean()], rel=0.02)
    apart = rate[chosen].mean() * np.mean(1 + (1 - 500 ** (1 - index[chosen])) / (index[chosen] - 1))
    assert apart > 1.05 * loss.mean()
    (said,) = statements(cell)
    years = 1 / (rate * 30**-index)
    assert [said["before"], *said["before_range"]] == pytest.approx(np.quantile(years, [0.5, 0.025, 0.975]), rel=0.03)
    assert [said["after"], *said["after_range"]] == pytest.approx(
        np.quantile(years[chosen], [0.5, 0.025, 0.975]), rel=0.02
    )


def test_a_bucket_of_a_splices_body_without_a_loss_holds_half_of_one():
    spliced = PARETO.replace(losses=[11, 11, 12, 18, 30, 50]).spliced(tail_from=20, tail_share=0.2)
    workshop = ob.Workshop([Scenario(between=[13, 17], once_in=0.5)], cv=0.3)
    expert = POISSON.replace(experts=ob.Experts([2 / (0.8 * 0.5 / 4)], cv=0.3)).posterior["rate"]
    assert_moments(ob.Cell(POISSON, spliced, workshops=[workshop]).posterior, {"rate": (expert.mean(), expert.std())})


def test_an_average_weighs_each_candidate_by_how_well_it_foresees_the_statements():
    lognormal = ob.LognormalSeverity(ob.Normal(mean=2, sd=0.5), LOSSES, sigma=1.0, threshold=10)
    average, rng = ob.AveragedSeverity([PARETO, lognormal]), np.random.default_rng(0)
    rate, chances = POISSON.posterior["rate"].rvs(400_000, rng), []
    for model in average.candidates:
        often = rate * np.exp(model.log_sf(150, model.known | model.posterior.rvs(rate.size, rng)))
        chances.append(stats.gamma.pdf(0.1, 4, scale=often / 4).mean())
    cell = ob.Cell(POISSON, average, workshops=[ob.Workshop([Scenario(above=150, once_in=10)])])
    wanted = average.weights * chances / (average.weights @ chances)
    assert [pair.weight for pair in cell.pairs()] == pytest.approx(wanted, rel=0.02)
    assert wanted != pytest.approx(average.weights, rel=0.2)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 16))])
def test_a_more_frequent_statement_never_makes_such_a_loss_rarer(seed):
    rng = np.random.default_rng(seed)
    losses = np.round(10 * (1 + rng.pareto(rng.uniform(1, 3), rng.choice([0, 6, 40, 300]))), int(rng.integers(2)))
    index = ob.LogNormal(mu=0.7, sigma=0.6)
    severity = [
        ob.LognormalSeverity(ob.Normal(mean=2, sd=2), losses, sigma=WIDE_SIGMA, threshold=10),
        ob.GPDSeverity(index, losses, scale=ob.LogNormal(mu=2, sigma=1), threshold=10),
        ob.ParetoSeverity(index, losses, threshold=10),
        ob.ParetoSeverity(index, losses, threshold=10).spliced(tail_from=18),
    ][seed % 4]
    frequency = ob.PoissonFrequency(ob.LogNormal(mu=1, sigma=2), rng.multinomial(losses.size, [0.2] * 5)[: losses.size])
    amount, cv, shared = float(rng.choice([300, 3000])), rng.uniform(0.2, 0.8), rng.choice([0, 0.3])
    years, capitals = [], []
    for once_in in (400, 100, 25):
        workshop = ob.Workshop(
            [Scenario(above=60, once_in=5), Scenario(above=amount, once_in=once_in)], cv=cv, shared=shared
        )
        cell = ob.Cell(frequency, severity, workshops=[workshop])
        p = cell.posterior.rvs(100_000, 0)
        years.append(1 / np.mean(p["rate"] * np.exp(severity.log_sf(amount, p))))
        capitals.append(cell.annual_loss().value_at_risk().value)
    assert years == sorted(years, reverse=True)
    assert capitals == sorted(capitals) or not losses.size  # without counts, a heavier tail also implies a lower rate


def test_a_conflict_is_a_sentence_for_the_expert():
    many = PARETO.replace(losses=10 / ((np.arange(400) + 0.5) / 400) ** 0.5)
    said = [Scenario(above=20, once_in=0.4), Scenario(above=5000, once_in=20)]
    fine, far = fitted(ob.Cell(POISSON, many, workshops=[ob.Workshop(said, name="Cyber")]))["statements"]
    assert fine["conflict"] is None
    assert "says a loss above 5,000 once in 20 years; the losses say once in" in far["conflict"]
    assert far["before"] == pytest.approx(500**2 / 11.4, rel=0.1)
    assert far["said"] < far["after"] < far["before"]


@pytest.mark.parametrize(
    ("said", "message"),
    [
        (
            [{"above": 500, "once_in": 10}, {"above": 900, "once_in": 5}],
            "above 900 once in 5 years.* contradicts .*500",
        ),
        ([{"above": "any", "once_in": 10}, {"between": [20, 30], "once_in": 5}], "contradicts .*of any size"),
        ([{"typical": 50}, {"above": 20, "one_loss_in": 9}], "typical loss is 50.* contradicts"),
        ([{"above": 5, "once_in": 10}], "above 5 once in 10 years.* threshold 10"),
        ([{"typical": 10}], "threshold 10"),
        ([{"between": [5, 50], "once_in": 1}], "threshold 10"),
        ([{"between": [50, 20], "once_in": 1}], "must rise"),
        ([{"above": 50}], "This one has above"),
        ([{"above": 50, "one_loss_in": 1}], "must exceed 1"),
        ([{"above": "many", "once_in": 1}], "above"),
        ([], "at least one statement"),
    ],
)
def test_statements_that_make_no_sense_are_named(said, message):
    with pytest.raises(ob.InputError, match=message):
        ob.Cell(POISSON, PARETO, workshops=[ob.Workshop([Scenario(**one) for one in said])])


def test_years_need_a_frequency_and_a_statement_above_the_cap_warns():
    with pytest.raises(ob.InputError, match="no frequency"):
        ob.BankCell(severity=PARETO, workshops=[ob.Workshop(LARGE)])
    with pytest.warns(ob.ModelWarning, match="cap of 1,000 .*above 5,000 once in 100 years"):
        ob.Cell(POISSON, PARETO, cap=1000, workshops=[ob.Workshop(LARGE)])


@pytest.mark.slow
def test_the_twin_is_calibrated():
    said = [Scenario(typical=15), Scenario(between=[30, 90], once_in=1), *LARGE]
    severity = PARETO.replace(prior=ob.Gamma(shape=20, scale=0.1), losses=LOSSES[:5])
    assert (
        ob.calibrate(ob.Cell(POISSON, severity, workshops=[ob.Workshop(said, shared=0.3)]), 100, seed=0).verdict
        == "pass"
    )


@pytest.mark.slow
def test_a_splice_with_a_trend_a_floor_and_cover_passes_validate():
    unknown = ob.Experts([2], cv=ob.LogNormal(mu=-1, sigma=0.5))
    frequency = POISSON.replace(trend=ob.Normal(mean=0, sd=0.1), experts=ob.Experts([12], cv=unknown.cv))
    workshops = [
        ob.Workshop([Scenario(typical=14), *LARGE], shared=0.3),
        ob.Workshop([Scenario(between=[12, 40], once_in=0.2)]),
    ]
    cell = ob.Cell(frequency, PARETO.replace(experts=unknown).spliced(tail_from=16), cap=1e5, workshops=workshops)
    results = ob.validate(ob.Bank({"a": cell}, capital=ob.CapitalSettings(floor=0.2)), draws=4000)
    assert results.verdict == "pass"
    assert results["cells"]["a"]["workshops"]["check"]["identity"]["verdict"] == "pass"
    assert "a loss between 12 and 40 once in 0.2 years" in render(results)


def test_a_converted_scenario_is_not_flagged_as_a_statement():
    """Its cv is that of a tail index, which allows far more than the same cv of a frequency."""
    belief = Belief(POISSON, PARETO, ())
    workshop = ob.Workshop([Scenario(above=1e6, once_in=20)], cv=0.3)
    stated, converted = table_of([(workshop, False), (workshop, True)], belief, belief, "the losses")
    assert (bool(stated.conflict), converted.conflict) == (True, None)
