import json

import numpy as np
import pytest

import pyembedpq as pq
from tests.io.files import RATE, as_counts, mains, names_of, save_comtrade, warned

A, B, C = mains(np.arange(640) / RATE).T
NOISE = np.random.default_rng(1).normal(0, 0.03, 640)


def chosen(columns, **options):
    return names_of(pq.read(columns, rate=RATE, **options))


@pytest.mark.parametrize(
    "phases",
    [
        "Va|Vb|Vc",
        "UL1|UL2|UL3",
        "U L1-N|U L2-N|U L3-N",
        "V1|V2|V3",
        "Van|Vbn|Vcn",
        "V_A_N|V_B_N|V_C_N",
        "VR|VS|VT",
        "VR|VY|VB",
        "U12|U23|U31",
        "Vab|Vbc|Vca",
        "Voltage A|Voltage B|Voltage C",
        "phaseA_voltage|phaseB_voltage|phaseC_voltage",
        "Bus 2 Va|Bus 2 Vb|Bus 2 Vc",
        "A相电压|B相电压|C相电压",
        "V(a)|V(b)|V(c)",
        "L1|L2|L3",
    ],
)
def test_phase_voltages_are_found_by_name_and_put_in_order(phases):
    first, second, third = phases.split("|")
    others = {"Ia": A, "Ib": B, "Ic": C, "Vn": A / 3, "Vdc": A * 0 + 400, "Va rms": A * 0 + 230}
    assert chosen({**others, third: C, second: B, first: A}) == [first, second, third]


def test_neutral_dc_magnitude_and_idle_channels_in_volts_are_passed_over(tmp_path):
    channels = {
        "3U0,N,,V": A / 2,
        "Battery,,,V": 220 + NOISE,
        "Va Mag,A,,V": 230 + NOISE,
        "Sync,,,V": A,
        **{f"Spare U{p},{p},,V": v / 900 + NOISE for p, v in zip("ABC", (A, B, C), strict=True)},
        **{f"Bus {p},{p},,kV": v for p, v in zip("ABC", (A, B, C), strict=True)},
    }
    counts = as_counts(np.column_stack(list(channels.values())))
    path = save_comtrade(tmp_path, counts, channels=list(channels))
    assert names_of(pq.read(path)) == ["Bus A", "Bus B", "Bus C"]


def test_a_lost_phase_stays_in_its_set():
    assert chosen({"Va": NOISE, "Vb": B, "Vc": C, "V4": A}) == ["Va", "Vb", "Vc"]


def test_a_phase_that_its_name_hides_is_found_by_its_wave():
    assert chosen({"V0": A, "V1": B, "V2": C}) == ["V0", "V1", "V2"]
    assert chosen({"V0": A / 2, "V1": A, "V2": B}) == ["V1", "V2"]
    assert chosen({"I(R1)": B, "V(n001)": A}) == ["V(n001)"]


def test_interleaved_sets_are_kept_apart():
    columns = {f"V{p}{n}": v for p, v in zip("abc", (A, B, C), strict=True) for n in (1, 2)}
    assert chosen(columns) == ["Va1", "Vb1", "Vc1"]


def test_unnamed_columns_are_chosen_by_their_waves_and_the_doubt_is_told():
    recording = pq.read(np.column_stack([NOISE, A / 20, A, B, C]), rate=RATE)
    assert names_of(recording) == ["ch2", "ch3", "ch4"]
    assert warned(recording, "ch1", "--channels")


def test_a_scope_channel_of_another_size_is_no_phase():
    assert chosen({"CH1": A, "CH2": B / 50}) == ["CH1"]


@pytest.mark.parametrize("channels", ["Ib,u", "2, 3", ["Ib", 3], ["IB", "U (kV)"]])
def test_channels_are_asked_for_by_name_or_number(channels):
    columns = {"time": np.arange(640) / RATE, "Ia": A, "Ib": B, "U (kV)": C}
    assert chosen(columns, channels=channels) == ["Ib", "U"]


@pytest.mark.parametrize("channels", ["Vx", "0", "3", [], "Va,Va"])
def test_a_wrong_channel_is_refused(channels):
    with pytest.raises(pq.InputError, match=r"1 Va, 2 Vb|twice"):
        chosen({"Va": A, "Vb": B}, channels=channels)


def test_public_recordings_get_the_expected_phases(shared):
    folder = shared / "recordings"
    for name, entry in json.loads((folder / "expected.json").read_text("utf-8")).items():
        assert names_of(pq.read(folder / name)) == [each["name"] for each in entry["channels"]]
