"""A kernel run on the host through its adapter, which gives the very bytes a board should send."""

import time

import numpy as np

from pyembedpq._core import board as core
from pyembedpq._kernel import Kernel
from pyembedpq.hil.adapter import adapter_of


def _aligned(size: int) -> np.ndarray:
    return np.zeros(-(-size // 8), np.uint64).view(np.uint8)


class HostKernel:
    """A fresh copy of `kernel`: only its configuration is taken."""

    def __init__(self, kernel: Kernel, extras: bool) -> None:
        self.name, self.adapter = adapter_of(kernel)
        self.config = kernel._config
        self.extras = extras
        number = self.adapter.number
        self.state_bytes, self.channels, self.takes_gaps = core.describe(number, self.config)
        self._memory = _aligned(self.state_bytes)
        began = time.thread_time()
        core.init(number, self._memory, self.config)
        self.init_s = time.thread_time() - began
        self._initial = self._memory.copy()
        self._usual: dict[int, tuple[int, float]] = {}

    def memory_needed(self, rows: int) -> int:
        """Bytes of a board's memory for the configuration, the state and a block of `rows`."""
        room = self._room_needed(np.zeros((rows, self.channels), np.float32))
        return _aligned(len(self.config)).size + self._memory.size + room

    def usual_block(self, rows: int) -> tuple[int, float]:
        """The size of a block's outputs when it has no event, and the seconds that it takes."""
        if rows not in self._usual:
            silence, memory = np.zeros((rows, self.channels), np.float32), self._initial.copy()
            began = time.thread_time()
            self._usual[rows] = len(self._packed(memory, silence, 0)), time.thread_time() - began
        return self._usual[rows]

    def process(self, samples: np.ndarray, gap: int) -> bytes:
        return self._packed(self._memory, samples, gap)

    def snapshot(self) -> bytes:
        return self._memory[: self.state_bytes].tobytes()

    def _packed(self, memory: np.ndarray, samples: np.ndarray, gap: int) -> bytes:
        room = _aligned(self._room_needed(samples))
        _, packed_bytes = self._run(memory, samples, gap, room)
        return room[:packed_bytes].tobytes()

    def _room_needed(self, samples: np.ndarray) -> int:
        return self._run(self._memory, samples, 0, _aligned(0))[0]  # with no room, nothing runs

    def _run(
        self, memory: np.ndarray, samples: np.ndarray, gap: int, room: np.ndarray
    ) -> tuple[int, int]:
        number = self.adapter.number
        return core.run(number, memory, self.config, samples.ravel(), gap, self.extras, room)
