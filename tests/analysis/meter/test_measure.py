"""`measure`: a recording through the meter."""

import dataclasses
import tracemalloc

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.hil.conformance.points import THIRDS, cosine
from pyembedpq.io.recording import Block, Channel, Recording

RATE = 1600


def supply(seconds, hertz=50.05):
    turns = hertz * np.arange(round(seconds * RATE))[:, None] / RATE
    unbalanced = 230 * cosine(turns + THIRDS) + 2.3 * cosine(turns - THIRDS)
    return unbalanced + 9.2 * cosine(5 * (turns + THIRDS))


def recording_of(*blocks):
    channels = tuple(Channel(name, "V") for name in ("Va", "Vb", "Vc"))
    length = sum(len(block.samples) for block in blocks)
    return Recording(None, RATE, length, channels, None, None, (), lambda: iter(blocks))


def test_the_last_whole_window_of_a_record_counts():
    found = pq.meter.measure(recording_of(Block(0, supply(0.31))))
    assert found.overall.harmonic_subgroups[0, :, 5] == pytest.approx([9.2] * 3, rel=1e-3)


@pytest.mark.parametrize("gap_s", [25, 86400 * 30])
def test_times_stay_true_across_a_gap_and_the_seam_makes_no_event(gap_s):
    late = supply(3)
    late[RATE : 2 * RATE] *= 0.5
    found = pq.meter.measure(recording_of(Block(0, supply(3)), Block((3 + gap_s) * RATE, late)))
    assert [event.start_s for event in found.events] == pytest.approx([gap_s + 4.01], abs=0.015)
    assert found.overall.rms[0, 0] == pytest.approx(np.hypot(232.3, 9.2), rel=1e-4)


@pytest.mark.slow
def test_a_long_recording_is_streamed():
    block = supply(20, 50)
    blocks = [Block(k * len(block), block) for k in range(60)]
    recording = dataclasses.replace(recording_of(*blocks), nominal_hz=50.0)
    tracemalloc.start()
    found = pq.meter.measure(recording)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(found.pst.values) == 2
    assert peak < len(blocks) * block.nbytes / 4
