"""What the terminal and the page say of faults, status channels and the other sets."""

import csv
import dataclasses

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.analysis.batch import analyze_folder
from pyembedpq.cli import main
from pyembedpq.io.recording import StatusChange
from pyembedpq.report import write_report
from pyembedpq.report.analysis_charts import sections
from pyembedpq.report.record_tables import fault_table, timeline_table
from pyembedpq.report.story import story
from tests.analysis.faults.records import LOAD, OFF, SOUND, analysed, waves
from tests.io.files import RATE, comtrade_parts, save_pair

FAULT = SOUND * (1, 0.6, 1), LOAD * (1, 4, 1)
TRIP = "<b>TRIP\x1b[2J"


@pytest.fixture
def record(tmp_path):
    """Two buses and a feeder: a fault BG and its trip, and later a sag of the second bus."""
    stages = [
        (0, np.r_[SOUND, SOUND, LOAD]),
        (0.15, np.r_[FAULT[0], SOUND, FAULT[1]]),
        (0.25, np.r_[SOUND, SOUND, OFF]),
        (
            0.4,
            lambda since: (
                np.r_[SOUND, SOUND, OFF] * (1 - 0.2 * np.exp(-since / 0.1) * (np.arange(9) > 2))
            ),
        ),
    ]
    counts = np.rint(waves(stages) * 3000)
    status = np.zeros((len(counts), 3), int)
    status[round(0.17 * RATE) : round(0.3 * RATE), 0] = 1
    sets = ("=U", "V"), ("Bus 2 U", "V"), ("<i>I", "A")
    channels = [f"{stem}{p},{p},,{unit}" for stem, unit in sets for p in "ABC"]
    config, data = comtrade_parts(counts, channels=channels, status=status)
    return save_pair(tmp_path, config.replace("trip 1", TRIP), data)


def test_the_terminal_says_what_happened_first_and_in_time_order(record, capsys):
    assert main(["analyze", str(record)]) == 0
    text = capsys.readouterr().out
    parts = ["phase B to earth (BG), cleared in 100 ms", "=UB fell to 0.60 pu", "from 60 to 240 A"]
    parts += ["stopped at 0.250 s", "Bus 2 UC sagged to 0.8", "fault 1 starts", "0.1700  status on"]
    parts += ["until 0.3000 s", "fault 1 ends", "Frequency", "Harmonics", "Other sets"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert "\x1b" not in text
    assert len(text.partition("Other sets\n")[2].splitlines()) == 2 + 2


def test_the_table_of_faults_gives_the_currents_unit(record):
    (row,) = fault_table(pq.analyze(record)).rows
    assert row[-2:] == ["60 / 60 / 60 A", "60 / 240 / 60 A"]


def test_the_json_has_the_sets_the_fault_and_the_status_changes(record):
    document = pq.analyze(record).to_dict()
    assert [one["quantity"] for one in document["sets"]] == ["voltage", "voltage", "current"]
    assert document["status"] == [
        {"name": TRIP, "time_s": pytest.approx(0.17), "value": 1},
        {"name": TRIP, "time_s": pytest.approx(0.3), "value": 0},
    ]
    assert document["faults"] == [
        {
            "start_s": pytest.approx(0.15, abs=0.002),
            "end_s": pytest.approx(0.25, abs=0.002),
            "phases": "BG",
            "opened_s": pytest.approx(0.25, abs=0.002),
            "voltages": ["=UA", "=UB", "=UC"],
            "residual_pu": pytest.approx([1, 0.6, 1], abs=0.002),
            "currents": ["<i>IA", "<i>IB", "<i>IC"],
            "load_rms": pytest.approx([60, 60, 60], abs=0.1),
            "current_rms": pytest.approx([60, 240, 60], abs=0.1),
        }
    ]


def test_the_page_has_currents_under_voltages_the_status_and_phasors(record, tmp_path):
    analysis = pq.analyze(record)
    waveforms, fault, *_ = sections(analysis)
    assert [c.title for c in waveforms.charts[3:]] == ["Voltages", "Currents", "Status channels"]
    dials = {chart.title: chart for chart in fault.charts if chart.shape == "dial"}
    assert list(dials["Voltages during"].legend())[1] == "=UB: 36 V at -120°"
    arrow = dials["Voltages during"].series[2]
    assert arrow.x[1] + 1j * arrow.y[1] == pytest.approx(0.6 * SOUND[1], abs=0.01)
    assert next(iter(dials["Currents before"].legend())) == "<i>IA: 60 A at -23°"
    write_report(analysis, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.index("phase B to earth") < page.index("<table")
    assert "&lt;b&gt;TRIP" in page
    assert not any(markup in page for markup in ("<b>TRIP", "<i>I", "\x1b", "nan,"))


def test_a_batch_has_every_sets_events_and_a_table_of_faults(record):
    for _ in range(2):  # its own tables are no recordings
        (result,) = analyze_folder(record.parent, record.parent / "e.csv", jobs=1)
    assert [(e["channels"][0], e["sag_type"]) for e in result.events] == [
        ("=UB", "B"),
        ("Bus 2 UA", "A"),
    ]
    with (record.parent / "e.faults.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert (row["phases"], row["voltages"]) == ("BG", "'=UA, =UB, =UC")
    assert row["time"].startswith("2017-05-25T08:13:16.73")


def test_the_story_tells_of_an_open_phase_and_a_reclosure():
    open_pole = SOUND * (1, 0, 1), LOAD * (1, 0, 1)
    stages = (0.1, *FAULT), (0.2, *open_pole), (0.6, *FAULT), (0.7, OFF, OFF)
    first, second = story(analysed(*stages, seconds=1))[:2]
    assert "That phase stayed open for 4" in first
    assert "a reclosure met a fault of phase B" in second
    assert "UA, UB and UC stayed dead to the end of the data" in second


def test_a_fault_from_before_the_record_has_no_duration_and_no_phasors_before():
    analysis = analysed((0, *FAULT), (0.1, SOUND, LOAD))
    assert story(analysis) == [
        "The record starts in a fault of phase B to earth (BG), cleared at 0.100 s."
        " UB fell to 0.60 pu, and IB was 8."
    ]
    assert fault_table(analysis).rows[0][3] is None
    dials = [chart.title for chart in list(sections(analysis))[1].charts if chart.shape == "dial"]
    assert dials == ["Voltages during", "Currents during"]


def test_a_status_channel_that_chatters_hides_no_trip():
    changes = [StatusChange("clock", k / 1000, k % 2) for k in range(200)]
    analysis = dataclasses.replace(analysed(), status=(*changes, StatusChange("trip", 0.3, 1)))
    rows = timeline_table(analysis, 30).rows
    assert (len(rows), rows[-1]) == (30, (0.3, "status on", "trip"))


@pytest.mark.parametrize(
    ("take", "said"), [("UI", "No fault, sag"), ("I", "currents show no fault")]
)
def test_the_story_of_a_quiet_record(take, said):
    (sentence,) = story(analysed(take=take))
    assert said in sentence
