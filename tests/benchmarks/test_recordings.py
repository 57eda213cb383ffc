"""The check of a folder of recordings counts what it compares, and names what it leaves out."""

import numpy as np
import pytest

from benchmarks.recordings import main
from pyembedpq import hil, signals
from tests.hil.rigs import need_target


@pytest.fixture
def folder(tmp_path):
    need_target("sim")
    volts = signals.waveform(1600, 0.25, rms=230)
    np.savetxt(tmp_path / "bus.csv", volts, "%.2f", header="# fs = 1600 Hz\nVa (V)", comments="")
    (tmp_path / "notes.md").write_text("no samples")
    return tmp_path


def test_every_sample_is_compared_and_each_skip_is_named(folder, capsys):
    assert main([str(folder), "--targets", "sim", "--kernels", "fixed", "power"]) == 0
    table, *notes = capsys.readouterr().out.split("\n\n")
    assert [row.split()[1:4] for row in table.splitlines()[1:3]] == [
        ["fixed", "1", "400"],
        ["power", "0", "0"],
    ]
    assert [note.split()[-1] for note in notes] == ["notes.md", "bus.csv"]
    assert notes[1].startswith("Skipped power: this kernel needs 1 current ")


def test_a_mismatch_fails_the_run_and_a_cut_is_named(folder, capsys, monkeypatch):
    check = hil.check

    def damaged(board, *arguments, **options):
        return check(board, *arguments, progress=lambda *_: board.flip_bit(3), **options)

    monkeypatch.setattr(hil, "check", damaged)
    assert main([str(folder), "--targets", "sim", "--kernels", "monitor", "--samples", "80"]) == 1
    printed = capsys.readouterr().out
    assert "FAILED monitor on sim: state after 80 samples" in printed
    assert "Cut to 80 samples\n  bus.csv (0.05 of 0.25 s)" in printed
