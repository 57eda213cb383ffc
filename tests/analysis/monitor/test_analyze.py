import dataclasses
import json

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.io import Block, Channel
from pyembedpq.signals import Step, fault, waveform

RATE = 6400


@pytest.mark.parametrize(("hz", "nominal_hz"), [(42.5, 50), (54, 50), (57, 60), (69, 60)])
def test_off_nominal_records_give_true_figures_and_no_event(hz, nominal_hz):
    samples = waveform(RATE, 1, hz=hz, rms=230, phase_deg=25, harmonics={5: (0.04, 60)}, snr_db=60)
    analysis = pq.analyze(samples, rate=RATE)
    (channel,) = analysis.channels
    assert (analysis.nominal_hz, analysis.events, analysis.warnings) == (nominal_hz, (), ())
    assert analysis.frequency_hz.median == pytest.approx(hz, abs=0.002)
    assert (channel.min_pu, channel.max_pu) == pytest.approx((1, 1), abs=0.002)
    assert channel.thd_percent == pytest.approx(4, abs=0.02)
    assert channel.harmonics[4].phase_deg == pytest.approx(5 * 25 + 60 - 360, abs=0.5)


def test_a_frequency_far_from_nominal_is_said_and_measured():
    analysis = pq.analyze(waveform(RATE, 1, hz=81), rate=RATE, nominal_hz=50)
    assert "far from the nominal 50 Hz" in analysis.warnings[0]
    assert (analysis.frequency_hz.median, analysis.events) == (pytest.approx(81, abs=0.005), ())


def test_a_strong_harmonic_does_not_pass_for_the_fundamental():
    analysis = pq.analyze(waveform(RATE, 1, harmonics={3: 1.5}), rate=RATE)
    assert analysis.frequency_hz.median == pytest.approx(50, abs=0.005)
    assert analysis.channels[0].thd_percent == pytest.approx(150, abs=0.5)


@pytest.mark.parametrize("kind", ["zero", "constant", "noise", "hum", "missing", "short", "empty"])
def test_no_figure_is_made_up(kind):
    noise = np.random.default_rng(0).normal(size=RATE)
    samples = {
        "zero": np.zeros(RATE),
        "constant": np.full(RATE, 3.3),
        "noise": noise,
        "hum": np.round(waveform(RATE, 1, rms=3) + 1.5 * noise) + 40,
        "missing": np.r_[0.0, np.full(RATE, np.nan)],
        "short": waveform(RATE, 0.018),
        "empty": np.zeros(2),
    }[kind]
    analysis = pq.analyze(samples, rate=RATE)
    assert dataclasses.astuple(analysis.channels[0])[2:] == (None,) * 5 + ((),)
    assert (analysis.frequency_hz.median, analysis.events) == (None, ())
    assert any("dead" in line or "no whole cycle" in line for line in analysis.warnings)
    json.dumps(analysis.to_dict(), allow_nan=False)


def test_a_dead_phase_hides_no_sag_on_the_others():
    samples = waveform(RATE, 1, channels=3, steps=[Step(0.5, 0.1, (1, 1, 0.5))]) * (1, 0, 1)
    analysis = pq.analyze(samples, rate=RATE, channels=[1, 2, 3])
    assert [(event.channels, event.duration_s) for event in analysis.events] == [((2,), 0.11)]
    assert analysis.channels[1].reference_rms is None


def test_a_record_that_starts_dead_takes_its_reference_later():
    analysis = pq.analyze(waveform(RATE, 2, rms=230, steps=[Step(0, 0.5, 0)], snr_db=70), rate=RATE)
    assert [event.type for event in analysis.events] == ["sag", "interruption"]
    assert analysis.channels[0].reference_rms == pytest.approx(230, abs=0.1)
    assert analysis.frequency_hz.median == pytest.approx(50, abs=0.002)


@pytest.mark.parametrize(("rate", "counts"), [(400, 1e4), (800, 1e4), (6400, 9)])
def test_an_outage_soon_after_the_start_is_no_dead_input(rate, counts):
    samples = np.round(waveform(rate, 0.3, rms=counts, phase_deg=10, steps=[Step(0.05, pu=0)]))
    analysis = pq.analyze(samples, rate=rate)
    assert [event.type for event in analysis.events] == ["sag", "interruption"]
    assert analysis.channels[0].reference_rms == pytest.approx(counts, rel=0.01)


