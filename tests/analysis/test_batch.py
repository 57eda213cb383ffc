import csv
import json
import multiprocessing
import socket
import subprocess
import sys

import dask
import numpy as np
import pytest
from distributed import LocalCluster

import pyembedpq as pq
from pyembedpq.analysis import batch
from pyembedpq.analysis.batch.workers import on_cores
from pyembedpq.cli import main
from tests.io.files import RATE, as_counts, mains, save_comtrade

DEPTHS = {"=a.csv": 0.3, "b.csv": 0.5, "bay 2/fault.cfg": 0.7}


def sagged(depth):
    samples = mains(np.arange(RATE) / RATE)
    samples[RATE // 2 : RATE * 6 // 10, 0] *= depth
    return samples


def save_csv(path, depth):
    table = np.column_stack([np.arange(RATE) / RATE, sagged(depth)[:, 0]])
    np.savetxt(path, table, "%.7f", ",", header="time,=SUM(A1:A9)", comments="")


def fill_archive(tmp_path):
    (tmp_path / "bay 2").mkdir()
    save_csv(tmp_path / "=a.csv", 0.3)
    save_csv(tmp_path / "b.csv", 0.5)
    save_comtrade(tmp_path / "bay 2", as_counts(sagged(0.7)))
    (tmp_path / "bad.wav").write_bytes(b"RIFF....WAVE")
    (tmp_path / "notes.pdf").write_bytes(b"%PDF")
    return tmp_path


@pytest.fixture
def archive(tmp_path):
    return fill_archive(tmp_path)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assert_tables_are_right(archive, depths=DEPTHS):
    sags = [row for row in rows_of(archive / "events.csv") if row["type"] == "sag"]
    found = {row["file"].lstrip("'"): float(row["extreme_pu"]) for row in sags}
    assert found == pytest.approx(depths, abs=0.01)
    assert (sags[0]["file"], sags[0]["channels"]) == ("'=a.csv", "'=SUM(A1:A9)")
    assert sags[2]["time"].startswith("2017-05-25T08:13:17.1")
    statuses = {row["file"]: row["status"] for row in rows_of(archive / "events.files.csv")}
    assert (len(statuses), statuses["bad.wav"]) == (4, "failed")
    assert not list(archive.glob(".*"))


def test_its_own_tables_are_no_recordings(archive):
    for _ in range(2):
        batch.analyze_folder(archive, archive / "events.csv", jobs=1)
    assert_tables_are_right(archive)


@pytest.mark.parametrize(
    ("changed", "options", "redone"),
    [
        (False, {}, ["bad.wav", "fault.cfg"]),
        (True, {}, ["b.csv", "bad.wav", "fault.cfg"]),
        (False, {"nominal_hz": 50}, ["=a.csv", "b.csv", "bad.wav", "fault.cfg"]),
    ],
    ids=["the same", "a file changed", "an option changed"],
)
def test_an_interrupted_run_resumes(archive, monkeypatch, changed, options, redone):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch.analyze_folder(archive, archive / "events.csv", jobs=1, progress=interrupt)
    assert not (archive / "events.csv").exists()
    with (archive / ".events.csv.journal").open("a") as journal:
        journal.write('[[1, 2], {"fi')
    if changed:
        save_csv(archive / "b.csv", 0.6)
    seen = []

    def read_for(config, path, **how):
        seen.append(path.name)
        return pq.read(path, **how)

    monkeypatch.setattr("pyembedpq.analysis.batch.one_file.read_for", read_for)
    batch.analyze_folder(archive, archive / "events.csv", jobs=1, **options)
    assert seen == redone
    assert_tables_are_right(archive, DEPTHS | {"b.csv": 0.6 if changed else 0.5})


@pytest.mark.parametrize(("more", "resumes"), [([], True), (["--primary"], False)])
def test_the_first_releases_journal_resumes_and_says_what_it_lacks(archive, more, resumes):
    names = "config nominal_rms channels rate nominal_hz encoding time_column time_unit decimal"
    job = [1, "0.1.0", str(archive), dict.fromkeys([*names.split(), "date_order"])]
    event = dict.fromkeys(
        ["duration_s", "onset_s", "alarm_s", "phase_jump_deg", "category", "time"]
    )
    event |= {"type": "sag", "channels": ["stored"], "start_s": 0.5, "extreme_pu": 0.5}
    stat = (archive / "b.csv").stat()
    result = {"file": "b.csv", "events": [event], "warnings": [], "error": None}
    lines = job, [[stat.st_size, stat.st_mtime_ns], result]
    (archive / ".events.csv.journal").write_text("".join(f"{json.dumps(one)}\n" for one in lines))
    main(["batch", str(archive), "-o", str(archive / "events.csv"), "--jobs", "1", *more])
    assert ("stored" in [row["channels"] for row in rows_of(archive / "events.csv")]) == resumes
    assert ("looked for no faults" in (archive / "events.files.csv").read_text("utf-8")) == resumes


@pytest.mark.parametrize(
    ("folder", "output", "message"),
    [
        (".", "b.csv", "is the input file"),
        (".", "bay 2/fault.dat", "is the input file"),
        (".", "absent/events.csv", "folder does not exist"),
        ("b.csv", "events.csv", "is not a folder"),
        ("empty", "events.csv", "holds no recording"),
    ],
)
def test_wrong_paths_are_refused_before_any_work(archive, folder, output, message):
    (archive / "empty").mkdir()
    with pytest.raises(pq.InputError, match=message):
        batch.analyze_folder(archive / folder, archive / output)


@pytest.mark.slow
def test_an_item_that_kills_its_worker_fails_alone():
    fatal = "__import__('os')._exit(9)"
    outcomes = dict(on_cores(eval, ["1 + 1", fatal, "2 + 2", "3 + 3"], jobs=2))
    assert outcomes == {"1 + 1": 2, fatal: None, "2 + 2": 4, "3 + 3": 6}


def test_stopping_ends_busy_workers():
    outcomes = on_cores(eval, ["__import__('time').sleep(3600)", "1 + 1"], jobs=2)
    assert next(outcomes) == ("1 + 1", 2)
    outcomes.close()
    assert multiprocessing.active_children() == []


def test_the_same_job_runs_on_a_dask_cluster(archive):
    how = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **how) as cluster:
        words = ["batch", str(archive), "-o", str(archive / "events.csv")]
        assert main([*words, "--scheduler", cluster.scheduler_address]) == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    assert_tables_are_right(archive)


BARE_CLUSTER = """
import sys
sys.modules["pyembedpq"] = None
from distributed import LocalCluster
how = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **how) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


@pytest.mark.slow
def test_a_cluster_without_the_package_gets_one_message(archive, capfd):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", BARE_CLUSTER], text=True, **pipes) as cluster:
        words = ["batch", str(archive), "-o", str(archive / "events.csv")]
        assert main([*words, "--scheduler", cluster.stdout.readline().strip()]) == 2
    (message,) = capfd.readouterr().err.splitlines()
    assert "is missing on the scheduler, worker tcp://127.0.0.1" in message


def test_an_absent_scheduler_is_named(archive):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(pq.LinkError, match=address):
            batch.analyze_folder(archive, archive / "events.csv", scheduler=address)
