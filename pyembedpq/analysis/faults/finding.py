"""A fault from when it is found until it ends, and its figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyembedpq.analysis.faults.circuits import DEAD_PU, Circuit, Currents, Voltages
from pyembedpq.analysis.faults.course import Course, find_end, known_part
from pyembedpq.analysis.faults.evidence import RINGING, SAME_CURRENT, STOPPED
from pyembedpq.analysis.faults.frames import CYCLE, HOP, SAMPLES, Frames
from pyembedpq.analysis.faults.phases import faulted_phases
from pyembedpq.analysis.faults.result import Fault, Phasors
from pyembedpq.analysis.faults.scene import HEALTHY_PU, Scene
from pyembedpq.analysis.faults.triggers import earlier

OPENING_FRAMES = 10 * CYCLE  # after a fault's end, in which a current that stops belongs to it
_IDLE_STOPPED = 0.02  # of the fault's current, where there was no load
_TAIL, _TAIL_FRAMES = 0.1, 4 * CYCLE  # a current transformer's output, once its primary has stopped
_SAME_DEPTH_PU = 0.02


class Finding:
    """It keeps no frames, so a fault may last for any time."""

    def __init__(
        self, scene: Scene, course: Course[Circuit], later: Sequence[int], is_displacement: bool
    ) -> None:
        """`later` are the triggers that follow the first."""
        self.phases, since = faulted_phases(scene, course.inside, later)
        self.is_displacement = is_displacement
        self.start_s = scene.frames.time_s(course.onset)
        self.end_s: float | None = None
        self.before = scene.before.copy()
        values = course.values[since - course.inside.start :]
        half = CYCLE // 2 if len(values) > CYCLE // 2 else 0
        worst = since + int(np.argmax(values[half:] + values[: len(values) - half]))
        self._during = scene.at([worst, worst + half]).mean(axis=0)
        self._network, self._circuit = scene.network, course.circuit
        self._severity, self._peak = course.severity, float(course.values.max())
        self._loads = {circuit: scene.load(circuit) for circuit in scene.network.currents}
        self._opened_s: dict[Currents, float] = {}
        if course.end is not None:
            self._close(scene.frames, course.inside.start, course.after - CYCLE, course.end)

    def watch(self, frames: Frames, first: int, stop: int) -> bool:
        """Look for its end in these frames. True if there is no need to look further."""
        severity = self._severity(frames.phasors[first:stop])
        found, _ = find_end(known_part(severity), self._peak)
        if found is not None:
            self._close(
                frames, first, first + found, frames.ending(self._circuit.inputs, first + found)
            )
        return found is not None or bool(np.isnan(severity).any())

    def _close(self, frames: Frames, first: int, over: int, end: int) -> None:
        """`over` is the first frame that is mostly after the fault, and `end` the first sample."""
        self.end_s = frames.time_s(end)
        if self.is_displacement:  # behind a coil it rings on after the arc is out
            severity = self._severity(frames.phasors[first : over + 1])
            held = (severity >= RINGING * earlier(severity, CYCLE)) & (severity > 0)
            last = first + int(np.flatnonzero(held).max(initial=0))
            self.end_s = frames.time_s(min(end, HOP * last + SAMPLES))
        for circuit in self._network.currents:
            if (stop := self._stop(frames, circuit, first, over, end)) is not None:
                self._opened_s[circuit] = frames.time_s(stop)

    def _stop(
        self, frames: Frames, circuit: Currents, first: int, over: int, end: int
    ) -> int | None:
        """The sample at which the current in the faulted phases stops."""
        columns, (load, is_loaded) = circuit.columns_of(self.phases), self._loads[circuit]
        levels = np.abs(frames.phasors[first : over + OPENING_FRAMES, columns]).max(axis=1)
        least = STOPPED * load if is_loaded else _IDLE_STOPPED * levels[0]
        # A current that only turns round passes through zero, so it must stay low for a cycle.
        low = np.convolve(levels < least, np.ones(CYCLE), "valid") == CYCLE
        if not (low.any() and levels[0] > 2 * max(least, load * (not is_loaded))):
            return None
        frame = first + int(low.argmax())
        is_tail = levels[over - first + 1 : frame - first + 1].max(initial=0) < _TAIL * levels[0]
        at_the_end = frame >= over - 1 and (frame <= over + 2 or is_tail)
        return (
            end if at_the_end and frame < over + _TAIL_FRAMES else frames.ending(columns, frame - 1)
        )

    def _change(self, circuit: Currents) -> float:
        return float(circuit.largest(self._during - self.before) * circuit.amperes)

    def _is_known(self, circuit: Circuit) -> bool:
        return bool(np.isfinite((self._during + self.before)[circuit.columns]).all())

    def _best_voltages(self) -> Voltages | None:
        """The first of those that sag most. One that stays dead sees nothing."""
        known = list(filter(self._is_known, self._network.voltages))
        known = [one for one in known if one.complete] or known
        levels = {one: one.levels(np.array([self.before, self._during])) for one in known}
        known = [one for one in known if levels[one].max() > DEAD_PU] or known
        depth = min((levels[one][1].min() for one in known), default=0.0) + _SAME_DEPTH_PU
        return next((one for one in known if levels[one][1].min() <= depth), None)

    def _best_currents(self) -> Currents | None:
        """Of those that change most, the first that was switched off under load."""
        known = list(filter(self._is_known, self._network.currents))
        known = [one for one in known if one.complete] or known
        least = SAME_CURRENT * max(map(self._change, known), default=0.0)
        known = [one for one in known if self._change(one) >= least]
        largest = max(known, key=self._change, default=None)
        loaded = [one for one in known if self._loads[one][1]]
        opened = [one for one in loaded if one in self._opened_s]
        return opened[0] if opened else max(loaded, key=self._change, default=largest)

    def _phasors(self, circuit: Circuit) -> Phasors:
        before, during = (tuple(at[circuit.columns].tolist()) for at in (self.before, self._during))
        return Phasors(before, during)

    def _residual_pu(self, bus: Voltages) -> tuple[float | None, ...]:
        """A line that is closed on to the fault may have taken its reference from the fault."""
        reference = bus.reference
        if bus.complete and bus.levels(self.before).max() < DEAD_PU:
            highest = max(filter(None, reference))
            reference = [rms if (rms or 0) > HEALTHY_PU * highest else highest for rms in reference]
        pairs = zip(np.abs(self._during[bus.columns]).tolist(), reference, strict=True)
        return tuple(level / rms if rms else None for level, rms in pairs)

    def fault(self) -> Fault:
        figures: dict[str, Any] = {}
        if bus := self._best_voltages():
            figures |= {
                "voltages": tuple(channel.name for channel in bus.channels),
                "residual_pu": self._residual_pu(bus),
                "voltage_phasors": self._phasors(bus),
            }
        if line := self._best_currents():
            phasors = self._phasors(line)
            figures |= {
                "opened_s": self._opened_s.get(line),
                "currents": tuple(channel.name for channel in line.channels),
                "load_rms": tuple(np.abs(self.before[line.columns]).tolist()),
                "current_rms": tuple(map(abs, phasors.during)),
                "current_phasors": phasors,
            }
        return Fault(self.start_s, self.end_s, self.phases, **figures)
