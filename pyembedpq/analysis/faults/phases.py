"""Which phases a fault joins, and whether it reaches earth."""

from collections.abc import Sequence

import numpy as np

from pyembedpq.analysis.faults import patterns
from pyembedpq.analysis.faults.circuits import Currents, Voltages
from pyembedpq.analysis.faults.evidence import is_displacement
from pyembedpq.analysis.faults.frames import CYCLE
from pyembedpq.analysis.faults.lookalikes import is_distorted
from pyembedpq.analysis.faults.patterns import Pattern, sequences
from pyembedpq.analysis.faults.scene import Scene
from pyembedpq.analysis.faults.triggers import LAG, LEAST_DISPLACEMENT_PU

_CLEAR_DEG, _FAIR_DEG = 10.0, 24.0  # from the ideal pattern
_LEAST_VOLTAGE_CHANGE_PU, _CLEAR_VOLTAGE_CHANGE_PU = 0.03, 0.15
_LEAST_CURRENT_CHANGE = 0.2  # of the load
# The zero sequence over the greater of the others. Unequal lines and transformers give 2 or 3 %.
_EARTH_SHARE = 0.05
_EARTH_VOLTAGE_SHARE = 0.08  # along a line that is not transposed, the voltage gains more
# A true earth current shows in the voltage too; a slightly saturated transformer's does not.
_LEAST_ECHO, _SLIGHT_SATURATION_SHARE = 0.1, 0.3
_EARTHED_LINES = 0.7  # the lesser sequence over the greater, which is 1 between two phases alone
_UNSATURATED_SAMPLES, _UNSATURATED_EARTH_SHARE = 3, 0.1  # a core takes 3 or 4 ms to saturate
_LEAST_STEP = 0.3  # of the whole change, where a fault takes in another phase
_HALF_DISPLACED_PU, _LEAST_NEGATIVE_PU = 0.6, 0.01
_PLATEAU = 0.95  # of the greatest displacement, which builds up slowly behind a coil
_SATURATED_SHARE = 0.2  # of the largest phase's change, in another phase of the fault


def _zero_share(change: np.ndarray) -> float:
    zero, *others = np.abs(sequences(change))
    return float(zero / max(*others, 1e-300))


