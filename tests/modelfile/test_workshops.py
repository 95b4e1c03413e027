"""Workshops in a model file and its tables. All the losses and statements are made up."""

import math

import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from opbayes.analysis import warnings
from opbayes.checks.inputs import check_inputs
from opbayes.evidence.scenarios import Scenario
from opbayes.evidence.workshops import LooseWorkshop, Workshop
from opbayes.modelfile import draft_model

FREQUENCY = '[cells."a b".frequency]\nfamily = "poisson"\nprior = { family = "gamma", mean = 5, cv = 0.5 }\n'
SEVERITY = '[cells."a b".severity]\nthreshold = 10\nlosses = [12, 30, 15]\n'
PARETO = SEVERITY + 'family = "pareto"\nprior = { family = "gamma", mean = 2, cv = 0.3, low = 1.1 }\n'
LOGNORMAL = (
    SEVERITY + 'family = "lognormal"\nprior = { family = "normal", mean = 3, sd = 1 }\n'
    'sigma = { family = "gamma", mean = 1.5, cv = 0.2, high = 3 }\n'
)
CELL, HEADER = FREQUENCY + PARETO, '[[cells."a b".workshops]]\n'
WORKSHOPS = (
    '[workshops]\nfile = "side.csv"\nby = "Cell"\nworkshop = "Who"\nabove = "Above"\nup_to = "To"\nonce_in = "Years"\n'
    'one_loss_in = "Losses"\ntypical = "Typical"\ncv = "CV"\nshared = "Shared"\n'
)
STATEMENTS = "Cell,Who,Above,To,Years,Losses,Typical,CV,Shared\n"
SCENARIOS = (
    '[scenarios]\nfile = "side.csv"\nname = "Risk"\nonce_in = "Years"\ntypical = "Typical"\nworst = "Worst"\n'
    'worst_once_in = "Worst years"\nworst_one_loss_in = "Worst losses"\ncv = 0.3\n'
)
RISKS = "Risk,Years,Typical,Worst,Worst years,Worst losses\n"
TWO_RISKS = RISKS + "Outage,2,200,25000,100,\nBreach,0.5,50,900,,40\n"
REGISTER = '[losses]\nfile = "losses.csv"\namount = "Amount"\ndate = "Year"\nyears = [2020, 2021]\n'


@pytest.fixture
def load(tmp_path):
    def load(text, side=""):
        (tmp_path / "losses.csv").write_text("Year,Kind,Amount\n2020,Outage,30\n2021,Outage,20\n2021,Cards,15\n")
        (tmp_path / "side.csv").write_text(side)
        (tmp_path / "model.toml").write_text(text)
        return ob.load_model(tmp_path / "model.toml")

    return load


def reads_back(cell):
    return check_inputs(cell.given, cell.models).verdict == "pass"


def test_the_file_and_the_table_give_the_same_workshops(load):
    statements = [
        Scenario(above="any", once_in=2),
        Scenario(typical=20),
        Scenario(between=[50, 90], once_in=30),
        Scenario(above=200, one_loss_in=50),
    ]
    expected = (
        Workshop(statements, cv=[0.3, 0.5, 0.5, 0.2], shared=0.1, name="Cyber"),
        Workshop([Scenario(above=100, once_in=40)]),
    )
    text = f"""{HEADER}name = "Cyber"\ncv = [0.3, 0.5, 0.5, 0.2]\nshared = 0.1
statements = [{{ above = "any", once_in = 2 }}, {{ typical = 20 }}, {{ between = [50, 90], once_in = 30 }},
  {{ above = 200, one_loss_in = 50 }}]\n{HEADER}statements = [{{ above = 100, once_in = 40 }}]"""
    assert load(CELL + text).cells["a b"].workshops == expected
    rows = "a b,Cyber,Any,,2,,,0.3,0.1\na b,,100,,40,,,,\nA B,cyber,,,,,20,,\na b,Cyber,50,90,30,,,,0.1\n"
    bank = load(WORKSHOPS + CELL, STATEMENTS + rows + "a b,Cyber,200,,,50,,0.2,\n")
    assert bank.cells["a b"].workshops == expected
    assert (bank.inputs["tables"]["workshops"]["rows"]["used"], bank.notes) == (5, ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "cv = 0.3", r'cells."a b".workshops: workshop 1: needs `statements`'),
        (HEADER + "sd = 1\nstatements = []", "workshop 1: unknown key 'sd'"),
        (HEADER + "statements = [{ typical = 20 }, { abov = 1 }]", "statement 2: unknown key 'abov'; did you mean"),
        (HEADER + "statements = [20]", "statement 1: must be a table"),
        (HEADER + "statements = [{ above = 5, once_in = 9 }]", "workshops: in the workshop 1, .*threshold 10"),
        (HEADER + "statements = [{ above = 50, once_in = 9 }, { above = 90, once_in = 3 }]", "contradicts"),
        ("[[defaults.workshops]]\ncv = 1", "defaults.workshops: a workshop speaks of one cell"),
    ],
)
def test_faults_in_place(load, text, message):
    with pytest.raises(ob.InputError, match=message):
        load(CELL + text)


