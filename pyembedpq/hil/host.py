"""A kernel run on the host as a board runs it, which gives the very bytes a board should send."""

import sys
import time
import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core, reference
from pyembedpq._arguments import as_block
from pyembedpq.errors import ConfigError
from pyembedpq.hil.protocol import unexpected, words
from pyembedpq.kernels.adc import Adc
from pyembedpq.kernels.kernel import Kernel, zeroed_memory
from pyembedpq.reference.base.state import Field
from pyembedpq.reference.base.twin import Twin

ALIGNMENT = 8  # of each thing in a board's memory

# Windows counts a thread's time in ticks of 15.6 ms, far longer than a block takes.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


def adapter_of(kernel: Kernel) -> "_core.base.Adapter":
    if not isinstance(kernel, Kernel) or isinstance(kernel, Twin) or not kernel._adapter_name:
        raise ConfigError(
            f"a board cannot run a {type(kernel).__module__}.{type(kernel).__name__}; give a kernel"
            " such as pyembedpq.Monitor"
        )
    return kernel._adapter


def state_fields(kernel: Kernel) -> Iterable[Field]:
    """The names and sizes of the parts of a kernel's state, which its twin knows."""
    name = next(cls.__name__ for cls in type(kernel).__mro__ if cls.__name__ in dir(reference))
    return getattr(reference, name)._shaped_like(kernel).fields()


def _padded(size: int) -> int:
    return size + -size % ALIGNMENT


class HostKernel:
    """A fresh copy of `kernel`: only its configuration is taken."""

    def __init__(self, kernel: Kernel, extras: bool) -> None:
        self.adapter, self.outputs, self.extras = adapter_of(kernel), kernel._outputs, extras
        self._added_outputs, self._sample_type = kernel._added_outputs, kernel._sample_type
        self._order_channels = kernel._row_shapes["order"][0]
        self._front_end = kernel._front_end and Adc(kernel._front_end.config)
        self.optional_config_bytes = kernel._optional_config_bytes
        self._memory = zeroed_memory(self.adapter.state_bytes)
        began = _clock()
        self.adapter.init(self._memory)
        self.init_s = _clock() - began
        self._initial = self._memory.copy()
        self._usual: dict[int, tuple[int, float]] = {}

    def rows(self, samples: ArrayLike) -> np.ndarray:
        """Samples in the shape and the type that the adapter takes."""
        return as_block(samples, self.adapter.channels, self._sample_type)[0]

    def next_rows(self, samples: ArrayLike, gap: int = 0) -> np.ndarray:
        """The stream's next `rows`, corrected on the host if the kernel has a calibration."""
        if not self._front_end:
            return self.rows(samples)
        self._front_end._skip(gap)
        return self._front_end.process(samples).samples

    def memory_needed(self, rows: int) -> int:
        """Bytes of a board's memory for the configuration, the state and a block of `rows`."""
        room = self._room_needed(self._silence(rows))
        return _padded(len(self.adapter.config)) + _padded(self._memory.size) + room

    def usual_block(self, rows: int) -> tuple[int, float]:
        """The size of a block's outputs when it has no event, and the seconds that it takes."""
        if rows not in self._usual:
            silence, memory = self._silence(rows), self._initial.copy()
            began = _clock()
            self._usual[rows] = len(self._packed(memory, silence, 0)), _clock() - began
        return self._usual[rows]

    def process(self, samples: np.ndarray, gap: int) -> bytes:
        return self._packed(self._memory, samples, gap)

    def snapshot(self) -> bytes:
        return self._memory.tobytes()

    def state_crc(self) -> int:
        return zlib.crc32(self.snapshot())

    def unpack(self, packed: bytes, rows: int) -> dict[str, np.ndarray]:
        """A block's outputs by name. Per-sample arrays that the kernel left out are absent."""
        channels = self.adapter.channels
        shapes = {"sample": (rows,), "channel": (rows, channels), "value": (rows, -1)}
        shapes["order"] = (rows, self._order_channels, -1)
        arrays, offset = {}, 0
        for name, dtype, per, _ in self.outputs:
            if offset == len(packed) and name in self._added_outputs:
                continue
            (length,) = words(packed[offset : offset + 4], 1)
            content = packed[offset + 4 : offset + 4 + length]
            offset += 4 + length
            if length or per == "record":
                try:
                    arrays[name] = np.frombuffer(content, dtype).reshape(shapes.get(per, (-1,)))
                except ValueError:
                    raise unexpected(f"{len(content)} bytes for the output {name}") from None
        if offset != len(packed):
            raise unexpected("outputs that this kernel does not have")
        return arrays

    def _silence(self, rows: int) -> np.ndarray:
        return np.zeros((rows, self.adapter.channels), self._sample_type)

    def _packed(self, memory: np.ndarray, samples: np.ndarray, gap: int) -> bytes:
        samples = np.ascontiguousarray(samples)
        room = zeroed_memory(self._room_needed(samples))
        _, packed_bytes = self.adapter.pack(memory, samples, self.extras, gap, room)
        return room[:packed_bytes].tobytes()

    def _room_needed(self, samples: np.ndarray) -> int:
        """With no room, nothing runs."""
        return self.adapter.pack(self._memory, samples, self.extras, 0, np.empty(0, np.uint8))[0]