class _Stage:
    """Frames in which the fault stays the same, as the circuits that see it best have them."""

    def __init__(self, scene: Scene, frames: range) -> None:
        self._scene, self._frames, self._during = scene, frames, scene.during(frames)
        self.bus, self.voltage = self._best_voltages()
        self.line, self.current = self._best_currents()
        self.is_saturated = bool(self.line and is_distorted(scene, self.line, frames[: CYCLE + 1]))
        if self._is_miswired():
            self.line = None

    def _is_miswired(self) -> bool:
        """Currents that contradict a clear sag are swapped, in delta, or lack a phase."""
        if not (self.bus and self.line) or np.abs(self.voltage).max() < _CLEAR_VOLTAGE_CHANGE_PU:
            return False
        by_voltage, by_current = patterns.short_circuit(self.voltage), self._current_pattern()
        is_clear = by_voltage and by_voltage.misfit_deg <= _CLEAR_DEG
        return bool(
            is_clear and by_voltage and by_current and by_current.letters != by_voltage.letters
        )

    def _best_voltages(self) -> tuple[Voltages | None, np.ndarray]:
        scene = self._scene
        found: tuple[Voltages | None, np.ndarray] = None, np.zeros(3)
        for circuit in scene.network.voltages:
            is_live = circuit.levels(self._during).max() > _LEAST_VOLTAGE_CHANGE_PU
            if circuit.complete and (is_live or not scene.was_dead(circuit)):
                change = scene.voltage_change(circuit, self._during)
                if np.abs(change).max() > max(np.abs(found[1]).max(), _LEAST_VOLTAGE_CHANGE_PU):
                    found = circuit, change
        return found

    def _best_currents(self) -> tuple[Currents | None, np.ndarray]:
        """A current that falls follows the load's voltage, and tells less than that does."""
        found: tuple[Currents | None, np.ndarray] = None, np.zeros(3)
        for circuit in self._scene.network.currents:
            change = circuit.own(self._during - self._scene.before)
            load, _ = self._scene.load(circuit)
            least = max(np.abs(found[1]).max(), _LEAST_CURRENT_CHANGE * load * circuit.amperes)
            rises = circuit.largest(self._during) > (1 + _LEAST_CURRENT_CHANGE) * load
            is_large = circuit.complete and np.abs(change).max() * circuit.amperes > least
            if is_large and (rises or not self.bus):
                found = circuit, change * circuit.amperes
        return found

    def _current_pattern(self) -> Pattern | None:
        pattern = patterns.short_circuit(self.current) if self.line else None
        if self.line and self.is_saturated and not self.bus:
            sizes = np.abs(self.current)
            letters = "".join(np.array([*"ABC"])[sizes > _SATURATED_SHARE * sizes.max()])
            pattern = Pattern(letters, _FAIR_DEG)
        if self.line and pattern and not self.line.sees_earth:
            return pattern if pattern.letters in ("AC", "ABC") else None  # AB looks like AG
        return pattern

    def _letters(self) -> str | None:
        by_current = self._current_pattern()
        by_voltage = patterns.short_circuit(self.voltage) if self.bus else None
        if by_current and by_voltage:
            # An inverter feeds a fault with balanced current.
            is_doubted = self.is_saturated or by_current.letters == "ABC"
            if by_current.letters == by_voltage.letters:
                return by_current.letters
            if is_doubted and by_voltage.misfit_deg <= _FAIR_DEG:
                return by_voltage.letters
            if by_current.misfit_deg <= _CLEAR_DEG:
                return by_current.letters
        best = min(filter(None, (by_current, by_voltage)), key=lambda p: p.misfit_deg, default=None)
        return best.letters if best and best.misfit_deg <= _FAIR_DEG else None

    def _reaches_earth(self) -> bool:
        bus, line = self.bus, self.line
        if bus and bus.sees_neutral and _zero_share(self.voltage) > _EARTH_VOLTAGE_SHARE:
            return True
        if line and line.sees_earth and not self.is_saturated:
            share = _zero_share(self.current)
            is_false = bus and bus.sees_earth and _zero_share(self.voltage) < _LEAST_ECHO * share
            return share > (_SLIGHT_SATURATION_SHARE if is_false else _EARTH_SHARE)
        if line and line.sees_earth and not (bus and bus.sees_earth):
            onset = self._scene.onset
            first = line.own(self._scene.frames.change(onset, onset + _UNSATURATED_SAMPLES))
            share = np.abs(first.mean(axis=1)).max() / max(np.abs(first).max(), 1e-300)
            return bool(share > _UNSATURATED_EARTH_SHARE)
        return bool(
            bus and not bus.sees_earth and patterns.unbalance(self.voltage) < _EARTHED_LINES
        )

    def is_step(self) -> bool:
        """Whether it differs abruptly from the stage before, as a machine's decay does not."""
        (earlier,) = self._scene.at([self._frames.start - CYCLE - LAG])
        steps = []
        if self.bus:
            step = self.bus.phases(self._during - earlier) / self.bus.unit
            steps.append(np.abs(step).max() / np.abs(self.voltage).max())
        if self.line:
            step = self.line.own(self._during - earlier) * self.line.amperes
            steps.append(np.abs(step).max() / np.abs(self.current).max())
        return bool(steps) and bool(min(steps) > _LEAST_STEP)

    def _earthed_pair(self) -> str | None:
        """Two phases to earth displace the neutral by half, however little current flows."""
        zero, *others = sequences(self.voltage)
        is_half = abs(zero) < _HALF_DISPLACED_PU and min(map(abs, others)) > _LEAST_NEGATIVE_PU
        pattern = patterns.short_circuit(self.voltage - zero) if is_half else None
        is_pair = pattern and len(pattern.letters) == 2 and pattern.misfit_deg <= _FAIR_DEG
        return pattern.letters if pattern and is_pair else None

    def phases(self) -> str | None:
        if self.bus and is_displacement(self.voltage):
            if letters := self._earthed_pair():
                return f"{letters}G"
            frames = self._scene.frames.phasors[self._frames.start : self._frames.stop]
            displacement = np.nan_to_num(self.bus.displacement(frames))
            highest = frames[np.argmax(displacement >= _PLATEAU * displacement.max())]
            is_displaced = displacement.max() > LEAST_DISPLACEMENT_PU
            if is_displaced and (letter := patterns.displaced_phase(self.bus.phases(highest))):
                return f"{letter}G"
            by_current = self._current_pattern()
            if by_current and len(by_current.letters) == 1 and by_current.misfit_deg <= _CLEAR_DEG:
                return f"{by_current.letters}G"
            return None
        letters = self._letters()
        if letters is None or letters == "ABC":
            return letters
        return letters + "G" * (len(letters) == 1 or self._reaches_earth())


def _stages(inside: range, triggers: Sequence[int]) -> list[range]:
    """The frames between the changes that come in the course of a fault."""
    bounds = [inside.start]
    stages = []
    for trigger in triggers:
        if trigger > bounds[-1] + CYCLE and trigger + CYCLE < inside.stop - CYCLE // 2:
            stages.append(range(bounds[-1], trigger - 1))
            bounds.append(trigger + CYCLE)
    return [*stages, range(bounds[-1], inside.stop)]


def faulted_phases(scene: Scene, inside: range, triggers: Sequence[int]) -> tuple[str | None, int]:
    """A fault that spreads is given all the phases that it reaches, and the frame when it has."""
    found, since = None, inside.start
    for frames in _stages(inside, triggers):
        stage = _Stage(scene, frames)
        phases = stage.phases() if not found or stage.is_step() else None
        spreads = found and phases and set(found) - {"G"} < set(phases) - {"G"}
        # Without the voltages, a current transformer that saturates late would pass for earth.
        finds_earth = phases == f"{found}G" and stage.bus and stage.bus.sees_earth
        if phases and (not found or spreads or finds_earth):
            found, since = phases, frames.start if found else since
    return found, since
