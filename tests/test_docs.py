"""The code in the README and in docs/ runs, and their links lead somewhere."""

import math
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest
from python_calamine import CalamineWorkbook
from scipy import stats

import opbayes as ob
from tests.examples import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL, TUTORIAL_DATA = ROOT / "docs" / "tutorial.md", ROOT / "models" / "tutorial"
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def run(command, folder):
    done = subprocess.run([sys.executable, *command], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return done.stdout


def commands(block):
    lines = [shlex.split(line, comments=True) for line in block.splitlines()]
    return [["-m", *words] for words in lines if words[:1] == ["opbayes"] and "--scheduler" not in words]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    for command in (*commands("".join(blocks(page, "sh"))), ["page.py"]):
        run(command, tmp_path)


def follow_the_tutorial(folder):
    """Run each command and make each edit in turn. A block that is neither must be what the reader sees by then."""
    model, printed = folder / "fraud" / "model.toml", ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(encoding="utf-8"), re.S | re.M):
        if language == "sh":
            printed = "".join(run(command, folder) for command in commands(block))
        elif language == "text":
            assert [line for line in block.splitlines() if line not in " ".join(printed.split())] == []
        elif block.startswith("# fraud/model.toml"):
            model.write_text(block, encoding="utf-8")
        elif block.startswith("# the end of fraud/model.toml"):
            model.write_text(model.read_text(encoding="utf-8") + block, encoding="utf-8")
        else:
            assert tomllib.loads(block).items() <= tomllib.loads(model.read_text(encoding="utf-8")).items()


@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    follow_the_tutorial(tmp_path)

    draft, final = (ob.load_results(tmp_path / "fraud" / name) for name in ("draft", "results"))
    (first,), (cell,) = draft["cells"].values(), final["cells"].values()
    study, text = cell["study"], " ".join(TUTORIAL.read_text(encoding="utf-8").split())
    quoted = [float(figure) * 1e6 for figure in re.findall(r"\| ([\d.]+) \|", text[text.index("## 5.") :])]
    assert quoted == pytest.approx([study[key] for key in ("stated_var", "averaged_var", "low", "high")], rel=0.01)
    assert f"Here it is {first['capital']['var'] / 1e6:.1f} million" in text
    assert draft["inputs"]["placeholder_priors"] and not final["inputs"]["warnings"]
    assert final.verdict == "pass" and study["sets_capital"]
    assert cell["criticism"]["findings"] == []


def test_the_tutorials_register_is_what_its_script_writes(tmp_path):
    run([TUTORIAL_DATA / "make_data.py", tmp_path], tmp_path)
    shipped, written = (CalamineWorkbook.from_path(folder / "losses.xlsx") for folder in (TUTORIAL_DATA, tmp_path))
    assert shipped.get_sheet_by_index(0).to_python() == written.get_sheet_by_index(0).to_python()


def test_the_tutorials_true_var():
    """A heavy-tailed total's far quantile is that of its largest loss, plus the mean total."""
    law = SimpleNamespace(**runpy.run_path(TUTORIAL_DATA / "make_data.py"))
    tail = stats.pareto(law.TAIL_INDEX, scale=law.TAIL_FROM)
    body = stats.lognorm(law.SIGMA, loc=law.THRESHOLD, scale=math.exp(law.MU))
    mean = law.RATE * (law.TAIL_SHARE * tail.mean() + (1 - law.TAIL_SHARE) * body.mean())
    stated = float(re.search(r"true VaR is about ([\d.]+) million", TUTORIAL.read_text(encoding="utf-8"))[1]) * 1e6
    assert stated == pytest.approx(tail.isf(0.001 / (law.RATE * law.TAIL_SHARE)) + mean, rel=0.01)


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
