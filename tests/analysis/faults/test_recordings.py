"""Faults in public recordings, and in the small cases. The phases are model-labelled."""

import pytest

import pyembedpq as pq


def faults_of(shared, pattern):
    (path,) = shared.glob(pattern)
    return pq.analyze(path).faults


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*/xtz.cfg", [("AG", 0.211, 0.25), ("AG", 1.338, 1.37)]),
        ("wisp/3.cfg", [("BG", 0.461, 0.52)]),
        ("*/test1.cfg", [("CG", 0.971, 1.02)]),
        ("mitdev/*.csv", [("AG", 0.182, None)]),
        ("oedisi/*.cfg", [("BCG", 0.16, None)]),
        ("wisp/1.cfg", [("BG", 0.084, None), ("BG", 0.592, None), ("BG", 1.11, None)]),
        ("drewsilcock/*.cfg", []),
        ("ieeecomtrade/*.CFG", []),
        ("mhkit/*.csv", []),
        ("wisp/4.CFG", []),
        ("wisp/5.cfg", []),
        ("*/test2.cfg", []),
    ],
)
def test_public_recordings_give_their_faults_with_no_option(shared, pattern, expected):
    found = [(f.phases, f.start_s, f.opened_s) for f in faults_of(shared / "recordings", pattern)]
    assert found == [pytest.approx(fault, abs=0.01) for fault in expected]


def test_a_public_recording_has_a_voltage_in_reverse(shared):
    warnings = pq.analyze(shared / "recordings/drewsilcock/real_1999_bin.cfg").warnings
    assert [text[:6] for text in warnings if "in reverse" in text] == ["J2 -VB"]


@pytest.mark.parametrize(
    ("name", "phases", "times", "residual", "load", "current"),
    [
        ("current_only_fault", "AG", (0.1, 0.2, 0.2), (0.96, 1, 1), 0.5, (2.5, 0.5, 0.5)),
        ("fault_then_trip", "AG", (0.15, 0.25, 0.25), (0.6, 1, 1), 1, (4, 1, 1)),
        ("big_fault_current", "BCG", (0.1, 0.3, 0.3), None, 300, (300, 9000, 9000)),
        ("big_fault_current_held", "BG", (0.1, None, None), None, 300, (300, 9000, 300)),
    ],
)
def test_the_cases_with_currents(shared, name, phases, times, residual, load, current):
    analysis = pq.analyze(shared / f"cases/{name}.cfg")
    (fault,), currents = analysis.faults, analysis.sets[-1]
    assert fault.phases == phases
    assert (fault.start_s, fault.end_s, fault.opened_s) == pytest.approx(times, abs=0.003)
    assert fault.residual_pu == (residual and pytest.approx(residual, abs=0.01))
    assert fault.load_rms + fault.current_rms == pytest.approx((load,) * 3 + current, rel=0.01)
    assert [c.reference_rms for c in currents.channels] == pytest.approx([load] * 3, rel=0.03)
    assert (currents.quantity, currents.events) == ("current", ())
    assert bool(analysis.events) == (name == "fault_then_trip")


def test_the_case_of_a_second_bus(shared):
    quiet, bus = pq.analyze(shared / "cases/second_set.cfg").sets
    (sag,) = bus.events
    assert (quiet.events, bus.channels[0].name, sag.sag_type) == ((), "VA_BUS2", "A")
    assert (sag.start_s, sag.duration_s, sag.extreme_pu) == pytest.approx(
        (0.5, 0.3, 0.4), abs=0.021
    )


def test_the_case_of_a_sag_into_missing_samples(shared):
    (sag,) = pq.analyze(shared / "cases/sag_into_missing.cfg").events
    assert (sag.start_s, sag.duration_s, sag.extreme_pu) == pytest.approx(
        (0.5, None, 0.8), abs=0.02
    )
