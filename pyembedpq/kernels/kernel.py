"""The base class of every kernel, and of its twin."""

import copy
import ctypes
import functools
import math
import threading
from collections.abc import Collection, Iterator
from types import FunctionType, SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq._arguments import FLOAT32, as_block, whole
from pyembedpq.errors import InputError

if TYPE_CHECKING:
    from pyembedpq.kernels.adc import Adc

Peer = TypeVar("Peer")

BYTE = np.dtype(np.uint8)
CACHE_LINE_BYTES = 64
LONG_ARRAY = 8192  # values; with fewer, aligning an array takes longer than it saves
CALL_OPERATIONS = 200_000_000  # about a tenth of a second, after which Ctrl-C is seen


class Output(NamedTuple):
    """One array of a block call. `per` says what an element belongs to, and so gives its shape:

    "sample" (n,); "channel" (n, channels); "order" (n, channels, orders); "record" (any number,);
    "value" (n, values), where a kernel's rows come out narrower than they go in.
    A `costly` one is computed only on request.
    """

    name: str
    dtype: np.dtype
    per: Literal["sample", "channel", "order", "record", "value"]
    costly: bool = False


class Arrays(SimpleNamespace):
    """A block's outputs by name, like the C's output struct. One that is not wanted is None."""

    phasor_step: int = 1  # phasors are wanted where the sample's number is a multiple of this


