"""What a channel keeps of its source's description."""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.io import Channel
from tests.io.files import RATE, as_counts, comtrade_parts, mains, save_pair, whole

WAVE = mains(np.arange(200) / RATE)


def channels_named(*names):
    return pq.read(
        dict.fromkeys(names, WAVE[:, 0]), rate=RATE, channels=range(1, len(names) + 1)
    ).channels


@pytest.mark.parametrize(
    ("name", "quantity", "phase"),
    [
        ("Va", "voltage", "A"),
        ("UL2", "voltage", "B"),
        ("Vca", "voltage", "CA"),
        ("U12 (kV)", "voltage", "AB"),
        ("3U0", "voltage", "N"),
        ("Vdc", "voltage", None),
        ("Ib", "current", "B"),
        ("IL3", "current", "C"),
        ("Feeder 2 IA", "current", "A"),
        ("Current C", "current", "C"),
        ("IN (A)", "current", "N"),
        ("3I0", "current", "N"),
        ("CH1 (mA)", "current", None),
        ("Ia (sec)", "current", "A"),
        ("(sec) Ib", "current", "B"),
        ("3I0 (sec)", "current", "N"),
        ("[mA] Va", "voltage", "A"),
        ("(C) Current", "current", "C"),
        ("[mA] CH1", "current", None),
        ("CH1", "unknown", None),
        ("idle", "unknown", None),
        ("f (Hz)", "unknown", None),
    ],
)
def test_a_name_gives_the_quantity_and_the_phase(name, quantity, phase):
    (channel,) = channels_named(name)
    assert (channel.quantity, channel.phase) == (quantity, phase)


@pytest.mark.parametrize("unit", ["kV", "KV", "kVrms", "µV"])
def test_a_unit_may_stand_before_the_name(unit):
    time_ms = 1000 * np.arange(len(WAVE)) / RATE
    columns = {"[ms] Time": time_ms, f"[{unit}] Va": WAVE[:, 0], "[MV] Vx": WAVE[:, 1]}
    for first in ("Va", f"[{unit}] Va"):
        recording = pq.read(columns, channels=[first, "[MV] Vx"])
        assert recording.rate == pytest.approx(RATE)
        assert [one.unit for one in recording.channels] == [unit, ""]  # MV is medium voltage


@pytest.mark.parametrize("clock", ["Current time", "Occurrence", "Interval"])
@pytest.mark.parametrize("name", ["Ia", "Ires", "CT A", "Phase A", "Va"])
def test_a_wave_of_the_secondary_side_is_not_taken_for_a_time_in_seconds(clock, name):
    columns = {f"{name} (sec)": WAVE[:, 0], f"{clock} (sec)": np.arange(len(WAVE)) / RATE}
    recording = pq.read(columns, channels=name)
    assert recording.rate == pytest.approx(RATE)
    assert (recording.channels[0].side, recording.warnings) == ("secondary", ())
    np.testing.assert_allclose(whole(recording)[1][:, 0], WAVE[:, 0], rtol=1e-6)


@pytest.mark.parametrize("names", [("VR", "VY", "VB"), ("IR", "IY", "IB"), ("VR", "VS", "VT")])
def test_other_letters_give_the_same_phases(names):
    assert [channel.phase for channel in channels_named(*names)] == ["A", "B", "C"]


def test_comtrades_ratio_side_and_skew_are_kept_and_the_ratio_is_not_applied(tmp_path):
    config, data = comtrade_parts(as_counts(WAVE), channels=("Bus,L1,,kV", "Line,b,,A", "E,N,,A"))
    plain = pq.read(save_pair(tmp_path, config, data), channels=[1, 2, 3])
    samples = whole(plain)[1]
    for fields in ("12.5,-32767,32767,11000,110,s", ",-32767,32767,1,0,P", "0"):
        config = config.replace("0,-32767,32767,1,1,S", fields, 1)
    recording = pq.read(save_pair(tmp_path, config, data), channels=[1, 2, 3])
    assert [(c.quantity, c.phase, c.ratio, c.side, c.skew_s) for c in recording.channels] == [
        ("voltage", "A", (11000, 110), "secondary", 12.5e-6),
        ("current", "B", None, "primary", 0),
        ("current", "N", None, None, 0),
    ]
    assert recording.channels[0] == Channel("Bus", "kV")
    np.testing.assert_array_equal(whole(recording)[1][:, 1:], samples[:, 1:])
    np.testing.assert_allclose(whole(recording)[1][:, 0], samples[:, 0], atol=2)
    assert pq.read(recording, channels="Bus").channels[0].ratio.primary == 11000
