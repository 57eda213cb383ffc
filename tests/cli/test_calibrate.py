"""`calibrate`, and the commands that honour what it writes."""

import csv
import json
import sys
import tomllib

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.cli import main
from tests.simulated_adc import NAMES, SITE, SITE_RMS, SITE_W, counts, write_csv

pytestmark = pytest.mark.slow

KNOWN = ["--rms", "230", "--amps", "10", "--power-factor", "0.5"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrate")
    (folder / "records").mkdir()
    write_csv(folder / "records/site.csv", counts(1.5, **SITE))
    bench = write_csv(folder / "bench.csv", counts(hz=50.02))
    form = ["--word", "uint16", "--bits", "12"]
    assert main(["calibrate", bench, *KNOWN, *form, "-o", str(folder / "board.toml")]) == 0
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(*words, status=0):
        capsys.readouterr()
        assert main(list(words)) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in words else out

    return run


def test_unbalance_is_under_0_05_percent_and_power_within_0_1(run):
    before = run("meter", "records/site.csv", "--json")
    after = run("meter", "records/site.csv", "--json", "--config", "board.toml")
    assert before["unbalance_percent"] > 1.5
    assert after["unbalance_percent"] < 0.05
    assert [one["active_w"] for one in after["power"]["phases"]] == pytest.approx(
        [SITE_W] * 3, 1e-3
    )
    assert after["power"]["imported_wh"] == pytest.approx(3 * SITE_W * 1.5 / 3600, rel=1e-3)
    assert [one["rms"] for one in after["channels"]] == pytest.approx([SITE_RMS] * 3, rel=1e-4)
    assert [one["thd_percent"] for one in after["channels"]] == pytest.approx([5] * 3, abs=0.01)


@pytest.mark.parametrize("choice", [[], ["--channels", "Va,Vb,Vc"]])
def test_a_file_with_no_time_takes_the_rate_of_the_calibration(run, choice):
    np.savetxt("bare.csv", counts(0.5, **SITE), "%g", ",", header=",".join(NAMES), comments="")
    command = ("meter", "bare.csv", "--json", *choice)
    assert "give the rate with --rate" in run(*command, status=2)
    taken = run(*command, "--config", "board.toml")
    given = run(*command, "--config", "board.toml", "--rate", "6400")
    (warning,) = set(taken.pop("warnings")) - set(given.pop("warnings"))
    assert "the calibration's 6400 Hz" in warning
    assert taken == given


@pytest.mark.parametrize("source", ["bare.csv", "-", "bare.npz"])
def test_watch_takes_the_rate_of_the_calibration_and_refuses_another(
    run, monkeypatch, capsys, source
):
    site = counts(1.1, **SITE)
    np.savetxt("bare.csv", site, "%g", ",", header=",".join(NAMES), comments="")
    np.savez("bare.npz", **dict(zip(NAMES, site.T, strict=True)))
    command = ["watch", source, "--json", "--config", "board.toml"]
    with open("bare.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert main(command) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["reading"]["frequency_hz"] == pytest.approx(SITE["hz"], abs=0.02)
    assert err.count("the calibration's 6400 Hz") == 1
    with open("bare.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "measured at 6400 samples a second" in run(*command, "--rate", "7680", status=2)


def test_the_latency_is_not_claimed_for_the_fixed_point_kernel(run):
    said = run("calibrate", "bench.csv", *KNOWN, "-o", "again.toml")
    assert "2 samples, 0.31 ms in floating point; none with --kernel fixed." in said


def test_the_power_kernel_reads_within_0_1_percent_from_the_counts(folder):
    site = counts(1.5, **SITE).astype(np.uint16)
    result = pq.PowerMeter(pq.load_config(folder / "board.toml")).process(site[:, :3], site[:, 3:])
    assert np.abs(result.active_w[1:] / SITE_W - 1).max() < 1e-3


def test_the_output_says_what_was_assumed(run):
    text = run("calibrate", "bench.csv", *KNOWN, "-o", "again.toml")
    assert "10 A at a power factor of 0.5, lagging" in text
    assert "2 samples, 0.31 ms" in text
    document = run("calibrate", "bench.csv", *KNOWN, "-o", "again.toml", "--json")
    assert document["calibration"]["currents"][0]["lead_deg"] == pytest.approx(1.5, abs=0.01)


def test_a_refused_recording_writes_nothing_and_an_input_is_never_replaced(run, folder):
    before = (folder / "board.toml").read_bytes()
    assert "load lags" in run("calibrate", "bench.csv", *KNOWN, "--leading", "-o", "no", status=2)
    run("calibrate", "bench.csv", *KNOWN, "--config", "board.toml", "-o", "board.toml", status=2)
    assert not (folder / "no").exists()
    assert (folder / "board.toml").read_bytes() == before


def test_analyze_and_batch_give_volts_and_true_times(run, folder):
    shape = {"seconds": 0.6, "level": lambda time: np.where(abs(time - 0.35) < 0.05, 0.5, 1)}
    sag, with_no_skew = counts(**shape), counts(**shape, step_s=0)[:, :3]
    (folder / "sags").mkdir()
    write_csv(folder / "sags/sag.csv", sag)
    document = run("analyze", "sags/sag.csv", "--config", "board.toml", "--json")
    assert [one["reference_rms"] for one in document["channels"]] == pytest.approx([230] * 3, 2e-4)
    (event,) = [one for one in document["events"] if one["type"] == "sag"]
    (true,) = [one for one in pq.analyze(with_no_skew, 6400).events if one.type == "sag"]
    assert event["start_s"] == pytest.approx(true.start_s, abs=1e-5)
    options = ["--config", "board.toml", "--nominal-rms", "230", "--jobs", "1"]
    run("batch", "sags", "-o", "events.csv", *options)
    rows = csv.DictReader((folder / "events.csv").read_text("utf-8-sig").splitlines())
    depths = [float(row["extreme_pu"]) for row in rows if row["type"] == "sag"]
    assert depths == [pytest.approx(0.5, abs=0.005)]


def test_watch_takes_the_voltages_alone_and_names_channels_that_are_others(run, folder):
    write_csv(folder / "volts.csv", counts(1.1)[:, :3], names=["Va", "Vb", "Vc"])
    reading = run("watch", "volts.csv", "--config", "board.toml", "--json")["reading"]
    assert [one["rms"] for one in reading["channels"]] == pytest.approx([230] * 3, rel=1e-3)
    write_csv(folder / "others.csv", counts(0.2)[:, :3], names=["U1", "U2", "U3"])
    assert "not for U1" in run("watch", "others.csv", "--config", "board.toml", status=2)


@pytest.mark.parametrize(
    ("change", "warning"),
    [(lambda x: x.clip(0, 3300), "Va is clipped"), (lambda x: 0.22 * (x - 2048), "already")],
)
def test_watch_warns_of_the_counts_as_recorded(folder, capsys, change, warning):
    path = write_csv(folder / "doubtful.csv", change(counts(0.4)))
    assert main(["watch", path, "--config", str(folder / "board.toml")]) == 0
    assert warning in capsys.readouterr().err


def test_the_fixed_monitor_reads_within_0_1_percent_from_the_counts(folder):
    result = pq.FixedMonitor(pq.load_config(folder / "board.toml")).process(counts(1.5, **SITE))
    assert result.power.active_w[10:].mean(axis=0) == pytest.approx([SITE_W] * 3, rel=1e-3)


def test_unsigned_16_bit_counts_are_not_exported_as_signed(run, folder):
    write_csv(folder / "wide.csv", 15 * counts(0.3))
    run("calibrate", "wide.csv", *KNOWN, "-o", "wide.toml")
    export = ["export", "firmware", "--kernel", "fixed", "--config", "wide.toml"]
    assert 'word = "uint16"' in run(*export, status=2)
    run("calibrate", "wide.csv", *KNOWN, "--word", "uint16", "-o", "wide.toml")
    run(*export)


def test_tune_and_calibrate_keep_each_others_work(run, folder):
    quick = ["bench.csv", "--seconds", "0.1", "--orders", "1"]
    run("tune", *quick, "--config", "board.toml", "-o", "tuned.toml")
    tuned, board = pq.load_config("tuned.toml"), pq.load_config("board.toml")
    assert tuned.calibration.channels == board.calibration.channels
    assert tuned.nominal_rms == pytest.approx([230] * 3, rel=5e-4)

    run("tune", *quick, "-o", "counts.toml")
    run("calibrate", "bench.csv", *KNOWN, "--config", "counts.toml", "-o", "both.toml")
    before, after = (tomllib.loads((folder / n).read_text()) for n in ("counts.toml", "both.toml"))
    assert after["process_pu"] == before["process_pu"]
    assert after["fit"] == {key: one for key, one in before["fit"].items() if key != "offset"}
    assert pq.load_config("both.toml", fitted=True).nominal_rms == 230


@pytest.mark.parametrize("kernel", ["monitor", "harmonics", "adc"])
@pytest.mark.parametrize("file", [[], ["bench.csv"]])
def test_hil_runs_the_kernel_on_corrected_samples(run, monkeypatch, kernel, file):
    sent, step = [], pq.hil.Board._step
    monkeypatch.setattr(
        pq.hil.Board,
        "_step",
        lambda self, rows, *rest: sent.append(rows) or step(self, rows, *rest),
    )
    options = ["--config", "board.toml", "--kernel", kernel, "--samples", "640"]
    assert run("hil", *file, *options, "--json")["passed"]
    rows = np.concatenate(sent)
    if kernel == "adc":
        assert (rows.dtype, rows.shape) == (np.uint16, (640, 6))
        rows = pq.Adc(pq.load_config("board.toml")).process(rows).samples
        assert rows[:, 3:].std(axis=0).min() > 0.9
    assert np.sqrt(np.mean(rows[128:, :3] ** 2, axis=0)) == pytest.approx([230] * 3, rel=0.005)