def test_bad_samples_in_the_first_cycles_do_not_spoil_the_reference():
    samples = waveform(RATE, 1, rms=230) + 100
    samples[[3, 40, 90]] = np.nan, 1e30, 9e9
    analysis = pq.analyze(samples, rate=RATE)
    (channel,) = analysis.channels
    assert (channel.reference_rms, channel.offset) == pytest.approx((230, 100), abs=0.01)
    assert any(line.startswith("3 of the samples") for line in analysis.warnings)
    assert analysis.events == ()


def test_a_record_that_is_one_long_sag_still_gives_its_harmonics():
    analysis = pq.analyze(waveform(RATE, 1, rms=180, harmonics={3: 0.02}), RATE, nominal_rms=230)
    assert [(event.type, event.duration_s) for event in analysis.events] == [("sag", None)]
    assert analysis.channels[0].thd_percent == pytest.approx(2, abs=0.01)
    assert "free of events" in analysis.warnings[0]


def test_the_readers_blocks_do_not_change_the_result_and_gaps_keep_true_times():
    samples = waveform(RATE, 12, hz=50.1, steps=[Step(9, 0.1, 0.5)], snr_db=50)[:, None]

    def recording(size):
        spans = [range(0, RATE, size), range(3 * RATE + 5, len(samples), size)]
        blocks = [Block(k, samples[k : min(k + size, span.stop)]) for span in spans for k in span]
        length = sum(len(block.samples) for block in blocks)
        return pq.Recording(None, RATE, length, (Channel("V"),), None, None, (), blocks.__iter__)

    small, large = pq.analyze(recording(333)), pq.analyze(recording(10**6))
    assert small.to_dict() == large.to_dict()
    assert [event.onset_s for event in small.events] == [9]


def test_the_trace_is_causal_and_the_same_as_npz_and_csv(tmp_path):
    samples = fault()
    for name, rows in (("whole.npz", RATE), ("part.npz", 2600), ("part.csv", 2600)):
        pq.analyze(samples[:rows], rate=RATE, trace=tmp_path / name)
    whole, part = np.load(tmp_path / "whole.npz"), np.load(tmp_path / "part.npz")
    assert (whole["alarm"].dtype, whole["fitted"].shape) == (bool, samples.shape)
    assert whole["time_s"] == pytest.approx(np.arange(RATE) / RATE)
    angle = 2 * np.pi * 49.98 * 2000 / RATE
    assert np.exp(1j * whole["phase_rad"][2000, 0]) == pytest.approx(np.exp(1j * angle), abs=0.002)
    names = ["frequency_hz", "rocof_hz_s", "fundamental_rms", "phase_rad", "fitted", "alarm"]
    names += ["confirmed"]
    assert whole["confirmed"].dtype == bool
    assert 0 < whole["confirmed"].sum() < whole["alarm"].sum()
    for name in names:
        assert np.array_equal(part[name], whole[name][:2600]), name
    table = np.loadtxt(tmp_path / "part.csv", np.float32, delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 1:-1], np.column_stack([part[name] for name in names]))
    assert table[0, -1] == part["trace_version"] == 1


def test_an_interrupted_run_leaves_the_old_trace_whole(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    (tmp_path / "t.npz").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        pq.analyze(fault(), rate=RATE, trace=tmp_path / "t.npz", progress=interrupt)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_public_recordings_give_the_right_phases_frequency_and_thd_with_no_option(shared):
    folder = shared / "recordings"
    for name, entry in json.loads((folder / "expected.json").read_text("utf-8")).items():
        analysis = pq.analyze(folder / name)
        assert [c.name for c in analysis.channels] == [c["name"] for c in entry["channels"]]
        if opening := entry.get("opening"):
            assert analysis.frequency_hz.median == pytest.approx(
                opening["frequency_hz"], abs=0.03 if name.endswith(".wav") else 0.01
            )
            assert analysis.channels[0].thd_percent == pytest.approx(
                opening["thd_percent"], abs=0.15
            )


def test_public_recordings_of_a_transient_and_of_dead_inputs(shared):
    (event,) = pq.analyze(shared / "recordings/ieeecomtrade/keating_1999.CFG").events
    assert (event.type, event.start_s) == ("transient", pytest.approx(0.022, abs=0.001))
    for name in ("wisp/5.cfg", "go-comtrade/test2.cfg"):
        analysis = pq.analyze(shared / "recordings" / name)
        assert (analysis.events, analysis.frequency_hz.median) == ((), None)
