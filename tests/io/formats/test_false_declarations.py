"""Binary headers and configurations that disagree with the data beside them."""

import struct
import wave

import numpy as np
import pytest

import pyembedpq as pq
from tests.io.files import RATE, as_counts, comtrade_parts, mains, save_pair, saved, warned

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
    for after in (b"LIST\0\2\0\0" + bytes(range(256)) * 2, bytes(512)):
        recording = pq.read(saved(tmp_path / "c.wav", sound + after))
        assert (recording.length, recording.warnings) == (640, ())
