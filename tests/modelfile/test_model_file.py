import copy
import functools
import hashlib
import json
import math
import operator
import tomllib
from pathlib import Path

import pytest

from opbayes.errors import InputError
from opbayes.modelfile import load_model

FROZEN = Path(__file__).parent / "format_1"
FREQUENCY = 'family = "poisson"\nprior = { family = "gamma", shape = 2, scale = 3 }\n'
SEVERITY = 'family = "pareto"\nthreshold = 10\nprior = { family = "gamma", shape = 4, scale = 0.5 }\n'
CELL = f"[cells.a.frequency]\n{FREQUENCY}[cells.a.severity]\n{SEVERITY}"
DEFAULTS = f"[defaults.frequency]\n{FREQUENCY}[defaults.severity]\n{SEVERITY}"
TABLE = '[losses]\nfile = "losses.csv"\namount = "Amount"\ndate = "Year"\nyears = [2020, 2022]\n'
BY = TABLE + 'by = "Line"\n'
LOSSES = "Year,Line,Amount\n2022,Cards,30\n2020,cards,10\n2020,Cards,9\n2019,Cards,50\n2021,Loans,20\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **tables):
        for name, content in {"losses": LOSSES, **tables}.items():
            (tmp_path / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return load_model(tmp_path / "model.toml")

    return load


def edited(old, new):
    assert old in CELL
    return CELL.replace(old, new, 1)


def frequency_with(line):
    return edited('"poisson"', f'"poisson"\n{line}')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnovel = 1", "reads format 1, not 2; upgrade opbayes"),
        ('titel = "x"', "unknown key 'titel'; did you mean 'title'"),
        ("", "has no cells"),
        ("[cells.a]", "cells.a: is empty"),
        ("[cells.a b.frequency]", "not valid TOML.*line 1.*in quotes"),
        ("title = “x”", "straight quotes"),
        ('[losses]\nfile = "C:\\Users\\x.csv"', "write paths with /"),
        (CELL + "[cells.A.frequency]", "'a' and 'A' are one cell"),
        (CELL + "[capital]\nlevl = 0.9", "capital: unknown key 'levl'; did you mean 'level'"),
        (CELL + "[capital]\nlevel = 99.9", "capital: level must lie"),
        (CELL + '[capital]\ncopula = "gaussian"\ncorrelation = [[1, 0], [0, 1]]', "capital: correlation is a 2 × 2"),
        (CELL + "[defaults.severity]\ntreshold = 1", "defaults.severity: unknown key 'treshold'"),
        (CELL + "losses = [12, 9]", r"cells\.a\.severity: losses must be at or above the threshold 10, but entry 2"),
        (CELL + "losses = [nan]", r"cells\.a\.severity: losses must be finite"),
        (CELL + "sigma = 1", "family 'pareto': unknown key 'sigma'"),
        (CELL + "experts = { opinions = [{ once_in = 4 }], cv = 1 }", "opinion 1: is no opinion on the tail_index"),
        (CELL + "experts = { opinions = [{ above = 40 }], cv = 1 }", "opinion 1: gives `above`"),
        (edited('"poisson"', '"poison"'), "unknown family 'poison'; did you mean 'poisson'"),
        (edited('"poisson"', '"negative-binomial"'), "needs `dispersion`"),
        (edited("threshold = 10", ""), r"cells\.a\.severity: needs `threshold`"),
        (edited("shape = 2", "shape = 0"), r"cells\.a\.frequency\.prior: shape must be above 0"),
        (edited("shape = 2", "mean = 2"), "exactly these keys: `shape`, `scale`; or `mean`, `cv`"),
        (edited('"gamma", shape = 2, scale = 3', '"gig", nu = 1, omega = 0, phi = 1'), r"frequency\.prior: .*proper"),
        (edited("shape = 2, scale = 3", "mean = 9, between = [1, 2], probability = 0.9"), "no gamma prior has"),
        (
            edited('family = "gamma", shape = 2, scale = 3', 'industry = "moments"'),
            r"needs the table \[industry.counts",
        ),
        (frequency_with("counts = [1, -1]"), r"cells\.a\.frequency: counts must be whole numbers.*entry 2"),
        (frequency_with("counts = [0.5]"), "counts must be whole numbers"),
        (frequency_with("experts = { opinions = [2] }"), r"frequency\.experts: .*one opinion; give cv"),
        (frequency_with("experts = { opinions = [2, 2] }"), "identical opinions"),
        (frequency_with("experts = { cv = 1 }"), "needs `opinions`"),
        (frequency_with("experts = { opinions = [2], sd = 1 }"), "take cv, not sd"),
        (frequency_with("counts = [1]\nvolumes = [2]\nexperts.opinions = [{ once_in = 2, cv = 1 }]"), "`next_volume`"),
        (BY + DEFAULTS.replace("shape = 4", "shape = -4"), "severity.prior, for cell 'Cards': .*Other cells.*'Loans'"),
        (TABLE.replace("losses.csv", "loses.csv") + CELL, "losses: loses.csv: no such file; did you mean 'losses.csv'"),
        (TABLE.replace("2020, 2022", "2022, 2020") + CELL, r"losses\.years: must be the first and the last"),
        (TABLE.replace('date = "Year"', "") + CELL, "losses: needs the key `date`"),
        (TABLE + 'skip = ["negatives"]\n' + CELL, r"losses\.skip: must be .*'negative'"),
        ("basel = true\n" + TABLE + DEFAULTS, r"no row of \[losses\] lies in a Basel cell"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(load, text, message):
    with pytest.raises(InputError, match=rf"model\.toml: .*{message}"):
        load(text)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def paths(value, path=()):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield (*path, key)
        yield from paths(value[key], (*path, key))


@pytest.mark.parametrize("name", ["in_place", pytest.param("tables", marks=pytest.mark.slow)])
def test_no_value_of_any_key_gives_a_traceback(load, name):
    original = tomllib.loads((FROZEN / f"{name}.toml").read_text().replace('file = "', f'file = "{FROZEN.as_posix()}/'))
    original.pop("basel", None)
    crashes = []
    for path in paths(original):
        for wrong in ("x", "", True, -1, math.nan, [], [["x"]], {}, {"x": 1}, None):
            data = copy.deepcopy(original)
            parent = functools.reduce(operator.getitem, path[:-1], data)
            parent[path[-1]] = wrong
            if wrong is None:
                del parent[path[-1]]
            try:
                load("\n".join(f"{key} = {toml(value)}" for key, value in data.items()))
            except InputError:
                pass
            except Exception as error:
                crashes.append((path, wrong, repr(error)))
    assert crashes == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors(load, encoding):
    bank = load(
        ('title = "Zürich €"\n' + TABLE.replace("losses.csv", ".\\\\losses.csv") + CELL).replace("\n", "\r\n"), encoding
    )
    assert (bank.title, bank.cells["a"].frequency.counts.tolist()) == ("Zürich €", [1, 1, 1])


def test_the_model_files_names_settle_the_code_page(load):
    losses = "Year,Line,Amount\n2020,Bankowość,50\n".encode("cp1250")
    bank = load(BY + DEFAULTS + '[cells."Bankowość"]', losses=losses)
    assert {name: cell.severity.losses.tolist() for name, cell in bank.cells.items()} == {"Bankowość": [50]}


def test_defaults_serve_every_cell_of_the_table(load, tmp_path):
    bank = load(BY + DEFAULTS + "[cells.LOANS.severity]\nthreshold = 25")
    assert list(bank.cells) == ["LOANS", "Cards"]
    cards = bank.cells["Cards"]
    assert (cards.frequency.counts.tolist(), cards.severity.losses.tolist()) == ([1, 0, 1], [10, 30])
    assert bank.cells["LOANS"].frequency.counts.tolist() == [0, 0, 0]
    assert bank.hashes["losses.csv"] == hashlib.sha256((tmp_path / "losses.csv").read_bytes()).hexdigest()


def test_a_prior_on_the_tail_index_is_not_inherited_as_one_on_mu(load):
    with pytest.raises(InputError, match=r"cells\.a\.severity: needs `prior`"):
        load(DEFAULTS + '[cells.a.severity]\nfamily = "lognormal"\nsigma = 1')
    gpd = load(DEFAULTS + '[cells.a.severity]\nfamily = "gpd"\nscale = 1').cells["a"].severity
    assert (gpd.threshold, gpd.prior.mean()) == (10, pytest.approx(2))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (TABLE + CELL + f"[cells.b.severity]\n{SEVERITY.replace('10', '25')}", {"used": 3, "below_threshold": 1}),
        (TABLE + frequency_with("counts = [7]") + "losses = [11]", {"overridden": 4}),
        (BY + CELL.replace("cells.a", "cells.Loans"), {"used": 1, "no_cell": 3}),
    ],
)
def test_every_row_is_accounted_for_once(load, text, rows):
    found = load(text).inputs["tables"]["losses"]["rows"]
    assert {kind: number for kind, number in found.items() if number} == {"total": 5, "outside_years": 1, **rows}


