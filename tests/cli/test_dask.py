"""`simulate` and `predict` on a local Dask cluster of two worker processes."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import awkward as ak
import distributed
import pytest

import cpt_tf
from support import read_tops

pytestmark = pytest.mark.slow


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.Client(n_workers=2, set_as_default=False, **options) as client:
        yield client


def with_a_worker_killed(client, work):
    """kill -9 a worker that has a task in hand."""
    pids = client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not result.done(), result.result()
            time.sleep(0.02)
        os.kill(pids[busy[0]], 9)
        return result.result()


def test_simulate_equals_a_serial_run(client, shared, tmp_path):
    def simulate(name, **workers):
        source = shared / "public/ttbar_many_weights.lhe.gz"
        cpt_tf.simulate(source, tmp_path / name, showers=3, mpi=False, **workers)
        return ak.Array(cpt_tf.read_events(tmp_path / name).to_arrays())

    address = client.scheduler.address
    found = with_a_worker_killed(client, lambda: simulate("dask.root", scheduler=address))
    assert len(found) > 200
    assert found.to_list() == simulate("serial.root", jobs=1).to_list()


def test_predict_equals_a_serial_run_and_reports_a_bad_file(
    client, events, light_model, cli, tmp_path
):
    for part in range(3):
        cpt_tf.write_events(events[part * 20 : part * 20 + 20], f"in/{part}.root")
    command = ("predict", "in/*.root", "--model", light_model, "--output")
    cli(*command, "serial.root")
    (tmp_path / "in/bad.root").write_text("not ROOT")
    command = (*command, "out/{}.root", "--scheduler", client.scheduler.address)
    error = with_a_worker_killed(client, lambda: cli(*command, status=1).err)
    assert "1 of 4 files failed" in error
    assert "bad.root" in error
    found = ak.concatenate([read_tops(f"out/{part}.root") for part in range(3)])
    assert ak.almost_equal(found, read_tops("serial.root"), rtol=1e-4, atol=1e-4)
    (tmp_path / "in/bad.root").unlink()
    assert "Skipped 3 finished files" in cli(*command).out
