"""Small files that stand for kinds of trouble, through the command line with no option."""

import json

import pytest

from pyembedpq.cli import main


@pytest.fixture
def run(shared, capsys):
    def document(name, *options, command="analyze"):
        assert main([command, str(shared / "cases" / name), "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)

    return document


def of_channels(document, key):
    return [channel[key] for channel in document["channels"]]


@pytest.mark.parametrize(
    ("name", "hz", "within_hz", "rms", "order", "percent"),
    [
        ("second_harmonic.csv", 50, 0.001, 230, 2, 5),
        ("even_harmonics.csv", 60, 0.05, None, None, 36.4),
        ("scope_1p5_cycles.csv", 60, 0.1, 120, 5, 3),
        ("one_cycle.txt", 50, 0.5, 230, 5, 5),
    ],
)
def test_frequency_and_harmonics(run, name, hz, within_hz, rms, order, percent):
    document = run(name)
    (channel,) = document["channels"]
    assert list(document["frequency_hz"].values()) == pytest.approx([hz] * 3, abs=2 * within_hz)
    assert document["frequency_hz"]["median"] == pytest.approx(hz, abs=within_hz)
    assert (channel["thd_percent"], document["events"]) == (pytest.approx(percent, abs=0.02), [])
    if order:
        sizes = {one["order"]: one["rms"] for one in channel["harmonics"]}
        assert (sizes[1], sizes[order]) == pytest.approx((rms, rms * percent / 100), rel=0.005)


@pytest.mark.parametrize(
    ("name", "rms", "offset", "event", "words"),
    [
        ("first_sample_zero.csv", 400, 2048, None, "first sample"),
        ("settling_offset.csv", 230, 0, None, "settles"),
        ("ramp_start.cfg", 63.5, 0, ("sag", 0.44, 0.5, None), "no event"),
        ("four_per_cycle.cfg", 4160, 0, ("sag", 0.6, 0.5, 0.2), "interpolated"),
        ("sag_into_missing.cfg", 60, 0, ("sag", 0.8, 0.5, None), "missing from 0.8 to 2 s"),
        ("unsigned.csv", 8000, 0, ("sag", 0.6, 0.105, 0.06), "wraps round"),
        ("cut_last_row.csv", 230, 0, ("sag", 0.6, 0.115, 0.06), "cut short"),
        ("host_stamps.csv", 250, 512, ("sag", 0.6, 0.505, 0.1), "bursts"),
    ],
)
def test_reference_offset_event_and_warning(run, name, rms, offset, event, words):
    document = run(name)
    first = document["channels"][0]
    assert (first["reference_rms"], first["offset"]) == pytest.approx((rms, offset), abs=rms / 400)
    found = [
        (e["type"], e["extreme_pu"], e["start_s"], e["duration_s"]) for e in document["events"]
    ]
    assert found == ([pytest.approx(event, abs=0.017)] if event else [])
    assert any(words in warning for warning in document["warnings"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("slow_time_base.csv", ("clean wave at 9.6 Hz", "--rate")),
        ("clipped.csv", ("clipped", "48 %")),
        ("over_range.csv", ("over range",)),
    ],
)
def test_what_is_named(run, name, words):
    assert any(all(word in warning for word in words) for warning in run(name)["warnings"])


def test_over_range_markers_leave_the_swell_whole(run):
    (swell,) = run("over_range.csv")["events"]
    assert (swell["type"], swell["start_s"]) == ("swell", pytest.approx(0.21, abs=0.02))
    assert swell["duration_s"] >= 0.1 - 1e-9


@pytest.mark.parametrize("options", [[], ["--rate", "1000"]])
def test_stamps_in_bursts_give_the_rate(run, options):
    document = run("host_stamps.csv", *options)
    assert (document["source"]["rate_hz"], len(document["events"])) == (1000, 1)


def test_early_and_large_faults_spoil_neither_frequency_nor_reference(run):
    assert run("early_fault_frequency.cfg")["frequency_hz"]["median"] == pytest.approx(50, abs=0.3)
    for name in ("big_fault_current.cfg", "big_fault_current_held.cfg"):
        assert of_channels(run(name), "reference_rms") == pytest.approx([300] * 3, rel=0.01)


def test_the_meter(run):
    assert run("skew.cfg", command="meter")["unbalance_percent"] < 0.05
    counts = run("first_sample_zero.csv", command="meter")
    assert of_channels(counts, "rms") == pytest.approx([400], abs=0.5)
    tripped = run("fault_then_trip.cfg", command="meter")
    assert of_channels(tripped, "rms") == of_channels(tripped, "harmonic_subgroups") == [None] * 3
    assert "is lost" in tripped["left_out"]["magnitude, harmonics and unbalance"]
    assert not any("order" in warning for warning in tripped["warnings"])
