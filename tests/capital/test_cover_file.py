"""A cap and insurance from a model file to the results."""

import json

import pytest

import opbayes as ob

FILE = """
[defaults]
cap = 2000
insurance = { deductible = 200, limit = 1000 }
frequency = { family = "poisson", prior = { family = "gamma", shape = 20, scale = 0.25 } }
severity = { family = "pareto", threshold = 10, prior = { family = "gamma", shape = 30, scale = 0.05 } }
[cells.capped]
insurance = false
[cells.insured]
cap = inf
"""


def load(folder, text):
    (path := folder / "model.toml").write_text(text)
    return ob.load_model(path)


def test_defaults_and_their_exceptions_reach_the_results(tmp_path):
    results = json.loads(ob.fit(load(tmp_path, FILE)).to_json())
    capped, insured = (cell["capital"] for cell in results["cells"].values())
    assert (capped["cap"], capped["net"], insured["cap"]) == (2000, None, None)
    found = capped["var"], insured["var"], insured["net"]["var"], results["total"]["net"]["recognised"]
    assert found == pytest.approx((2309.518, 7381.459, 6304.43, 2309.518 + 6304.43), rel=1e-5)
    assert sum(results["total"]["contributions"]["independent"].values()) == pytest.approx(
        results["total"]["independent"]
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cap = 2000", "cap = 5", "defaults.cap, for cell .capped.: cap must be at least the threshold 10"),
        ("cap = inf", "cap = -1", "cells.insured.cap: cap must be above 0"),
        ("cap = inf", 'cap = "high"', "cells.insured.cap: must be a number"),
        ("limit = 1000", "limit = -1", "defaults.insurance: limit must be 0 or more"),
        ("limit = 1000", "limt = 1000", "unknown key .limt.*limit"),
        ("= false", "= { probability = 1.5 }", "cells.capped.insurance: probability must lie between 0 and 1"),
        ("= false", "= true", "must be a table"),
        ("frequency =", "# frequency =", "needs a frequency and a severity"),
    ],
)
def test_bad_terms_name_their_key(tmp_path, old, new, words):
    with pytest.raises(ob.InputError, match=words):
        load(tmp_path, FILE.replace(old, new))
