"""The search for faults and sag types, as a consumer of the pass.

It holds a few seconds of all the channels at 16 samples a cycle. A trigger is examined once the
two seconds after it are there.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyembedpq.analysis.faults import evidence, patterns, triggers
from pyembedpq.analysis.faults.circuits import DEAD_PU, Circuit, Voltages
from pyembedpq.analysis.faults.course import Course
from pyembedpq.analysis.faults.finding import OPENING_FRAMES, Finding
from pyembedpq.analysis.faults.frames import CYCLE, HOP, SAMPLES, Frames, Resampler, frame_hz
from pyembedpq.analysis.faults.result import Fault
from pyembedpq.analysis.faults.scene import HORIZON_S, Network, Scene
from pyembedpq.analysis.single_pass import Consumer
from pyembedpq.io.recording import Block, Recording

_BLOCK_CELLS = 1 << 16  # so that the running sums stay in the cache
_SCAN_CELLS = 1 << 17  # gathered before a scan, so that the time in Python does not count
_LOOK_BACK = 30 * CYCLE  # a displacement may take so long to build up, or to ring down
_SETTLING = 2 * CYCLE + 1  # frames after a trigger until there is a steady one to compare with
_RECLOSURE_S = 180.0  # the longest dead time
_RESTRIKE_CYCLES = 10  # an earth fault that returns so soon is the same, intermittent fault
_BUILD_UP_START = 0.1  # of the displacement at the trigger
_STEADY_SAG = 0.2  # the most that a sag with a type changes in half a cycle, over its depth


class SagType(NamedTuple):
    onset_s: float
    letter: str


class Findings(NamedTuple):
    """The sags' types go by the first column of their set."""

    faults: tuple[Fault, ...]
    sag_types: dict[int, list[SagType]]


