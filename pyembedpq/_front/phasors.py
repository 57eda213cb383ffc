"""Arguments and results of the kernels built on ``pq_phasors``, shared with their twins."""

import math
import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import MAX_ORDERS, as_block, check_orders, check_rate, each, number, whole
from pyembedpq.errors import ConfigError
from pyembedpq.results import FrequencyResult, HarmonicResult

MAX_CHANNELS = 1024
MAX_MEMBERS = 4096
MAX_DFT_CYCLES = 100


def _floats(values: Iterable[float], count: int) -> bytes:
    return np.array(list(values), "<f4").tobytes().ljust(4 * count, b"\0")


class Model(NamedTuple):
    """``pq_phasors_config``."""

    rate: float
    nominal_hz: float
    nominal_rms: float
    channels: int
    orders: tuple[float, ...]

    @property
    def cycle(self) -> float:
        return self.rate / self.nominal_hz

    def pack(self) -> bytes:
        return struct.pack("<3f2I", *self[:4], len(self.orders)) + _floats(self.orders, MAX_ORDERS)


def _model(
    rate: float,
    nominal_hz: float,
    orders: Iterable[float] | None,
    channels: int,
    nominal_rms: float,
    most_channels: int = MAX_CHANNELS,
) -> Model:
    rate, nominal_hz = check_rate(rate, nominal_hz)
    return Model(
        rate,
        nominal_hz,
        number("nominal_rms", nominal_rms, 1e-12, 1e12),
        whole("channels", channels, 1, most_channels),
        check_orders(orders, rate, nominal_hz),
    )


class EstimatorFront:
    """What the ensemble filter, least squares and the DFT have in common."""

    _model: Model

    def _begin(self, config: bytes) -> None:
        raise NotImplementedError

    def _run(self, samples: np.ndarray, out: HarmonicResult) -> None:
        """Fill `out`, whose arrays have a row for each sample and then a channel axis."""
        raise NotImplementedError

    def _tune(self, hz: float) -> None:
        raise NotImplementedError

    @property
    def orders(self) -> tuple[float, ...]:
        """The orders along the last axis of `phasors`: the fundamental first."""
        return self._model.orders

    def set_frequency(self, hz: float) -> None:
        """Build the model on this fundamental from now on, within half and twice nominal."""
        self._tune(number("hz", hz, 0, 1e6))

    def process(self, block: ArrayLike, *, phasors: bool = False) -> HarmonicResult:
        """Estimate a block of shape (n,) or (n, channels). The state carries over.

        With ``phasors=True`` the result also has every order's phasor and the DC term.
        """
        samples, shape = as_block(block, self._model.channels)
        count = len(self.orders)
        fitted, fundamental = np.empty_like(samples), np.empty_like(samples)
        flags = np.empty(samples.shape, np.uint8)
        every = np.empty((*samples.shape, count), np.complex64) if phasors else None
        dc = np.empty_like(samples) if phasors else None
        self._run(samples, HarmonicResult(fitted, fundamental, flags, every, dc))
        return HarmonicResult(
            fitted.reshape(shape),
            fundamental.reshape(shape),
            flags.reshape(shape),
            None if every is None else every.reshape(*shape, count),
            None if dc is None else dc.reshape(shape),
        )


class EnsembleFront(EstimatorFront):
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        orders: Iterable[float] | None = None,
        channels: int = 1,
        nominal_rms: float = 1.0,
        *,
        members: int | None = None,
        seed: int = 0,
        noise_pu: float = 0.01,
        memory_cycles: float = 1.5,
        process_pu: float | Iterable[float] | None = None,
        dc_process_pu: float | Iterable[float] | None = None,
    ) -> None:
        self._model = _model(rate, nominal_hz, orders, channels, nominal_rms)
        count = len(self.orders)
        states = 2 * count + 2
        if members is None:
            members = max(4 * states, 32)
        self._members = whole("members", members, states + 1, MAX_MEMBERS)
        self._seed = whole("seed", seed, 0, 2**32 - 1)
        self._noise = number("noise_pu", noise_pu, 1e-7, 1000)
        memory = number("memory_cycles", memory_cycles, 0.1, math.inf)
        usual = math.sqrt(2) * self._noise / (memory * self._model.cycle)
        if process_pu is None:
            process_pu = usual
        if dc_process_pu is None:
            dc_process_pu = usual, usual / memory
        self._process = (
            *each("process_pu", process_pu, count, 0, 1000),
            *each("dc_process_pu", dc_process_pu, 2, 0, 1000),
        )
        self._initial = (1.0,) * (count + 2)
        self._begin(
            self._model.pack()
            + struct.pack("<2If", self._members, self._seed, self._noise)
            + _floats(self._process, MAX_ORDERS + 2)
            + _floats(self._initial, MAX_ORDERS + 2)
        )


