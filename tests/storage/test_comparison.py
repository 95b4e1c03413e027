"""`opbayes compare`, and the files that it writes."""

import json
import re

import pytest
from typer.testing import CliRunner

import opbayes as ob
from opbayes.cli.commands import app
from opbayes.modelfile import write_starter

MARKUP = "<script>[bold]\\u001b[31m"


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for model in map(write_starter, ("old", "new")):  # with a converted scenario in place of its workshop
        scenario = "experts = { opinions = [{ above = 150, once_in = 20 }], cv = 0.3 }"
        model.write_text(re.sub(r"(?ms)^\[\[.*?^\]$", scenario, model.read_text()))
    text = model.read_text().replace("[4, 7]", "[9, 7]").replace("Starter model", MARKUP)
    own = 'frequency = { prior = { family = "gamma", mean = 1, cv = 1 }, counts = [1] }\n'
    own += 'severity = { family = "lognormal", sigma = 1, prior = { family = "normal", mean = 3, sd = 1 } }'
    model.write_text(f'{text}\n[cells."{MARKUP}"]\n{own}')
    return lambda *flags: CliRunner().invoke(app, ["compare", "old", "new", *flags], catch_exceptions=False)


def test_the_terminal_the_json_and_the_page(compare, tmp_path):
    shown = compare().stdout
    assert "External Fraud: frequency.experts.opinions from [4; 7] to [9; 7]" in shown
    assert "<script>[bold]\\x1b[31m (added)" in shown
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "old"]

    printed = json.loads(compare("--json", "--out", "out").stdout, parse_constant=pytest.fail)
    assert printed == json.loads((tmp_path / "out" / "comparison.json").read_text())
    cell = printed["cells"]["External Fraud"]
    assert cell["frequency"] + cell["severity"] == pytest.approx(cell["after"] - cell["before"])
    assert cell["frequency"] > cell["other"] == 0 > cell["severity"]  # more losses make the same scenario a milder tail
    assert printed["inputs"][1]["note"].startswith("the same statements")
    page = (tmp_path / "out" / "comparison.html").read_text()
    assert page.count('aria-label="Waterfall chart') == 2
    assert "<script" not in page
    assert "\x1b" not in page + shown


@pytest.mark.parametrize(
    ("out", "name"), [("out", "out/comparison.html"), ("out", "out/comparison.json"), ("a.html",) * 2]
)
def test_a_rerun_replaces_only_what_is_as_it_was_written(compare, tmp_path, out, name):
    assert compare("--out", out).exit_code == compare("--out", out).exit_code == 0
    file = tmp_path / name
    for own in (file.read_bytes().replace(b"Fraud", b"fraud"), file.read_bytes() + b"Signed", b""):
        file.write_bytes(own)
        with pytest.raises(ob.InputError, match=f"{file.name} is not as an earlier comparison left it"):
            compare("--out", out)
        assert file.read_bytes() == own


def test_a_file_is_no_folder(compare):
    with pytest.raises(ob.InputError, match="not a folder"):
        compare("--out", "old/model.toml")


def test_registers_in_two_currencies(compare, tmp_path):
    for folder, mark in (("old", "EUR"), ("new", "GBP")):
        (tmp_path / folder / "losses.csv").write_text(f"Date,Event type,Amount\n2020-01-15,External Fraud,{mark} 50\n")
    with pytest.raises(ob.InputError, match="old losses are in EUR, and the new in GBP"):
        compare()
