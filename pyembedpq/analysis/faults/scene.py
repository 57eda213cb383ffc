"""Every circuit around one trigger, and what each was like before it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyembedpq.analysis.faults.circuits import DEAD_PU, Circuit, Currents, Voltages
from pyembedpq.analysis.faults.course import EARLY, Course, Seen, Severity, follow
from pyembedpq.analysis.faults.frames import CYCLE, HOP, Frames
from pyembedpq.analysis.faults.patterns import sequences

HORIZON_S = 2.0  # protection that will clear a fault has done so by then
HEALTHY_PU = 0.8
_STEADY = 0.03  # the change in magnitude over two cycles that still gives a frequency


class Network(NamedTuple):
    voltages: Sequence[Voltages]
    currents: Sequence[Currents]

    @property
    def circuits(self) -> list[Circuit]:
        return [*self.voltages, *self.currents]


class Scene:
    """`before` is the last frame ahead of the change, and `onset` the first sample of it.

    `normal` has the phasors from before a recent fault, which a reclosure is measured against.
    """

    def __init__(
        self, frames: Frames, network: Network, before: int, onset: int, normal: np.ndarray | None
    ) -> None:
        self.frames, self.network, self.onset, self.normal = frames, network, onset, normal
        self.before_frame, self.before = before, frames.phasors[before]
        self.first_full = min(-(-onset // HOP), len(frames) - 1)
        self.horizon = round(HORIZON_S * frames.hz * CYCLE)
        self._turn = self._turn_a_frame()

    def _turn_a_frame(self) -> float:
        """How far the phasors turn, as the frequency is not quite that of the frames."""
        earlier = max(self.before_frame - 2 * CYCLE, self.before_frame % CYCLE)
        for circuit in self.network.circuits if earlier < self.before_frame else ():
            then, now = self.frames.phasors[earlier, circuit.columns], self.before[circuit.columns]
            is_steady = np.abs(np.abs(then) - np.abs(now)).max() < _STEADY * np.abs(now).max()
            if is_steady and self.frames.is_wave(circuit.columns, self.before_frame):
                return float(np.angle(np.vdot(then, now))) / (self.before_frame - earlier)
        return 0.0

    def at(self, frames: Sequence[int]) -> np.ndarray:
        """The phasors of these frames, with angles that can be compared with `before`."""
        numbers = np.asarray(frames)
        turned = np.exp(-1j * self._turn * (numbers - self.before_frame))
        return np.asarray(self.frames.phasors[numbers] * turned[:, None])

    def during(self, frames: range) -> np.ndarray:
        """Near their start. In the mean of two frames half a cycle apart, decaying DC cancels."""
        half = CYCLE // 2
        first = frames.start + (len(frames) > half + 1)
        return np.asarray(self.at([first, first + half * (len(frames) > half)]).mean(axis=0))

    def follow(self, circuit: Seen, severity: Severity) -> Course[Seen] | None:
        return follow(self.frames, circuit, severity, self.onset, self.horizon)

    def load(self, circuit: Currents) -> tuple[float, bool]:
        """The largest phase's current, and whether that is a load and not an idle input's noise."""
        now = float(circuit.largest(self.before))
        if self.normal is not None and (normal := float(circuit.largest(self.normal))) > now:
            return normal, True
        return now, self.frames.is_wave(circuit.columns, self.before_frame)

    def is_healthy(self, circuit: Voltages) -> bool:
        return bool(circuit.levels(self.before).min() > HEALTHY_PU)

    def was_dead(self, circuit: Voltages) -> bool:
        """In one phase or more. An earth fault that only displaces the neutral does not count."""
        levels = circuit.levels(self.before)
        is_displaced = circuit.sees_earth and levels[3:].min() > HEALTHY_PU
        return bool(levels.min() < DEAD_PU and not is_displaced)

    def voltage_change(self, circuit: Voltages, during: np.ndarray) -> np.ndarray:
        """Per unit, by phase. A line that was dead is taken to have had a sound voltage."""
        now = circuit.phases(during) / circuit.unit
        if not self.was_dead(circuit):
            return np.asarray(now - circuit.phases(self.before) / circuit.unit)
        parts = sequences(now)
        order = 1 + int(np.abs(parts[1:]).argmax())
        angles = np.angle(parts[order]) - 2 * np.pi * order * np.arange(3) / 3
        return np.asarray(now - np.exp(1j * angles))

    def sag(self, circuit: Voltages, inside: range) -> float:
        """The lowest voltage early in these frames, as a share of what it was and should be.

        A phase that was dead counts with the most that it reaches, unless it stays dead.
        """
        levels = circuit.levels(self.frames.phasors[inside.start : inside.stop])
        if self.was_dead(circuit):
            highest = levels[:, :3].max(axis=0)
            return float(highest[highest > DEAD_PU].min(initial=1.0))
        before = np.clip(circuit.levels(self.before), 1e-3, 1.0)
        return float((levels[:EARLY] / before).min())

    def deepest_sag(self, inside: range) -> float | None:
        """Of any bus; None if there is no voltage."""
        voltages = [one for one in self.network.voltages if one.complete] or self.network.voltages
        sags = [self.sag(circuit, inside) for circuit in voltages]
        return min((sag for sag in sags if not np.isnan(sag)), default=None)
