from datetime import datetime

import comtrade
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyembedpq as pq
from tests.io.files import (
    RATE,
    as_counts,
    comtrade_parts,
    mains,
    names_of,
    save_comtrade,
    save_pair,
    warned,
    whole,
)

COUNTS = as_counts(mains(np.arange(640) / RATE))
TYPES = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]


def assert_is_the_signal(recording):
    assert recording.rate == RATE
    assert_array_equal(whole(recording)[1], COUNTS * 0.02)
    assert recording.warnings == ()


def assert_on_true_time(recording, volts):
    seconds, samples = whole(recording)
    assert_allclose(samples, mains(seconds), atol=volts)


@pytest.mark.parametrize("revision", ["", "1997", "1999", "2000", "2001", "2013"])
@pytest.mark.parametrize("file_type", TYPES)
def test_every_revision_and_type_is_read(tmp_path, revision, file_type):
    recording = pq.read(save_comtrade(tmp_path, COUNTS, file_type=file_type, revision=revision))
    assert_is_the_signal(recording)
    assert recording.nominal_hz == 50
    assert recording.start == datetime(2017, 5, 25, 8, 13, 16, 587000)


@pytest.mark.parametrize("file_type", TYPES)
@pytest.mark.parametrize("marker", ["--- file type: {} ---", "-- File Type  {} ---"])
def test_a_cff_is_read_with_strict_or_loose_markers(tmp_path, file_type, marker):
    config, data = comtrade_parts(COUNTS, file_type=file_type, revision="2013")
    sections = ["CFG", "INF", "HDR", f"DAT {file_type}: {len(data)}"]
    marks = [marker.format(section) + "\r\n" for section in sections]
    path = tmp_path / "fault.CFF"
    path.write_bytes((marks[0] + config + "".join(marks[1:])).encode() + data + b"\r\n")
    assert_is_the_signal(pq.read(path))


def test_an_ascii_cff_saved_as_unicode_is_read(tmp_path):
    config, data = comtrade_parts(COUNTS, file_type="ASCII")
    text = f"--- file type: CFG ---\n{config}--- file type: DAT ASCII ---\n{data.decode()}"
    (tmp_path / "fault.cff").write_bytes(text.encode("utf-16"))
    assert_is_the_signal(pq.read(tmp_path / "fault.cff"))


@pytest.mark.parametrize("suffixes", [(".CFG", ".DAT"), (".cfg", ".DAT"), (".Cfg", ".Dat")])
def test_either_file_of_the_pair_opens_it_in_any_case(tmp_path, suffixes):
    path = save_pair(tmp_path, *comtrade_parts(COUNTS), suffixes=suffixes)
    assert_is_the_signal(pq.read(path))
    assert_is_the_signal(pq.read(path.with_suffix(suffixes[1])))


@pytest.mark.parametrize("file_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize(("lost", "kept"), [(".cfg", ".dat"), (".dat", ".cfg")])
def test_a_missing_half_is_named(tmp_path, file_type, lost, kept):
    path = save_comtrade(tmp_path, COUNTS, file_type=file_type)
    path.with_suffix(lost).unlink()
    with pytest.raises(pq.InputError, match=f"needs fault{lost}"):
        pq.read(path.with_suffix(kept))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("gbk", "220kV母线电压"),
        ("gbk", "母线"),
        ("cp1251", "Напряжение шин"),
        ("cp1251", "ТН СЕКЦИИ"),
        ("cp1251", "фаза"),
        ("cp866", "Напряжение шин"),
        ("cp866", "ТН СЕКЦИИ"),
        ("latin-1", "Tensão Estação"),
        ("latin-1", "Übergabe Süd"),
        ("utf-8-sig", "母线"),
        ("utf-16", "母线"),
    ],
)
def test_names_are_decoded(tmp_path, encoding, name):
    parts = comtrade_parts(COUNTS, channels=[f"{name} U{phase},,,V" for phase in "abc"])
    recording = pq.read(save_pair(tmp_path, *parts, encoding=encoding))
    assert names_of(recording) == [f"{name} U{phase}" for phase in "abc"]
    assert_is_the_signal(recording)


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "big5", "utf-8", "ascii", "cp866"])
def test_a_wrong_encoding_changes_no_number(tmp_path, encoding):
    parts = comtrade_parts(COUNTS, channels=[f"U{phase} Ток,,шин,В" for phase in "abc"])
    path = save_pair(tmp_path, *parts, encoding="cp1251")
    recording = pq.read(path, encoding=encoding, channels=[1, 2, 3])
    assert "Ток" not in recording.channels[0].name
    assert_is_the_signal(recording)


