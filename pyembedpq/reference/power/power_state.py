"""The state of ``pq_power``, and the sums that it is made of."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import MAX_CURRENTS
from pyembedpq.kernels.power import POWER_LARGEST_SAMPLE
from pyembedpq.reference.base.maths import F32, ZERO, flush, nearest
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.power.cycle_lock import CycleLock
from pyembedpq.reference.power.energy import Registers

POWER_SMALLEST_SAMPLE = F32(1e-12)  # a smaller one is 0, which keeps products within float32
POWER_DEFAULT_WINDOW_S = F32(0.2)
# What comes before the first edge, in samples. That edge lies as early as its ramp allows.
POWER_LEAD_IN = F32(1.0)
WIRING_THREE_WIRE = 1

# The work after a cycle's end, in its order. Each frame does one task, which bounds the worst call.
# Only under 10 samples a cycle can the next edge come so soon that a frame must do more.
POWER_TASK_MEASURE = 1
POWER_TASK_ADD = 2
POWER_TASK_OFFSETS = 4
POWER_TASK_REPORT = 8
POWER_TASK_COUNT_ENERGY = 16
# Those that must be done before the next edge.
POWER_URGENT_TASKS = POWER_TASK_MEASURE | POWER_TASK_ADD | POWER_TASK_OFFSETS

# A cycle's sums are an array: the five moments (of v, i, v*v, i*i and v*i), then the sums of v and
# of i times the oscillator's cosine and sine.
moments, v_fundamental, i_fundamental = slice(0, 5), slice(5, 7), slice(7, 9)


def flush_sample(x: F32) -> F32:
    return x if abs(x) >= POWER_SMALLEST_SAMPLE else ZERO


def terms(v: F32, i: F32, weight: F32, cos: F32, sin: F32) -> np.ndarray:
    """What one sample adds to a cycle's sums."""
    wv, wi = weight * v, weight * i
    return np.array([wv, wi, wv * v, wi * i, wv * i, wv * cos, wv * sin, wi * cos, wi * sin])


def lower(sums: np.ndarray, samples: F32, dv: F32, di: F32) -> None:
    """Make the moments what they would be had each sample been lower by `dv` and `di`."""
    was_v, was_i, vv, ii, vi = sums[moments]
    v, i = was_v - samples * dv, was_i - samples * di
    sums[moments] = v, i, vv - dv * (was_v + v), ii - di * (was_i + i), vi - (dv * was_i + di * v)


class Channel:
    def __init__(self) -> None:
        self.offset = self.step = self.limit = ZERO
        self.fundamental, self.bad_samples = np.zeros(2, F32), 0

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "offset step limit fundamental")
        yield from scalars(self, np.uint32, "bad_samples")


class Element:
    """A voltage and its current. A pair of amounts is active, then reactive."""

    def __init__(self) -> None:
        self.voltage, self.current = Channel(), Channel()
        self.run, self.cycle = np.zeros(9, F32), np.zeros(9, F32)
        self.window, self.window_fundamental = np.zeros(5, F32), np.zeros(2, F32)
        self.pending, self.held = np.zeros(5, F32), np.zeros(2, F32)
        self.pending_reactive = self.pending_samples = self.held_samples = self.reactive_var = ZERO

    def end_run(self) -> None:
        self.cycle += self.run
        self.run[:] = 0

    def fields(self) -> Iterator[Field]:
        yield from nested("voltage", self.voltage.fields())
        yield from nested("current", self.current.fields())
        yield from scalars(self, F32, "run cycle window window_fundamental pending")
        yield from scalars(self, F32, "pending_reactive pending_samples held held_samples")
        yield from scalars(self, F32, "reactive_var")


def _limit(inputs: np.void) -> F32:
    given = inputs["limit"]
    return given if given >= POWER_SMALLEST_SAMPLE else F32(POWER_LARGEST_SAMPLE)


