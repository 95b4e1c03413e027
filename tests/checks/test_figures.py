"""The checks of figures and inputs on awkward right models, and on families from outside. All data is made up."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from scipy import special, stats

import opbayes as ob
from opbayes.analysis import executors
from opbayes.checks import inputs as checks_inputs
from opbayes.checks.figures import check_figures
from opbayes.checks.figures.line import Line
from opbayes.checks.inputs import Given, check_inputs
from opbayes.sampling.reader import TwinReader
from tests.examples import ROOT
from validation.faults import cases, figures, inputs, study

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.ModelWarning")

FEW = ob.PoissonFrequency(ob.Gamma(shape=2, scale=1), [2, 3, 1])
EVEN = np.exp(2 * special.ndtri((np.arange(50) + 0.5) / 50))
HEAVY = 10 * ((np.arange(3000) + 0.5) / 3000) ** (-1 / 1.3)
AWKWARD = {
    "funnel": FEW.replace(experts=ob.Experts([2.5], cv=ob.Gamma(shape=2, scale=0.2))),
    "funnel in which the twin loses its digits": FEW.replace(experts=ob.Experts([2.5], cv=ob.HalfNormal(sigma=0.5))),
    "ridge": ob.LognormalSeverity(ob.Normal(mean=0, sd=10), HEAVY, threshold=10, sigma=ob.LogNormal(mu=0.5, sigma=1)),
    "far bound": ob.LognormalSeverity(ob.Normal(mean=0, sd=5), EVEN, sigma=ob.Uniform(low=0, high=15)),
    "pressed against a bound": ob.ParetoSeverity(ob.Gamma(shape=4, scale=1).truncate(low=2), HEAVY, threshold=10),
    "infinite variance": ob.PoissonFrequency(ob.InverseGamma(shape=1.5, scale=2)),
    "mass beyond floating point": ob.PoissonFrequency(ob.Gamma(shape=0.001, scale=1000), [0, 0, 0]),
    "busy": ob.NegativeBinomialFrequency(ob.Gamma(shape=2, scale=1e6), [1_200_000, 2_900_000], dispersion=3),
    "large data": ob.GPDSeverity(ob.Gamma(shape=4, scale=0.5), HEAVY, threshold=10, scale=ob.Gamma(shape=2, scale=5)),
    "splice without a body": cases.PARETO.replace(threshold=1).spliced(tail_from=1.5),
    "part years and a known trend": FEW.replace(trend=0.1, midpoints=[0.8, 0.5, 0.2], volumes=[0.4, 1, 0.4]),
    "shared error": FEW.replace(experts=ob.Experts([2.5, 1.5], cv=[0.3, 0.5], shared=0.25)),
}


def read_back(model):
    return check_inputs({"model": Given.of(model)}, {"model": model})


def assert_passes_in_full(model):
    for audit in (check_figures(model, seed=0), read_back(model)):
        assert audit.verdict == "pass", audit.reason
        assert all(row.check or row.key.endswith((".sd", ".mode")) for row in audit.covers), audit.covers
        assert all(row.smallest <= 0.01 for row in audit.covers if row.key.endswith(".mean"))


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_right_model_passes(name):
    assert_passes_in_full(AWKWARD[name])


def test_a_fault_in_the_integrand_shows_where_it_stands_in_for_the_twin():
    model = AWKWARD["large data"]
    wrong = cases.summarised(
        model, log_likelihood=lambda right: lambda p: right.log_likelihood({**p, "scale": 1.001 * p["scale"]})
    )
    assert "differ by" in check_figures(wrong, seed=0).reason


def test_a_line_gives_scipys_probabilities_and_moments():
    law = stats.betaprime(0.3, 2.2)
    marks = law.ppf([1e-9, 0.1, 0.5, 0.9, 1 - 1e-9])
    line = Line(law.logpdf, (0, np.inf), marks, origin=0.0)
    assert line.above(marks)[0] == pytest.approx(law.sf(marks), rel=1e-6)
    assert line.parts.sum(axis=1) == pytest.approx([1, law.moment(1), law.moment(2)], rel=1e-6)
    assert Line(stats.lomax(1.5).logpdf, (0, np.inf), marks, origin=0.0).parts[2].sum() == np.inf


@pytest.mark.parametrize("name", ["POISSON", "TRUNCATED", "GPD", "NEGATIVE_BINOMIAL"])
def test_many_points_at_once_have_pytensors_own_values(name):
    twin = (model := getattr(cases, name)).statement.generative()
    points = {key: np.append(prior.rvs(5, 0), -1) for key, prior in model.priors.items()}
    assert TwinReader(twin).joint(points) == pytest.approx(twin.log_density(points), rel=1e-12)


class Excess(ob.Severity):
    """An exponential excess over the threshold, whose twin observes the whole law and truncates it by a Potential."""

    family = "exponential-excess"
    parameters = (ob.Parameter("decay", experts=True),)

    def log_sf(self, x, p):
        return -p["decay"] * np.maximum(x - self.threshold, 0)

    def isf(self, q, p):
        return self.threshold - np.log(q) / p["decay"]

    def pointwise_log_likelihood(self, p):
        return np.log(p["decay"]) + self.log_sf(self.losses, p)

    def limited_moment(self, x, order, p):
        scaled = -self.log_sf(x, p)
        first, second = (special.gammainc(k, scaled) / p["decay"] ** k for k in (1, 2))
        return np.minimum(x, self.threshold) ** order + (first if order == 1 else 2 * (self.threshold * first + second))

    def infinite_mean_cause(self, fixed=()):
        return None

    @classmethod
    def observe(cls, p, data):
        import pymc as pm

        losses = data["losses_data"]
        pm.Exponential("losses", p["decay"], observed=losses, shape=losses.shape)
        pm.Potential("truncation", losses.shape[0] * p["decay"] * data["threshold"])


class OfExcesses(Excess):
    """The same, with a twin that is handed other data than the losses."""

    def _twin_data(self):
        return {"losses_data": self.losses - self.threshold, "threshold": self.threshold}

    @classmethod
    def observe(cls, p, data):
        super().observe(p, {**data, "threshold": 0})


def manuals_weibull():
    space = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text("utf-8"), re.S)[1], space)
    shape, scale = ob.Gamma(shape=30, scale=0.025).truncate(low=0.3), ob.Gamma(shape=8, scale=0.6)
    return space["WeibullSeverity"](shape, EVEN[EVEN > 1], threshold=1, scale=scale)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Excess(ob.Gamma(shape=3, scale=0.3), cases.LOSSES, threshold=2),
        lambda: OfExcesses(ob.Gamma(shape=3, scale=0.3), cases.LOSSES, threshold=2),
        manuals_weibull,
    ],
    ids=["a Potential", "other data", "the manual's"],
)
def test_a_family_from_outside_is_checked_by_its_hooks(build):
    assert_passes_in_full(model := build())
    wrong = cases.altered(model, isf=lambda _, q, p: 1.001 * model.isf(q, p))
    assert "isf gives" in check_figures(wrong, seed=0).reason


def test_the_inputs_are_kept_as_they_were_given():
    counts, prior = [2, 3, 1], ob.Gamma.from_interval(mean=2, between=[1, 3], probability=0.7).truncate(high=9)
    model = ob.PoissonFrequency(prior, counts)
    counts[0] = 50
    cell = pickle.loads(pickle.dumps(ob.BankCell(model)))
    assert cell.given["frequency"].parameters["rate"]["between"] == [1, 3]
    assert check_inputs(cell.given, cell.models).verdict == "pass"


def test_a_model_that_replaces_a_files_is_held_against_its_own_arguments():
    cell = inputs.from_file().cells["a"]
    changed = dataclasses.replace(cell, frequency=FEW, severity=cell.severity.replace(experts=None))
    assert check_inputs(changed.given, changed.models).verdict == "pass"


def test_validate_lists_what_covers_each_figure():
    results = ob.validate(inputs.from_file(), draws=2000, executor=executors.ThisProcess())
    assert results.verdict == "pass"
    rows = {row["key"]: row for row in (*results["cells"]["a"]["coverage"], *results["coverage"])}
    for key in ("frequency.parameters.rate.mean", "severity.law.isf", "frequency.data.volumes", "capital.var"):
        assert rows[key]["check"] and 0 < rows[key]["smallest"] < 0.05
    for key in ("criticism", "frequency.estimator_path", "capital.past_years"):
        assert rows[key]["check"] is None and rows[key]["note"]


@pytest.mark.parametrize(("module", "check"), [(figures, "figures"), (inputs, "read-back")])
def test_a_failure_is_the_verdict_of_validate(module, check):
    results = study.validated(next(module.faults()), seed=0)
    assert (results.verdict, study.caught_by(results)) == ("fail", [check])


def test_a_term_without_a_reader_is_shown_as_not_covered(monkeypatch):
    monkeypatch.delitem(checks_inputs._READERS, type(FEW.source_terms[0]))
    audit = read_back(FEW)
    assert audit.verdict == "pass"
    assert [row.key for row in audit.covers if not row.check] == ["model.terms.counts"]
