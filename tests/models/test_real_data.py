"""Posteriors on public loss data, against dense grids over SciPy's densities."""

import math

import pandas as pd
import pytest

import opbayes as ob
from opbayes.testing import assert_model_matches
from tests.examples import SEVERITY

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.ModelWarning")


def assert_moments(posteriors, expected):
    for name, law in posteriors.items():
        assert {"mean": law.mean(), "sd": law.std()} == pytest.approx(expected[name], rel=1e-5), name


@pytest.mark.parametrize("file", ["danish.toml", "danish_extended.toml"])
def test_danish_fire_losses(shared_data, reference, file):
    bank, expected = ob.load_model(shared_data / file), reference("posteriors")[f"data/{file}"]
    for name, cell in bank.cells.items():
        posteriors = {**cell.frequency.posterior, **cell.severity.posterior}
        assert_moments({key: posteriors[key] for key in expected[name] if key != "losses"}, expected[name])
        assert cell.severity.losses.size == expected[name].get("losses", 2167)
        assert "counts" not in expected or cell.frequency.counts.tolist() == expected["counts"]
    assert ob.validate(bank).verdict == "pass"


def test_unknown_sigma(reference):
    model = ob.LognormalSeverity(
        ob.Normal(mean=0.3, sd=0.2),
        SEVERITY.losses,
        sigma=ob.Gamma(shape=4, scale=0.1),
        experts=ob.Experts([0.4], sd=0.25),
    )
    assert_moments(model.posterior, reference("posteriors")["unknown sigma"])


def test_raw_euros_work_as_millions_do(shared_data):
    euros = pd.read_csv(shared_data / "secura_re.csv")["Loss"]

    def models(million):
        given = {"losses": euros * (million / 1e6), "threshold": 1.2 * million}
        return (
            ob.LognormalSeverity(ob.Normal(mean=math.log(million), sd=2), sigma=ob.HalfNormal(sigma=1), **given),
            ob.GPDSeverity(ob.Gamma(shape=4, scale=1), scale=ob.Gamma(shape=2, scale=million), **given),
        )

    for raw, scaled in zip(models(1e6), models(1), strict=True):
        assert raw.posterior[raw.parameter].std() == pytest.approx(scaled.posterior[raw.parameter].std(), rel=1e-6)
        assert_model_matches(raw, draws=2500)


def test_warns_when_nearly_all_losses_went_unrecorded():
    model = ob.LognormalSeverity(ob.Normal(mean=-6, sd=0.5), SEVERITY.losses, sigma=2, threshold=1)
    with pytest.warns(ob.ModelWarning, match="unrecorded"):
        model.posterior["mu"]
    assert not model.replace(prior=ob.Normal(mean=1, sd=0.1)).warnings
