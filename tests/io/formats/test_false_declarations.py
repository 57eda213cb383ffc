"""Binary headers and configurations that disagree with the data beside them."""

import struct
import wave

import numpy as np
import pytest

import pyembedpq as pq
from tests.io.files import RATE, as_counts, comtrade_parts, mains, save_pair, saved, warned, whole

COUNTS = as_counts(mains(np.arange(640) / RATE))


@pytest.mark.parametrize(("stamp", "fields"), [([], 7), ([b"0", b"7"], 9)])
def test_comtrade_rows_with_other_fields_than_described_are_not_trusted(tmp_path, stamp, fields):
    config, data = comtrade_parts(COUNTS, file_type="ASCII")
    rows = (line.split(b",") for line in data.splitlines(keepends=True))
    data = b"".join(b",".join([row[0], *stamp, *row[2:]]) for row in rows)
    assert warned(pq.read(save_pair(tmp_path, config, data)), f"{fields} fields", "describes 8")


def test_a_comtrade_multiplier_with_a_decimal_comma_is_refused(tmp_path):
    with pytest.raises(pq.InputError, match=r"line 3.*decimal points"):
        pq.read(save_pair(tmp_path, *comtrade_parts(COUNTS, gain="0,02")))


def test_comtrade_timestamps_at_another_pace_than_the_rate_are_reported(tmp_path):
    def read(**how):
        return pq.read(save_pair(tmp_path, *comtrade_parts(COUNTS, **how)))

    assert warned(read(rates=[(3300, 640)]), "show 3200 Hz", "declared 3300 Hz")
    assert read(stamps=312 * np.arange(640)).warnings == ()


def test_a_wav_size_that_was_last_updated_early_loses_no_sample(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((3, 2, RATE, 0, "NONE", ""))
        file.writeframes(COUNTS.astype("<i2").tobytes())
    sound = (tmp_path / "a.wav").read_bytes()
    recording = pq.read(saved(tmp_path / "b.wav", sound[:40] + struct.pack("<I", 600) + sound[44:]))
    assert (recording.length, warned(recording, "unfinished")) == (640, True)
    chunk = b"LIST\0\2\0\0" + bytes(range(256)) * 2
    for after in (chunk, bytes(4) + chunk, bytes(512), b'{"gain": 1}\n' * 30):
        recording = pq.read(saved(tmp_path / "c.wav", sound + after))
        assert (recording.length, recording.warnings) == (640, ())


@pytest.mark.parametrize(("true", "declared"), [("FLOAT32", "BINARY32"), ("BINARY32", "FLOAT32")])
def test_comtrade_floats_and_integers_declared_as_each_other_are_refused(tmp_path, true, declared):
    config, data = comtrade_parts(COUNTS, file_type=true, revision="2013")
    with pytest.raises(pq.InputError, match=f"change the file type there to {true}"):
        pq.read(save_pair(tmp_path, config.replace(true, declared), data))


@pytest.mark.parametrize("peak", [2**bits for bits in range(8, 31)] + [1.3e9, 1.4e9, 2e9])
def test_comtrade_integers_of_any_size_are_not_taken_for_floats(tmp_path, peak):
    counts = np.rint(COUNTS * (peak / np.abs(COUNTS).max()))
    parts = comtrade_parts(counts, file_type="BINARY32", revision="2013")
    samples = whole(pq.read(save_pair(tmp_path, *parts)))[1]
    np.testing.assert_allclose(samples, 0.02 * counts, rtol=1e-6)


def metered(tmp_path, heading):
    """A table with a stated rate and no time, whose first column rises as a time at 5 kHz would."""
    rows = (f"{row / 5000:.4f},{count}" for row, count in enumerate(COUNTS[:, 0]))
    (tmp_path / "a.csv").write_text("\n".join([f"Sample rate,{RATE}", f"{heading},Ua", *rows]))
    return pq.read(tmp_path / "a.csv")


def test_a_rising_column_of_energy_is_not_the_time(tmp_path):
    assert metered(tmp_path, "Energy (kWh)").rate == RATE


def test_a_rising_column_that_contradicts_the_stated_rate_is_reported(tmp_path):
    assert warned(metered(tmp_path, "Total"), "'Total'", "3200 Hz", "--time-column none")
