"""The twin of ``pq_power``: the work on each frame.

An oscillator makes one turn in each cycle. Every sample adds to the cycle's sums, and those at an
edge are shared between two cycles. All else is made from the sums, one task a frame.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import power
from pyembedpq.kernels.energy import Energy
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base.maths import F32, ONE, ZERO, Rotation, sincos
from pyembedpq.reference.base.state import Field
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.power import power_cycle
from pyembedpq.reference.power.energy import Registers
from pyembedpq.reference.power.power_energy import count_energy, energy_to_last_sample
from pyembedpq.reference.power.power_reading import open_window
from pyembedpq.reference.power.power_state import (
    POWER_LEAD_IN,
    POWER_TASK_COUNT_ENERGY,
    POWER_TASK_REPORT,
    POWER_URGENT_TASKS,
    Channel,
    State,
    flush_sample,
    terms,
)
from pyembedpq.results import Flag

# A float32 sum of this many samples is within 4e-6.
RUN_SAMPLES = 128
# An edge between cycles is a ramp over this many samples: the integral of a quadratic B-spline.
# With a plain cut inside one sample, the power's ripple would alias 30 times as strongly at 16
# samples a cycle.
EDGE_SAMPLES = 3
EDGE_HALF_WIDTH = F32(1.5)


def _take_first_samples(state: State, samples: np.ndarray) -> bool:
    """A channel's first good sample is its offset, until a cycle has shown the true one."""
    limits = [state.voltage_limit] * state.voltages + [state.current_limit] * state.currents
    channels = state.channels()
    arrived = [c for c, x in enumerate(samples) if channels[c].limit < 0 and abs(x) <= limits[c]]
    if not arrived:
        return False
    if state.elapsed > 0:
        power_cycle.break_cycle(state)
    state.lock.start_search()
    for c in arrived:
        state.unseen -= 1
        channels[c].offset, channels[c].limit = flush_sample(samples[c]), limits[c]
        element = state.elements[c if c < state.voltages else c - state.voltages]
        element.pending[:], element.pending_samples = 0, ZERO
    return True


def _read_sample(state: State, channel: Channel, sample: F32, oscillator: Rotation) -> F32:
    """For up to a cycle, the last cycle's fundamental stands in for a bad sample."""
    if abs(sample) <= channel.limit:
        channel.bad_samples = 0
        return flush_sample(sample - channel.offset)
    state.cycle_flags |= Flag.BAD_SAMPLE
    if channel.bad_samples >= state.most_bridged:
        return ZERO
    channel.bad_samples += 1
    cos, sin = channel.fundamental
    return flush_sample(cos * oscillator.cos + sin * oscillator.sin)


def _end_run(state: State) -> None:
    for element in state.elements:
        element.end_run()
    state.run_samples = 0


def _next_cycles_share(index: int, after: F32) -> F32:
    """The integral of a quadratic B-spline about the edge, rounded so that 1 less it is exact."""
    inside = EDGE_HALF_WIDTH - abs(after)
    tail = inside * inside * inside / 6
    share = (tail, 0.5 + after * (0.75 - after * after / 3), 1 - tail)[index]
    return (share + 1) - 1


def _take_frame(state: State, samples: np.ndarray) -> None:
    after = state.position - (POWER_LEAD_IN if state.is_lead_in else state.lock.length)
    is_at_edge = after > -EDGE_HALF_WIDTH
    oscillator = sincos((after if is_at_edge else state.position) * state.turns_per_sample)
    share = ONE
    if is_at_edge:
        power_cycle.finish_urgent_tasks(state)
        share = _next_cycles_share(state.edge_samples, after)
        if not state.edge_samples:
            _end_run(state)
            state.oscillator_sums[:] = 0
    pairs = zip(state.channels(), samples, strict=True)
    values = [_read_sample(state, channel, sample, oscillator) for channel, sample in pairs]
    for element, (v, i) in zip(state.elements, state.by_element(values), strict=True):
        element.run += terms(v, i, share, *oscillator)
        if is_at_edge:
            element.cycle += terms(v, i, 1 - share, *oscillator)
    state.oscillator_sums += share * np.array(oscillator)
    state.position += 1
    state.samples += 1
    if is_at_edge:
        state.edge_samples += 1
        if state.edge_samples == EDGE_SAMPLES:
            power_cycle.end_cycle(state)
    else:
        state.run_samples += 1
        if state.run_samples == RUN_SAMPLES:
            _end_run(state)


def _do_task(state: State, samples: np.ndarray, readings: list[np.ndarray]) -> None:
    if state.tasks & POWER_URGENT_TASKS:
        power_cycle.do_urgent_task(state)
    elif state.unseen and _take_first_samples(state, samples):
        return
    elif state.tasks & POWER_TASK_REPORT:
        readings.append(open_window(state))
        power_cycle.clear_window(state)
    elif state.tasks:
        count_energy(state)


class PowerMeter(Twin, power.PowerMeter):
    """The twin of `pyembedpq.PowerMeter`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> config = pq.Config(rate=800, orders=[1])
    >>> twin = pq.reference.PowerMeter(config)
    >>> kernel = pq.PowerMeter(config)
    >>> block = pq.signals.waveform(800, 0.02, channels=2)  # a voltage and a current
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        self._state = State(np.frombuffer(self._config, power.CONFIG)[0])

    @property
    def samples(self) -> int:
        return self._state.samples

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        readings = [np.zeros(0, power.READING)]
        for frame in samples:
            _do_task(self._state, frame, readings)
            _take_frame(self._state, frame)
        out.readings = np.concatenate(readings)

    def _skip(self, count: int) -> None:
        state = self._state
        if count > state.most_bridged or (count and state.is_lead_in):
            power_cycle.break_cycle(state)
            state.samples += count
            return
        for _ in range(count):
            if state.tasks & POWER_URGENT_TASKS:
                power_cycle.do_urgent_task(state)
            elif state.tasks & POWER_TASK_COUNT_ENERGY:
                count_energy(state)
            _take_frame(state, np.full(state.voltages + state.currents, np.nan, F32))

    def _open_readings(self) -> np.ndarray:
        return open_window(self._state)

    def _energy(self) -> Energy:
        return energy_to_last_sample(self._state)

    def _set_registers(self, energy: Energy) -> None:
        self._state.registers = Registers(energy)

    def fields(self) -> Iterator[Field]:
        return self._state.fields()
