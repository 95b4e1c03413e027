"""fit and validate over a bank, in this process and on other executors."""

import os
import signal

import pytest

import opbayes as ob
from opbayes.analysis.cluster import dask_cluster
from opbayes.analysis.executors import LocalCores, ThisProcess
from tests.analysis.banks import CELL, Crashing, Raising, small_bank
from tests.examples import FREQUENCY, SEVERITY
from validation.faults import twins

SETTINGS = {"seed": 5, "draws": 2000, "calibrate": 20}


@pytest.fixture(scope="module")
def alone():
    return ob.validate(small_bank(4), executor=ThisProcess(), **SETTINGS)


def test_the_checks_share_one_false_alarm_budget(alone):
    checks = [
        cell[part][kind]
        for cell in alone["cells"].values()
        for part in ("frequency", "severity", "capital")
        for kind in ("check", "figures_check", "calibration")
        if kind in cell[part]
    ] + [alone["total"]["check"]]
    assert alone.verdict == "pass"
    assert len(checks) == 29
    shares = [check["false_alarm"] for check in checks if "false_alarm" in check]  # the checks of figures print none
    assert shares == pytest.approx([1e-3 / len(checks)] * 21)


def test_results_do_not_depend_on_the_workers(alone):
    with LocalCores(2) as executor:
        assert ob.validate(small_bank(4), executor=executor, **SETTINGS).to_json() == alone.to_json()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_when_a_worker_is_killed(alone):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        with Client(cluster) as client:
            victim = min(client.run(os.getpid).values())

        def kill_midway(done, total):
            if done == 2:
                os.kill(victim, signal.SIGKILL)

        with dask_cluster(cluster.scheduler_address) as executor:
            results = ob.validate(small_bank(4), executor=executor, progress=kill_midway, **SETTINGS)
        with Client(cluster) as client:
            assert victim not in client.run(os.getpid).values()
    assert results.to_json() == alone.to_json()


@pytest.mark.parametrize(
    ("family", "executor", "message"),
    [(Raising, ThisProcess, "planted"), (Crashing, lambda: LocalCores(2), "Terminated")],
)
def test_one_cells_failure_leaves_the_others_whole(family, executor, message):
    bank = ob.Bank({"bad": ob.BankCell(family(FREQUENCY.prior), SEVERITY), "good": CELL})
    with executor() as running:
        results = ob.fit(bank, executor=running)
    assert message in results["cells"]["bad"]["error"]
    assert results["cells"]["good"] == ob.fit(ob.Bank({"good": CELL}))["cells"]["good"]
    assert results["total"] is None


def test_a_failed_cell_or_check_decides_the_verdict():
    cells = {"good": CELL, "bad": ob.BankCell(Raising(FREQUENCY.prior))}
    assert ob.validate(ob.Bank(cells), draws=2000).verdict == "inconclusive"
    (fault,) = (fault for fault in twins.faults() if fault.name == "Volumes ignored")
    results = ob.validate(ob.Bank(cells | {"wrong": ob.BankCell(fault.model)}), draws=2000)
    assert [cell["verdict"] for cell in results["cells"].values()] == ["pass", "inconclusive", "fail"]
    assert results.verdict == "fail"
    assert results.to_pandas().loc[("wrong", "rate"), "verdict"] == "fail"


def test_volumes_need_next_years():
    with pytest.raises(ob.InputError, match="next_volume"):
        ob.fit(ob.Bank({"a": ob.BankCell(FREQUENCY.replace(counts=[1], volumes=[2]), SEVERITY)}))
