"""Faults in made-up records, whose phases, levels and times are known."""

import json
import tracemalloc

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.io import Block, Channel
from tests.analysis.faults.records import (
    LOAD,
    OFF,
    SOUND,
    TYPES,
    analysed,
    faulted,
    named,
    phases,
    waves,
)

RATE = 3200
SYSTEMS = [(1000, 50.0), (960, 60.0), (3200, 49.7), (7680, 60.2), (600, 50.1)]


@pytest.mark.parametrize("take", ["UI", "U", "I"])
@pytest.mark.parametrize("number", range(len(TYPES)))
@pytest.mark.slow
def test_each_type_gets_its_phases_levels_and_times(number, take):
    kind, (rate, hz) = TYPES[number], SYSTEMS[(number + len(take)) % len(SYSTEMS)]
    start = 0.05 + 0.0173 * number
    end = start + 0.045 + 0.013 * number
    volts, amps = faulted(kind, line=0.01 + 0.01j * (1 + number))
    stages = (start, volts, amps), (end, SOUND, OFF)
    (fault,) = analysed(*stages, take=take, rate=rate, hz=hz, angle_deg=37 * number).faults
    assert fault.phases == kind
    assert (fault.start_s, fault.end_s) == pytest.approx((start, end), abs=0.004)
    assert fault.residual_pu == (pytest.approx(abs(volts), abs=0.015) if "U" in take else None)
    if "I" in take:
        assert fault.opened_s == pytest.approx(end, abs=0.004)
        assert fault.load_rms == pytest.approx([2, 2, 2], rel=0.02)
        assert fault.current_rms == pytest.approx(2 * abs(amps), rel=0.02)
    else:
        assert (fault.opened_s, fault.currents, fault.load_rms) == (None, None, None)


@pytest.mark.parametrize(("kind", "rate", "hz", "times"), [("A", 1000, 50, 5), ("C", 3840, 60, 3)])
def test_a_fault_that_only_the_current_shows(kind, rate, hz, times):
    at = np.array([p == kind for p in "ABC"])
    volts, amps = SOUND * np.where(at, 0.97, 1), LOAD * np.where(at, times, 1)
    analysis = analysed((0.213, volts, amps), (0.35, SOUND, OFF), rate=rate, hz=hz)
    assert phases(analysis) == [f"{kind}G"]
    assert [event for one in analysis.sets for event in one.events] == []


@pytest.mark.parametrize(("hz", "times", "start"), [(50, 30, 0.1), (60, 12, 0.047), (60, 80, 0.31)])
@pytest.mark.parametrize("end", [0.45, None])
def test_a_heavy_fault_leaves_currents_live_at_their_load(hz, times, start, end):
    stages = [(start, SOUND, LOAD * (1, 1, times))] + ([(end, SOUND, OFF)] if end else [])
    analysis = analysed(*stages, take="I", hz=hz)
    assert [c.reference_rms for c in analysis.channels] == pytest.approx([2, 2, 2], rel=0.03)
    assert (analysis.quantity, analysis.events, phases(analysis)) == ("current", (), ["CG"])
    assert analysis.faults[0].end_s == pytest.approx(end, abs=0.003)


@pytest.mark.parametrize("take", ["UI", "U", "I"])
@pytest.mark.parametrize("single_pole", [True, False])
@pytest.mark.parametrize("recovers", [True, False])
@pytest.mark.slow
def test_a_reclosure_is_a_second_fault_only_if_the_fault_is_still_there(
    take, single_pole, recovers
):
    closed = np.array([1, 0, 1]) * single_pole
    fault, dead = faulted("BG"), (SOUND * closed, LOAD * closed)
    again = [(0.6, SOUND, LOAD)] if recovers else [(0.6, *fault), (0.67, OFF, OFF)]
    analysis = analysed((0.1, *fault), (0.18, *dead), *again, take=take, seconds=1)
    assert phases(analysis) == ["BG"] * (2 - recovers)
    times = [(one.start_s, one.end_s) for one in analysis.faults]
    np.testing.assert_allclose(times, [(0.1, 0.18), (0.6, 0.67)][: len(times)], atol=0.004)