class LeastSquaresFront(EstimatorFront):
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        orders: Iterable[float] | None = None,
        channels: int = 1,
        nominal_rms: float = 1.0,
        *,
        memory_cycles: float = 1.5,
        lms_step: float = 0.0,
    ) -> None:
        self._model = _model(rate, nominal_hz, orders, channels, nominal_rms)
        samples = number("memory_cycles", memory_cycles, 0.1, math.inf) * self._model.cycle
        self._forgetting = 1 - 1 / max(samples, 2)
        self._lms_step = number("lms_step", lms_step, 0, 1)
        self._initial = 1e4  # a prior of 1 per unit against noise of 0.01
        self._begin(
            self._model.pack() + struct.pack("<3f", self._forgetting, self._lms_step, self._initial)
        )


class SlidingDftFront(EstimatorFront):
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        orders: Iterable[float] | None = None,
        channels: int = 1,
        nominal_rms: float = 1.0,
        *,
        cycles: int | None = None,
    ) -> None:
        self._model = _model(rate, nominal_hz, orders, channels, nominal_rms)
        tried = range(1, MAX_DFT_CYCLES + 1)
        if cycles is not None:
            tried = range(whole("cycles", cycles, 1, MAX_DFT_CYCLES), cycles + 1)
        for self._cycles in tried:
            bins = np.multiply(self.orders, self._cycles)
            if np.abs(bins - bins.round()).max() < 5e-4:
                break
        else:
            span = f"up to {MAX_DFT_CYCLES}" if cycles is None else cycles
            raise ConfigError(
                f"no window of {span} cycles holds whole periods of every order, as a DFT needs;"
                " round the orders, or use another method"
            )
        self._begin(self._model.pack() + struct.pack("<I", self._cycles))


class TrackerFront:
    _model: Model

    def _begin(self, config: bytes) -> None:
        raise NotImplementedError

    def _run(self, samples: np.ndarray, out: FrequencyResult) -> None:
        raise NotImplementedError

    def process(self, block: ArrayLike) -> FrequencyResult:
        """Track a block of shape (n,) or (n, channels). The state carries over."""
        samples, _ = as_block(block, self._model.channels)
        rows = len(samples)
        out = FrequencyResult(
            np.empty(rows, np.float32), np.empty(rows, np.float32), np.empty(rows, np.uint8)
        )
        self._run(samples, out)
        return out


class JointFront(TrackerFront):
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        orders: Iterable[float] | None = None,
        channels: int = 1,
        nominal_rms: float = 1.0,
        *,
        memory_cycles: float = 3.0,
    ) -> None:
        self._model = _model(rate, nominal_hz, orders, channels, nominal_rms, most_channels=3)
        self._memory_cycles = number("memory_cycles", memory_cycles, 1, 100)
        self._begin(self._model.pack() + struct.pack("<f", self._memory_cycles))


class SineFront(TrackerFront):
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        nominal_rms: float = 1.0,
        *,
        memory_cycles: float = 0.5,
    ) -> None:
        self._model = _model(rate, nominal_hz, [1], 1, nominal_rms)
        self._memory_cycles = number("memory_cycles", memory_cycles, 0.05, 100)
        self._begin(struct.pack("<4f", *self._model[:3], self._memory_cycles))
