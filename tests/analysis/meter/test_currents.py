"""A recording's currents, power and energy, against the figures that it was made from."""

import dataclasses

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.analysis.meter.consumer import MeterConsumer
from pyembedpq.io.recording import Block
from tests.analysis.meter.circuits import RATE, VOLTS, four_wire, loads, measured, named, wave

VA, VB, VC = VOLTS
WATTS = (VOLTS @ loads().conj()).real


def with_harmonics(columns):
    """2 A of order 5 in each line, which sum to zero."""
    for name, phasor in zip(("Ia", "Ib", "Ic"), loads(2, 0).conj(), strict=True):
        if name in columns:
            columns[name] = columns[name] + wave(phasor, len(columns[name]) / RATE, order=5)
    return columns


@pytest.mark.parametrize(
    ("names", "phasors"),
    [
        ("Va,Vb,Vc,Ia,Ib,Ic", [*VOLTS, *loads()]),
        ("Va (kV),Vb (kV),Vc (kV),Ia,Ib,Ic", [*VOLTS / 1000, *loads()]),
        ("Va,Vb,Vc,Ia,Ib,Ic", [VA, 0, VC, *loads()]),
        ("Vab,Vcb,Ia,Ic", [VA - VB, VC - VB, *loads()[::2]]),
    ],
)
def test_currents_have_the_form_of_channels(names, phasors):
    document = measured(with_harmonics(named(names, phasors)), demand_amps=25)
    assert [one["name"] for one in document["currents"]] == [
        n for n in names.split(",") if "I" in n
    ]
    for current in document["currents"]:
        assert set(current) == {*document["channels"][0], "tdd_percent"}
        assert current["rms"] == pytest.approx(np.hypot(10, 2), rel=1e-4)
        assert current["harmonic_subgroups"][:6] == pytest.approx([0, 10, 0, 0, 0, 2], abs=0.01)
        assert (current["thd_percent"], current["tdd_percent"]) == pytest.approx((20, 8), rel=1e-3)
    assert document["current_unbalance_percent"] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("ohms", [1, 7, 23, -1, -7, -23])
def test_rounding_takes_no_power_factor_past_one(ohms):
    power = measured(named("Va,Vb,Vc,Ia,Ib,Ic", [*VOLTS, *VOLTS / ohms]))["power"]
    for one in (*power["phases"], power["total"]):
        assert 0.99999 < np.sign(ohms) * one["power_factor"] <= 1


def test_a_neutral_keeps_its_own_unit_and_takes_no_power():
    document = measured(named("Va,Vb,Vc,Ia,Ib,Ic,In (mA)", [*VOLTS, *loads(), 300]))
    assert [one["rms"] for one in document["currents"]] == pytest.approx([10, 10, 10, 300], 1e-4)
    assert document["power"]["total"]["active_w"] == pytest.approx(WATTS, rel=2e-4)
    assert "--demand-amps" in document["left_out"]["TDD"]


def test_an_adcs_bias_is_taken_out_and_a_rectifiers_direct_current_is_kept():
    counts = measured({name: column + 2048 for name, column in four_wire(loads()).items()})
    assert counts["currents"][0]["rms"] == pytest.approx(10, rel=1e-3)
    assert counts["power"]["total"]["active_w"] == pytest.approx(WATTS, rel=2e-4)
    rectified = measured({"V": wave(VA), "I": np.maximum(wave(VA), 0) / 23})
    assert rectified["currents"][0]["rms"] == pytest.approx(10 / np.sqrt(2), rel=1e-3)
    assert rectified["power"]["total"]["power_factor"] == pytest.approx(1 / np.sqrt(2), rel=1e-3)


def test_the_thd_of_a_load_that_is_often_off_is_not_that_of_the_noise():
    columns = with_harmonics(four_wire(loads(), seconds=4))
    noise = np.random.default_rng(2).normal(0, 0.02, 2 * RATE)
    columns["Ia"][2 * RATE :] = noise
    assert measured(columns)["currents"][0]["thd_percent"] == pytest.approx(20, abs=1)


