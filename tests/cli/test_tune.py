"""``pyembedpq tune``"""

import json

import numpy as np
import pytest

from benchmarks.papers import xi
from pyembedpq.analysis import likelihood as _likelihood
from pyembedpq.cli import main
from tests.analysis.test_tuning import SAG


@pytest.fixture
def words(tmp_path):
    np.save(tmp_path / "sag.npy", SAG)
    return [str(tmp_path / "sag.npy"), "--rate", "10000", "--orders", "1"]


def test_the_command_writes_a_file_that_analyze_takes(words, tmp_path, capsys):
    settings, trace = str(tmp_path / "f.toml"), str(tmp_path / "trace.npz")
    assert main(["tune", *words, "-o", settings, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["noise_rms"] == pytest.approx(0.03, rel=0.05)
    assert main(["analyze", *words, "--config", settings, "--trace", trace]) == 0
    assert np.std(np.load(trace)["fitted"][:, 0] - xi.signal(1)[0]) < xi.PAPER_TUNED[1][1]


def test_a_failed_fit_says_so_and_exits_with_1(words, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_likelihood, "MOST_ITERATIONS", 1)
    assert main(["tune", *words, "-o", str(tmp_path / "f.toml")]) == 1
    assert "the fit did not converge" in capsys.readouterr().err
    assert "converged = false" in (tmp_path / "f.toml").read_text()


def test_the_command_never_writes_over_the_recording(words):
    assert main(["tune", *words, "-o", words[0]]) == 2
    np.testing.assert_array_equal(np.load(words[0]), SAG)
