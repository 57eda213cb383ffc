"""Changes that have a fault's levels and are none, alone and next to a true fault."""

import numpy as np
import pytest

from tests.analysis.faults.records import LOAD, OFF, SOUND, analysed, faulted, phases

RATE = 1000


def ringing(since):
    """An open line with shunt reactors: its phases ring below the power frequency, and beat."""
    beat = np.exp(-2j * np.pi * since * np.array([6, 7.2, 5.4]))
    return SOUND * np.exp((-1.7 - 12j * np.pi) * since) * (0.6 + 0.4 * beat)


@pytest.mark.parametrize(("take", "slip_hz"), [("UI", 1.5), ("U", 1.5), ("UI", 0.7), ("U", 3)])
def test_a_power_swing_is_no_fault(take, slip_hz):
    def far(since):
        return SOUND * np.exp(2j * np.pi * slip_hz * since)

    swing = 0.1, lambda since: (SOUND + far(since)) / 2, lambda s: LOAD + 4j * (far(s) - SOUND)
    assert analysed(swing, take=take, rate=RATE, seconds=1.6).faults == ()


@pytest.mark.parametrize(
    "stages",
    [
        [(0.2, ringing, OFF)],
        [(0.2, lambda since: SOUND * np.exp((-1.7 - 18j * np.pi) * since), OFF)],
        [(0.2, lambda s: 0.8 * SOUND * np.exp(-2 * s - 60j * s * s), OFF), (0.35, SOUND, LOAD)],
        [(0.2, SOUND * (-0.3, 1, 1), LOAD * (0, 1, 1))],
        [(0.2, SOUND - 0.5j, (LOAD + LOAD[0] / 2) * (0, 1, 1))],
        [(0.2, SOUND * (1, 0.5, 1), LOAD)],
        [(0.2, SOUND * (0, 0, 1), LOAD)],
        [(0, SOUND * (0.1, 1, 1), LOAD * (0, 1, 1)), (0.2, SOUND, LOAD)],
        [(0, SOUND * (1, -0.3, 1), LOAD * (1, 0, 1)), (0.2, SOUND, LOAD)],
        [(0, 0.15 * SOUND, OFF), (0.2, SOUND, LOAD)],
    ],
    ids=[
        "beating line",
        "ringing line",
        "motors between two supplies",
        "open pole with an induced voltage",
        "open pole that displaces the neutral",
        "fuse with a back feed",
        "two fuses",
        "starts with a pole open",
        "starts with an induced phase",
        "starts dead",
    ],
)
def test_a_voltage_that_is_switched_off_or_lost_is_no_fault(stages):
    assert analysed(*stages, rate=RATE, seconds=1.2).faults == ()


@pytest.mark.parametrize("hz", [24.5, 16.7])
def test_ferroresonance_is_no_earth_fault(hz):
    swinging = 0.2, lambda since: SOUND + 0.8 * np.exp(2j * np.pi * (hz - 50) * since), LOAD
    assert analysed(swinging, rate=RATE).faults == ()


@pytest.mark.parametrize("recovers", [True, False])
def test_a_line_that_rings_in_its_dead_time_adds_no_fault_and_hides_none(recovers):
    again = [(0.9, SOUND, LOAD)] if recovers else [(0.9, *faulted("AG")), (0.96, OFF, OFF)]
    analysis = analysed((0.1, *faulted("AG")), (0.18, ringing, OFF), *again, rate=RATE, seconds=1.2)
    assert phases(analysis) == ["AG"] * (2 - recovers)
    starts = [fault.start_s for fault in analysis.faults]
    assert starts == pytest.approx([0.1, 0.9][: len(starts)], abs=0.01)
