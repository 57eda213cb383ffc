"""Headers whose names do not stand one above each column, or whose last letters mislead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyembedpq as pq
from tests.io.files import RATE, mains, names_of, saved, warned, whole

SECONDS = np.arange(256) / RATE
VOLTS = (mains(SECONDS) * [1, 0.95, 0.9]).round(2)
AMPS = (mains(SECONDS - 0.001) / 20).round(2)


@pytest.fixture
def read(tmp_path):
    def save_and_read(top, row="{t},{v},{i}", **options):
        """`row` may use the index n, the time t, the three voltages v and the three currents i."""
        rows = (
            row.format(n=500 + n, t=f"{t:.7f}", v=",".join(map(str, v)), i=",".join(map(str, i)))
            for n, (t, v, i) in enumerate(zip(SECONDS, VOLTS, AMPS, strict=True))
        )
        path = saved(tmp_path / "a.csv", "\n".join([top, *rows, ""]).encode())
        return pq.read(path, every_set=True, **options)

    return save_and_read


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("Va,Vb,Vc,Ia,Ib,Ic", "{t},{v},{i}"),
        ("Va,Vb,Vc,Ia,Ib,Ic,", "{n},{v},{i},"),
        ("Va,Vb,Vc,Ia,Ib,Ic", "2026-03-14,12:00:0{t},{v},{i}"),
        ("Va,Vb,Vc,Ia,Ib,Ic\nV,V,V,A,A,A", "{n},{t},{v},{i}"),
        ("Va,Vb,Vc,Ia,Ib,Ic", "{v},{i},0"),
        ("Date,Time,Va,Vb,Vc,Ia,Ib,Ic", "2026-03-14 12:00:0{t},{v},{i}"),
        ("Time,Va,Vb,Vc,Ia,Ib,Ic", "{v},{i}"),
        ("Time,Va,Vb,Vc,Ia,Ib,Ic,Comment", "{t},{v},{i}"),
        ("Time,Va,Vb,Vc,Ia,Ib,Ic,Comment", "T+{n},{v},{i}"),
        ("t,A,B,C,Ia,Ib,Ic,Comment", "{t},{v},{i}"),
        ("Index,A,B,C,Ia,Ib,Ic,Comment", "{n},{v},{i}"),
        ("Time,Mode,A,B,C,Ia,Ib,Ic,Comment", "{t},3,{v},{i}"),
        ("Tick,Va,Vb,Vc,Ia,Ib,Ic", "{n},{v},{i},7"),
        ("Coupling,DC,,,,,\nTime,L1,L2,L3,L1,L2,L3\ns,V,V,V,A,A,A", "{t},{v},{i}"),
        ("Time, s,Ua, V,Ub, V,Uc, V,Ia, A,Ib, A,Ic, A", "{t},{v},{i}"),
        ("Time,U(L1,N),U(L2,N),U(L3,N),I1,I2,I3", "{t},{v},{i}"),
        ("Time,Current,Current,Current,Voltage,Voltage,Voltage\n,L1,L2,L3,L1,L2,L3", "{t},{i},{v}"),
        ("Time,Current,,,Voltage,,\n,A,B,C,A,B,C", "{t},{i},{v}"),
        ("Time,Ia,Ib,Ic,Va,Vb,Vc\ns,A,A,A,V,V,V\n,Smp,Smp,Smp,Smp,Smp,Smp", "{t},{i},{v}"),
        ("t,V(A),V(B),V(C),I(A),I(B),I(C)", "{t},{v},{i}"),
        ("t,U (R),U (S),U (T),Current (R),Current (S),Current (T)", "{t},{v},{i}"),
        ("t,Bus [A],Bus [B],Bus [C],Ia,Ib,Ic", "{t},{v},{i}"),
        ("t,U1_V,U2_V,U3_V,I1_A,I2_A,I3_A", "{t},{v},{i}"),
        ("t,L1_V,L2_V,L3_V,L1_A,L2_A,L3_A", "{t},{v},{i}"),
    ],
)
def test_each_wave_gets_its_own_phase_and_only_currents_are_called_so(read, top, row):
    recording = read(top, row, rate=None if "{t}" in row else RATE)
    assert recording.rate == pytest.approx(RATE, rel=1e-5)
    assert [one.phase for one in recording.channels] == list("ABCABC")
    assert [one.quantity == "current" for one in recording.channels] == [False] * 3 + [True] * 3
    assert_allclose(whole(recording)[1], np.hstack([VOLTS, AMPS]))
    assert recording.warnings == ()


@pytest.mark.parametrize("time", ["0", "{t:.4}"])
def test_a_stopped_or_coarse_time_keeps_its_name_beside_a_surplus_one(read, time):
    recording = read("Time,Va,Vb,Vc,Comment", time + ",{v}", rate=RATE)
    assert_allclose(whole(recording)[1], VOLTS)


def test_a_row_of_equal_names_is_not_joined_into_names_and_units(read):
    recording = read(",Volt,Volt,Volt,Ia,Ib,Ic,Start,Increment", "{t},{v},{i}")
    assert names_of(recording)[3:] == ["Ia", "Ib", "Ic"]


def test_units_move_with_their_names(read):
    recording = read("Date,Time,Va,Vb,Vc\n-,-,kV,kV,kV", "2026-03-14 12:00:0{t},{v}")
    assert [one.unit for one in recording.channels] == ["kV"] * 3


def test_the_time_keeps_its_unit_under_a_row_of_names(read):
    recording = read("Channel,Va,Vb,Vc\nTime (ms),Value,Value,Value", "{t}e3,{v}")
    assert (names_of(recording), recording.rate) == (["Va", "Vb", "Vc"], RATE)


def test_phase_s_of_a_mapping_is_no_time():
    phases = {f"Phase ({letter})": volts for letter, volts in zip("RST", VOLTS.T, strict=True)}
    assert names_of(pq.read(phases, rate=RATE)) == list(phases)


@pytest.mark.parametrize(
    ("form", "volts", "amps"), [("{} ({})", "kV rms", "kArms"), ("{}_{}", "kv", "ma")]
)
def test_a_unit_keeps_its_prefix_however_it_is_spelt(read, form, volts, amps):
    units = [volts] * 3 + [amps] * 3
    headings = map(form.format, ["va", "vb", "vc", "ia", "ib", "ic"], units)
    assert [one.unit for one in read(",".join(["t", *headings])).channels] == units


def test_channels_with_times_of_their_own_must_agree(read):
    top = "Time,Va,Vb,Vc,Time,Ia,Ib,Ic"
    assert read(top, "{t},{v},{t},{i}").warnings == ()
    assert warned(read(top, "{t},{v},1{t},{i}"), "column 5", "column 1", "--time-column")
