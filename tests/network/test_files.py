"""Case files and measurement files."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import pyembedpq as pq
from pyembedpq import network

IEEE14 = Path(__file__).with_name("ieee14.m")
LAST_BRANCH = "13 14 0.17093 0.34802 0 0 0 0 0 0 1"


def edited(folder, old, new):
    text = IEEE14.read_text()
    assert old in text
    (folder / "edited.m").write_text(text.replace(old, new))
    return folder / "edited.m"


def tables(case):
    return case.buses, case.branches, case.generators, case.base_mva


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