def test_loose_fields_and_padding_are_read(tmp_path):
    config, data = comtrade_parts(
        COUNTS, file_type="ASCII", start="03/02/98,8:13:6.5", first_number=0, revision=""
    )
    rows = [line.split(b",") for line in data.splitlines()]
    data = b"\r\n\r\n".join(b",".join([row[0], b"", *row[2:]]) for row in rows) + b"\r\n\x1a\x1a"
    recording = pq.read(save_pair(tmp_path, config.replace(",0,0,-", ",0,,-") + "\x1a", data))
    assert_is_the_signal(recording)
    assert recording.start == datetime(1998, 3, 2, 8, 13, 6, 500000)


def test_binary_padding_is_no_sample(tmp_path):
    config, data = comtrade_parts(COUNTS)
    assert_is_the_signal(pq.read(save_pair(tmp_path, config, data + b"\x1a" * 100)))


@pytest.mark.parametrize("file_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("declared", [600, 700])
def test_the_whole_rows_are_read_whatever_is_declared(tmp_path, file_type, declared):
    config, data = comtrade_parts(COUNTS, file_type=file_type, rates=[(RATE, declared)])
    recording = pq.read(save_pair(tmp_path, config, data + b"641,2"))
    assert_array_equal(whole(recording)[1], COUNTS * 0.02)
    assert warned(recording, f"{declared} samples are declared", "640")
    assert warned(recording, "5 stray bytes")


MICROSECONDS = np.rint(np.arange(640) * 1e6 / RATE)
WRAPPING = [MICROSECONDS % 2**16, (MICROSECONDS - 90_000) % 2**32]


@pytest.mark.parametrize("stamps", [*WRAPPING, [2**32 - 1] * 640, [0] * 640, MICROSECONDS // 1000])
def test_useless_timestamps_leave_the_time_to_the_rate(tmp_path, stamps):
    assert_is_the_signal(pq.read(save_comtrade(tmp_path, COUNTS, stamps=stamps)))


@pytest.mark.parametrize("stamps", [MICROSECONDS, *WRAPPING])
def test_rate_zero_takes_the_time_from_the_timestamps(tmp_path, stamps):
    assert_is_the_signal(pq.read(save_comtrade(tmp_path, COUNTS, rates=[(0, 640)], stamps=stamps)))


@pytest.mark.parametrize("multiplier", ["1e-320", "1e300"])
def test_an_absurd_time_multiplier_is_named(tmp_path, multiplier):
    text, data = comtrade_parts(COUNTS)
    with pytest.raises(pq.InputError, match="time multiplier"):
        pq.read(save_pair(tmp_path, text.rstrip().removesuffix("1") + multiplier, data))


def test_no_rate_and_no_timestamps_asks_for_the_rate(tmp_path):
    path = save_comtrade(tmp_path, COUNTS, rates=[(0, 640)], stamps=[2**32 - 1] * 640)
    with pytest.raises(pq.InputError, match="--rate"):
        pq.read(path)
    assert_array_equal(whole(pq.read(path, rate=RATE))[1], COUNTS * 0.02)


def segmented(segments, seam_at_old_rate=False):
    steps = np.concatenate([np.full(rows, 1 / rate) for rate, rows in segments])
    seconds = np.cumsum(steps) - (steps if seam_at_old_rate else steps[0])
    lasts = np.cumsum([rows for _, rows in segments])
    return seconds, [(rate, last) for (rate, _), last in zip(segments, lasts, strict=True)]


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("seam_at_old_rate", [True, False])
@pytest.mark.parametrize(
    "segments",
    [[(2400 + 9 * np.sin(k / 5), 48) for k in range(83)], [(4800, 900), (1600, 400), (4800, 900)]],
    ids=["following the grid", "threefold"],
)
def test_several_rates_give_one_true_time_axis(tmp_path, segments, seam_at_old_rate, declared):
    seconds, rates = segmented(segments, seam_at_old_rate)
    how = {"rates": rates if declared else [(0, len(seconds))], "stamps": np.rint(seconds * 1e6)}
    recording = pq.read(save_comtrade(tmp_path, as_counts(mains(seconds)), **how))
    assert_on_true_time(recording, volts=0.35)
    assert recording.length / recording.rate == pytest.approx(seconds[-1], abs=1e-3)
    assert not warned(recording, "gap")


@pytest.mark.parametrize("declared", [True, False])
def test_magnitude_segments_are_skipped_and_times_stay_true(tmp_path, declared):
    seconds, rates = segmented([(RATE, 640), (50, 30), (RATE, 640), (50, 9)], True)
    counts = as_counts(mains(seconds))
    counts[640:670] = counts[1310:] = 11500
    how = {"rates": rates if declared else [(0, len(seconds))], "stamps": np.rint(seconds * 1e6)}
    recording = pq.read(save_comtrade(tmp_path, counts, **how))
    times, samples = whole(recording)
    assert warned(recording, "skipped")
    assert times[-1] == pytest.approx(seconds[1309], abs=1.1 / RATE)
    assert_allclose(samples, mains(times), atol=0.02)


@pytest.mark.parametrize("rates", [[(RATE, 640)], [(RATE, 300), (RATE, 640), (RATE, 640)]])
@pytest.mark.parametrize("lost", [1, 54_321])
def test_a_gap_seen_only_in_the_timestamps_is_kept(tmp_path, rates, lost):
    seconds = (np.arange(640) + lost * (np.arange(640) >= 300)) / RATE
    counts = as_counts(mains(seconds))
    recording = pq.read(save_comtrade(tmp_path, counts, rates=rates, stamps=np.rint(seconds * 1e6)))
    assert_allclose(whole(recording)[0], seconds)
    assert warned(recording, "1 gap")


def test_one_wild_timestamp_is_no_gap(tmp_path):
    stamps = MICROSECONDS.copy()
    stamps[200], stamps[400] = 9e6, 5
    recording = pq.read(save_comtrade(tmp_path, COUNTS, stamps=stamps))
    assert_allclose(whole(recording)[0], np.arange(640) / RATE)


@pytest.mark.parametrize(
    ("file_type", "revision", "marker"),
    [
        ("ASCII", "1999", 99999),
        ("ASCII", "", 999999),
        ("BINARY", "1999", -32768),
        ("BINARY", "", -1),
        ("BINARY32", "2013", -(2**31)),
        ("FLOAT32", "2013", np.nan),
        ("FLOAT32", "2013", -3.4028235e38),
    ],
)
def test_a_marker_is_a_missing_sample(tmp_path, file_type, revision, marker):
    counts = COUNTS.copy()
    counts[64:66, 0] = marker
    path = save_comtrade(tmp_path, counts, file_type=file_type, revision=revision)
    assert np.argwhere(np.isnan(whole(pq.read(path))[1])).tolist() == [[64, 0], [65, 0]]


def test_minus_one_at_a_zero_crossing_is_a_sample_in_1991(tmp_path):
    counts = COUNTS.copy()
    counts[np.abs(counts[:, 0]).argmin(), 0] = -1
    assert not np.isnan(whole(pq.read(save_comtrade(tmp_path, counts, revision="")))[1]).any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("6,3A,3D", "2000000003,2000000000A,3D", "claims 2000000000 analog channels"),
        ("6,3A,3D", "7,4A,3D", "line 6.*channel counts"),
        ("6,3A,3D", "5,3A,2D", "line 8.*channel counts"),
        ("50\r\n1\r\n", "50\r\n999999999\r\n", "claims 999999999 rates"),
        ("3200,640", "3200,999999999999", "claims 999999999999 samples"),
        ("3200,640", "3200,2000000000", "holds 640 rows but.*claims 2000000000"),
        ("3200,640", "1e30,640", "claims a rate"),
        ("BINARY", "BINARY32", "rows of 22 bytes"),
        ("BINARY", "ASCII", "check the file type"),
        ("BINARY", "PACKED", "file type"),
        ("0.02", "x", "line 3.*multiplier"),
    ],
)
def test_a_wrong_header_is_refused_with_its_cause(tmp_path, old, new, message):
    config, data = comtrade_parts(COUNTS)
    with pytest.raises(pq.InputError, match=message):
        pq.read(save_pair(tmp_path, config.replace(old, new), data))


@pytest.mark.parametrize(
    "name", ["wisp/3.cfg", "go-comtrade/test1.cfg", "drewsilcock/real_1999_bin.cfg"]
)
def test_values_agree_with_the_comtrade_package(shared, name):
    path = shared / "recordings" / name
    theirs = comtrade.load(str(path), use_double_precision=True, ignore_warnings=True)
    ours = pq.read(path, channels=range(1, theirs.analog_count + 1))
    rows = 1 if warned(ours, "interpolated") else ours.length
    assert_allclose(whole(ours)[1][:rows], np.transpose(theirs.analog)[:rows], rtol=1e-9, atol=1e-9)
