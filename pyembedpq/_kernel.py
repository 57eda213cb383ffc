"""What the Python face of every C kernel shares."""

import threading
from collections.abc import Callable, Iterator

import numpy as np

from pyembedpq._arguments import aligned


class Kernel:
    """Owns a C kernel's memory.

    `_config` is the C configuration struct, byte for byte: the same bytes go to a board.
    Hold `_lock` around every call into C, so that threads sharing an object take turns.
    """

    def _start(
        self, config: bytes, size: Callable[[bytes], int], init: Callable[[np.ndarray, bytes], None]
    ) -> None:
        self._config = config
        self._lock = threading.RLock()
        self._memory = aligned((max(size(config), 8),), np.uint8)
        self._memory[:] = 0
        init(self._memory, config)

    def snapshot(self) -> bytes:
        """The kernel's whole state. Its twin and a board hold the same bytes."""
        with self._lock:
            return self._memory.tobytes()

    def __getstate__(self) -> dict[str, object]:
        with self._lock:
            return {**vars(self), "_lock": None, "_memory": self._memory.copy()}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.RLock())
        held, self._memory = self._memory, aligned(self._memory.shape, np.uint8)
        self._memory[:] = held


def pieces(rows: int, cost: int) -> Iterator[slice]:
    """Cut a block into calls short enough for Ctrl-C. `cost` is rough operations a row."""
    step = max(200_000_000 // max(cost, 1), 1)
    for first in range(0, rows, step):
        yield slice(first, min(first + step, rows))


def flat(array: np.ndarray | None, rows: slice) -> np.ndarray | None:
    """Rows of a result array as the flat floats or bytes that C fills."""
    if array is None:
        return None
    part = array[rows].reshape(-1)
    return part.view(np.float32) if part.dtype == np.complex64 else part
