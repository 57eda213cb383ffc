"""``pyembedpq network``"""

import json
import sys

import numpy as np
import pytest

from pyembedpq import network
from pyembedpq.cli import main
from tests.network.scoring import cycle_rms, sag_errors
from tests.network.test_files import IEEE14


def command(*words):
    return main(["network", *map(str, words)])


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ieee14")
    event = ["--case", IEEE14, "--fault", "9:0.2", "--meters", "1,4,6,9,10,14", "--hide", 9]
    assert command("simulate", *event, "-o", folder / "in.csv", "--truth", folder / "true.csv") == 0
    return folder / "in.csv", network.read_waveforms(folder / "true.csv")


@pytest.mark.parametrize("method", ["augmented", "bank"])
def test_a_second_network_works_from_its_case_file_alone(recorded, method, tmp_path, capsys):
    path, truth = recorded
    stated = [bus.vm_pu for bus in network.read_case(IEEE14).buses]
    assert np.abs(cycle_rms(truth.values)[0] - stated).max() < 0.015
    options = ["--case", IEEE14, "--method", method, "-o", tmp_path / "out.csv", "--json"]
    capsys.readouterr()
    assert command("estimate", path, *options) == 0
    report = json.loads(capsys.readouterr().out)
    estimated = network.read_waveforms(tmp_path / "out.csv")
    assert estimated.columns == truth.columns == tuple(f"V{bus}" for bus in range(1, 15))
    assert sag_errors(estimated.values, truth.values, network.Fault(9)).max() < 0.015
    assert (report["schema"], report["faulted_bus"]) == (1, 9)
    assert [bus["bus"] for bus in report["buses"] if bus["metered"]] == [1, 4, 6, 10, 14]
    (sag,) = report["buses"][8]["sags"]
    assert sag["duration_s"] == pytest.approx(4 / 60, abs=1 / 60)


def test_the_table_and_the_plot(recorded, tmp_path, capsys):
    assert command("estimate", recorded[0], "--case", IEEE14, "--plot", tmp_path / "a.svg") == 0
    assert "Event at bus 9." in capsys.readouterr().out
    assert "event at bus 9" in (tmp_path / "a.svg").read_text()


def test_without_matplotlib_only_the_plot_is_refused(recorded, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert command("estimate", recorded[0], "--case", IEEE14) == 0
    assert command("estimate", recorded[0], "--case", IEEE14, "--plot", tmp_path / "a.png") == 2
    assert "pip install 'pyembedpq[plot]'" in capsys.readouterr().err


def test_the_input_is_never_overwritten(recorded, capsys):
    assert command("estimate", recorded[0], "-o", recorded[0]) == 2
    assert "is the input file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time_s,V1,comment", "unknown column 'COMMENT'"),
        ("seconds,V1,V2", "no column time_s"),
        ("time_s,,V2", "column 2 of a.csv has no name"),
    ],
)
def test_a_bad_header_is_named(header, message, tmp_path, capsys):
    (tmp_path / "a.csv").write_text(header + "".join(f"\n{k}.5,1.5,text" for k in range(99)))
    assert command("estimate", tmp_path / "a.csv") == 2
    assert message in capsys.readouterr().err
