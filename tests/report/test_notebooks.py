import json
import re

import pytest

import opbayes as ob
from tests.conftest import ROOT

NOTEBOOKS = pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def verdicts(notebook):
    """What the lessons claim passes, fails or is inconclusive, in order."""
    outputs = [output for cell in code_cells(notebook) for output in cell["outputs"]]
    texts = ["".join(output.get("text") or output["data"]["text/plain"]) for output in outputs]
    return re.findall(
        r"^(?:CrossCheck\(verdict=|Cross-check: )?'?(pass|fail|inconclusive)\b", "\n".join(texts), re.MULTILINE
    )


def test_there_are_five():
    assert len(list((ROOT / "notebooks").glob("*.ipynb"))) == 5


@NOTEBOOKS
def test_a_notebook_is_committed_with_clean_output(path):
    cells = code_cells(json.loads(path.read_text(encoding="utf-8")))
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"]
    assert not re.search(r"site-packages|Warning:|\s/\w+/\w", json.dumps(outputs))


@NOTEBOOKS
def test_a_notebook_uses_only_the_public_api(path):
    code = "\n".join("".join(cell["source"]) for cell in code_cells(json.loads(path.read_text(encoding="utf-8"))))
    assert set(re.findall(r"\bob\.(\w+)", code)) <= {*ob.__all__, "plots"}
    assert set(re.findall(r"\bopbayes\.(\w+)", code)) <= {"testing", "pymc"}
    assert not re.search(r"\w\._\w", code)


@pytest.mark.slow
@NOTEBOOKS
def test_a_notebook_runs(path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    committed = verdicts(notebook)
    nbclient.NotebookClient(notebook, timeout=180, resources={"metadata": {"path": path.parent}}).execute()
    assert verdicts(notebook) == committed
