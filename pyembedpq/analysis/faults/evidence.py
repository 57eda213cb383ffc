"""Whether a change is a fault, and not a motor start, inrush, a load step or switching.

Each test follows the change in one circuit, and gives its course if that is a fault's.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.analysis.faults.circuits import DEAD_PU, Circuit, Currents, Voltages
from pyembedpq.analysis.faults.course import EARLY, Course
from pyembedpq.analysis.faults.frames import CYCLE
from pyembedpq.analysis.faults.lookalikes import (
    COMPARABLE,
    is_blown_fuse,
    is_distorted,
    is_drifting,
    is_ferroresonance,
    is_open_pole,
    is_switched_off,
)
from pyembedpq.analysis.faults.patterns import is_balanced, sequences
from pyembedpq.analysis.faults.scene import HEALTHY_PU, Scene
from pyembedpq.analysis.faults.triggers import (
    LEAST_DISPLACEMENT_PU,
    LEAST_RISE,
    LEAST_UNBALANCE,
    earlier,
)

# The voltage that is left.
SAG_PU = 0.9
_LASTING_SAG_PU = 0.85  # a load on one phase of a weak supply does not go so low
_DEEP_PU = 0.7  # inrush does not go so low, and a motor that does soon lets it recover
_COLLAPSED_PU = 0.4
_BEYOND_LOAD_RAD = 0.12  # no load turns the voltage by so much, as a resistive fault does
LOST_PU = 0.05
_SLIGHT_DIP_PU, _CLEAR_DIP_PU = 0.995, 0.97
# The current, over the load.
_STRONG, _HEAVY, _OVERLOAD, _BEYOND_MOTOR = 2.0, 2.5, 4.0, 25.0
_BEYOND_LOAD = 500.0  # what flowed before was an open breaker's leakage, or hum
_LEAST_CHANGE, _LEAST_TRIPPED_CHANGE = 0.5, 0.25
STOPPED = 0.15
SAME_CURRENT = 0.5  # sets with this share of the largest change see a fault equally well
# Cycles.
_SHORTEST, _SHORTEST_WITHOUT_SAG = 0.4, 1.4  # anything shorter is a transient or a bad sample
_PROMPT = 15  # high-speed protection has acted by then, and no reclosure has yet come
_NEUTRAL_ALONE = 0.25  # the other sequences' change, over the displacement
_LEVEL_PLATEAU = 0.15  # a disconnected line's voltage dies away faster than this, in two cycles
RINGING = 0.97  # once the arc is out, a coil's ringing keeps less than this each cycle
_RINGING_CYCLES = 4  # a step shows in fewer
_RUNG_DOWN = 0.7  # of the displacement in the fault
_STEADY = 0.5  # of its first excess, a modest fault current keeps more than this
_DEEPENING = 1.2  # of a sag in its first cycle
_RUNNING = 0.08  # of its starting current, less than any motor goes on to take


def is_displacement(change: np.ndarray) -> bool:
    """Whether a change of voltage moves the neutral and leaves the line voltages."""
    zero, *others = np.abs(sequences(change))
    return bool(max(others) < _NEUTRAL_ALONE * zero)


def _is_resistive(scene: Scene, bus: Voltages, early: range) -> bool:
    """A motor lowers the voltage and hardly turns it. A fault through a resistance turns it."""
    turned = np.angle(bus.own(scene.during(early)) / bus.own(scene.before))
    return scene.is_healthy(bus) and bool(np.abs(turned).min() > _BEYOND_LOAD_RAD)


def _is_steady(course: Course[Currents]) -> bool:
    return bool(course.values[-1] > _STEADY * course.values[:EARLY].max())


def _stops(scene: Scene, course: Course[Currents], load: float) -> bool:
    after = scene.frames.phasors[course.after - 1 : course.after + CYCLE, course.circuit.columns]
    return course.cleared and bool(np.abs(after).min(initial=np.inf) < STOPPED * load)


def _leaves_no_load(scene: Scene, course: Course[Currents], change: np.ndarray) -> bool:
    """A motor that runs up fast leaves a running current, which the magnitude alone may hide."""
    (after,) = scene.at([min(course.after + CYCLE, len(scene.frames) - 1)])
    least = min(course.circuit.largest(after - scene.before), course.circuit.largest(after))
    return bool(least < _RUNNING * np.abs(change).max())


def _is_overcurrent_fault(scene: Scene, course: Course[Currents]) -> bool:
    circuit, (load, is_loaded) = course.circuit, scene.load(course.circuit)
    sag = scene.deepest_sag(course.inside)
    left = 1.0 if sag is None else sag
    ratio = 1 + course.values[:EARLY].max() / max(load, 1e-300)
    if not is_loaded and not any(scene.frames.is_wave(circuit.columns, at) for at in course.early):
        return False  # an idle input's noise
    is_loaded = is_loaded and ratio < _BEYOND_LOAD
    change = circuit.own(scene.during(course.early) - scene.before)
    balanced = not circuit.complete or is_balanced(change)
    if course.cycles < (_SHORTEST if left < SAG_PU else _SHORTEST_WITHOUT_SAG):
        return False
    if balanced and is_drifting(scene, course):
        return False
    deep = _COLLAPSED_PU if balanced and course.fades else _DEEP_PU
    if left < deep and ratio >= _STRONG:
        return True
    if not circuit.complete or course.escalates:
        return False
    buses = [bus for bus in scene.network.voltages if bus.complete]
    if is_distorted(scene, circuit, course.inside):
        # A fault may saturate the current transformers, but only inrush distorts the voltage too.
        is_inrush = bool(buses) and all(is_distorted(scene, bus, course.inside) for bus in buses)
        if is_inrush or not (course.cleared and is_loaded and ratio >= _HEAVY):
            return False
    if course.cleared:
        if left < SAG_PU:
            return True
        if not is_loaded:  # a sound line, switched in and out, gives a balanced current too
            is_felt = not balanced if sag is None else sag < _SLIGHT_DIP_PU
            return ratio >= _OVERLOAD and course.cycles < _PROMPT and is_felt
        if not (_is_steady(course) or ratio >= _OVERLOAD):
            return False
        stops = _stops(scene, course, load)
        if balanced:
            is_large = ratio >= (1 + _LEAST_CHANGE if stops else _HEAVY)
            return is_large and _leaves_no_load(scene, course, change)
        is_felt = stops or ratio >= _HEAVY or (sag or 0) < _SLIGHT_DIP_PU
        return is_felt and ratio >= 1 + (_LEAST_TRIPPED_CHANGE if stops else _LEAST_CHANGE)
    if balanced and course.fades:
        return False
    if balanced and sag is None:
        # From an open line's charging current to its load, the current turns by a right angle.
        is_like_load = np.vdot(circuit.own(scene.before), change).real > 0
        return course.cut_short and is_loaded and is_like_load and ratio >= _BEYOND_MOTOR
    if balanced:
        return ratio >= _OVERLOAD and any(_is_resistive(scene, bus, course.early) for bus in buses)
    if left < SAG_PU and ratio >= _STRONG:
        return course.end is None or course.cycles < _PROMPT
    if course.fades and sag is not None:  # a motor, whose current a saturated core has unbalanced
        return False
    least = _OVERLOAD if course.cut_short else _BEYOND_MOTOR if sag is None else np.inf
    return is_loaded and course.end is None and ratio >= least and (sag or 0) < _CLEAR_DIP_PU


def _overcurrent(scene: Scene, circuit: Currents, early: np.ndarray) -> Course[Currents] | None:
    load, _ = scene.load(circuit)
    excess = np.abs(early[:, circuit.columns]).max(axis=0) - load
    risen = np.array(circuit.columns)[excess >= COMPARABLE * excess.max()]
    course = scene.follow(circuit, lambda phasors: np.abs(phasors[:, risen]).max(axis=1) - load)
    return course if course and _is_overcurrent_fault(scene, course) else None


def _unbalance(scene: Scene, circuit: Currents) -> Course[Currents] | None:
    """Where the fault's current opposes the load's, no phase need rise."""
    if not circuit.complete:
        return None
    (load, is_loaded), base = scene.load(circuit), circuit.unbalanced(scene.before)

    def severity(phasors: np.ndarray) -> np.ndarray:
        is_closed = np.abs(phasors[:, circuit.columns]).min(axis=1) > STOPPED / 3 * load
        return np.asarray((circuit.unbalanced(phasors) - base) * is_closed)

    was_closed = np.abs(scene.before[circuit.columns]).min() > STOPPED * load
    course = scene.follow(circuit, severity) if is_loaded and was_closed else None
    if not course or not course.cleared or course.escalates or not _is_steady(course):
        return None
    change = circuit.own(scene.during(course.early) - scene.before)
    is_fault = (
        course.cycles >= _SHORTEST_WITHOUT_SAG
        and course.values[:EARLY].min() > LEAST_UNBALANCE * load
        and np.abs(change).max() >= _LEAST_CHANGE * load
        and not is_balanced(change)
        and (scene.deepest_sag(course.inside) or 1) < (1 + _CLEAR_DIP_PU) / 2
        and not is_distorted(scene, circuit, course.inside)
    )
    return course if is_fault else None


def _follow_sag(scene: Scene, circuit: Voltages) -> Course[Voltages] | None:
    """It is over when the voltage is back, or when the sagging phases are switched off."""
    first = circuit.levels(scene.frames.phasors[scene.first_full])
    normal = 1.0 if scene.was_dead(circuit) else circuit.levels(scene.before)
    if not (first / normal).min() < (1 + SAG_PU) / 2 or not first.max() > LOST_PU:
        return None
    lowest = int(first[:3].argmin())

    def severity(phasors: np.ndarray) -> np.ndarray:
        levels = circuit.levels(phasors)
        is_off = levels.max(axis=1) < min(DEAD_PU, _COLLAPSED_PU * first.max())
        if first[lowest] > DEAD_PU:
            is_off |= levels[:, lowest] < min(DEAD_PU, _COLLAPSED_PU * first[lowest])
        # Between the phases, since a neutral may ring on after the fault.
        return np.asarray((normal - levels)[:, -3:].max(axis=1) * ~is_off)

    return scene.follow(circuit, severity)


def _sag(scene: Scene, circuit: Voltages) -> Course[Voltages] | None:
    is_reclosed = scene.normal is not None and scene.was_dead(circuit)
    course = _follow_sag(scene, circuit) if scene.is_healthy(circuit) or is_reclosed else None
    if not course or course.cycles < _SHORTEST:
        return None
    left, during = scene.sag(circuit, course.inside), scene.during(course.early)
    change = scene.voltage_change(circuit, during)
    if not left < SAG_PU or is_displacement(change) or is_drifting(scene, course):
        return None
    if is_switched_off(scene, circuit, course.early) or is_blown_fuse(scene, course):
        return None
    last = scene.frames.phasors[min(course.after, len(scene.frames) - 1)]
    is_back = course.end is not None and circuit.levels(last).min() > _DEEP_PU
    lowest = circuit.levels(scene.at(course.early)).min(axis=1)
    is_level = len(lowest) > 2 and np.ptp(lowest) < _LEVEL_PLATEAU * lowest.max() + LOST_PU / 2
    if not (is_back or is_level):
        return None
    if is_reclosed:
        was_open = circuit.levels(scene.before)[:3] < DEAD_PU
        is_energised = (circuit.levels(during)[:3][was_open] > DEAD_PU).any()
        is_fault = is_energised and left < HEALTHY_PU and course.cleared and not is_back
        return course if is_fault else None
    if is_balanced(change):
        # Motors hold the voltage up at first, and slow its recovery. A start is deepest at once.
        deepens = course.values.max() > _DEEPENING * course.values[:CYCLE].max()
        deep = _COLLAPSED_PU if course.fades and not deepens else _DEEP_PU
        is_held = not course.fades and _is_resistive(scene, circuit, course.early)
        is_fault = left < deep or is_held or (course.cleared and not course.escalates)
    elif np.sort(np.abs(change))[1] < 1 - _CLEAR_DIP_PU and left < 2 * LOST_PU:
        is_fault = course.end is not None and course.cycles < _PROMPT  # else a pole or fuse is open
    elif left < _DEEP_PU or course.cleared:
        is_fault = left < _DEEP_PU or not course.escalates
    else:
        is_steady = course.end is None and not course.fades
        is_fault = is_steady and left < (SAG_PU if course.cut_short else _LASTING_SAG_PU)
        is_fault = is_fault and not is_distorted(scene, circuit, course.inside)
    return course if is_fault else None


def displacement(scene: Scene, circuit: Voltages) -> Course[Voltages] | None:
    """An earth fault where the neutral is isolated, or earthed through a coil or a resistor."""
    base = circuit.displacement(scene.before)

    def severity(phasors: np.ndarray) -> np.ndarray:
        values = circuit.displacement(phasors)
        sinks = values < RINGING * earlier(values, CYCLE)
        rings = np.all([earlier(sinks, cycle * CYCLE) for cycle in range(_RINGING_CYCLES)], axis=0)
        rings &= values < _RUNG_DOWN * np.maximum.accumulate(values)
        return np.asarray((values - base) * ~rings)

    course = scene.follow(circuit, severity)
    if not course or course.cycles < _SHORTEST_WITHOUT_SAG:
        return None
    if is_ferroresonance(scene, course) or is_open_pole(scene):
        return None
    (displaced,) = np.nonzero(course.values + base > LEAST_DISPLACEMENT_PU)
    if not len(displaced) or course.values.max() < LEAST_DISPLACEMENT_PU / 2:
        return None
    levels = np.abs(sequences(circuit.phases(scene.frames.phasors[course.inside[displaced[0]]])))
    lesser, greater = sorted(levels[1:])
    is_fault = greater > HEALTHY_PU * circuit.unit and lesser < _NEUTRAL_ALONE * levels[0]
    return course if is_fault else None


def _courses(scene: Scene) -> Iterator[Sequence[Course[Circuit] | None]]:
    """The surest kind of evidence first, and within it the circuit that changes most."""
    first = max(scene.first_full - CYCLE // 2, 0)
    early = np.nan_to_num(scene.frames.phasors[first : first + EARLY + CYCLE // 2])
    rising = []
    for circuit in scene.network.currents:
        load, most = scene.load(circuit)[0], circuit.largest(early).max()
        if most > LEAST_RISE * load:
            rising.append(((most - load) * circuit.amperes, most >= _STRONG * load, circuit))
    largest = max((rise for rise, *_ in rising), default=0.0)
    rising = [entry for entry in rising if entry[0] > COMPARABLE * largest]
    rising.sort(key=lambda entry: -min(entry[0], SAME_CURRENT * largest))
    yield [_overcurrent(scene, circuit, early) for _, is_strong, circuit in rising if is_strong]
    voltages = [circuit for circuit in scene.network.voltages if circuit.complete]
    voltages.sort(key=lambda circuit: np.nan_to_num(circuit.levels(early[CYCLE:]).min(initial=1)))
    yield from ([_sag(scene, circuit)] for circuit in voltages)
    yield [_overcurrent(scene, circuit, early) for _, is_strong, circuit in rising if not is_strong]
    yield from ([_unbalance(scene, one)] for one in scene.network.currents if one.sees_earth)


def short_circuit_course(scene: Scene) -> Course[Circuit] | None:
    """One that ends is preferred, as a healthy line may take over a tripped one's load."""
    for courses in _courses(scene):
        if found := [course for course in courses if course]:
            return min(found, key=lambda course: course.end is None)
    return None


def course_from_start(scene: Scene, bus: Voltages) -> Course[Voltages] | None:
    """Of a sag that the record starts in. `scene.before` is the sound state that comes after it."""
    course = _sag(scene, bus)
    if not course or not course.cleared:
        return None
    during = scene.during(course.early)
    is_fed = any(
        line.largest(during) > _STRONG * line.largest(scene.before)
        and scene.frames.is_wave(line.columns, scene.first_full)
        for line in scene.network.currents
    )
    # A phase that is nearly dead and takes no current is one that has yet to be switched in.
    return course if is_fed or bus.levels(during).min() > DEAD_PU else None
