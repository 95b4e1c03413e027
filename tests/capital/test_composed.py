"""Capital of splices, trends and averages, and the quick VaR, against other routes. All data here is made up."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import opbayes as ob
from opbayes.capital import summarise
from opbayes.capital.counts import AnnualCount
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.sizes import Sizes
from opbayes.criticism.subject import ACCURACY, Pricing

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.ModelWarning")

LOSSES = np.round(stats.lognorm(1.1, scale=3).ppf((np.arange(80) + 0.5) / 80)) + 1
INDEX = ob.Gamma(shape=40, scale=0.06).truncate(low=1.3)
PARETO = ob.ParetoSeverity(INDEX, LOSSES, threshold=1)
LOGNORMAL = ob.LognormalSeverity(ob.Normal(mean=1, sd=1), LOSSES, threshold=1, sigma=1.2)


def poisson(mean):
    return ob.PoissonFrequency(ob.Gamma(shape=30, scale=mean / 30))


def nodes(law, count):
    z, weights = np.polynomial.hermite_e.hermegauss(count)
    return zip(weights / weights.sum(), law.from_score(z), strict=True)


def spliced_by_fft(mean_count, model, end, points=2**17):
    """x and P(L > x) on a lattice that holds the body's whole numbers. The Gamma rate is integrated exactly."""
    step, k = end / points, np.arange(points)
    tilt, small, start = np.exp(-20 * k / points), model.body.losses, model.tail_from
    body = np.fft.rfft(np.bincount(np.round(small / step).astype(int), minlength=points) / small.size * tilt)
    total = 0
    for weight, index in nodes(model.posterior["tail_index"], 24):
        x = step * np.arange(-1, points + 1)
        limited = np.minimum(x, start) + start * (1 - np.maximum(x / start, 1) ** (1 - index)) / (index - 1)
        tail = np.fft.rfft(-np.diff(limited, 2) / step * tilt)  # keeps the mean
        for chance, share in nodes(model.posterior["tail_share"], 10):
            total += weight * chance * (1 - mean_count / 30 * (share * tail + (1 - share) * body - 1)) ** -30.0
    return step * (k + 0.5), 1 - np.cumsum(np.fft.irfft(total) / tilt)


@pytest.mark.parametrize(("mean_count", "end"), [(0.3, 512), (8, 2048), (400, 32768)])
def test_a_splice_against_a_lattice(mean_count, end):
    model = PARETO.spliced(tail_from=10)
    loss = ob.Cell(poisson(mean_count), model).annual_loss()
    x, sf = (values[: 2**16] for values in spliced_by_fft(mean_count, model, end))
    var = loss.value_at_risk(0.999)
    assert var.accurate
    assert var.value == pytest.approx(np.interp(-0.001, -sf, x), rel=1e-4)
    share, tail_mean = (
        model.posterior["tail_share"].mean(),
        sum(w * 10 * g / (g - 1) for w, g in nodes(model.posterior["tail_index"], 60)),
    )
    mean = mean_count * (share * tail_mean + (1 - share) * model.body.losses.mean())
    assert loss.mean() == pytest.approx(mean, rel=1e-6)
    below = np.interp(var.value, x + x[0], np.cumsum(sf) * 2 * x[0])  # E min(L, VaR)
    assert loss.expected_shortfall(0.999) == pytest.approx(var.value + (mean - below) / 0.001, rel=5e-4)


def test_the_table_follows_a_bodys_steps_roughly_and_the_tail_closely():
    loss = ob.Cell(poisson(2), PARETO.spliced(tail_from=10)).annual_loss()
    x, sf = (values[: 2**14] for values in spliced_by_fft(2, PARETO.spliced(tail_from=10), 2048, 2**15))
    for chances, tolerance in ((np.array([0.4, 0.2, 0.05]), 0.05), (np.array([5e-3, 1e-3, 1e-4]), 2e-3)):
        assert loss.law.table.isf(chances) == pytest.approx(np.interp(-chances, -sf, x), rel=tolerance)


def test_a_very_large_body_is_condensed_without_loss(monkeypatch):
    losses = stats.lognorm(1.1, scale=3).ppf((np.arange(20_000) + 0.5) / 20_000)
    cell = ob.Cell(poisson(6), ob.GPDSeverity(INDEX, losses, scale=20).spliced(tail_from=40))
    condensed = cell.annual_loss().quantile([0.5, 0.999])
    monkeypatch.setattr("opbayes.capital.sizes._MOST_ATOMS", losses.size)
    assert condensed == pytest.approx(cell.annual_loss().quantile([0.5, 0.999]), rel=1e-6)


def test_a_noisy_body_is_said():
    model = ob.GPDSeverity(ob.Gamma(shape=400, scale=0.02), [1, 2, 9, 3, 10.5], scale=0.5).spliced(tail_from=10)
    assert any("one standard error of its mean" in note for note in summarise(ob.Cell(poisson(200), model)).notes)
    assert not summarise(ob.Cell(poisson(2), PARETO.spliced(tail_from=10))).notes


