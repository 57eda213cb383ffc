"""What the host must know of a kernel to run it on a board. See docs/firmware.md."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from pyembedpq._kernel import Kernel
from pyembedpq.errors import ConfigError
from pyembedpq.hil import kernels
from pyembedpq.hil.protocol import unexpected, words
from pyembedpq.reference.state import Field

if TYPE_CHECKING:
    from pyembedpq.config import Config


class HasFields(Protocol):
    def fields(self) -> Iterable[Field]: ...


class Output(NamedTuple):
    """One array of the C adapter. `per` says what an element belongs to, and so gives its shape:

    "sample" (n,); "channel" (n, channels); "order" (n, channels, k); "record" (any number,).
    Give a record a structured `dtype`, so that a mismatch can name its field.
    """

    name: str
    dtype: DTypeLike
    per: Literal["sample", "channel", "order", "record"]


@dataclass(frozen=True, eq=False)
class Adapter:
    """The host's half of an adapter.

    Attributes
    ----------
    number : int
        As in the C adapter.
    serves : callable
        Whether a kernel object is one whose `_config` this adapter's C takes.
    presets : mapping
        By the name that `--kernel` takes, a function that makes the kernel for a `Config`.
    outputs : tuple of Output
        In the order that the C reserves them.
    twin : callable
        Makes a twin with the same sizes as a kernel; its fields name the bytes of the state.
    """

    number: int
    serves: Callable[[Kernel], bool]
    presets: Mapping[str, Callable[["Config"], Kernel]]
    outputs: tuple[Output, ...]
    twin: Callable[[Any], HasFields]

    def unpack(self, packed: bytes, rows: int, channels: int) -> dict[str, np.ndarray]:
        """A block's outputs by name. Per-sample arrays that the kernel left out are absent."""
        shapes = {"sample": (rows,), "channel": (rows, channels), "order": (rows, channels, -1)}
        arrays, offset = {}, 0
        for name, dtype, per in self.outputs:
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


@functools.cache
def adapters() -> dict[str, Adapter]:
    """Every adapter, by the name of its two files."""
    return {
        module.name: importlib.import_module(f"{kernels.__name__}.{module.name}").ADAPTER
        for module in pkgutil.iter_modules(kernels.__path__)
    }


def adapter_of(kernel: Kernel) -> tuple[str, Adapter]:
    for name, adapter in adapters().items():
        if adapter.serves(kernel):
            return name, adapter
    raise ConfigError(
        f"a board cannot run a {type(kernel).__module__}.{type(kernel).__name__}; give a kernel"
        " such as pyembedpq.Monitor"
    )


def preset_names() -> list[str]:
    return [name for adapter in adapters().values() for name in adapter.presets]


def preset(name: str, config: "Config") -> Kernel:
    for adapter in adapters().values():
        if name in adapter.presets:
            return adapter.presets[name](config)
    raise ConfigError(f"there is no kernel {name!r}; choose from {', '.join(preset_names())}")
