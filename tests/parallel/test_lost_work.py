"""Real processes, interrupted or run at once."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import odkit
from odkit.parallel import resources
from odkit.parallel.checkpoint import Checkpoint
from odkit.parallel.cluster import _pack, _remote_functions, unpack
from odkit.studies import montecarlo, sweep

SWEEP = "sweep", "benchmark-leo", "--set", "duration_s=6000", "--vary", "pulsar.1.sigma_s=1e-6:9e-6:60"
LONG = "montecarlo", "benchmark-leo", "--trials", "400000"


def start(out, *arguments):
    command = [sys.executable, "-m", "odkit", *arguments, "--out", out]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    while not any(out.glob("chunks/chunk-*.npz")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


def interrupt_twice(process):
    for _ in range(2):
        os.killpg(process.pid, signal.SIGINT)
        time.sleep(0.05)
    message = process.communicate(timeout=120)[1]  # its pipe closes only once the workers have gone too
    assert process.returncode == 130
    assert message.count("\n") == 1 and "to resume, repeat the command" in message


def test_a_second_job_is_refused_and_two_interrupts_end_the_first(tmp_path, cli):
    process = start(tmp_path, *LONG, "--workers", "2")
    for other in ((*LONG, "--seed", 1), (*LONG, "--restart"), ("run", "benchmark-leo"), SWEEP):
        refused = cli(*other, "--out", tmp_path)
        assert refused.status == 2 and "in use by another odkit job" in refused.err
    interrupt_twice(process)
    assert any(tmp_path.glob("chunks/chunk-*.npz"))
    assert "different seed" in cli(*LONG, "--seed", 1, "--out", tmp_path).err


def test_an_interrupted_sweep_flies_only_what_is_left(tmp_path, cli, monkeypatch):
    interrupt_twice(start(tmp_path / "cut", *SWEEP, "--workers", "2"))
    kept, flown, fly = len(list(tmp_path.glob("cut/chunks/chunk-*.npz"))), [], sweep.Method.__call__
    monkeypatch.setattr(sweep.Method, "__call__", lambda method, batch: flown.extend(batch) or fly(method, batch))
    assert cli(*SWEEP, "--workers", 1, "--out", tmp_path / "cut").status == 0
    assert len(flown) == 60 - kept
    assert cli(*SWEEP, "--workers", 1, "--out", tmp_path / "whole").status == 0
    xr.testing.assert_equal(*(odkit.open_result(tmp_path / name).dataset for name in ("cut", "whole")))
    (tmp_path / "file").touch()
    flown.clear()
    assert (cli(*SWEEP, "--out", tmp_path / "file/out").status, flown) == (2, [])


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """Folders whose chunks are all there, for seeds 0 and 1."""
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "clear", lambda self: None)
        for seed in "01":
            odkit.montecarlo("benchmark-leo", 72, seed=int(seed), workers=1, out=tmp_path / seed)
    return tmp_path / "0", tmp_path / "1"


def test_a_checkpoint_keeps_its_own_size_of_chunk(unfinished, monkeypatch):
    monkeypatch.setattr(montecarlo, "chunk_size", lambda mission, trials: 16)
    monkeypatch.delattr(montecarlo.TrialJob, "__call__")
    assert odkit.montecarlo("benchmark-leo", 72, seed=0, workers=1, out=unfinished[0]).summary["trials"] == 72


def test_a_chunk_of_another_request_is_refused(unfinished):
    (unfinished[1] / "chunks/chunk-64-72.npz").replace(unfinished[0] / "chunks/chunk-64-72.npz")
    with pytest.raises(odkit.InputError, match=r"chunk-64-72.npz: belongs to another run"):
        odkit.montecarlo("benchmark-leo", 72, seed=0, workers=1, out=unfinished[0])


@pytest.mark.parametrize("error", [0.0, 0.01])
def test_another_versions_chunks_must_replay(unfinished, error):
    out, expected = unfinished[0], odkit.open_result(unfinished[0]).final_error
    manifest, chunk = out / "chunks/odkit-checkpoint.json", out / "chunks/chunk-64-72.npz"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"odkit_version": "0.0.9"}))
    with np.load(chunk) as stored:
        arrays = {name: values for name, values in stored.items() if not name.startswith("stamp")}
    np.savez(chunk, **arrays | {"trial_error": arrays["trial_error"] * (1 + error)})
    if not error:
        assert odkit.montecarlo("benchmark-leo", 72, seed=0, workers=1, out=out).final_error.equals(expected)
        return
    before = {path: path.read_bytes() for path in out.glob("chunks/*")}
    with pytest.raises(odkit.InputError, match=r"written by odkit 0\.0\.9.*does not replay"):
        odkit.montecarlo("benchmark-leo", 72, seed=0, workers=1, out=out)
    assert before == {path: path.read_bytes() for path in out.glob("chunks/*")}


def test_a_lost_scheduler_is_one_line(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    code = f"""
import time, distributed
cluster = distributed.LocalCluster(1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
                                   scheduler_port={port}, dashboard_address=None)
print(flush=True)
time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as cluster:
        try:
            cluster.stdout.readline()
            process = start(tmp_path, *LONG, "--scheduler", f"tcp://127.0.0.1:{port}")
        finally:
            cluster.kill()
    message = process.communicate(timeout=120)[1]
    assert (process.returncode, message.count("\n")) == (2, 1) and "connection was lost" in message
    assert any(tmp_path.glob("chunks/chunk-*.npz"))


def test_a_worker_is_sent_its_files_and_checks_its_version(tmp_path):
    (file := tmp_path / "planets.bsp").write_bytes(b"planets")
    parcel = _pack(lambda task: file.read_bytes(), [file])
    file.unlink()
    assert unpack("test", parcel)(None) == b"planets"
    assert _remote_functions("0.0.9", "test")[1](b"never unpickled", b"") == (odkit.__version__, None)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "250000", "cpu/cpu.cfs_period_us": "100000"}, 3),
    ],
)
def test_a_containers_quota_limits_the_workers(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert resources.cores() == cores
