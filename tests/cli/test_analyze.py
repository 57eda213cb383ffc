"""``pyembedpq analyze`` and ``demo``."""

import csv
import json

import numpy as np
import pytest

from pyembedpq.cli import main
from pyembedpq.signals import waveform

RATE = 6400


def saved(folder, samples, header="Va"):
    table = np.column_stack([np.arange(len(samples)) / RATE, samples])
    np.savetxt(folder / "a.csv", table, "%.9g", ",", header=f"time,{header}", comments="")
    return str(folder / "a.csv")


def test_demo_finds_the_fault_that_it_made(capsys):
    assert main(["demo", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    sag, transient = document["events"]
    assert (document["schema"], sag["channels"]) == (1, ["Va", "Vb", "Vc"])
    assert (sag["extreme_pu"], sag["onset_s"]) == pytest.approx((0.45, 0.403), abs=0.002)
    assert sag["phase_jump_deg"] == pytest.approx(-14, abs=0.5)
    assert (transient["type"], transient["start_s"]) == ("transient", pytest.approx(0.8, abs=0.001))
    assert document["frequency_hz"] == pytest.approx(
        dict.fromkeys(["median", "min", "max"], 49.98), abs=0.005
    )
    fifth = document["channels"][0]["harmonics"][4]
    assert fifth == pytest.approx({"order": 5, "rms": 0.032 * 230, "phase_deg": 170}, rel=0.005)
    assert main(["demo"]) == 0
    assert "Va, Vb, Vc" in capsys.readouterr().out


def test_a_channel_name_stays_text(tmp_path, capsys):
    path = saved(tmp_path, waveform(RATE, 0.2), "=[red]V\x1b[2J")
    assert main(["analyze", path, "--trace", str(tmp_path / "t.csv")]) == 0
    assert "\x1b" not in capsys.readouterr().out
    with (tmp_path / "t.csv").open() as file:
        assert not any(cell.startswith("=") for cell in next(csv.reader(file)))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--orders", "1,99"], "order 99"),
        (["--nominal-rms", "-1"], "nominal_rms"),
        (["--nominal-rms", "0"], "nominal_rms"),
        (["--nominal-hz", "0"], "nominal"),
        (["--trace", "t.txt"], ".npz or .csv"),
        (["--trace", "nowhere/t.npz"], "cannot write"),
        (["--trace", "a.csv"], "is the input file"),
        (["--report", "a.csv"], "is the input file"),
    ],
)
def test_bad_options_give_status_2_one_message_and_no_file(
    tmp_path, monkeypatch, capsys, options, named
):
    monkeypatch.chdir(tmp_path)
    path = saved(tmp_path, waveform(RATE, 0.1))
    before = (tmp_path / "a.csv").read_bytes()
    assert main(["analyze", path, *options]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert named in printed.err
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]
