"""What COMTRADE's skew, time code and transformer ratios do to a result."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyembedpq as pq
from pyembedpq.cli import main
from pyembedpq.io import binary_rows
from pyembedpq.signals import Step, waveform
from tests.io.files import RATE, as_counts, comtrade_parts, mains, save_pair, warned, whole
from tests.support import slow


def skewed(folder, rate, hz, skews_us, wave):
    seconds = np.arange(rate) / rate
    phases = [wave(seconds + skew / 1e6, hz)[:, c] for c, skew in enumerate(skews_us)]
    stamps = np.rint(seconds * 1e6)
    counts = as_counts(np.column_stack(phases))
    config, data = comtrade_parts(counts, rates=[(rate, rate)], stamps=stamps)
    for skew in skews_us:
        config = config.replace(",0,0,-3", f",0,{skew:.1f},-3", 1)
    return pq.read(save_pair(folder, config.replace("\n50\r", f"\n{hz}\r"), data))


def pure(seconds, hz):
    return 325 * np.cos(2 * np.pi * (hz * seconds[:, None] - np.arange(3) / 3))


@pytest.mark.parametrize(
    ("rate", "hz", "skews_us", "wave"),
    [
        (3200, 50, (0, 104, 208), mains),
        slow(1920, 60, (-150, 20, 400), mains),
        slow(15_360, 60, (0, 30, 60), mains),
        (240, 60, (0, 500, 1000), pure),
    ],
)
def test_skew_is_taken_out(tmp_path, rate, hz, skews_us, wave):
    recording = skewed(tmp_path, rate, hz, skews_us, wave)
    seconds, samples = whole(recording)
    assert_allclose(samples[3:-3], wave(seconds, hz)[3:-3], atol=0.15)
    assert_allclose(samples, wave(seconds, hz), atol=6)
    assert pq.meter.measure(recording).overall.unbalance_percent[0] < 0.01
    assert pq.analyze(recording).events == ()


@pytest.mark.slow
def test_skew_does_not_depend_on_the_readers_blocks(tmp_path, monkeypatch):
    expected = whole(skewed(tmp_path, 3200, 50, (0, 104, 700), mains))[1]
    monkeypatch.setattr(binary_rows, "_CHUNK_BYTES", 200)
    assert_allclose(whole(skewed(tmp_path, 3200, 50, (0, 104, 700), mains))[1], expected, atol=1e-9)


def test_a_skew_that_no_converter_has_is_not_applied(tmp_path):
    assert warned(skewed(tmp_path, 3200, 50, (0, 0, -32767), mains), "skew of Uc", "not applied")


def sag_file(folder, edit):
    counts = as_counts(waveform(RATE, 0.5, rms=60, channels=3, steps=[Step(0.2, 0.1, 0.5)]))
    config, data = comtrade_parts(counts, revision="2013")
    return save_pair(folder, edit(config), data)


@pytest.mark.parametrize(
    ("code", "zone"),
    [("-5h30,-5h30", "-05:30"), ("+10,x", "+10:00"), ("0,+8", "+00:00"), ("x,x", ""), ("99,0", "")],
)
def test_the_time_code_gives_the_start_and_a_batchs_events_their_zone(tmp_path, code, zone):
    path = sag_file(tmp_path, lambda config: f"{config}{code}\r\n0,0\r\n")
    assert pq.analyze(path).to_dict()["source"]["start"] == f"2017-05-25T08:13:16.587000{zone}"
    pq.batch.analyze_folder(tmp_path, tmp_path / "events.csv", jobs=1)
    (row,) = csv.DictReader((tmp_path / "events.csv").read_text("utf-8-sig").splitlines())
    assert (row["time"][:20], row["time"][26:]) == ("2017-05-25T08:13:16.", zone)


@pytest.mark.parametrize("command", ["analyze", slow("meter")])
def test_the_side_is_said_and_primary_converts_it(tmp_path, capsys, command):
    path = sag_file(tmp_path, lambda config: config.replace("1,1,S", "220000,100,S"))
    for flags, side, rms in (([], "secondary", 60), (["--primary"], "primary", 132_000)):
        assert main([command, str(path), "--json", *flags]) == 0
        document = json.loads(capsys.readouterr().out)
        assert document["source"]["side"] == document["channels"][0]["side"] == side
        assert document["channels"][0]["reference_rms"] == pytest.approx(rms, rel=1e-4)
        assert main([command, str(path), "--report", str(tmp_path / "a.html"), *flags]) == 0
        assert f"{side} values" in (tmp_path / "a.html").read_text("utf-8")
        assert f"{side} values" in capsys.readouterr().out


def test_primary_converts_once_and_says_what_it_cannot(tmp_path):
    def edit(config):
        return config.replace("1,1,S", "1000,100,S", 1).replace("1,1,S", "1000,100,P", 1)

    recording = pq.read(pq.read(sag_file(tmp_path, edit), primary=True), primary=True)
    assert whole(recording)[1][:64].std(axis=0) == pytest.approx([600, 60, 60], rel=1e-3)
    assert [channel.side for channel in recording.channels] == ["primary", "primary", "secondary"]
    assert len(recording.warnings) == warned(recording, "--primary leaves Uc as stored")


def test_a_batch_takes_primary(tmp_path):
    sag_file(tmp_path, lambda config: config)
    assert (
        main(["batch", str(tmp_path), "-o", str(tmp_path / "a.csv"), "--primary", "--jobs", "1"])
        == 0
    )
    assert "--primary leaves Ua" in (tmp_path / "a.files.csv").read_text("utf-8")