def test_misspelt_cells_are_flagged(load):
    assert load(BY + CELL.replace("cells.a", "cells.Card")).notes == (
        "losses.csv: cell 'Card' matches no row, while 'Cards' does; check the spelling",
        "losses.csv: 4 rows in no cell of the model file: 'Cards', 'Loans'",
    )
    losses = "Year,Line,Amount\n2020,RB / EF,50\n"
    assert load(BY + DEFAULTS + '[cells."RB / IF"]', losses=losses).notes == ()
    assert "while 'RB / EF' does" in load(BY + DEFAULTS + '[cells."Retail Bank / EF"]', losses=losses).notes[0]


def test_a_scenario_is_converted_without_the_banks_losses(load):
    text = TABLE + CELL + "experts = { opinions = [{ above = 100, once_in = 5 }], cv = 0.5 }"
    for losses in (LOSSES, LOSSES + "2021,Cards,77\n" * 500):
        assert load(text, losses=losses).cells["a"].severity.opinions == pytest.approx([math.log10(6 * 5)])
    with_expert = text.replace('"poisson"', '"poisson"\nexperts = { opinions = [2], cv = 1e-4 }')
    assert load(with_expert).cells["a"].severity.opinions == pytest.approx([math.log10(2 * 5)])


VOLUMES = '[volumes]\nfile = "side.csv"\nyear = "Year"\nvolume = "Size"\n'
OPINIONS = '[opinions]\nfile = "side.csv"\nby = "Line"\nabove = "Above"\nonce_in = "Years"\ncv = "CV"\n'
INDUSTRY = '[industry.losses]\nfile = "side.csv"\nbank = "Bank"\namount = "Loss"\n'
FROM_INDUSTRY = DEFAULTS.replace('family = "gamma", shape = 4, scale = 0.5', 'industry = "likelihood"')


