"""The monitor, with another harmonic estimator or frequency tracker beside it on request."""

import dataclasses
from typing import Any

import numpy as np

from pyembedpq.config import Config
from pyembedpq.io.recording import Block
from pyembedpq.kernels.methods import METHODS, TRACKERS, frequency_tracker, harmonic_estimator
from pyembedpq.kernels.monitor import Monitor
from pyembedpq.results import Flag, MonitorResult


class Estimators:
    """Events, RMS and the alarm are always the monitor's. Nothing is seen before `start_row`."""

    def __init__(self, config: Config, method: str, tracker: str, start_row: int = 0) -> None:
        self._start_row = start_row
        self.monitor, self._config = Monitor(config), config
        self._method, self._tracker_name = method, tracker
        self._offset = np.array(config._by_channel("offset"))
        self._reference = np.array(config._by_channel("nominal_rms"))
        self._hz = config.start_hz or config.nominal_hz
        self._start_others()

    def _start_others(self) -> None:
        self._harmonics: Any = None
        self._tracker: Any = None
        per_unit = dataclasses.replace(self._config, nominal_rms=1.0, offset=0.0)
        if self._method != METHODS[0]:
            self._harmonics = harmonic_estimator(self._method, per_unit)
        if self._tracker_name != TRACKERS[0]:
            self._tracker = frequency_tracker(self._tracker_name, per_unit)

    def skip(self, rows: int) -> None:
        self.monitor.skip(rows)
        self._start_others()

    def process(self, block: Block, phase: bool, phasor_step: int) -> MonitorResult:
        early = min(max(self._start_row - block.first, 0), len(block.samples))
        if not early:
            return self._process(block, phase, phasor_step)
        self.skip(early)
        result = self._process(
            Block(block.first + early, block.samples[early:]), phase, phasor_step
        )
        counts = {"phasors": len(range(-block.first % phasor_step, early, phasor_step))}
        fills = {"flags": Flag.SETTLING | Flag.HELD, "frequency_hz": self._hz}
        padded: dict[str, Any] = {
            name: np.insert(array, [0] * counts.get(name, early), fills.get(name, 0), axis=0)
            for name, array in vars(result).items()
            if isinstance(array, np.ndarray)
        }
        return dataclasses.replace(result, **padded)

    def _process(self, block: Block, phase: bool, phasor_step: int) -> MonitorResult:
        result = self.monitor.process(block.samples, phase=phase, phasors=phasor_step)
        if not len(block.samples):
            return result
        if self._tracker is not None:
            tracked = self._tracker.process(self._per_unit(block.samples))
            result.frequency_hz[:], result.rocof_hz_s[:] = tracked.frequency_hz, tracked.rocof_hz_s
            result.flags[:] &= ~np.uint8(Flag.HELD)
            result.flags[:] |= tracked.flags[:, None] & np.uint8(Flag.HELD | Flag.SETTLING)
        if self._harmonics is not None:
            self._replace_harmonics(block, result, phasor_step)
        return result

    def _per_unit(self, samples: np.ndarray) -> np.ndarray:
        return (samples - self._offset) / self._reference

    def _replace_harmonics(self, block: Block, result: MonitorResult, phasor_step: int) -> None:
        """A cycle at a time, each at the frequency that was tracked before it."""
        samples, taken = self._per_unit(block.samples), []
        cycle = round(self._config.rate / self._config.nominal_hz)
        for first in range(0, len(samples), cycle):
            rows = slice(first, first + cycle)
            self._harmonics.set_frequency(self._hz)
            part = self._harmonics.process(samples[rows], phasors=True)
            self._hz = float(result.frequency_hz[rows][-1])
            result.fitted[rows] = part.fitted * self._reference + self._offset
            result.fundamental_rms[rows] = part.fundamental_rms * self._reference
            result.flags[rows] |= part.flags & np.uint8(Flag.SETTLING)
            if result.phase_rad is not None:
                result.phase_rad[rows] = np.angle(part.phasors[..., 0])
            taken.append(part.phasors[-(block.first + first) % phasor_step :: phasor_step].copy())
        if result.phasors is not None:
            result.phasors[:] = np.concatenate(taken) * self._reference[:, None]