class FaultFinder(Consumer[Findings]):
    """`hz` is the frequency at the start. The rows before `start_row` hold a start-up."""

    def __init__(
        self, network: Network, recording: Recording, hz: float, start_row: int = 0
    ) -> None:
        self._network, self._rate, self._hz = network, recording.rate, frame_hz(recording.rate, hz)
        self._channels = len(recording.channels)
        self.block_rows = max(_BLOCK_CELLS // self._channels, 1)
        self._reach = round(HORIZON_S * hz * CYCLE) + OPENING_FRAMES + 2 * _SETTLING
        self._scan_samples = max(_SCAN_CELLS // self._channels, 3 * HOP * self._reach)
        self._faults: list[Fault] = []
        self._sag_types: dict[int, list[SagType]] = {}
        self._normal: tuple[float, np.ndarray] | None = None
        self._last_earth_fault: int | None = None
        self._earthed_until_s, self._is_last = -np.inf, False
        self._start(0)
        self._is_at_start = start_row < self._rate / hz  # a fault may have passed for a start-up
        if start_row:
            self._next = round(start_row / self._resampler.width / HOP) + triggers.LAG
        # One voltage alone cannot tell a fault from any other sag.
        self.done = not network.currents and not any(one.complete for one in network.voltages)

    def _start(self, row: int) -> None:
        self._resampler = Resampler(self._rate / self._hz, self._channels)
        self._origin_s = (row - 0.5) / self._rate  # a sample stands for the time either side of it
        self._parts: list[np.ndarray] = []
        self._held = self._cycles_dropped = self._next = 0
        self._lasting: list[tuple[Finding, int]] = []  # each with the frame it has been watched to

    def take(self, block: Block) -> None:
        self._parts.append(self._resampler.process(block.samples))
        self._held += len(self._parts[-1])
        if self._held >= self._scan_samples:
            self._scan(is_last=False)

    def gap(self, first: int, rows: int) -> None:
        self._scan(is_last=True)
        self._is_at_start = False
        self._start(first + rows)

    def finish(self, recording: Recording) -> Findings:
        self._scan(is_last=True)
        return Findings(self.faults(), self._sag_types)

    def faults(self) -> tuple[Fault, ...]:
        """Those that are over; all, once it has finished."""
        return tuple(sorted(self._faults, key=lambda fault: fault.start_s))

    def _scan(self, is_last: bool) -> None:
        if self._held < 2 * SAMPLES:
            return
        samples = np.concatenate(self._parts)
        frames = Frames(samples, self._origin_s + self._cycles_dropped / self._hz, self._hz)
        stop = len(frames) - (CYCLE if is_last else self._reach)
        lasting, self._lasting, self._is_last = self._lasting, [], is_last
        with np.errstate(all="ignore"):  # missing samples are NaN, which passes no test
            for finding, first in lasting:
                self._watch(frames, finding, first)
            self._search(frames, stop)
        cycles = max(stop - _LOOK_BACK, 0) // CYCLE
        self._parts = [samples[cycles * SAMPLES :].copy()]
        self._held = len(self._parts[0])
        self._cycles_dropped += cycles
        self._next = max(self._next, stop) - cycles * CYCLE
        self._lasting = [(one, frame - cycles * CYCLE) for one, frame in self._lasting]

    def _search(self, frames: Frames, stop: int) -> None:
        circuits = self._network.circuits
        for circuit in circuits:
            circuit.learn_wiring(frames.phasors)
        if self._is_at_start:
            self._is_at_start = False
            self._examine_start(frames)
        changes = np.array([triggers.changes(circuit, frames.phasors) for circuit in circuits])
        found = np.flatnonzero(changes.any(axis=0))
        for frame in found[found < stop].tolist():
            if frame >= self._next:
                # The last is a current if any changes, and a current shows the onset best.
                changed = [circuits[at] for at in np.flatnonzero(changes[:, frame])]
                later = found[(found > frame) & (found < frame + self._reach)].tolist()
                self._next = self._examine(frames, frame, changed[-1], later)

    def _examine_start(self, frames: Frames) -> None:
        """A fault that is on in the first cycle is compared with the sound state that follows."""
        for bus in self._network.voltages:
            sound = triggers.recovery(bus, frames.phasors[: self._reach])
            if sound is None or not frames.is_wave(bus.columns, CYCLE):
                continue
            scene = Scene(frames, self._network, sound, SAMPLES, None)
            if course := evidence.course_from_start(scene, bus):
                fault = Finding(scene, course, (), is_displacement=False).fault()
                self._faults.append(fault.with_unseen_start())
                self._next = course.after + triggers.LAG
                return

    def _watch(self, frames: Frames, finding: Finding, first: int) -> None:
        """Follow a fault that has outlasted the horizon, as far as these frames go."""
        stop = len(frames) - (0 if self._is_last else OPENING_FRAMES)
        if finding.watch(frames, max(first - _LOOK_BACK, 0), stop) or self._is_last:
            self._add(finding)
        else:
            self._lasting.append((finding, stop))
        if finding.is_displacement:
            self._earthed_until_s = finding.end_s or frames.time_s(HOP * stop)

    def _scene(self, frames: Frames, before: int, onset: int) -> Scene:
        is_recent = self._normal and frames.time_s(onset) - self._normal[0] < _RECLOSURE_S
        normal = self._normal[1] if self._normal and is_recent else None
        return Scene(frames, self._network, before, onset, normal)

    def _examine(self, frames: Frames, frame: int, changed: Circuit, later: Sequence[int]) -> int:
        """Returns the frame from which the search goes on."""
        before = max(frame - triggers.LAG, 0)
        scene = self._scene(frames, before, frames.onset(changed.inputs, before))
        for bus in self._network.voltages:
            self._note_sag_type(scene, bus)
        is_earthed = frames.time_s(scene.onset) < self._earthed_until_s
        earth_fault = None if is_earthed else self._earth_fault(frames, frame)
        course: Course[Circuit] | None
        scene, course = earth_fault or (scene, evidence.short_circuit_course(scene))
        if not course:
            return frame + _SETTLING
        if isinstance(changed, Voltages) and course.circuit is not changed and course.starts_late:
            return frame + 1  # the voltage was changing anyway, and the fault has its own trigger
        finding = Finding(scene, course, later, is_displacement=bool(earth_fault))
        normal = (
            scene.normal if scene.normal is not None and self._is_open(scene) else finding.before
        )
        self._normal = finding.start_s, normal
        if course.end is None and not course.cut_short:
            self._watch(frames, finding, course.after)
        else:
            self._add(finding)
        # What ends a displacement may be a short circuit, which must be examined in its turn.
        return max(course.after + (-_SETTLING if earth_fault else triggers.LAG), frame + _SETTLING)

    def _is_open(self, scene: Scene) -> bool:
        """Whether a line is still switched off after the last fault."""
        assert scene.normal is not None
        now, normal = np.abs(scene.before), np.abs(scene.normal)
        return bool((now < DEAD_PU * normal).any())

    def _earth_fault(self, frames: Frames, frame: int) -> tuple[Scene, Course[Voltages]] | None:
        """A displacement of the neutral, from where it began to build up."""
        first = max(frame - _LOOK_BACK, 0)
        for bus in self._network.voltages:
            values = bus.displacement(frames.phasors[first : frame + _SETTLING])
            was, now = values[: frame - first], values[frame - first :].max()
            if not len(was) or not triggers.is_displaced(was[-triggers.LAG :].min(), now):
                continue
            # Back to where it starts to rise: from rest, or from an earlier strike's ringing.
            rest = np.nanmin(was) + _BUILD_UP_START * (now - np.nanmin(was))
            at = len(was) - 1
            while at and was[at] > rest and was[max(at - 2, 0)] < was[at]:
                at -= 1
            onset = HOP * (first + at) + SAMPLES
            scene = self._scene(frames, max(first + at - 1, 0), onset)
            if course := evidence.displacement(scene, bus):
                return scene, course
        return None

    def _note_sag_type(self, scene: Scene, bus: Voltages) -> None:
        frames = [scene.first_full, scene.first_full + CYCLE // 2]
        if not bus.complete or frames[-1] >= len(scene.frames) or not scene.is_healthy(bus):
            return
        before, (first, second) = bus.own(scene.before), bus.own(scene.at(frames))
        depth = np.abs(second - before).max()
        is_clear = np.abs(second - first).max() < _STEADY_SAG * depth
        is_sag = (np.abs(second) < (1 + evidence.SAG_PU) / 2 * np.abs(before)).any()
        is_live = np.abs(second).max() > evidence.LOST_PU * bus.unit
        if is_clear and is_sag and is_live and (letter := patterns.sag_type(before, second)):
            found = SagType(scene.frames.time_s(scene.onset), letter)
            self._sag_types.setdefault(bus.columns[0], []).append(found)

    def _add(self, finding: Finding) -> None:
        fault, at = finding.fault(), self._last_earth_fault
        if finding.is_displacement and at is not None:
            last = self._faults[at]
            is_soon = last.end_s and fault.start_s - last.end_s < _RESTRIKE_CYCLES / self._hz
            if is_soon and not last.opened_s and len({last.phases, fault.phases} - {None}) < 2:
                self._faults[at] = dataclasses.replace(
                    last,
                    end_s=fault.end_s,
                    opened_s=fault.opened_s,
                    phases=last.phases or fault.phases,
                )
                return
        self._last_earth_fault = len(self._faults) if finding.is_displacement else None
        self._faults.append(fault)