@pytest.mark.parametrize(
    ("keys", "side", "message"),
    [
        (WORKSHOPS, STATEMENTS + "a c,,50,,9,,,,", "side.csv: row 2: no cell 'a c'.*did you mean 'a b'"),
        (WORKSHOPS, STATEMENTS + "a b,,,,9,,,,", "row 2: a statement takes"),
        (WORKSHOPS, STATEMENTS + "a b,,50,,often,,,,", "row 2: 'Years' is not a number"),
        (WORKSHOPS, STATEMENTS + "a b,,,50,9,,,,", "row 2: `up_to` ends a bucket"),
        (WORKSHOPS, STATEMENTS + "a b,,50,,9,,,,\na b,,90,,3,,,,", "rows 2, 3, for cell 'a b': .*contradicts"),
        (WORKSHOPS, STATEMENTS + "a b,,50,,9,,,,0.1\na b,,90,,30,,,,0.2", "one `shared` error, not 0.1, 0.2"),
        (WORKSHOPS + HEADER + 'name = "X"\nstatements.typical = 20\n', STATEMENTS + "a b,x,50,,9,,,,", "count twice"),
        (SCENARIOS, RISKS + "A,2,20,90,50,\na,3,20,90,50,", "rows 2, 3: all are named"),
        (SCENARIOS, RISKS + "A,2,20,90,50,\n,3,20,90,50,", "row 3: 'Risk' is blank"),
        (SCENARIOS, RISKS + "A,2,,90,50,", "row 2: needs `typical`"),
        (SCENARIOS, RISKS + "A,2,20,90,50,9", "row 2: must say how rare"),
        (SCENARIOS, RISKS + "A,2,20,9,50,", "row 2: the worst loss must exceed"),
        (SCENARIOS, RISKS + "A,10,20,90,15,", "row 2: .* is no rarer than a loss above the typical one"),
    ],
)
def test_faults_in_the_tables(load, keys, side, message):
    with pytest.raises(ob.InputError, match=message):
        load(keys + CELL, side)


@pytest.mark.parametrize(
    ("others", "precision", "cv", "left"),
    [
        ("", ", sd = 0.4, shared = 0.2", 0.4, None),
        ("", "", 0.5, None),
        ("3.5, ", ", sd = [0.1, 0.2, 0.2]", 0.2, ob.Experts([3.5], sd=0.1)),
        ("3.5, ", "", 0.5, ob.Experts([3.5], sd=0.5)),
        ("3.5, 2.5, ", "", 0.5, ob.Experts([3.5, 2.5])),
        ("3.5, ", ', sd = { family = "half-normal", sigma = 1 }', 0.5, ob.Experts([3.5], sd=ob.HalfNormal(sigma=1))),
    ],
)
def test_with_a_second_unknown_scenarios_are_statements(load, others, precision, cv, left):
    scenarios = "{ above = 500, once_in = 50 }, { above = 900, once_in = 20 }"  # these contradict each other
    bank = load(f"{FREQUENCY}{LOGNORMAL}experts = {{ opinions = [{others}{scenarios}]{precision} }}")
    cell, said = bank.cells["a b"], [Scenario(above=500, once_in=50), Scenario(above=900, once_in=20)]
    assert cell.workshops == (LooseWorkshop(said, cv=cv, shared=0.2 if "shared" in precision else None),)
    assert (cell.severity.experts or None, cell.converted) == (left, None)
    assert ["are read as a workshop's statements" in note for note in bank.notes] == [True]
    assert reads_back(cell)


def test_without_a_frequency_a_scenario_is_a_share(load):
    experts = "experts.opinions = [{ above = 500, once_in = 50, losses_per_year = 4 }]"
    assert load(LOGNORMAL + experts).cells["a b"].workshops[0].statements == (Scenario(above=500, one_loss_in=200),)
    with pytest.raises(ob.InputError, match="opinion 1: a scenario needs a yearly number"):
        load(LOGNORMAL + experts.replace(", losses_per_year = 4", ""))


def test_with_one_unknown_a_scenario_stays_an_opinion(load):
    bank = load(CELL + "experts = { opinions = [1.7, { above = 100, once_in = 20 }], cv = [0.2, 0.3] }")
    cell = bank.cells["a b"]
    assert cell.severity.opinions == pytest.approx([1.7, math.log10(5 * 20)])
    assert (cell.workshops, bank.notes) == ((), ())
    assert cell.converted.workshops == (LooseWorkshop([Scenario(above=100, once_in=20)], cv=0.3),)
    assert cell.converted.without.experts == ob.Experts([1.7], cv=0.2)


def test_each_risk_is_a_cell(load):
    cells = load(SCENARIOS, TWO_RISKS).cells
    said = [Scenario(above="any", once_in=0.5), Scenario(typical=50), Scenario(above=900, one_loss_in=40)]
    assert list(cells) == ["Outage", "Breach"]
    assert cells["Breach"].workshops == (Workshop(said, cv=0.3),)
    assert reads_back(cells["Breach"])


