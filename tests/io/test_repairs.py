"""Files that a logger, a scope or a PC damaged in a way that the reader can tell and mend."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyembedpq as pq
from pyembedpq.io import arrays, binary_rows, text_encoding
from pyembedpq.signals import Step, waveform
from tests.io.files import (
    RATE,
    as_counts,
    comtrade_parts,
    mains,
    save_comtrade,
    save_pair,
    warned,
    whole,
)
from tests.support import slow


def table(rate, *columns, spec=".2f"):
    rows = enumerate(zip(*columns, strict=True))
    lines = (f"{n / rate:.7f}," + ",".join(f"{v:{spec}}" for v in row) for n, row in rows)
    return "\n".join([",".join(["time", *(f"V{c}" for c in "abc"[: len(columns)])]), *lines]) + "\n"


def saved(folder, text):
    (folder / "a.csv").write_text(text, "utf-8")
    return folder / "a.csv"


@pytest.mark.parametrize(("rate", "hz"), [(860, 50), (7680, 60)])
@pytest.mark.parametrize(("bits", "rms"), [(16, 8000), (16, 40), (12, 1000), (24, 2e6), (32, 1e5)])
@pytest.mark.parametrize("as_unsigned", [True, False])
def test_counts_with_the_wrong_sign_are_put_right(rate, hz, bits, rms, as_unsigned):
    half = 2 ** (bits - 1)
    counts = np.round(waveform(rate, 0.3, hz=hz, rms=rms, snr_db=60)) + (0 if as_unsigned else half)
    stored = counts % (2 * half) if as_unsigned else (counts + half) % (2 * half) - half
    recording = pq.read({"adc": stored}, rate=rate)
    assert_array_equal(whole(recording)[1][:, 0], counts)
    assert warned(recording, "adc wraps round", str(2 * half))


@pytest.mark.parametrize("cycle", [4, 4.1, 6, 8, 20])
@pytest.mark.parametrize("bias", [0, 2048])
@pytest.mark.parametrize("peak", [1500, 2047, 3000])
def test_counts_that_fill_their_range_are_left_alone(cycle, bias, peak):
    for phase in (0, 0.4, 0.8):
        wave = peak * np.cos(2 * np.pi * np.arange(400) / cycle + phase)
        counts = np.round(wave).clip(-2048, 2047) + bias
        assert_array_equal(whole(pq.read({"adc": counts}, rate=50 * cycle))[1][:, 0], counts)


@pytest.mark.parametrize(("rate", "hz"), [(3200, 50), slow(20_000, 60)])
@pytest.mark.parametrize("markers", [("9.91e37",) * 2, ("9.9E+37", "-9.9E+37"), ("∞", "-∞")])
@pytest.mark.parametrize("pu", [1.3, slow(2)])
def test_over_range_markers_keep_a_swell_whole(tmp_path, monkeypatch, rate, hz, markers, pu):
    monkeypatch.setattr(text_encoding, "CHUNK_BYTES", 1 << 12)
    wave = waveform(rate, 0.4, hz=hz, rms=230, phase_deg=30, steps=[Step(0.2, 0.12, pu)])
    text = table(rate, np.where(np.abs(wave) > 370, np.sign(wave) * np.inf, wave))
    analysis = pq.analyze(
        saved(tmp_path, text.replace("-inf", markers[1]).replace("inf", markers[0]))
    )
    (swell,) = analysis.events
    assert (swell.start_s, swell.duration_s) == pytest.approx((0.21, 0.12), abs=0.02)
    assert warned(analysis, "over range", "wider range")


@pytest.mark.parametrize(
    ("kind", "above", "below"),
    [
        ("BINARY", 32767, -32768),
        slow("BINARY", -32768, -32768),
        slow("ASCII", 99999, 99999),
        slow("FLOAT32", np.inf, -np.inf),
        ("array", 9.9e37, 9.9e37),
        slow("array", np.inf, -np.inf),
    ],
)
def test_over_range_markers_of_any_format_read_as_clipping(
    tmp_path, monkeypatch, kind, above, below
):
    monkeypatch.setattr(binary_rows, "_CHUNK_BYTES", 80)
    monkeypatch.setattr(arrays, "ROWS_AT_ONCE", 100)
    shape = {"hz": 50.1, "rms": 19_000, "channels": 3, "snr_db": 50}
    counts = np.round(waveform(RATE, 0.3, steps=[Step(0.1, 0.1, 1.5)], **shape))
    stored = np.select([counts > 32767, counts < -32767], [above, below], counts)
    if kind == "array":
        recording, gain = pq.read(stored, rate=RATE), 1
    else:
        recording, gain = pq.read(save_comtrade(tmp_path, stored, file_type=kind)), 0.02
    seconds, samples = whole(recording)
    whole_peaks = np.abs(np.abs(seconds - 0.15) - 0.05) > 0.005  # a step may cut one in half
    expected = counts.clip(-32767, 32767)
    within = 1000 if kind == "array" else 1e-6  # an array declares no range, so its extremes serve
    assert_allclose(samples[whole_peaks] / gain, expected[whole_peaks], atol=within)
    assert warned(pq.analyze(recording), "is clipped", "wider range")


@pytest.mark.parametrize("cycle", [4, 8, 16, 32])
def test_lost_samples_of_a_wave_that_fills_its_range_are_not_made_up(cycle):
    """Whatever their place and their number, they stay missing or are nearly right."""
    lengths, places = np.mgrid[2 : cycle + 1, :cycle].reshape(2, -1)
    wave = np.cos(2 * np.pi * np.arange(4 * cycle * len(places)) / cycle + np.pi / 4)
    stored = wave.copy()
    for k, (length, place) in enumerate(zip(lengths, places, strict=True)):
        stored[(4 * k + 1) * cycle + place :][:length] = np.inf
    found = whole(pq.read(stored, rate=60 * cycle))[1][:, 0]
    assert np.nanmax(np.abs(found - wave)) < 0.5


def test_markers_of_no_reading_stay_missing(tmp_path):
    wave = waveform(RATE, 0.4, rms=230)
    lost = [*range(320, 640), *range(780, 790)]  # whole cycles from a peak, and a zero crossing
    wave[lost] = 9.91e37
    samples = whole(pq.read(saved(tmp_path, table(RATE, wave))))[1]
    assert np.flatnonzero(np.isnan(samples)).tolist() == lost


@pytest.mark.parametrize("spec", [".2f", slow(".0f"), slow(".4e"), slow("g")])
@pytest.mark.parametrize("phases", [1, slow(3)])
def test_a_last_row_cut_anywhere_is_dropped_or_harmless(tmp_path, spec, phases):
    wave = mains(np.arange(197) / RATE, phases=phases)
    text = table(RATE, *wave.T, spec=spec).rstrip()
    assert pq.read(saved(tmp_path, text)).warnings == ()
    for cut in range(1, len(text.rpartition("\n")[2])):
        recording = pq.read(saved(tmp_path, text[:-cut]))
        samples = whole(recording)[1]
        assert_allclose(samples, wave[: len(samples)], atol=1 if len(samples) == 196 else 15)
        assert warned(recording, "cut short") == (len(samples) == 196)


def test_a_cut_last_number_of_comtrade_is_dropped(tmp_path):
    config, data = comtrade_parts(as_counts(mains(np.arange(197) / RATE)), file_type="ASCII")
    config = "\n".join(line for line in config.split("\n") if "trip" not in line)
    data = data.replace(b",0,0,0\r", b"\r")[:-4]
    recording = pq.read(save_pair(tmp_path, config.replace("6,3A,3D", "3,3A,0D"), data))
    assert (recording.length, warned(recording, "stray")) == (196, True)


def arrivals(rate, rows, period_s, spacing_s, jitter_s):
    """When a PC stamps each row, if it reads the port about every `period_s`."""
    true = np.arange(rows) / rate
    reads = np.arange(1, true[-1] / period_s + 3) * period_s
    reads += np.random.default_rng(0).uniform(0, jitter_s, len(reads))
    burst = np.searchsorted(reads, true)
    return reads[burst] + spacing_s * (np.arange(rows) - np.searchsorted(burst, burst))


@pytest.mark.parametrize(("rate", "hz"), [(1000, 50), (860, 60), (4000, 60)])
@pytest.mark.parametrize(
    ("period_s", "spacing_s", "jitter_s"),
    [
        (0.016, 3e-5, 2e-4),
        (0.02, 1e-5, 0),
        (0.004, 2e-5, 1e-3),
        (0.033, 0, 0.012),
        (0.1, 5e-5, 0.01),
    ],
)
def test_stamps_in_bursts_give_the_mean_rate(rate, hz, period_s, spacing_s, jitter_s):
    wave = np.round(waveform(rate, 3, hz=hz, rms=250, steps=[Step(0.5, 0.1, 0.6)], snr_db=50))
    data = {"time": 1.7e9 + arrivals(rate, len(wave), period_s, spacing_s, jitter_s), "V": wave}
    recording = pq.read(data)
    assert recording.rate == pytest.approx(rate, rel=1e-3)
    assert_array_equal(whole(recording)[1][:, 0], wave)
    assert warned(recording, "bursts", "--rate")
    assert_allclose(whole(pq.read(data, rate=rate))[0], np.arange(len(wave)) / rate)


def test_bursts_with_a_long_pause_need_the_rate():
    times = arrivals(1000, 3000, 0.016, 3e-5, 0)
    times[times > 2.0005] += 1
    data = {"time (s)": times, "V": waveform(1000, 3)}
    with pytest.raises(pq.InputError, match=r"samples seem lost at row 2002.*--rate"):
        pq.read(data)
    assert warned(pq.read(data, rate=1000), "samples seem lost")


def test_snapshots_that_lie_whole_cycles_apart_are_not_taken_for_bursts():
    rows = np.arange(20 * RATE)
    true = rows[rows % RATE < 128] / RATE
    recording = pq.read({"time": true, "V": mains(true, phases=1)})
    assert_allclose(whole(recording)[0], true, atol=1e-9)