@pytest.mark.parametrize(
    ("text", "side", "message"),
    [
        (VOLUMES + DEFAULTS, "Year,Size\n2020,1\n2022,1", "side.csv: has no volume for cell 'Cards' in 2021"),
        (VOLUMES + DEFAULTS, "Year,Size\n2020,1\n2020,2", "rows 2, 3 all give cell 'Cards' a volume for 2020"),
        (VOLUMES + DEFAULTS, "Year,Size\n2020,0", "row 2: 'Size' is not above 0"),
        (OPINIONS + DEFAULTS, "Line,Above,Years,CV\nCard,any,2,1", "row 2: no cell 'Card'.*did you mean 'Cards'"),
        (OPINIONS + DEFAULTS, "Line,Above,Years,CV\nCards,,2,1", "row 2: 'Above' is blank; give the amount"),
        (OPINIONS + DEFAULTS, "Line,Above,Years,CV\nCards,5,2,1", "side.csv, row 2: .*above the threshold"),
        (OPINIONS + DEFAULTS, "Line,Above,Years,CV\nCards,any,2,1\nCards,any,3,", "row 3 has no `cv`"),
        (INDUSTRY + FROM_INDUSTRY, "Bank,Loss\nA,20\nB,30", "for cell 'Cards'.*at least 3 banks"),
        (INDUSTRY + FROM_INDUSTRY.replace('"pareto"', '"gpd"\nscale = 1'), "Bank,Loss\nA,20", "not for this 'gpd'"),
    ],
)
def test_faults_in_the_other_tables(load, text, side, message):
    with pytest.raises(InputError, match=message):
        load(BY + text, side=side)


def test_codes_match_only_in_their_own_column(load):
    losses = "Year,Line,Event,Amount\n2020,1,2,50\n2020,2,1,50\n"
    side = "Year,Line,Size\n" + "".join(f"{year},{line},{line}\n" for year in (2020, 2021, 2022) for line in (1, 2))
    bank = load(TABLE + 'by = ["Line", "Event"]\n' + VOLUMES + 'by = "Line"\n' + DEFAULTS, losses=losses, side=side)
    assert {name: cell.frequency.volumes[0] for name, cell in bank.cells.items()} == {"1 / 2": 1, "2 / 1": 2}


def test_an_unstated_industry_threshold_is_flagged(load):
    rows = (f"{index},{12 * (k / 400) ** (-1 / index):.4f}\n" for index in (1, 2, 4) for k in range(1, 400))
    side = "Bank,Loss\n" + "".join(rows)
    assert "far above the threshold 10" in load(BY + INDUSTRY + FROM_INDUSTRY, side=side).notes[-1]
    bank = load(BY + INDUSTRY + "threshold = 12\n" + FROM_INDUSTRY, side=side)
    assert not any("far above" in note for note in bank.notes)
    assert bank.cells["Cards"].severity.prior.mean() == pytest.approx(7 / 3, rel=0.02)