def test_a_risks_priors_yield_to_the_defaults_and_the_cell(load):
    keys = '[defaults.severity]\nsigma = 2\n[cells.breach.frequency]\nprior = { family = "gamma", mean = 7, cv = 1 }'
    cells = load(SCENARIOS + keys, TWO_RISKS).cells
    assert [cell.severity.known for cell in cells.values()] == [{"sigma": 2}] * 2
    assert cells["breach"].frequency.prior.mean() == pytest.approx(7)


@pytest.mark.parametrize(("by", "counts"), [("", []), ('by = "Kind"\n', [1, 1])])
def test_a_risk_takes_only_the_registers_rows_that_name_it(load, by, counts):
    trend = FREQUENCY.replace('cells."a b"', "defaults") + 'trend = { family = "normal", mean = 0, sd = 0.1 }'
    cells = load(REGISTER + by + SCENARIOS + trend, TWO_RISKS).cells
    cells = {name: cells[name] for name in ("Outage", "Breach")}
    assert ["trend" in cell.frequency.priors for cell in cells.values()] == [bool(counts), False]
    assert reads_back(cells["Breach"])
    assert [cell.frequency.counts.tolist() for cell in cells.values()] == [counts, []]
    assert [cell.severity.losses.size for cell in cells.values()] == [sum(counts), 0]


def test_a_risks_capital_is_near_that_of_the_lognormal_through_its_statements(load):
    cell = ob.fit(load(SCENARIOS, RISKS + "Outage,2,200,25000,100,"))["cells"]["Outage"]
    sigma = math.log(25000 / 200) / stats.norm.isf(2 / 100)
    largest_loss = stats.lognorm(sigma, scale=200).isf(0.001 * 2)
    assert largest_loss < cell["capital"]["var"] < 2 * largest_loss
    assert "warnings" not in cell


def warned(bank):
    return ob.fit(bank)["cells"]["a b"].get("warnings", {})


@pytest.mark.parametrize("second", ["", ", { above = 400, once_in = 19 }"])
def test_a_scenario_converted_at_the_wrong_rate_comes_with_its_workshop(load, second):
    cell = FREQUENCY.replace("mean = 5, cv = 0.5 }", "mean = 40, cv = 2 }\ncounts = [5, 4, 6, 5]") + PARETO
    experts = f"experts = {{ opinions = [{{ above = 300, once_in = 20 }}{second}], cv = 0.1 }}"
    prose, _, lines = warned(load(cell + experts))["converted"].partition("\n")
    assert "at 40 losses a year, where the model has 5.05" in prose
    pasted = ob.fit(load(cell + lines))["cells"]["a b"]
    assert "converted" not in pasted.get("warnings", {})
    assert len(pasted["statements"]) == 1 + bool(second)
    assert pasted["statements"][0]["after"] == pytest.approx(20, rel=0.25)


def test_a_scenario_that_the_model_ends_far_from_is_flagged(load):
    losses = np.round(10 * np.linspace(0.005, 0.995, 100) ** (-1 / 3), 2).tolist()
    cell = CELL.replace("[12, 30, 15]", str(losses))
    experts = "experts = { opinions = [{ above = 300, once_in = 20 }], cv = 0.5 }"
    assert "the model then has such a loss once in" in warned(load(cell + experts))["converted"]
    assert "converted" not in warned(load(cell + experts.replace("300", "45")))


@pytest.mark.parametrize("said", ["experts = {{ opinions = [{}], cv = 0.3 }}", HEADER + "statements = [{}]"])
@pytest.mark.parametrize("cap", [400, 600])
def test_a_statement_above_the_cap(load, said, cap):
    cell = load(f'[cells."a b"]\ncap = {cap}\n' + CELL + said.format("{ above = 500, once_in = 90 }")).cells["a b"]
    assert ("above 500 once in 90" in warnings.find(cell, {}).get("above_cap", "")) == (cap < 500)


@pytest.mark.parametrize(("years", "other", "fires"), [(50, "B", True), (8, "B", False), (50, "A", False)])
def test_far_apart_opinions_may_be_separate_risks(load, years, other, fires):
    said = f'experts.opinions = [{{ once_in = 2, expert = "A" }}, {{ once_in = {years}, expert = "{other}" }}]'
    assert ("add up to 0.52 losses a year" in warned(load(FREQUENCY + said)).get("separate_risks", "")) == fires


def test_a_drafts_workshop_loads_once_it_is_uncommented(load, tmp_path):
    load(CELL)
    draft = draft_model(tmp_path / "losses.csv", tmp_path / "draft", wide_priors=True)
    text, mark, rest = draft.read_text().partition("# [[")
    draft.write_text(text + (mark + rest).replace("# ", ""))
    said = [one.statements for cell in ob.load_model(draft).cells.values() for one in cell.workshops]
    assert said == [(Scenario(above=1500, once_in=20),)]