class Kernel:
    """A C kernel and its memory.

    A subclass names its adapter and its outputs, checks its arguments, and calls `_start` with the
    C's configuration. Its twin inherits all that, and replaces the methods that call the C.
    Hold `_lock` around each call into C, so that threads that share an object take turns.
    """

    _adapter_name = ""  # NAME of firmware_sim/kernels/NAME.c
    _outputs: ClassVar[tuple[Output, ...]] = ()  # in the order that the adapter reserves them
    _added_outputs: ClassVar[tuple[str, ...]] = ()  # the last, which a released board does not send
    _optional_config_bytes = 0  # the last, which a released board may lack whatever they hold
    _sample_type: np.dtype = FLOAT32  # an integer type needs a PQ_TYPED_ADAPTER
    _front_end: "Adc | None" = None  # corrects the samples first; it is no part of the snapshot

    def __init_subclass__(cls) -> None:
        if "_adapter_name" in vars(cls) and "process" not in vars(cls):
            _adopt(cls, "process")

    def _start(self, config: np.ndarray, channels: int = 1, order_count: int = 0) -> None:
        """`config` is the C's struct, byte for byte: the same bytes go to a board."""
        self._config = config.tobytes()
        self._row_shapes: dict[str, tuple[int, ...]] = {
            "sample": (),
            "channel": (channels,),
            "order": (channels, order_count),
            "record": (),
        }
        self._lock = threading.RLock()
        self._begin()

    def _begin(self) -> None:
        self._adapter = _core.base.Adapter(self._adapter_name, self._config)
        self._memory = zeroed_memory(self._adapter.state_bytes)
        self._adapter.init(self._memory)

    def _peer(self, kernel: type[Peer]) -> type[Peer]:
        """The class to use for another kernel that this one holds."""
        return kernel

    def _operations(self) -> int:
        """A rough count for one row of samples."""
        return 8 * self._memory.size

    def _process(
        self, block: ArrayLike, wanted: Collection[str] = (), phasor_step: int = 1
    ) -> dict[str, Any]:
        """A block's outputs by name, with the costly ones that are `wanted`.

        A block of shape (n,) gives arrays with no axis for the channel.
        """
        samples, shape = as_block(block, self._row_shapes["channel"][0], self._sample_type)
        out = Arrays()
        arrays = vars(out)
        for name, dtype, per, costly in self._outputs:
            if costly and name not in wanted:
                arrays[name] = None
            else:
                rows = len(samples) if _has_every_row(per, phasor_step) else 0
                arrays[name] = _empty((rows, *self._row_shapes[per]), dtype)
        out.phasor_step = phasor_step
        with self._lock:
            if self._front_end:
                samples = self._front_end.process(samples).samples
            self._run(samples, out)
        del out.phasor_step
        if len(shape) == 1:
            for name, _, per, _ in self._outputs:
                if per in ("channel", "order") and arrays[name] is not None:
                    arrays[name] = arrays[name][:, 0]
        return arrays

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        """Fill the arrays that have a row for each sample, and replace the others."""
        arrays, step = [getattr(out, output.name) for output in self._outputs], out.phasor_step
        extras = False
        gathered: dict[int, list[np.ndarray]] = {}  # the bytes of each call, by output
        for index, (_, _, per, costly) in enumerate(self._outputs):
            if arrays[index] is not None:
                extras |= costly
                if not _has_every_row(per, step):
                    gathered[index], arrays[index] = [], None
        for rows in pieces(len(samples), self._operations()):
            call = self._memory, samples[rows], extras, step
            lent = [None if array is None else array[rows] for array in arrays]
            reserved = self._adapter.reserved(*call) if gathered else []
            rooms = {
                index: _empty((reserved[index],), BYTE) for index in gathered if reserved[index]
            }
            for index, room in rooms.items():
                lent[index] = room
            filled = self._adapter.fill(*call, lent)
            for index, room in rooms.items():
                if filled[index]:
                    gathered[index].append(room[: filled[index]])
        for index, parts in gathered.items():
            if parts:
                name, dtype, per, _ = self._outputs[index]
                joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
                setattr(out, name, joined.view(dtype).reshape(-1, *self._row_shapes[per]))

    def snapshot(self) -> bytes:
        """The kernel's whole state. Its twin and a board hold the same bytes."""
        with self._lock:
            return self._memory.tobytes()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name != "_lock"}
            if self._front_end:
                state["_front_end"] = copy.copy(self._front_end)
            return state | {name: state[name].copy() for name in _memories(state)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
        for name in _memories(state):
            vars(self)[name] = zeroed_memory(state[name].size)
            vars(self)[name][:] = state[name]


def _memories(state: dict[str, Any]) -> list[str]:
    return [name for name in state if name.endswith("_memory")]


def _adopt(cls: type, name: str) -> None:
    """Make an inherited method the class's own, so that a TypeError names the class called."""
    if inherited := getattr(cls, name, None):
        own = FunctionType(inherited.__code__, inherited.__globals__, name, inherited.__defaults__)
        own.__kwdefaults__ = inherited.__kwdefaults__
        functools.update_wrapper(own, inherited)
        own.__qualname__ = f"{cls.__name__}.{name}"
        setattr(cls, name, own)


def _has_every_row(per: str, phasor_step: int) -> bool:
    return per != "record" and (per != "order" or phasor_step == 1)


def _empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    return np.empty(shape, dtype) if math.prod(shape) < LONG_ARRAY else _aligned(shape, dtype)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that starts on a cache line, as vector code likes it."""
    room = np.empty(math.prod(shape) * dtype.itemsize + CACHE_LINE_BYTES, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(room.data))  # faster than NumPy's ways
    return np.ndarray(shape, dtype, room, -address % CACHE_LINE_BYTES)


def zeroed_memory(size: int) -> np.ndarray:
    """Bytes that a kernel's state, or a block's packed outputs, can live in."""
    memory = _aligned((size,), BYTE)
    memory[:] = 0
    return memory


def check_phasor_step(phasors: bool | int) -> int:
    """The samples from one row of phasors to the next, or 0 for no rows."""
    return whole("phasors", int(phasors) if isinstance(phasors, bool) else phasors, 0, 2**31)


def side_by_side(volts: np.ndarray, amps: np.ndarray) -> np.ndarray:
    """Rows that hold the voltages and then the currents."""
    if len(volts) != len(amps):
        raise InputError(
            f"there are {len(volts)} samples of voltage and {len(amps)} of current; give the same"
            " stretch of both"
        )
    return np.column_stack([volts, amps])


def pieces(rows: int, operations: int) -> Iterator[slice]:
    """Cut a block into calls short enough for Ctrl-C. `operations` is a rough count for a row."""
    step = max(CALL_OPERATIONS // max(operations, 1), 1)
    for first in range(0, rows, step):
        yield slice(first, min(first + step, rows))
