"""``pyembedpq hil`` and ``pyembedpq footprint``, as a user runs them."""

import json

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.cli import main
from pyembedpq.hil.sizes import Footprint
from pyembedpq.hil.targets import launch
from pyembedpq.kernels.methods import METHODS, TRACKERS
from tests.hil.rigs import FLOAT_TARGETS, Line, need_target

pytestmark = pytest.mark.slow

RECORDINGS = ["wisp/3.cfg", "comtradeofpython/xtz.cfg", "ieeecomtrade/keating_1999.CFG"]


def checked(capsys, *words, status=0):
    assert main(["hil", "--json", "--timeout", "60", *map(str, words)]) == status
    return json.loads(capsys.readouterr().out)


def test_with_no_arguments_a_fault_passes_on_sim(capsys):
    assert main(["hil"]) == 0
    printed = capsys.readouterr().out
    assert "samples: 6,400" in printed
    assert printed.endswith("PASS: the board computes the host's bits\n")


def test_an_emulated_core_reports_instructions_and_headroom(capsys):
    need_target("rv32")
    result = checked(capsys, "--target", "rv32", "--samples", 300, "--clock-mhz", 200)
    cost = result["instructions_per_sample"]
    assert (result["samples"], result["mismatches"], result["cycles_per_sample"]) == (300, 0, None)
    assert 100 < cost["mean"] <= cost["worst_block"]
    assert result["headroom"] == pytest.approx(1 - cost["worst_block"] * 6400 / 200e6)
    assert result["single_call_headroom"] == pytest.approx(1 - cost["worst_call"] * 6400 / 200e6)
    assert result["init_instructions"] > cost["worst_call"] > cost["worst_block"]

    alone = checked(capsys, "--target", "rv32", "--samples", 300, "--block", 1)
    assert alone["instructions_per_sample"]["worst_block"] == cost["worst_call"]
    assert alone["init_instructions"] == result["init_instructions"]
    assert alone["headroom"] is None
    assert "--clock-mhz" in alone["no_headroom_reason"]


def test_the_hosts_timing_gives_no_headroom(capsys):
    result = checked(capsys, "--samples", 300, "--clock-mhz", 84)
    assert result["nanoseconds_per_sample"]["mean"] > 0
    assert result["headroom"] is result["single_call_headroom"] is None
    assert main(["hil", "--samples", "300"]) == 0
    assert "not given: sim is timed on this computer; use --target" in capsys.readouterr().out


@pytest.mark.parametrize("target", FLOAT_TARGETS)
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_real_recording_gives_no_mismatch(capsys, shared, name, target):
    need_target(target)
    result = checked(capsys, shared / "recordings" / name, "--target", target, "--samples", 1600)
    assert (result["passed"], result["mismatches"]) == (True, 0)
    assert result["samples"] > 500


def test_a_recording_with_gaps_is_checked_whole(capsys, shared):
    path = shared / "recordings/go-comtrade/test1.cfg"
    result = checked(capsys, path, "--full")
    assert (result["passed"], result["samples"]) == (True, pq.read(path).length)


@pytest.mark.parametrize(
    "words",
    [
        *(("--method", name) for name in METHODS[1:]),
        *(("--tracker", name) for name in TRACKERS[1:]),
        ("--kernel", "wavelet"),
    ],
    ids=" ".join,
)
def test_the_chosen_kernel_is_the_one_checked(capsys, tmp_path, words):
    np.save(tmp_path / "grid.npy", pq.signals.waveform(1600, 0.2, rms=230, channels=3))
    result = checked(capsys, tmp_path / "grid.npy", "--rate", 1600, *words)
    assert (result["passed"], result["samples"], result["kernel"]) == (True, 320, words[1])


def test_a_configuration_file_reaches_the_board(capsys, tmp_path):
    config = pq.Config(rate=1920, nominal_hz=60, nominal_rms=120, channels=2, orders=[1, 5])
    pq.save_config(config, tmp_path / "site.toml")
    result = checked(capsys, "--config", tmp_path / "site.toml")
    assert (result["samples"], result["state_bytes"]) == (1920, len(pq.Monitor(config).snapshot()))
    assert main(["export", str(tmp_path), "--config", str(tmp_path / "site.toml")]) == 0
    assert f"STATE_BYTES {result['state_bytes']}" in (tmp_path / "pq_config.h").read_text()


def test_a_mismatch_exits_with_1_and_names_value_and_cause(capsys):
    need_target("cortex-m4")
    words = ["--target", "cortex-m4", "--cflags=-ffp-contract=fast", "--samples", "64"]
    assert main(["hil", "--timeout", "60", *words]) == 1
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("host 0x", "board 0x", "-ffp-contract=off", "FAIL"))


def test_a_lost_link_exits_with_1_and_prints_the_results_so_far(capsys):
    sent = []

    def fails_after_30_kb(chunk):
        sent.append(len(chunk))
        return chunk if sum(sent) < 30_000 else b""

    with launch("sim") as sim, Line(sim.port, to_board=fails_after_30_kb) as line:
        assert main(["hil", "--port", line.port, "--timeout", "3", "--json"]) == 1
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert (result["complete"], result["mismatches"]) == (False, 0)
    assert 0 < result["samples"] < 6400
    assert f"error: after {result['samples']} of 6400 samples the board stopped" in printed.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method enkf --tracker joint", "one at a time"),
        ("--channels 1", "give a FILE"),
        ("--block 0", "block is 0"),
        ("--samples 0", "--samples is 0"),
        ("--clock-mhz nan", "--clock-mhz is nan"),
        ("--timeout -1", "timeout is -1"),
        ("--baud 0", "baud is 0"),
        ("--port loop:// --cflags=-Os", "cannot change a board"),
    ],
)
def test_bad_usage_exits_with_2_and_says_why(capsys, words, message):
    assert main(["hil", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_footprint_prints_a_row_for_each_kernel_and_target(capsys):
    for target in ("cortex-m4", "cortex-m3"):
        need_target(target)
    assert main(["footprint", "--kernel", "wavelet", "--target", "cortex-m4", "cortex-m3"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if "wavelet" in line]
    hard, soft = (int(row[3].replace(",", "")) for row in rows)
    assert 3 * hard < soft


def test_footprint_keeps_the_other_rows_when_a_kernel_does_not_fit_one_board(capsys, monkeypatch):
    def measured(kernel, target, *_, **__):
        if target == "stm32f4":
            raise pq.ConfigError("it needs more memory")
        return Footprint(kernel, target, *[1] * 7)

    monkeypatch.setattr("pyembedpq.cli.footprint.footprint", measured)
    assert main(["footprint", "--kernel", "full-meter", "--json"]) == 0
    out, err = capsys.readouterr()
    targets = [row["target"] for row in json.loads(out)["footprints"]]
    assert targets == ["cortex-m4", "cortex-m3", "rv32"]
    assert "left out full-meter on stm32f4: it needs more memory" in err
    for options in (["--kernel", "full-meter", "--target", "rv32"], ["--target"]):
        assert main(["footprint", *options, "stm32f4"]) == 2
        assert "error: it needs more memory" in capsys.readouterr().err
