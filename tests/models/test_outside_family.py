"""The manual's Weibull severity, installed as a package of its own. All data here is made up."""

import importlib
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

import opbayes as ob
from opbayes.models import families
from opbayes.testing import assert_family
from tests.examples import ROOT

SOURCE = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), re.S)[1]
LOSSES = stats.weibull_min(0.7, scale=5).isf(0.7 * (np.arange(64) + 0.5) / 64).round(3)
SHAPE, SCALE = ob.Gamma(shape=30, scale=0.025).truncate(low=0.3), ob.Gamma(shape=8, scale=0.6)
MODEL = f"""
[cells.a.frequency]
family = "poisson"
counts = [20, 23, 21]
prior = {{ family = "gamma", mean = 20, cv = 0.5 }}

[cells.a.severity]
family = "weibull"
threshold = 1
tail_from = 3
losses = {LOSSES.tolist()}
prior = {{ family = "gamma", mean = 0.75, cv = 0.2, low = 0.3 }}
scale = {{ family = "gamma", mean = 5, cv = 0.3 }}
experts = {{ opinions = [0.8, {{ shape = 0.6 }}, {{ above = 100, once_in = 50, losses_per_year = 20 }}], cv = 0.3 }}
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def write(entries="weibull = weibull_family:WeibullSeverity"):
        (tmp_path / "weibull_family.py").write_text(SOURCE, encoding="utf-8")
        (info := tmp_path / "weibull_family-1.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: weibull-family\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[opbayes.families]\n{entries}\n")
        (tmp_path / "model.toml").write_text(MODEL)
        monkeypatch.syspath_prepend(tmp_path)
        families._registered.cache_clear()
        return importlib.import_module("weibull_family").WeibullSeverity

    yield write
    sys.modules.pop("weibull_family", None)
    families._registered.cache_clear()


def test_it_is_short_and_has_scipys_law(install):
    assert len(SOURCE.splitlines()) < 80
    model, p = install()(SHAPE, LOSSES, threshold=1, scale=SCALE), {"shape": 0.7, "scale": 5}
    peer = stats.truncweibull_min(0.7, 0.2, np.inf, scale=5)
    assert model.pointwise_log_likelihood(p) == pytest.approx(peer.logpdf(LOSSES))
    assert model.limited_moment(30, 1, p) == pytest.approx(1 + integrate.quad(peer.sf, 1, 30)[0])
    many = model.replace(losses=np.tile(LOSSES, 5))
    assert many.log_likelihood({"shape": np.array([0.7]), "scale": 5}) == pytest.approx(5 * peer.logpdf(LOSSES).sum())


def test_a_model_file_names_it_and_converts_a_scenario(install, tmp_path):
    install()
    (workshop,) = ob.load_model(tmp_path / "model.toml").cells["a"].workshops  # since its scale is unknown
    assert workshop.statements == (ob.Scenario(above=100, once_in=50),)
    (tmp_path / "model.toml").write_text(MODEL.replace('{ family = "gamma", mean = 5, cv = 0.3 }', "5"))
    severity = ob.load_model(tmp_path / "model.toml").cells["a"].severity
    law = stats.weibull_min(severity.opinions[2], scale=5)
    share = (np.sum(LOSSES >= 3) + 0.5) / 65
    assert severity.opinions[:2].tolist() == [0.8, 0.6]
    assert 20 * share * law.sf(100) / law.sf(3) == pytest.approx(1 / 50)


def test_a_broken_package_stops_only_the_files_that_name_it(install, tmp_path):
    install("weibull = weibull_family:Missing\npareto = weibull_family:WeibullSeverity")
    with pytest.warns(ob.ModelWarning, match="is left out"):
        assert type(ob.load_model(ROOT / "models" / "paper.toml").cells["example"].severity) is ob.ParetoSeverity
    with pytest.raises(ob.InputError, match="unknown family 'weibull'"):
        ob.load_model(tmp_path / "model.toml")


@pytest.mark.slow
def test_it_is_spliced_studied_validated_and_reported(install, tmp_path):
    install()
    path = os.pathsep.join([str(tmp_path), str(ROOT)])
    command = [sys.executable, "-m", "opbayes", "validate", "model.toml", "--draws", "3000", "--json"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    weibulls = [
        one for one in json.loads(done.stdout)["cells"]["a"]["study"]["candidates"] if one["family"] == "weibull"
    ]
    assert len(weibulls) == 3 and all(one["weight"] > 0.01 and one["var"] > 0 for one in weibulls)
    assert "Weibull" in (tmp_path / "model-results" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("hook", ["pointwise_log_likelihood", "isf", "limited_moment"])
def test_the_contract_catches_a_wrong_hook(install, monkeypatch, hook):
    family = install()
    right = getattr(family, hook)
    monkeypatch.setattr(family, hook, lambda *arguments: 1.02 * right(*arguments))
    with pytest.raises(AssertionError, match="breaks the contract"):
        assert_family(family(SHAPE, LOSSES[::8], threshold=1, scale=5), fits=0)


class GeometricFrequency(ob.Frequency):
    family = "geometric"
    parameters = (ob.Parameter("rate", experts=True),)

    def pointwise_log_likelihood(self, p):
        mean = self.exposures(p) * p["rate"]
        return special.xlogy(self.counts, mean) - (self.counts + 1) * np.log1p(mean)

    @classmethod
    def observe(cls, p, data):
        import pymc as pm

        counts = data["counts_data"]
        pm.NegativeBinomial("counts", mu=cls.yearly_means(p, data), alpha=1, observed=counts, shape=counts.shape)

    def log_pgf(self, s_minus_one, volume, p):
        return -np.log(1 - volume * p["rate"] * s_minus_one)

    def count_cdf(self, count, volume, p):
        return stats.geom(1 / (1 + volume * p["rate"]), loc=-1).cdf(count)

    def count_variance(self, volume, p):
        return volume * p["rate"] * (1 + volume * p["rate"])

    def draw_counts(self, volume, p, rng):
        return rng.geometric(1 / (1 + volume * p["rate"])) - 1


@pytest.mark.slow
def test_a_frequency_from_outside_keeps_the_contract():
    assert_family(GeometricFrequency(ob.Gamma(shape=5, scale=1), [2, 9, 0, 4]), fits=30)


def test_a_wrong_declaration_or_example_is_refused():
    with pytest.raises(ob.InputError, match="exactly one parameter"):
        type("NoMain", (ob.Severity,), {"parameters": (ob.Parameter("a"),)})
    with pytest.raises(ob.InputError, match="must be rate"):
        type("NoRate", (ob.Frequency,), {"parameters": (ob.Parameter("a", experts=True),)})
    with pytest.raises(ob.InputError, match="an example model"):
        assert_family(GeometricFrequency)
