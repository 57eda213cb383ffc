"""The energy registers: ``pq_energy``."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pyembedpq import _core
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.kernels.layout import UINT64, layout

REGISTER = layout("pq_energy_register", whole=UINT64, fraction=UINT64)
PAIR = layout("pq_energy_pair", imported=REGISTER, exported=REGISTER)
ENERGY = layout("pq_energy", active=PAIR, reactive=PAIR)

FRACTION_BITS = 64
ENERGY_SAVED_BYTES = 72
_COUNTS_PER_WH = 1 << FRACTION_BITS
_NAMES = ("imported_wh", "exported_wh", "imported_varh", "exported_varh")


@dataclass(frozen=True, repr=False)
class Energy:
    """The four energy registers. None is ever negative.

    The unit is the product of the samples' units, times hours. Reactive energy is imported while
    the current lags.

    Attributes
    ----------
    imported_wh, exported_wh, imported_varh, exported_varh : float
    counts : four ints
        The same exactly, in units of 2**-64.
    """

    counts: tuple[int, ...] = (0, 0, 0, 0)

    def __post_init__(self) -> None:
        fits = isinstance(self.counts, tuple) and len(self.counts) == len(_NAMES)
        if not fits or not all(isinstance(c, int) and 0 <= c < 1 << 128 for c in self.counts):
            raise ConfigError(
                f"counts must be a tuple of four whole numbers from 0 to 2**128 - 1,"
                f" not {self.counts!r}"
            )

    @property
    def imported_wh(self) -> float:
        return self.counts[0] / _COUNTS_PER_WH

    @property
    def exported_wh(self) -> float:
        return self.counts[1] / _COUNTS_PER_WH

    @property
    def imported_varh(self) -> float:
        return self.counts[2] / _COUNTS_PER_WH

    @property
    def exported_varh(self) -> float:
        return self.counts[3] / _COUNTS_PER_WH

    def __repr__(self) -> str:
        return f"Energy({', '.join(f'{name}={getattr(self, name):.7g}' for name in _NAMES)})"

    def to_bytes(self) -> bytes:
        """The versioned and checksummed form that firmware stores: that of ``pq_energy_save``."""
        return _core.power.save(self._record())

    @classmethod
    def from_bytes(cls, saved: bytes | bytearray | memoryview) -> Self:
        """Read what `to_bytes`, or firmware, saved.

        Raises
        ------
        InputError
            If the bytes are damaged, or are those of a later release.
        """
        if not isinstance(saved, bytes | bytearray | memoryview):
            raise InputError(f"saved registers are bytes, not {type(saved).__name__}")
        record, content = np.zeros(1, ENERGY), bytes(saved)
        if refusal := _core.power.restore(record, content):
            remedy = "use another copy" if "damaged" in refusal else "upgrade pyembedpq"
            raise InputError(f"{refusal}; {remedy}")
        if len(content) != ENERGY_SAVED_BYTES:
            raise InputError(
                f"there are {len(content)} bytes; give the {ENERGY_SAVED_BYTES} of one saved copy"
            )
        return cls._of(record)

    @classmethod
    def _of(cls, record: np.ndarray | np.void | bytes) -> Self:
        """From the bytes of a ``pq_energy``."""
        words = np.frombuffer(record if isinstance(record, bytes) else record.tobytes(), UINT64)
        pairs = words.reshape(-1, 2).tolist()
        return cls(tuple(whole << FRACTION_BITS | fraction for whole, fraction in pairs))

    def _record(self) -> np.ndarray:
        words = [word for count in self.counts for word in divmod(count, _COUNTS_PER_WH)]
        return np.array(words, UINT64).view(ENERGY)


def check_energy(energy: Energy | None) -> None:
    if energy is not None and not isinstance(energy, Energy):
        raise ConfigError(
            f"energy must be an Energy, not {type(energy).__name__}; Energy.from_bytes reads saved"
            " registers"
        )
