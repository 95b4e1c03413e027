"""A Dask scheduler and its worker, each in a process of its own on this machine, and what befalls them."""

import json
import logging
import signal
import subprocess
import sys
import time

import pytest

import opbayes as ob
from opbayes.analysis import cluster, executors
from tests.analysis.banks import CELL, Waiting
from tests.examples import FREQUENCY, ROOT, SEVERITY
from tests.storage.folders import contents

pytestmark = pytest.mark.slow

NEVER_DONE = ob.Bank({"quick": CELL, "slow": ob.BankCell(Waiting(FREQUENCY.prior), SEVERITY)})
SCHEDULER = """
import asyncio, signal, distributed
async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0", dashboard=False) as it:
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, lambda: asyncio.ensure_future(it.close()))
        print(it.address, flush=True)
        await it.finished()
asyncio.run(serve())
"""
WORKER = """
import asyncio, platform, sys, distributed, opbayes
platform.python_version = lambda: "3.0.0"
async def work():
    async with distributed.Worker(sys.argv[1], host="127.0.0.1", nthreads=2, dashboard_address="127.0.0.1:0") as it:
        print(it.address, flush=True)
        await it.finished()
asyncio.run(work())
"""


class Dask:
    def __init__(self):
        self.processes = []

    def start(self, program, *arguments):
        """The process, and its address once it listens."""
        options = {"cwd": ROOT, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        self.processes.append(process := subprocess.Popen([sys.executable, "-c", program, *arguments], **options))
        return process, process.stdout.readline().strip()


@pytest.fixture
def dask(monkeypatch):
    monkeypatch.setattr(executors, "QUIET_SECONDS", 0.2)
    dask = Dask()
    try:
        dask.scheduler, dask.address = dask.start(SCHEDULER)
        dask.worker, _ = dask.start(WORKER, dask.address)
        yield dask
    finally:
        for process in dask.processes:
            process.kill()
            process.communicate()


def after_one_cell(act):
    return lambda done, total: done == 1 and act()


@pytest.mark.parametrize(
    ("victim", "blow", "cause"),
    [
        ("scheduler", signal.SIGTERM, "was lost"),
        ("scheduler", signal.SIGSTOP, "does not answer"),
        ("worker", signal.SIGKILL, "has no worker left"),
    ],
)
def test_a_failing_cluster_ends_the_run_with_its_finished_cells(dask, monkeypatch, victim, blow, cause):
    def strike():
        monkeypatch.setattr(cluster, "ANSWER_SECONDS", 3)
        getattr(dask, victim).send_signal(blow)

    monkeypatch.setattr(cluster, "RECOVERY_SECONDS", 1)
    with cluster.dask_cluster(dask.address) as executor:
        results = ob.fit(NEVER_DONE, executor=executor, progress=after_one_cell(strike))
    assert all(words in results["cut_short"] for words in (dask.address, cause))
    assert results["cells"]["quick"] == ob.fit(ob.Bank({"quick": CELL}))["cells"]["quick"]
    assert results["versions"]["python"] == "3.0.0"
    assert "python 3.0.0, against 3.1" in results["notes"][1]


def test_a_users_own_client_says_what_it_waits_for_and_goes_on(dask):
    from distributed import Client

    class Operator(logging.Handler):
        def emit(self, record):
            heard.append(record.getMessage())
            if len(heard) == 1:
                dask.start(WORKER, dask.address)

    heard, operator, bank = [], Operator(), ob.Bank({"a": CELL})
    dask.worker.kill()
    logging.getLogger("opbayes").addHandler(operator)
    try:
        with Client(dask.address) as client:
            results = ob.fit(bank, executor=client.get_executor())
    finally:
        logging.getLogger("opbayes").removeHandler(operator)
    assert f"{dask.address} has no worker left" in heard[0]
    assert results["cells"] == ob.fit(bank)["cells"]


def test_the_command_keeps_earlier_results_when_its_scheduler_is_killed(dask, tmp_path):
    from distributed import Client

    model = ROOT / "models" / "paper.toml"
    before = contents(ob.save_results(ob.fit(ob.load_model(model)), tmp_path, report="page"))
    arguments = ["validate", model, "--calibrate", 5000, "--scheduler", dask.address, "--out", tmp_path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = subprocess.Popen([sys.executable, "-m", "opbayes", *map(str, arguments)], **pipes)
    dask.processes.append(command)
    with Client(dask.address, set_as_default=False) as client:
        while not any(client.processing().values()):
            assert command.poll() is None
            time.sleep(0.2)
    dask.scheduler.kill()
    output, errors = command.communicate(timeout=300)
    assert command.returncode == 1
    assert f"cut short, because the connection to the Dask scheduler at {dask.address} was lost" in errors
    assert "Traceback" not in errors
    assert str(tmp_path / "unfinished") in output
    assert before.items() < contents(tmp_path).items()
    assert json.loads((tmp_path / "unfinished" / "results.json").read_text())["verdict"] == "inconclusive"
