"""Slim containers, killed parents, and executors that fail."""

import ast
import builtins
import io
import os
import re
import subprocess
import sys
import tomllib
from concurrent import futures
from importlib import metadata

import psutil
import pytest

import opbayes as ob
from opbayes.analysis import executors, run
from opbayes.analysis.run import useful_workers
from tests.analysis.banks import small_bank
from tests.examples import ROOT

BUSY_WORKERS = """
import os, sys, time
from opbayes.analysis.executors import LocalCores

def work():
    print(os.getpid(), flush=True)
    time.sleep(300)

with LocalCores(2) as executor:
    executor.submit(work)
    sys.stdin.readline()
"""


@pytest.mark.parametrize("ending", ["without pgrep", "killed"])
def test_workers_end_with_their_parent(ending):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"PATH": ""}
    parent = psutil.Popen([sys.executable, "-c", BUSY_WORKERS], text=True, env=environment, **pipes)
    busy, family = int(parent.stdout.readline()), parent.children()
    try:
        assert busy in [child.pid for child in family]
        if ending == "killed":
            parent.kill()
        errors = parent.communicate("\n", timeout=120)[1]  # returns only once every worker has closed the pipe
    finally:
        for process in filter(psutil.Process.is_running, (parent, *family)):
            process.kill()
    assert ending == "killed" or (parent.returncode, errors) == (0, "")


@pytest.mark.parametrize(("quota", "workers"), [("300000 100000", 3), ("50000 100000", 1), ("max 100000", 16)])
def test_the_number_of_workers_respects_a_containers_quota(monkeypatch, quota, workers):
    bank, file, exists, opened = small_bank(60), "/sys/fs/cgroup/cpu.max", os.path.exists, open
    executors.available_cores()  # its imports are done before files are mocked
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == file or exists(path))
    monkeypatch.setattr(
        builtins,
        "open",
        lambda path, *args, **keys: io.StringIO(quota) if path == file else opened(path, *args, **keys),
    )
    assert useful_workers(bank, sampling=True) == workers


class Failing(futures.Executor):
    """Does two tasks, and treats the futures of the rest with `end`."""

    def __init__(self, end):
        self.end, self.tasks = end, 0

    def submit(self, fn, *args):
        self.tasks += 1
        if self.tasks <= 2:
            return executors.ThisProcess().submit(fn, *args)
        self.end(future := futures.Future())
        return future


def refuse(_):
    raise RuntimeError("cannot schedule new futures after shutdown")


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        (futures.Future.cancel, "cancelled the tasks"),
        (lambda future: future.set_exception(futures.BrokenExecutor("a process died")), "a process died"),
        (refuse, "after shutdown"),
    ],
)
def test_a_lost_executor_leaves_the_finished_cells_and_the_cause(end, cause):
    results = ob.fit(small_bank(3), executor=Failing(end))
    *finished, last = results["cells"].values()
    assert finished == list(ob.fit(small_bank(2))["cells"].values())
    assert all(cause in text for text in (results["cut_short"], results["notes"][0], last["error"]))
    assert "after 2 of 3 cells" in results["notes"][0]
    assert results["total"] is None


def test_a_run_cut_short_in_its_calibration_does_not_pass():
    results = ob.validate(small_bank(1), draws=2000, calibrate=20, executor=Failing(futures.Future.cancel))
    assert (results.verdict, results["cells"]["cell 0"]["capital"]["check"]["verdict"]) == ("inconclusive", "pass")
    assert "cancelled" in results["cut_short"]


def test_workers_of_different_versions_are_all_recorded():
    here = run.installed(run.FIT_LIBRARIES)
    used, (note,) = run.versions_used([{**here, "scipy": "0.1"}, here, here], run.FIT_LIBRARIES)
    assert used == {**here, "scipy": f"0.1, {here['scipy']}"}
    assert "scipy 0.1" in note
    assert run.versions_used([], run.FIT_LIBRARIES) == run.versions_used([here], run.FIT_LIBRARIES) == (here, ())


def test_everything_imported_is_declared():
    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = set(map(plain, project["dependencies"] + project["optional-dependencies"]["dask"]))
    nodes = [node for file in (ROOT / "opbayes").rglob("*.py") for node in ast.walk(ast.parse(file.read_bytes()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - {"opbayes", "_typeshed"}
    providers = metadata.packages_distributions()
    assert "numpy" in imported
    assert {name for name in imported if not declared & set(map(plain, providers.get(name, [name])))} == set()
