"""The frozen files of format 1 keep their meaning."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from opbayes.capital.settings import CapitalSettings
from opbayes.distributions import GIG, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform
from opbayes.evidence.experts import Experts
from opbayes.industry.fits import fit_tail_index_prior
from opbayes.modelfile import load_model

FOLDER = Path(__file__).parent / "format_1"


def test_in_place():
    bank = load_model(FOLDER / "in_place.toml")
    a, b, c = bank.cells.values()
    assert (bank.title, bank.unit, bank.notes) == ("Every family and prior", "EUR", ())
    matrix = ((1, 0.2, 0), (0.2, 1, 0), (0, 0, 1))
    assert bank.capital == CapitalSettings(
        level=0.995, floor=0.05, copula="t", correlation=matrix, degrees_of_freedom=4
    )
    families = [model.family for cell in (a, b, c) for model in cell.models.values()]
    assert families == ["poisson", "pareto", "negative-binomial", "lognormal", "negative-binomial", "gpd"]

    assert a.frequency.prior == GIG(nu=1, omega=2, phi=3)
    assert (a.frequency.counts.tolist(), a.frequency.volumes.tolist(), a.frequency.next_volume) == (
        [1, 0, 4],
        [1, 2, 3],
        4,
    )
    assert a.frequency.experts == Experts([0.7, 1 / 8, 0.2], cv=[0.5, 0.25, 1])
    assert a.severity.prior == Gamma(shape=4, scale=0.5).truncate(1.1, 9)
    assert (a.severity.losses.tolist(), a.severity.threshold) == ([10, 25], 10)
    assert a.severity.opinions == pytest.approx([1.5, 2])  # log(20 × 50) / log(1000 / 10)
    assert a.severity.experts.cv.tolist() == [0.3, 0.4]

    assert b.frequency.priors == {"rate": LogNormal(mu=1, sigma=0.5), "dispersion": InverseGamma(shape=3, scale=10)}
    assert b.frequency.experts == Experts([4, 6])
    assert b.severity.priors == {
        "mu": Normal(mean=0, sd=2),
        "sigma": Uniform(low=0.5, high=2),
        "expert_sd": HalfNormal(sigma=1),
    }
    assert b.severity.opinions.tolist() == [0.5, -0.5]

    assert c.frequency.known == {"dispersion": 5}
    assert (c.frequency.prior.mean(), *np.diff(c.frequency.prior.cdf([0.25, 0.75]))) == pytest.approx((0.5, 0.6))
    assert c.severity.priors["scale"].describe() == pytest.approx({"family": "gamma", "shape": 4, "scale": 1.5})
    assert c.severity.prior.ppf([0.05, 0.95]) == pytest.approx([1, 4])


def test_tables():
    bank = load_model(FOLDER / "tables.toml")
    assert len(bank.cells) == 56
    fraud, damage = bank.cells["Retail Banking / External Fraud"], bank.cells["RB / DPA"]
    assert (fraud.years, fraud.frequency.counts.tolist()) == ((2020, 2021, 2022), [1, 0, 1])
    assert (fraud.frequency.volumes.tolist(), fraud.frequency.next_volume) == ([1, 2, 3], 4)
    assert (fraud.severity.losses.tolist(), damage.severity.losses.tolist()) == ([1500.5, 2000], [300])
    assert fraud.frequency.experts == Experts([1 / 8, 0.3], cv=[0.5, 0.25])
    assert fraud.severity.opinions == pytest.approx([1.5, 2])
    assert damage.severity.experts == Experts([7], sd=0.5)

    # Rates of 1, 2 and 6 have variance 7, of which 3 / 10 is Poisson noise.
    assert (fraud.frequency.prior.mean(), fraud.frequency.prior.var()) == pytest.approx((3, 6.7))
    industry = pd.read_excel(FOLDER / "sources.xlsx", "Losses", engine="openpyxl")
    fit = fit_tail_index_prior(industry.Loss, banks=industry.Bank, threshold=1000)
    assert fraud.severity.prior.describe() == pytest.approx(fit.prior.truncate(low=1.1).describe())
    assert damage.severity.prior.mean() == pytest.approx(industry.Loss.map(math.log).mean())


def test_provenance_keeps_its_shape():
    bank = load_model(FOLDER / "tables.toml")
    inputs = bank.cells["Retail Banking / External Fraud"].inputs
    assert (inputs["business_line"], inputs["event_type"]) == ("Retail Banking", "External Fraud")
    assert inputs["rows"] == {"total": 4, "used": 2, "below_threshold": 1, "outside_years": 1, "overridden": 0}
    assert inputs["severity"]["opinions"][0] == {
        "expert": "A",
        "given": {"above": 100_000, "once_in": 50, "losses_per_year": 20},
        "words": "a loss above 100,000 once in 50 years",
        "opinion": pytest.approx(1.5),
        "converted_with": {"rate": 20, "threshold": 1000},
        "on": "tail_index",
        "panel": 0,
    }
    assert inputs["frequency"]["industry"]["standard_errors"].keys() == {"shape", "scale", "mean", "sd"}
    tables = bank.inputs["tables"]
    assert list(tables) == ["losses", "volumes", "opinions", "industry.counts", "industry.losses"]
    rows = {kind: number for kind, number in tables["losses"]["rows"].items() if number}
    assert rows == {"total": 7, "used": 3, "below_threshold": 1, "outside_years": 1, "skipped": 1, "footer": 1}
    assert tables["losses"]["skipped"] == {"other-currency": {"count": 1, "rows": [6], "amount": 7000}}
    assert list(bank.hashes) == ["tables.toml", "losses.csv", "sources.xlsx"]
    assert "format_1" not in json.dumps([bank.inputs, bank.notes, inputs], allow_nan=False)