class State:
    def __init__(self, config: np.void) -> None:
        """`config` is a ``pq_power_config``."""
        voltages, currents = config["voltages"], config["currents"]
        self.rate_hz, self.no_load_w = config["rate_hz"], flush(config["no_load_w"])
        period = self.rate_hz / config["nominal_hz"]
        self.voltages, self.currents = int(voltages["count"]), int(currents["count"])
        self.wiring = int(config["wiring"])
        self.element_count = self.currents + (self.wiring == WIRING_THREE_WIRE)
        self.elements = [Element() for _ in range(self.element_count)]
        default_cycles = nearest(POWER_DEFAULT_WINDOW_S * config["nominal_hz"])
        self.full_window_cycles = int(config["window_cycles"] or default_cycles)
        self.most_bridged = int(period)
        self.find_voltage_offset = bool(voltages["find_offset"])
        self.find_current_offset = bool(currents["find_offset"])
        self.voltage_limit, self.current_limit = _limit(voltages), _limit(currents)
        self.unseen = 0
        for c, channel in enumerate(self.channels()):
            inputs, k = (voltages, c) if c < self.voltages else (currents, c - self.voltages)
            if inputs["find_offset"]:
                self.unseen += 1
                channel.limit = F32(-1)
            else:
                channel.offset, channel.limit = flush_sample(inputs["offset"][k]), _limit(inputs)
        self.has_offsets, self.agreements_due = not self.unseen, 0
        start_hz = config["start_hz"]
        self.lock = CycleLock(period, self.rate_hz / start_hz if start_hz else period)
        self.registers = Registers()
        self.samples = self.window_start = self.window_cycles = self.window_flags = 0
        self.window_start_fraction = self.window_length = ZERO
        self.oscillator_sums = np.zeros(2, F32)
        self.second_search = self.tasks = self.ended_verdict = 0
        self.ended_length = self.part_samples = ZERO
        self.start_lead_in()

    def start_lead_in(self) -> None:
        self.position, self.turns_per_sample = F32(0.5), 1 / self.lock.length
        self.is_lead_in = True
        self.run_samples = self.edge_samples = self.cycle_flags = 0

    def channels(self) -> list[Channel]:
        """In the order of a frame."""
        voltages = [element.voltage for element in self.elements[: self.voltages]]
        return voltages + [element.current for element in self.elements[: self.currents]]

    def by_element(self, values: list[F32]) -> list[tuple[F32, F32]]:
        """A frame's values as a voltage and a current for each element.

        The neutral has no voltage. Three-wire gains the voltage A-C and the current B.
        """
        v, i = values[: self.voltages], values[self.voltages :]
        if self.wiring == WIRING_THREE_WIRE:
            v, i = [*v, flush_sample(v[0] - v[1])], [*i, flush_sample(-i[0] - i[1])]
        return list(zip(v + [ZERO] * MAX_CURRENTS, i, strict=False))

    @property
    def elapsed(self) -> F32:
        """The weight of all the samples since the cycle's first edge."""
        return self.position - 0.5

    def fields(self) -> Iterator[Field]:
        yield from nested("registers", self.registers.fields())
        yield from scalars(self, np.uint64, "samples window_start")
        yield from scalars(self, F32, "window_start_fraction window_length")
        yield from scalars(self, np.uint32, "window_cycles window_flags voltages currents")
        yield from scalars(self, np.uint32, "element_count wiring full_window_cycles most_bridged")
        yield from scalars(self, np.uint32, "find_voltage_offset find_current_offset")
        yield from scalars(self, F32, "rate_hz voltage_limit current_limit no_load_w")
        yield from nested("lock", self.lock.fields())
        yield from scalars(self, F32, "position turns_per_sample oscillator_sums")
        yield from scalars(self, np.uint32, "run_samples edge_samples cycle_flags is_lead_in")
        yield from scalars(self, np.uint32, "unseen")
        yield from scalars(self, np.uint16, "has_offsets agreements_due")
        yield from scalars(self, np.uint32, "second_search tasks")
        yield from scalars(self, F32, "ended_length")
        yield from scalars(self, np.uint32, "ended_verdict")
        yield from scalars(self, F32, "part_samples")
        for k, element in enumerate(self.elements):
            yield from nested(f"element[{k}]", element.fields())