@pytest.mark.parametrize("take", ["UI", "U", "I"])
@pytest.mark.parametrize(("first", "then"), [("AG", "ABG"), ("BC", "ABC"), ("CG", "ABC")])
@pytest.mark.slow
def test_an_evolving_fault_is_one_fault_with_all_its_phases(first, then, take):
    stages = (0.1, *faulted(first)), (0.17, *faulted(then)), (0.26, SOUND, LOAD)
    (fault,) = analysed(*stages, take=take).faults
    assert (fault.phases, fault.opened_s) == (then, None)
    assert (fault.start_s, fault.end_s) == pytest.approx((0.1, 0.26), abs=0.004)


@pytest.mark.parametrize(("take", "kind"), [("UI", "BC"), ("U", "AB")])
def test_a_fault_between_phases_that_reaches_earth_later(take, kind):
    stages = (0.1, *faulted(kind)), (0.18, *faulted(f"{kind}G")), (0.3, SOUND, LOAD)
    assert phases(analysed(*stages, take=take)) == [f"{kind}G"]


@pytest.mark.parametrize(
    ("kind", "start", "take", "hz"),
    [
        ("AG", 0, "UI", 50),
        ("BC", 0.006, "UI", 50.2),
        ("ABC", 0.004, "UI", 60),
        ("CG", 0, "U", 59.8),
    ],
)
def test_a_fault_that_is_on_in_the_first_cycle(kind, start, take, hz):
    volts, amps = faulted(kind)
    (fault,) = analysed((start, volts, amps), (0.12, SOUND, OFF), take=take, hz=hz).faults
    assert (fault.phases, fault.start_s, fault.load_rms) == (kind, 0, None)
    assert fault.end_s == pytest.approx(0.12, abs=0.004)
    assert fault.residual_pu == pytest.approx(abs(volts), abs=0.015)
    assert fault.current_rms == (pytest.approx(2 * abs(amps), rel=0.02) if "I" in take else None)
    assert fault.opened_s == (pytest.approx(0.12, abs=0.004) if "I" in take else None)


def test_a_dead_line_that_is_closed_on_to_a_fault_has_its_depth_from_the_sound_phases():
    volts, amps = faulted("BG")
    (fault,) = analysed((0, OFF, OFF), (0.2, volts, amps), (0.28, OFF, OFF)).faults
    assert fault.phases == "BG"
    assert fault.residual_pu == pytest.approx((1, abs(volts[1] / volts[2]), 1), abs=0.01)


@pytest.mark.parametrize(
    ("name", "line_volts", "gain"), [("3U0", 100, 3**0.5), ("3U0", 2e4, 3), ("Uo", 1e4, 1)]
)
@pytest.mark.parametrize("kind", ["BG", "AC", "ACG"])
def test_a_residual_voltage_shows_the_earth_that_line_voltages_hide(name, line_volts, gain, kind):
    between = faulted("AC")[0]
    volts = {"BG": SOUND - SOUND[1], "AC": between, "ACG": between + SOUND[1] / 2}[kind]
    a, b, c = waves([(0, SOUND), (0.1, volts), (0.3, SOUND)]).T * line_volts / 3**0.5
    columns = {name: gain * (a + b + c) / 3, "U12": a - b, "U23": b - c, "U31": c - a}
    analysis = pq.analyze(columns, RATE)
    (fault,) = analysis.faults
    assert (fault.phases, len(analysis.sets), analysis.warnings) == (kind, 1, ())
    assert (fault.start_s, fault.end_s) == pytest.approx((0.1, 0.3), abs=0.01)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("turn_deg", [0, -50, 35])
def test_an_earth_fault_that_only_displaces_the_neutral(place, turn_deg):
    turn = np.radians(turn_deg)
    neutral = -SOUND[place] * np.cos(turn) * np.exp(1j * turn)

    def ringing(since):
        return SOUND + neutral * np.exp((-12 + 15j) * since)

    samples = waves([(0, SOUND), (0.1, SOUND + neutral), (0.3, ringing)], seconds=1)
    (fault,) = pq.analyze(named(samples, "UA UB UC"), RATE).faults
    assert fault.phases == "ABC"[place] + "G"
    assert (fault.start_s, fault.end_s) == pytest.approx((0.1, 0.3), abs=0.02)