def test_an_average_mixes_probabilities_and_not_quantiles():
    average = ob.AveragedSeverity([PARETO.spliced(tail_from=8), LOGNORMAL, LOGNORMAL.spliced(tail_from=6)])
    loss = ob.Cell(poisson(8), average).annual_loss()
    each = [ob.Cell(poisson(8), model).annual_loss() for model in average.candidates]
    var = optimize.brentq(lambda x: average.weights @ [one.sf(x) for one in each] - 0.001, 100, 2000, xtol=1e-3)
    assert average.weights.min() > 0.05
    assert loss.quantile(0.999) == pytest.approx(var, rel=1e-4)
    assert loss.mean() == pytest.approx(average.weights @ [one.mean() for one in each])
    beyond = [one.sf(var) * (one.expected_shortfall(1 - one.sf(var)) - var) for one in each]
    assert loss.expected_shortfall(0.999) == pytest.approx(var + average.weights @ beyond / 0.001, rel=2e-4)
    plain = loss.at_posterior_means().quantile(0.999)
    assert average.weights @ [one.at_posterior_means().sf(plain) for one in each] == pytest.approx(0.001, rel=5e-4)
    floored = loss.cell.annual_loss(floor=0.3).quantile(0.999)
    chances = [one.cell.annual_loss(floor=0.3).sf(floored) for one in each]
    assert floored > 1.05 * var and average.weights @ chances == pytest.approx(0.001, rel=5e-4)


def test_an_average_joins_the_totals_and_names_the_remedies_for_its_mean():
    unbounded = LOGNORMAL.replace(sigma=ob.LogNormal(mu=0, sigma=0.3))
    cell = ob.Cell(poisson(3), ob.AveragedSeverity([PARETO.spliced(tail_from=8), unbounded]))
    (note,) = summarise(cell).notes
    assert "infinite" in note and "cap" in note and "families" in note
    total = ob.total({"one": cell, "other": ob.Cell(poisson(1e-9), PARETO)})
    assert total.independent == pytest.approx(cell.annual_loss().quantile(0.999), rel=1e-4)


@pytest.mark.parametrize("counts", [[0, 1, 0, 0], [2, 9, 4, 0, 7], [160, 240, 190, 230]])
def test_reducing_a_frequency_to_its_intensity_changes_nothing(counts):
    frequency = ob.NegativeBinomialFrequency(
        ob.LogNormal(mu=1, sigma=2), counts, dispersion=ob.Gamma(shape=6, scale=2), trend=0.05
    )
    severity = LOGNORMAL.replace(sigma=0.4, threshold=0)
    reduced, whole = (AnnualCount(frequency.for_capital(), frequency.next_volume, {}, None) for _ in range(2))
    whole.nodes = whole.parameters
    assert reduced.nodes.free == ("intensity",)
    found = [
        solver.quantile([Compound([(1, one, Sizes(severity.for_capital(), {}, None))])], 0.001)
        for one in (reduced, whole)
    ]
    assert found[0].value == pytest.approx(found[1].value, rel=5e-5)


def test_capital_needs_only_the_marginal_of_next_years_rate():
    frequency = ob.PoissonFrequency(ob.Gamma(shape=5, scale=2), [3, 6, 4, 9, 8], trend=ob.Normal(mean=0, sd=0.2))
    loss = ob.Cell(frequency, PARETO.spliced(tail_from=10)).annual_loss()
    var = loss.quantile(0.999)
    given_rate = [(w, loss.cell.annual_loss(fixed={"rate": x})) for w, x in nodes(frequency.posterior["rate"], 12)]
    assert sum(weight * one.sf(var) for weight, one in given_rate) == pytest.approx(0.001, rel=3e-4)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 30))])
def test_the_quick_var_is_right_to_a_percent(seed):
    rng = np.random.default_rng(seed)
    size, sigma, mean_count = int(rng.choice([25, 200, 2000])), rng.uniform(0.2, 2), 10 ** rng.uniform(-1, 3.5)
    losses = np.exp(sigma * special.ndtri(rng.uniform(0.3, 1, size)))
    family = [ob.ParetoSeverity, ob.GPDSeverity, ob.LognormalSeverity][seed % 3]
    priors = family.wide_priors(losses.min(), float(np.median(losses)))
    severity = family(priors.pop(family.parameter), losses, threshold=losses.min(), **priors)
    cell = ob.Cell(poisson(mean_count), severity.spliced(tail_from=np.quantile(losses, 0.7)) if seed % 2 else severity)
    settings = ob.CapitalSettings(level=rng.choice([0.99, 0.999]), floor=0.1 if seed % 5 == 0 else None)
    exact = cell.annual_loss(floor=settings.floor).value_at_risk(settings.level)
    assert Pricing(cell, settings).with_model(cell.severity) == pytest.approx(exact.value, rel=ACCURACY)
