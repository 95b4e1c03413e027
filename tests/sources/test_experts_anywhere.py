"""Experts on any parameter, and on several at once. Data and opinions are made up."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import opbayes as ob
from opbayes.checks.inputs import check_inputs
from opbayes.report import render

ON_MU, ON_SIGMA = ob.Experts([3.2, 2.7], sd=0.5), ob.Experts([2.1], cv=0.25, on="sigma")
SEVERITY = ob.LognormalSeverity(
    ob.Normal(mean=3, sd=2), [4, 11, 19, 60, 250], sigma=ob.LogNormal(mu=0.4, sigma=0.5), experts=[ON_MU, ON_SIGMA]
)
FREQUENCY = ob.PoissonFrequency(ob.Gamma(shape=4, scale=3), [9, 14, 11, 16], trend=ob.Normal(mean=0, sd=0.1))
PARETO = ob.ParetoSeverity(ob.Gamma(shape=4, scale=0.5), np.geomspace(1, 30, 40), threshold=1)
FILE = """
[cells.a.severity]
family = "lognormal"
prior = { family = "normal", mean = 3, sd = 2 }
sigma = { family = "lognormal", mu = 0.4, sigma = 0.5 }
losses = [4, 11, 19, 60, 250]
"""
IN_PLACE = 'experts = [{ opinions = [3.2, 2.7], sd = 0.5 }, { on = "sigma", opinions = [2.1], cv = 0.25 }]'
IN_A_TABLE = """experts = [{ sd = 0.5 }, { on = "sigma", cv = 0.25 }]
[opinions]
file = "opinions.csv"
by = "Cell"
mu = "Mu"
sigma = "Sigma"
"""


def load(tmp_path, keys):
    (tmp_path / "opinions.csv").write_text("Cell,Mu,Sigma\na,3.2,\na,,2.1\na,2.7,\n")
    (tmp_path / "model.toml").write_text(FILE + keys)
    return ob.load_model(tmp_path / "model.toml")


@pytest.mark.parametrize("keys", [IN_PLACE, IN_A_TABLE], ids=["in place", "in a table"])
def test_the_reference_values(tmp_path, keys):
    """From a plain grid over mu and sigma."""
    cell = load(tmp_path, keys).cells["a"]
    posterior = cell.severity.posterior
    found = [figure for name in ("mu", "sigma") for figure in (posterior[name].mean(), posterior[name].std())]
    assert found == pytest.approx([3.001019, 0.3202134, 1.886999, 0.3628509], rel=1e-6)
    assert cell.severity.experts == (ON_MU, ON_SIGMA)
    assert check_inputs(cell.given, cell.models).verdict == "pass"


def test_a_higher_opinion_on_sigma_or_the_trend_raises_the_capital():
    def var(frequency, severity):
        return ob.Cell(frequency, severity).annual_loss().quantile()

    by_sigma = [var(FREQUENCY, SEVERITY.replace(experts=ob.Experts([x], cv=0.25, on="sigma"))) for x in (1, 2, 3)]
    by_trend = [var(FREQUENCY.replace(experts=ob.Experts([x], sd=0.05, on="trend")), PARETO) for x in (-0.1, 0, 0.1)]
    assert by_sigma == sorted(by_sigma)
    assert by_trend == sorted(by_trend)


def test_two_panels_on_one_parameter_keep_the_closed_form():
    apart = PARETO.replace(experts=[ob.Experts([1.2], cv=0.3), ob.Experts([0.9], cv=0.5)])
    assert apart.posterior.method == "closed form"
    together = PARETO.replace(experts=ob.Experts([1.2, 0.9], cv=[0.3, 0.5]))
    assert apart.log_marginal_likelihood == pytest.approx(together.log_marginal_likelihood, abs=1e-10)
    assert apart.opinions.tolist() == [1.2, 0.9]


def test_opinions_on_the_share_of_a_splice():
    spliced = PARETO.spliced(tail_from=10).replace(experts=ob.Experts([0.1], cv=0.3, on="tail_share"))
    large = spliced.tail.losses.size

    def density(x):
        return stats.beta.pdf(x, large + 0.5, 40 - large + 0.5) * stats.gamma.pdf(0.1, 1 / 0.09, scale=0.09 * x)

    mean = integrate.quad(lambda x: x * density(x), 0, 1)[0] / integrate.quad(density, 0, 1)[0]
    assert spliced.posterior["tail_share"].mean() == pytest.approx(mean, rel=1e-6)
    assert spliced.tail.experts is None
    assert "write 20% as 0.2" in spliced.replace(experts=ob.Experts([20], cv=0.3, on="tail_share")).warnings[0]


def test_each_panel_has_its_conflict_test_sensitivity_and_chart():
    far = SEVERITY.replace(experts=[ON_MU, ob.Experts([30], cv=0.1, on="sigma")])
    conflict = ob.check_conflict(far, seed=0)
    assert [test.name for test in conflict.opinions if test.flagged] == ["opinion 1 on sigma"]
    assert any(
        text.startswith("Opinion 1 on sigma conflicts with the prior and the losses") for text in conflict.findings
    )
    assert not ob.check_conflict(SEVERITY, seed=0).findings
    variants = {one.change: one for one in ob.check_sensitivity(FREQUENCY, SEVERITY).variants if one.part == "severity"}
    without, alone = variants["without the experts on sigma"], SEVERITY.replace(experts=ON_MU)
    assert (without.parameter, without.mean) == ("sigma", pytest.approx(alone.posterior["sigma"].mean()))
    assert without.var == pytest.approx(ob.Cell(FREQUENCY, alone).annual_loss().quantile())
    lines = {line.get_label(): line for line in ob.plots.sources(SEVERITY, parameter="sigma").get_lines()}
    assert lines["Experts"].get_xdata()[np.argmax(lines["Experts"].get_ydata())] == 2.1


def test_panels_survive_updates_pickling_and_an_average():
    more = SEVERITY.update([70], experts=ob.Experts([1.7], cv=0.25, on="sigma"))
    assert pickle.loads(pickle.dumps(more)).experts == (ON_MU, ob.Experts([2.1, 1.7], cv=0.25, on="sigma"))
    average = ob.AveragedSeverity.over_families(SEVERITY.replace(losses=np.geomspace(2, 900, 30), threshold=1))
    assert {one.family: one.experts for one in average.candidates} == {
        "pareto": None,
        "gpd": None,
        "lognormal": (ON_MU, ON_SIGMA),
    }


@pytest.mark.parametrize(
    ("experts", "message"),
    [
        (ob.Experts([2], cv=0.2, on="scale"), "speak of 'scale', but this model's unknowns are sigma, mu"),
        (ob.Experts([2], sd=0.2, on="sigma"), "opinions on sigma take cv, not sd"),
        (ob.Experts([-2], cv=0.2, on="sigma"), "must be above 0"),
        ([ON_MU, 2.1], "a list of such"),
    ],
)
def test_bad_input(experts, message):
    with pytest.raises(ob.InputError, match=message):
        SEVERITY.replace(experts=experts)
    with pytest.raises(ob.InputError, match="sigma, which is given as a number"):
        SEVERITY.replace(sigma=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('experts = { on = "sigam", opinions = [2], cv = 0.2 }', "no parameter 'sigam'; did you mean 'sigma'"),
        ("experts = { opinions = [3, { sigma = 2 }], sd = 0.2 }", 'opinion 2: .* with on = "sigma"'),
        ('experts = { on = "sigma", opinions = [{ above = 900, once_in = 9 }], cv = 0.2 }', "not on sigma"),
        ("experts = [2.1]", "or a list of such tables"),
    ],
)
def test_bad_keys(tmp_path, keys, message):
    with pytest.raises(ob.InputError, match=message):
        load(tmp_path, keys)


@pytest.mark.slow
def test_panels_with_funnels_and_shared_errors_are_validated(tmp_path):
    funnel = ob.Experts([2.1], cv=ob.LogNormal(mu=-1, sigma=1), on="sigma")
    cells = {
        "file": load(tmp_path, IN_PLACE).cells["a"],
        "funnel": ob.BankCell(severity=SEVERITY.replace(experts=[ON_MU, funnel])),
        "trend": ob.BankCell(FREQUENCY.replace(experts=ob.Experts([0.05, 0.1], sd=0.05, shared=0.03, on="trend"))),
        "share": ob.BankCell(
            FREQUENCY,
            PARETO.spliced(tail_from=10).replace(experts=ob.Experts([0.2], cv=0.3, shared=0.2, on="tail_share")),
        ),
    }
    results = ob.validate(ob.Bank(cells), seed=0, calibrate=20)
    assert {name: cell["verdict"] for name, cell in results["cells"].items()} == dict.fromkeys(cells, "pass")
    assert list(results["cells"]["file"]["severity"]["other_sources"]) == ["sigma"]
    assert "Group 2, on sigma" in render(results)
