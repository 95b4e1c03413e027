import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import opbayes as ob
from opbayes.report import draw_svg as svg
from opbayes.report import words
from opbayes.report.chart import BLUE, Chart, Mark
from tests.report.samples import LOSSES

UNIT = "$\\bad{$ m"


def axes():
    return Figure().subplots()


def line(ax, label):
    return next(line.get_xydata() for line in ax.lines if line.get_label().startswith(label))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", [name for name in ob.plots.__all__ if name not in ("how_often", "past_years", "peers")]
)
def test_each_plot_draws_from_results_on_the_given_axes(name, record):
    cell, ax = next(iter(record["cells"].values())), axes()
    in_money = ("exceedance", "qq", "candidates", "tail_index", "mean_excess")
    source = cell if name in (*in_money, "backtest") else cell["severity"]
    options = {"unit": UNIT} if name in in_money else {}
    assert getattr(ob.plots, name)(source, ax, **options) is ax
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_title() and ax.get_legend() and ax.lines
    assert not options or ax.get_xlabel().endswith(f"({UNIT})")
    ax.figure.savefig(io.BytesIO(), format="png")


def test_sources_of_a_model():
    model = ob.PoissonFrequency(ob.Gamma(shape=4, scale=0.5), [3, 5], experts=None)
    ax = ob.plots.sources(model, axes())
    for label, law in (("Prior (weight 50.0%)", stats.gamma(4, scale=0.5)), ("Posterior", stats.gamma(12, scale=0.25))):
        x, y = line(ax, label).T
        np.testing.assert_allclose(y, law.pdf(x) / law.pdf(x).max())


def test_estimators_are_those_of_the_paper(reference):
    paper = reference("paper")["frequency"]
    model = ob.PoissonFrequency(ob.Gamma(**paper["prior"]), paper["counts"], experts=ob.Experts([0.7], cv=0.5))
    ax, expected = ob.plots.estimators(model, axes()), paper["expert_0.7"]
    for label, key in (("Posterior", "three_sources"), ("Without", "without_experts"), ("Max", "maximum_likelihood")):
        np.testing.assert_allclose(line(ax, label)[:, 1], np.array(expected[key], dtype=float), atol=1e-9)


def test_plots_take_models_and_records():
    severity = ob.ParetoSeverity(ob.Gamma(shape=1e6, scale=2e-6), LOSSES, threshold=1)
    frequency = ob.PoissonFrequency(ob.Gamma(shape=4, scale=1), [3, 5, 4])
    expected, observed = line(ob.plots.qq(severity, axes()), "Losses").T
    np.testing.assert_allclose(observed, np.sort(LOSSES)[::-1])
    np.testing.assert_allclose(expected, stats.beta(np.arange(1, 41), np.arange(40, 0, -1)).median() ** -0.5, rtol=0.09)
    fit = ob.check_fit(frequency, years=[2020, 2021, 2022], seed=0)
    assert line(ob.plots.backtest(fit, axes()), "Count").tolist() == [[2020, 3], [2021, 5], [2022, 4]]
    cell = ob.Cell(frequency, severity)
    loss, probability = line(ob.plots.exceedance(cell, axes()), "With parameter")[::10].T
    np.testing.assert_allclose(cell.annual_loss().sf(loss), probability, rtol=0.02)
    check = ob.cross_check(frequency, draws=1000, seed=0)
    x, y = line(ob.plots.density(check, axes()), "Posterior").T
    np.testing.assert_allclose(y, stats.gamma(16, scale=0.25).pdf(x))


def test_without_axes_a_plot_makes_a_figure(record):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    ax = ob.plots.sources(record["cells"]["Sizes only"]["severity"])
    assert plt.gca() is ax
    plt.close(ax.figure)


def test_bad_input_is_named(record):
    cell = record["cells"]["Retail / Empty"]
    for call, message in (
        (lambda: ob.plots.sources(cell), "takes a model"),
        (lambda: ob.plots.qq(cell), "severity model with data"),
        (lambda: ob.plots.density(cell["severity"], parameter="rate"), "one of 'tail_index'"),
        (lambda: ob.plots.sources(cell["severity"], ax=Figure()), "one matplotlib Axes"),
    ):
        with pytest.raises(ob.InputError, match=message):
            call()


def test_the_svg_puts_points_at_their_ticks():
    chart = Chart("t", "x", "y", [Mark("points", [1, 100, 0, "inf"], [0, 4, 1, 1], BLUE)], x_log=True)
    drawn = str(svg.draw(chart, 480, 250))
    points = np.array(re.findall(r"M([\d.]+),([\d.]+)h0", drawn), dtype=float)
    across = {label: float(x) for x, label in re.findall(r'<text x="([\d.]+)" y="\d+">([\d,]+)<', drawn)}
    down = {label: float(y) - 4 for y, label in re.findall(r'class="y" x="-5" y="([\d.]+)">(\d+)<', drawn)}
    np.testing.assert_allclose(points, [[across["1"], down["0"]], [across["100"], down["4"]]], atol=0.11)
    assert across["10"] == pytest.approx((across["1"] + across["100"]) / 2, abs=0.11) and down["4"] < down["0"]


@given(st.floats(-30, 30), st.floats(-9, 12), st.booleans(), st.booleans())
def test_ticks_are_few_distinct_and_say_their_value(power, width, log, negative):
    low = 10**power * (-1 if negative and not log else 1)
    high = low + abs(low) * 10**width
    found = svg.ticks(low, high, log=log, most=6)
    assert 2 <= len(found) <= 7
    for value, label in found:
        assert float(label.replace(",", "").replace("−", "-")) == pytest.approx(value, rel=1e-12, abs=0)
        assert low - 1e-12 * abs(low) <= value <= high + 1e-12 * abs(high)


@pytest.mark.parametrize(
    ("value", "text"),
    [(15812.7, "15,813"), (999.96, "1,000"), (0.012344, "0.01234"), (-2.5, "−2.5"), ("inf", "infinite"), (None, "–")],
)
def test_numbers(value, text):
    assert words.number(value) == text
