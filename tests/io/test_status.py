import numpy as np
import pytest

import pyembedpq as pq
from tests.io.files import RATE, as_counts, comtrade_parts, mains, save_comtrade, save_pair


def changes(path, **options):
    return [(c.name, round(c.time_s, 5), c.value) for c in pq.read(path, **options).status()]


def record(seconds):
    """Channel 3 is on at first and drops at row 320; channel 1 is on from row 160 to row 640."""
    rows = np.arange(len(seconds))
    status = np.column_stack([(rows >= 160) & (rows < 640), 0 * rows, rows < 320])
    return {"counts": as_counts(mains(seconds)), "status": status, "stamps": np.rint(1e6 * seconds)}


@pytest.mark.parametrize("file_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_changes_come_in_time_order_and_the_first_state_is_none(tmp_path, file_type):
    path = save_comtrade(tmp_path, **record(np.arange(800) / RATE), file_type=file_type)
    assert changes(path) == [("trip 1", 0.05, 1), ("trip 3", 0.1, 0), ("trip 1", 0.2, 0)]
    assert changes(path, rate=2 * RATE)[0] == ("trip 1", 0.025, 1)


def test_a_change_in_a_segment_without_waveform_keeps_its_time(tmp_path):
    seconds = np.cumsum([0, *[1 / RATE] * 299, *[0.02] * 100, *[1 / RATE] * 400])
    path = save_comtrade(tmp_path, **record(seconds), rates=[(RATE, 300), (50, 400), (RATE, 800)])
    assert [time for _, time, _ in changes(path)] == pytest.approx(seconds[[160, 320, 640]], 1e-4)


def test_uneven_stamps_give_the_times(tmp_path):
    seconds = np.cumsum(np.r_[0, np.random.default_rng(1).uniform(0.6, 1.4, 799)]) / RATE
    path = save_comtrade(tmp_path, **record(seconds), rates=[(0, 800)])
    assert [t for _, t, _ in changes(path)] == pytest.approx(seconds[[160, 320, 640]], abs=2e-5)


@pytest.mark.slow
def test_a_change_between_two_chunks_is_found_once(tmp_path):
    rows = np.arange(40_000)
    status = np.column_stack([rows % 2, 0 * rows, 0 * rows])
    path = save_comtrade(tmp_path, as_counts(mains(rows / RATE)), status=status)
    assert [value for *_, value in changes(path)] == status[1:, 0].tolist()


def test_a_missing_state_is_no_change_and_namesakes_are_numbered(tmp_path):
    config, data = comtrade_parts(**record(np.arange(800) / RATE), file_type="ASCII")
    lines = data.decode().split("\r\n")
    for row in (0, 100):
        lines[row] = lines[row][:-1] + "x"
    path = save_pair(tmp_path, config.replace("trip 3", "trip 1"), "\r\n".join(lines).encode())
    assert [name for name, *_ in changes(path)] == ["trip 1 #1", "trip 1 #3", "trip 1 #1"]