def test_a_slight_displacement_that_two_phases_could_cause_has_no_phase():
    neutral = -0.3 * np.exp(-1j * np.radians(62))
    assert phases(analysed((0.1, SOUND + neutral, LOAD), (0.3, SOUND, LOAD))) == [None]


def test_an_earth_fault_that_takes_in_a_second_phase():
    volts, amps = faulted("AC")
    stages = (0.1, SOUND - 1, LOAD), (0.3, volts + SOUND[1] / 2, amps), (0.4, SOUND, OFF)
    (fault,) = analysed(*stages).faults
    assert (fault.phases, fault.current_rms) == ("ACG", pytest.approx(2 * abs(amps), rel=0.02))
    assert (fault.start_s, fault.end_s, fault.opened_s) == pytest.approx((0.1, 0.4, 0.4), abs=0.01)


@pytest.mark.parametrize("names", ["Uab Ubc Uca", "Uab Ubc", "Uab Ucb"])
@pytest.mark.parametrize("kind", ["AG", "CG", "AB", "BC", "AC", "ABC"])
@pytest.mark.slow
def test_line_voltages_give_the_phases(names, kind):
    samples = waves([(0, SOUND), (0.1, faulted(kind)[0]), (0.2, SOUND)])
    wave = dict(zip("abc", samples.T, strict=True))
    columns = {name: wave[name[1]] - wave[name[2]] for name in names.split()}
    assert phases(pq.analyze(columns, RATE)) == [kind]


@pytest.mark.parametrize("kind", ["AG", "BC", "ABG"])
@pytest.mark.parametrize("wiring", ["reversed voltage", "reversed current", "ACB"])
def test_wiring_does_not_change_the_phases(kind, wiring):
    stages = [
        (0, np.r_[SOUND, LOAD]),
        (0.3, np.concatenate(faulted(kind))),
        (0.4, np.r_[SOUND, LOAD]),
    ]
    signs = {"reversed voltage": [1, -1, 1, 1, 1, 1], "reversed current": [1, 1, 1, -1, 1, 1]}
    stages = [(t, p * signs[wiring] if wiring in signs else p.conj()) for t, p in stages]
    analysis = pq.analyze(named(waves(stages)), RATE)
    assert phases(analysis) == [kind]
    warned = [text.split()[0] for text in analysis.warnings if "in reverse" in text]
    assert warned == {"reversed voltage": ["UB"], "reversed current": ["IA"], "ACB": []}[wiring]


@pytest.mark.parametrize(
    ("kind", "wiring"),
    [
        ("BG", np.eye(3)[[0, 2, 1]]),
        ("BC", np.diag([1, 0, 1])),
        ("ABC", np.diag([1, 0, 1])),
        ("AG", np.eye(3) - np.eye(3)[[1, 2, 0]]),
    ],
    ids=["swapped", "one dead", "one dead of three", "delta"],
)
def test_miswired_currents_give_way_to_a_clear_sag(kind, wiring):
    stages = (0, SOUND, LOAD), (0.2, *faulted(kind)), (0.3, SOUND, LOAD)
    assert phases(analysed(*((t, volts, wiring @ amps) for t, volts, amps in stages))) == [kind]


def test_a_three_phase_fault_among_motors_that_soften_its_edges():
    falling = 0.2, lambda since: SOUND * (0.4 + 0.3 * np.exp(-since / 0.06)), LOAD
    rising = 0.32, lambda since: SOUND * (1 - 0.15 * np.exp(-since / 0.1)), LOAD
    assert phases(analysed(falling, rising, take="U")) == ["ABC"]


def test_one_fault_is_given_once_with_the_feeder_that_carries_it():
    volts, amps = faulted("BC")
    stages = [
        (0, np.r_[SOUND, SOUND, LOAD, 3 * LOAD, LOAD]),
        (0.1, np.r_[(SOUND + volts) / 2, volts, LOAD * volts / SOUND, amps + 2 * LOAD, amps]),
        (0.2, np.r_[SOUND, SOUND, LOAD, 2 * LOAD, OFF]),
    ]
    names = " ".join(
        f"{set_[0]}{p}_{set_[1]}" for set_ in ["U1", "U2", "I1", "I2", "I3"] for p in "abc"
    )
    (fault,) = pq.analyze(named(waves(stages), names), RATE).faults
    assert (fault.phases, fault.voltages[0], fault.currents[0]) == ("BC", "Ua_2", "Ia_3")