def test_energy_counts_through_a_sag_and_a_reversal_and_not_through_a_gap():
    samples = np.column_stack(list(four_wire(loads(), seconds=2).values()))
    samples[RATE // 2 : RATE, :3] *= 0.5
    blocks = Block(0, samples), Block(1000 * RATE, samples * [1, 1, 1, -1, -1, -1])
    recording = pq.read(samples, rate=RATE, channels=[1, 2, 3], currents=[4, 5, 6])
    whole = dataclasses.replace(recording, length=4 * RATE, blocks=lambda: iter(blocks))
    energy = pq.meter.measure(whole).power.energy
    true_wh = (samples[:, :3] * samples[:, 3:]).sum() / RATE / 3600
    assert energy.imported_wh == pytest.approx(energy.exported_wh, rel=2e-4)
    # The parts of a cycle on either side of the gap enter the registers as one.
    assert energy.imported_wh == pytest.approx(true_wh, abs=WATTS / 50 / 3600)


@pytest.mark.slow
@pytest.mark.parametrize("block_rows", [333, 1 << 16])
def test_each_window_of_line_voltages_gets_its_own_power(monkeypatch, block_rows):
    monkeypatch.setattr(MeterConsumer, "block_rows", block_rows)
    columns, windows = named("Vab,Vbc,Vca,Ia,Ib,Ic", [*VOLTS - np.roll(VOLTS, -1), *loads()], 4), []
    for name in ("Ia", "Ib", "Ic"):
        columns[name] *= 1 + np.arange(4 * RATE) / RATE
    document = measured(columns, each=lambda result, _: windows.append(result.windows))
    middles = np.concatenate([(one.start_s + one.end_s) / 2 for one in windows])
    watts = np.concatenate([one.power.active_w[:, -1] for one in windows])
    assert len(watts) == document["windows"] == 19
    assert watts == pytest.approx(WATTS * (1 + middles), rel=1e-3)


def test_a_configuration_gives_the_wiring_and_the_rating():
    samples = np.column_stack(list(named("a,b,c,d", [VA - VB, VC - VB, *loads()[::2]]).values()))
    config = pq.Config(RATE, channels=2, wiring="three-wire", rated_amps=20)
    document = measured(samples, currents=[3, 4], config=config)
    assert (document["power"]["wiring"], document["currents"][0]["reference_rms"]) == (
        "three-wire",
        20,
    )


def test_a_clipped_current_is_pointed_out():
    columns = four_wire(loads())
    columns["Ib"] = columns["Ib"].clip(-12, 12)
    assert any(text.startswith("Ib is clipped") for text in measured(columns)["warnings"])


def test_a_stream_that_can_be_read_only_once_gives_the_same():
    recording = pq.read(with_harmonics(four_wire(loads())), rate=RATE, currents=True)
    blocks = recording.blocks()
    stream = dataclasses.replace(recording, length=None, blocks=lambda: blocks)
    assert pq.meter.measure(stream).to_dict() == pq.meter.measure(recording).to_dict()


def test_a_rating_with_no_current_to_go_with_it_is_pointed_out():
    assert "with --currents" in measured(named("Va,Vb,Vc", VOLTS), rated_amps=5)["warnings"][-1]


@pytest.mark.parametrize("lost", ["Ib", "Va"])
def test_missing_samples_do_not_count_as_no_load_in_the_mean_power(lost):
    columns = four_wire(loads())
    true = measured(columns)["power"]["total"]
    columns[lost][round(0.28 * RATE) : round(0.4 * RATE)] = np.nan
    assert measured(columns)["power"]["total"] == pytest.approx(true, rel=2e-4)


def test_a_current_with_no_samples_is_not_taken_for_no_load():
    columns = four_wire(loads())
    columns["Ic"] = columns["Ic"] * np.nan
    found = measured(columns)
    phases = found["power"]["phases"]
    watts = (VOLTS * loads().conj()).real
    assert [one["active_w"] for one in phases[:2]] == pytest.approx(watts[:2], rel=2e-4)
    assert [phases[2]["active_w"], found["power"]["total"]["active_w"]] == [None, None]
    assert any("no mean power of C" in one for one in found["warnings"])
