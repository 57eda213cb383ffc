"""Case files, measurement files and the command line."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import pyembedpq as pq
from pyembedpq import network
from pyembedpq.cli import main
from tests.network.scoring import cycle_rms, sag_errors

IEEE14 = Path(__file__).with_name("ieee14.m")
LAST_BRANCH = "13 14 0.17093 0.34802 0 0 0 0 0 0 1"


def command(*words):
    return main(["network", *map(str, words)])


def edited(folder, old, new):
    text = IEEE14.read_text()
    assert old in text
    (folder / "edited.m").write_text(text.replace(old, new))
    return folder / "edited.m"


def tables(case):
    return case.buses, case.branches, case.generators, case.base_mva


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


def test_a_measurement_file_as_a_spreadsheet_saves_it(tmp_path):
    rows = [f"{k / 1000:.3f};{k}.25;-0.5".replace(".", ",") for k in range(20)]
    rows[3] = "0,003;;#N/A"
    text = "\r\n".join(["Bay 4", 'Time (s);"v1"; V5', *rows, ";;", "End"])
    (tmp_path / "a.csv").write_text(text, "utf-16")
    read = network.read_waveforms(tmp_path / "a.csv")
    assert read.columns == ("V1", "V5")
    np.testing.assert_allclose(read.time_s, np.arange(20) / 1000)
    np.testing.assert_array_equal(read.values[2:4], [[2.25, -0.5], [np.nan, np.nan]])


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


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (";\n", "  % a note; with [brackets]\r\n"),
        (" 0 1 1.0", ", 0, ... more\n\t1, 1.0"),
        ("mpc.", ""),
        (LAST_BRANCH, f"{LAST_BRANCH}; 1 14 0.1 0.1 0 0 0 0 0 30 0"),
        ("mpc.bus = [", "mpc.bus = [ 99 4 0 0 0 0 1 1 0 0;"),
        ("mpc.gen = [", "%{\nmpc.gen = [1];\n%}\nmpc.gen = [ 9 5 0 Inf -Inf 1 100 0;"),
    ],
)
def test_spellings_and_plant_out_of_service_change_nothing(old, new, tmp_path):
    assert tables(network.read_case(edited(tmp_path, old, new))) == tables(
        network.read_case(IEEE14)
    )


def test_a_feeder_in_ohms_and_kilowatts_is_converted(tmp_path):
    (tmp_path / "feeder.m").write_text(
        "mpc.baseMVA = 10; mpc.gen = [1 0 0 9 -9 1 100 1];\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 500 100 0 0 1 1 0 20];\n"
        "mpc.branch = [1 2 4 8 0 0 0 0 0 0 1];\n"
        "Vbase = mpc.bus(1, BASE_KV) * 1e3; Sbase = mpc.baseMVA * 1e6;\n"
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);\n"
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
    )
    case = network.read_case(tmp_path / "feeder.m")
    assert (case.branches[0][2:4], case.buses[1][2:4]) == ((0.1, 0.2), (0.5, 0.1))


def test_a_mat_file(tmp_path):
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0], [2, 1, 50, 10, 0, 0, 1, 1, 0]]
    branch, generator = [[1, 2, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1]], [[1, 0, 0, 9, -9, 1.02, 100, 1]]
    mpc = {"baseMVA": 100, "bus": bus, "gen": generator, "branch": branch}
    savemat(tmp_path / "a.mat", {"mpc": mpc})
    case = network.read_case(tmp_path / "a.mat")
    assert (case.buses[1].pd_mw, case.branches[0].x_pu, case.generators[0].vg_pu) == (50, 0.1, 1.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.17615 0 0 0 0 0 0 1", "0.17615 0 0 0 0 0 0 0", "bus 8 is islanded"),
        ("13 14 0.17093", "13 15 0.17093", "branch is at bus 15"),
        ("0.34802", "-0.34802", "branch 13-14 has R = 0.17093 and X = -0.34802"),
        ("0.34802", "NaN", "to_bus=14.* not a number"),
        ("0.34802", "1/3", "row 20, .* is not plain numbers"),
        ("0.34802 0", "0.34802", "row 20 has 10 columns"),
        ("0.932 0", "0.932 30", "branch 5-6 shifts the phase"),
        ("14 1 14.9", "13 1 14.9", "repeats bus 13"),
        ("14 1 14.9", "14.5 1 14.9", "row 14 has a bus number"),
        ("    1 3 0", "    1 2 0", "no bus of type 3"),
        ("mpc.gen =", "mpc.gens =", "has no mpc.gen"),
        ("mpc.gen =", "mpc.bus(:, 3) = 0;\nmpc.gen =", r"changes mpc.bus\(:, 3\) with code"),
    ],
)
def test_a_bad_case_is_explained(old, new, message, tmp_path):
    with pytest.raises(pq.InputError, match=message):
        network.read_case(edited(tmp_path, old, new))