@pytest.mark.parametrize(
    "stages",
    [
        [(0.2, OFF, OFF)],
        [(0.2, SOUND, OFF), (0.4, SOUND, LOAD)],
        [(0.2, OFF, OFF), (0.4, SOUND, LOAD)],
        [(0.2, SOUND * (0, 1, 1), LOAD)],
        [(0.2, SOUND * (1, 0.03, 1), LOAD * (1, 0, 1))],
        [(0.2, 0.94 * SOUND, 4 * LOAD)],
        [(0.2, SOUND * (0.98, 1, 1), LOAD * (3, 1, 1))],
        [(0.1, 0.82 * SOUND, LOAD - 6j * SOUND), (0.4, 0.97 * SOUND, 2 * LOAD)],
        [(0.2, 1.2 * SOUND, 1.2 * LOAD), (0.3, SOUND, LOAD)],
    ],
    ids=[
        "outage",
        "off and on",
        "interruption",
        "fuse",
        "open pole",
        "load",
        "one load",
        "motor",
        "swell",
    ],
)
@pytest.mark.parametrize("take", ["UI", "U", "I"])
@pytest.mark.slow
def test_what_is_no_fault_gives_none(stages, take):
    assert analysed(*stages, take=take).faults == ()


@pytest.mark.parametrize("value", [np.nan, 9.9e37, 40.0, -3.0])
def test_bad_samples_make_no_fault_and_hide_none(value):
    samples = waves(
        [(0, np.r_[SOUND, LOAD]), (0.3, np.concatenate(faulted("AB"))), (0.45, np.r_[SOUND, LOAD])]
    )
    samples[400, 0] = samples[700, 4] = value
    assert phases(pq.analyze(named(samples), RATE)) == ["AB"]


def stream(samples, repeats):
    channels = tuple(Channel(f"U{p}", "V", "voltage", p) for p in "ABC")
    blocks = (Block(k * len(samples), samples) for k in range(repeats))
    return pq.Recording(None, 800, None, channels, 50, None, (), lambda: blocks)


@pytest.mark.slow
def test_faults_are_found_across_the_scans_of_a_long_stream_in_bounded_memory():
    volts = faulted("AG")[0]
    stages = [(0, SOUND), (1, volts), (1.1, SOUND), (3, SOUND - SOUND[2]), (15, SOUND)]
    samples, peaks = waves(stages, 800, seconds=17), []
    for repeats in (30, 60):
        tracemalloc.start()
        faults = pq.analyze(stream(samples, repeats)).faults
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert [fault.phases for fault in faults] == ["AG", "CG"] * 60
    times = [(fault.start_s % 17, fault.end_s % 17) for fault in faults]
    np.testing.assert_allclose(times, [(1, 1.1), (3, 15)] * 60, atol=0.006)
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(("hz", "depth", "place"), [(50, 0.8, 0), (60, 0.4, 2)])
@pytest.mark.parametrize("is_over", [True, False])
def test_a_sag_that_ends_in_missing_samples_has_no_duration(hz, depth, place, is_over):
    sagged = SOUND * np.where(np.arange(3) == place, depth, 1)
    samples = waves(
        [(0, SOUND), (0.3, sagged), (0.8 if is_over else 1.2, SOUND)], hz=hz, seconds=1.5
    )
    samples[round(0.5 * RATE) : RATE] = np.nan
    analysis = pq.analyze(named(samples, "UA UB UC"), RATE)
    (sag,) = analysis.events
    assert sag.duration_s == (None if is_over else pytest.approx(0.9, abs=0.025))
    assert analysis.faults[0].end_s is None
    json.dumps(analysis.to_dict(), allow_nan=False)


