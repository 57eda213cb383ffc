"""Changes that have a fault's levels, and another cause."""

import numpy as np

from pyembedpq.analysis.faults.circuits import DEAD_PU, Circuit, Currents, Voltages
from pyembedpq.analysis.faults.course import Course
from pyembedpq.analysis.faults.frames import CYCLE
from pyembedpq.analysis.faults.scene import Scene
from pyembedpq.analysis.faults.triggers import LEAST_RISE

COMPARABLE = 0.3  # of the largest current's change
_INRUSH_SECOND_HARMONIC = 0.12  # of the change; transformer relays restrain from 0.1 to 0.2
_SETTLED, _SETTLING_FRAMES = 0.3, 6 * CYCLE  # a cycle's change in a fault, over its first step
_REVERSED = 0.25  # a correlation; a third of the frequency gives more
_UNCHANGED = 0.02  # of a load current, or of a sound voltage
_NO_CURRENT = 0.05  # of the load, which a quarter of the voltage would keep far above this


def is_distorted(scene: Scene, circuit: Circuit, inside: range) -> bool:
    """By the second harmonic of a saturated core: a transformer's, or a current transformer's."""
    frames, columns = inside[: 4 * CYCLE], circuit.columns
    change = np.abs(scene.at(frames) - scene.before)[:, columns]
    before = range(scene.before_frame, scene.before_frame + 1)
    second = scene.frames.second_harmonic(columns, frames)
    second -= scene.frames.second_harmonic(columns, before)
    changed = change.max(axis=0) > COMPARABLE * change.max()
    shares = second[:, changed] / np.maximum(change[:, changed], 1e-300)
    return bool(np.median(shares, axis=0).max(initial=0) > _INRUSH_SECOND_HARMONIC)


def is_drifting(scene: Scene, course: Course[Circuit]) -> bool:
    """A power swing, or a line or motor that rings down. A fault steps between steady states.

    A change too short to show a steady state must start from one.
    """
    columns, inside = course.circuit.columns, course.inside[:_SETTLING_FRAMES]
    step = np.abs(scene.at(inside[:2]) - scene.before)[:, columns].max()
    if len(inside) > 2 * CYCLE:
        phasors = scene.at(inside)[:, columns]
    elif scene.before_frame >= CYCLE:
        phasors = scene.frames.phasors[scene.before_frame - CYCLE : scene.before_frame + 1, columns]
    else:
        return False
    return bool(np.abs(phasors[CYCLE:] - phasors[:-CYCLE]).max(axis=1).min() > _SETTLED * step)


def _loaded_lines(scene: Scene) -> list[Currents]:
    lines = [line for line in scene.network.currents if line.complete]
    return [line for line in lines if scene.frames.is_wave(line.columns, scene.before_frame)]


def is_switched_off(scene: Scene, bus: Voltages, early: range) -> bool:
    """What is left of the voltage drives no load, so it is induced or comes from a machine."""
    during = scene.during(early)
    levels = bus.levels(during)[:3]
    if levels.min() < DEAD_PU / 2 or any(
        line.largest(during) > LEAST_RISE * scene.load(line)[0] for line in scene.network.currents
    ):
        return False
    lowest = int(levels.argmin())
    return any(
        abs(line.own(during)[lowest]) < _NO_CURRENT * abs(line.own(scene.before)[lowest])
        for line in _loaded_lines(scene)
    )


def is_open_pole(scene: Scene) -> bool:
    """One phase's load stops and the others' go on, which displaces a coil-earthed neutral."""
    (now,) = scene.at([min(scene.first_full + CYCLE // 2, len(scene.frames) - 1)])
    shares = [np.abs(one.own(now) / one.own(scene.before)) for one in _loaded_lines(scene)]
    return any(one.min() < _NO_CURRENT and np.median(one) > COMPARABLE for one in shares)


def is_blown_fuse(scene: Scene, course: Course[Voltages]) -> bool:
    """Of a voltage transformer: the sag stays, and no load and no other phase notices it."""
    change, bus = scene.during(course.early) - scene.before, course.circuit
    lines = _loaded_lines(scene)
    return (
        course.end is None
        and bool(lines)
        and np.abs(bus.own(change)).min() < _UNCHANGED * bus.unit
        and all(line.largest(change) < _UNCHANGED * line.largest(scene.before) for line in lines)
    )


def is_ferroresonance(scene: Scene, course: Course[Voltages]) -> bool:
    """The neutral swings at half the frequency or so, and reverses from one cycle to the next."""
    phasors = scene.frames.phasors[course.inside.start :][: 3 * CYCLE]
    neutral = course.circuit.phases(phasors).mean(axis=1)
    power = np.vdot(neutral, neutral).real
    return bool(np.vdot(neutral[:-CYCLE], neutral[CYCLE:]).real < -_REVERSED * power)
