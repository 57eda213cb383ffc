"""``pyembedpq network`` with three-phase records."""

import json
import shutil

import comtrade
import numpy as np
import pytest

from pyembedpq import network
from tests.cli.test_network import command
from tests.network.test_files import IEEE14

pytestmark = pytest.mark.slow

METERS = (1, 4, 6, 10, 14)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    event = ["--case", IEEE14, "--fault", "9:0.1", "--phases", "bc", "--meters", "1,4,6,10,14"]
    assert command("simulate", *event, "-o", folder / "made", "--truth", folder / "true.csv") == 0
    return folder


def records(folder, buses=METERS):
    return [word for bus in buses for word in ("--at", f"{bus}={folder}/made/bus{bus}.cfg")]


def test_comtrade_and_csv_records_give_json_waveforms_and_a_report(folder, tmp_path, capsys):
    outside = comtrade.load(str(folder / "made/bus14.cfg"))
    table = np.column_stack([np.zeros((outside.total_samples, 3)), *outside.analog])
    np.savetxt(tmp_path / "a=b.csv", table, delimiter=",", header="Va,Vb,Vc,U1,U2,U3", comments="")
    case = shutil.copy(IEEE14, tmp_path / "<b>.m")
    options = ["--at", f"14={tmp_path}/a=b.csv", "--channels", "14=U1,U2,U3", "--rate", "14=7680"]
    options += ["--case", case, "-o", tmp_path / "out.csv", "--report", tmp_path / "r.html"]
    capsys.readouterr()
    assert command("estimate", *records(folder, METERS[:-1]), *options, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["schema"], found["faulted_bus"], found["fault_type"]) == (1, 9, "BC")
    assert [one["bus"] for one in found["records"]] == list(METERS)

    truth, estimated = (
        network.read_waveforms(at) for at in (folder / "true.csv", tmp_path / "out.csv")
    )
    levels = truth.values.reshape(24, 512, 14, 3).std(axis=1)
    lowest = np.array([bus["phases_min_pu"] for bus in found["buses"]])
    assert lowest == pytest.approx(np.minimum(levels[16] / levels[0], 1), abs=0.02)
    assert found["buses"][8]["sags"][0]["phases"] == "BC"
    assert estimated.columns == truth.columns
    error = estimated["V9B"] - np.interp(estimated.time_s, truth.time_s, truth["V9B"])
    assert error.std() < 0.02

    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Fault BC at bus 9" in page
    assert "Sags in &lt;b&gt;.m" in page
    network_drawing = page[page.index("<svg") : page.index("</svg>")]
    assert network_drawing.count("<circle") == 14 + len(METERS)


def test_a_simulation_with_every_meter_hidden_is_refused(tmp_path, capsys):
    event = ["--fault", "9", "--phases", "AG", "--meters", "1", "--hide", "1"]
    assert command("simulate", *event, "-o", tmp_path / "made") == 2
    assert "no meter is left" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--at", "1=other.cfg"], "bus 1 is given two records"),
        (["--at", "99=other.cfg"], "has no bus 99"),
        (["--at", "2=absent.cfg"], "bus 2: "),
        (["table.csv"], "give either"),
        (["--method", "bank"], "--method is for a table"),
        (["--channels", "5=1,2,3"], "--channels names bus 5, which has no --at"),
        (["--report", "{folder}/made/bus4.dat"], "is the input file"),
    ],
)
def test_bad_usage_is_explained(folder, capsys, more, message):
    more = [word.format(folder=folder) for word in more]
    assert command("estimate", *records(folder), "--case", IEEE14, *more) == 2
    assert message in capsys.readouterr().err