V, ROOT = 0.5 * np.exp(-0.2j), 3**0.5
SAGS = {  # phase A, and the real and imaginary parts of B (Bollen 2000)
    "A": (V, -V / 2, -V * ROOT / 2),
    "B": (V, -1 / 2, -ROOT / 2),
    "C": (1, -1 / 2, -V * ROOT / 2),
    "D": (V, -V / 2, -ROOT / 2),
    "E": (1, -V / 2, -V * ROOT / 2),
    "F": (V, -V / 2, -(2 + V) / 2 / ROOT),
    "G": ((2 + V) / 3, -(2 + V) / 6, -V * ROOT / 2),
    None: (0.3, -0.2 + 0.4j, -0.1 - 0.5j),
}


@pytest.mark.parametrize("shift", range(3))
@pytest.mark.parametrize("letter", SAGS)
@pytest.mark.slow
def test_a_sag_gets_its_type(letter, shift):
    first, real, imaginary = SAGS[letter]
    volts = np.roll([first, real + 1j * imaginary, real - 1j * imaginary], shift) * SOUND[shift]
    analysis = analysed(
        (0.2, volts, LOAD), (0.3, SOUND, LOAD), take="U", hz=50 + 5 * shift * (shift - 1)
    )
    assert [event.sag_type for event in analysis.events if event.type == "sag"] == [letter]


@pytest.mark.parametrize(("buses", "bus", "depth", "hz"), [(2, 1, 0.4, 50), (4, 3, 0.7, 60)])
def test_a_sag_of_any_bus_is_found(buses, bus, depth, hz):
    sound = np.tile(SOUND, buses)
    sagged = sound * np.repeat(np.where(np.arange(buses) == bus, depth, 1), 3)
    samples = waves([(0, sound), (0.25, sagged), (0.45, sound)], hz=hz)
    names = " ".join(f"U{p}_G{n}" for n in range(buses) for p in "ABC")
    document = pq.analyze(named(samples, names), RATE).to_dict()
    assert [len(one["events"]) for one in document["sets"]] == [n == bus for n in range(buses)]
    (sag,) = document["sets"][bus]["events"]
    assert (sag["start_s"], sag["extreme_pu"]) == pytest.approx((0.26, depth), abs=0.015)
    assert (document["events"], sag["channels"][0]) == ([], f"UA_G{bus}")


@pytest.mark.parametrize("left", [(0.45, 0.62, 0.7), (0.3, 0.2, 0.5)])
def test_three_phases_through_unequal_arcs_are_still_three(left):
    assert phases(analysed((0.2, SOUND * left, LOAD), (0.3, SOUND, LOAD), take="U")) == ["ABC"]


def wild_record(seed):
    """Any jumps, holes and sets of channels."""
    random = np.random.default_rng(seed)
    seconds, normal = random.uniform(0.03, 0.7), np.r_[SOUND, LOAD]
    levels = [0, 0.3, 0.8, 1, 1, 1, 1.7, 20]
    stages = [(0, normal)] + [
        (start, normal * random.choice(levels, 6) * np.exp(1j * random.normal(0, 0.3, 6)))
        for start in np.sort(random.uniform(0, seconds, random.integers(1, 8)))
    ]
    samples = waves(stages, 1000, seconds=seconds)
    for first in random.integers(0, len(samples), random.integers(3)):
        samples[first : first + random.integers(1, 90), random.random(6) < 0.5] = np.nan
    columns = named(samples)
    return {name: wave for name, wave in columns.items() if name == "UA" or random.random() < 0.85}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_any_record_gives_faults_in_order_and_strict_json():
    found = 0
    for seed in range(25):
        analysis = pq.analyze(wild_record(seed), 1000)
        json.dumps(analysis.to_dict(), allow_nan=False)
        assert all(f.end_s is None or f.start_s < f.end_s for f in analysis.faults)
        found += len(analysis.faults)
    assert found > 5


@pytest.mark.parametrize(("left", "found"), [(0.4, [None]), (0.95, [])])
def test_one_voltage_and_its_current_give_only_a_deep_fault_and_no_phases(left, found):
    samples = waves([(0, [1, 1]), (0.2, [left, 9]), (0.3, [1, 1])])
    assert phases(pq.analyze(named(samples, "U I"), RATE)) == found
