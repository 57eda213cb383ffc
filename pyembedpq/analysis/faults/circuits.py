"""One set of voltages or currents, as the search for faults sees it."""

from collections.abc import Sequence

import numpy as np

from pyembedpq.analysis.faults.frames import CYCLE
from pyembedpq.analysis.faults.patterns import is_sound, sequences
from pyembedpq.io.channels.names import base_units_in, is_tripled
from pyembedpq.io.recording import Channel

DEAD_PU = 0.25  # an open phase keeps up to this much from its neighbours
_HIGHEST_SECONDARY_V = 150
_PHASES, _LINES = ("A", "B", "C"), ("AB", "BC", "CA")


class Circuit:
    """Its methods take phasors with a last axis of all the recording's channels.

    Attributes
    ----------
    columns : list of int
    inputs : list of int
        Those, and the residual's if it has one.
    complete : bool
        It gives all three phases. Two line voltages do, and so do the currents of A and C.
    sees_earth : bool
        It gives the zero sequence too.
    """

    def __init__(self, columns: Sequence[int], channels: Sequence[Channel]) -> None:
        self.columns, self.channels = list(columns), [channels[c] for c in columns]
        self.inputs = list(columns)
        phases = [channel.phase or "" for channel in self.channels]
        self._is_line = all(phase in _LINES for phase in phases)
        labels = _LINES if self._is_line else _PHASES
        is_labelled = len(set(phases) & set(labels)) == len(phases)
        self._places = [labels.index(p) if is_labelled else at for at, p in enumerate(phases)]
        self.sees_earth = len(columns) == 3 and not self._is_line
        self.complete = len(columns) == 3 or (len(columns) == 2 and is_labelled and self._is_line)
        self._signs, self._knows_wiring = np.ones(len(columns)), False

    def own(self, phasors: np.ndarray) -> np.ndarray:
        """Its channels in the order of the phases, with a missing third made up."""
        measured = phasors[..., self.columns] * self._signs
        if not self.complete:
            return measured
        three = np.repeat(-measured.sum(axis=-1, keepdims=True), 3, axis=-1)
        three[..., self._places] = measured
        return three

    def phases(self, phasors: np.ndarray) -> np.ndarray:
        """A, B and C of a complete set."""
        own = self.own(phasors)
        return (own - np.roll(own, 1, axis=-1)) / np.sqrt(3) if self._is_line else own

    def columns_of(self, phases: str | None) -> list[int]:
        """Those of a fault's phases; all if that is not known."""
        pairs = zip(self.columns, self._places, strict=True)
        chosen = [column for column, at in pairs if "ABC"[at] in (phases or "")]
        return chosen if chosen and self.complete else self.columns

    def learn_wiring(self, phasors: np.ndarray) -> None:
        """Turn a reversed channel round, going by the first two cycles that would then be sound."""
        if self._knows_wiring or not self.complete:
            return
        kept, lasting = [], 2 * CYCLE
        flips = range(3) if len(self.columns) == 3 else range(int(self._is_line))
        for flip in (None, *flips):
            self._signs = np.where(np.arange(len(self.columns)) == flip, -1.0, 1.0)
            runs = np.convolve(is_sound(self.own(phasors)), np.ones(lasting)) == lasting
            kept += [(int(runs.argmax()), self._signs)] if runs.any() else []
        self._knows_wiring = bool(kept)
        self._signs = min(kept, key=lambda pair: pair[0])[1] if kept else np.abs(self._signs)


class Voltages(Circuit):
    """`reference` has each channel's 1 pu, or None. Line voltages may have a `residual` column."""

    def __init__(
        self,
        columns: Sequence[int],
        channels: Sequence[Channel],
        reference: Sequence[float | None],
        residual: int | None = None,
    ) -> None:
        super().__init__(columns, channels)
        self.reference = list(reference)
        if not all(reference):  # an input is dead, or is the earthed corner of an open delta
            self.complete = self.sees_earth = False
        self.unit = float(np.median([rms for rms in reference if rms]))
        self._residual_gain = 0.0
        if residual is not None and self.complete and self._is_line:
            self.inputs.append(residual)
            self._residual_gain = self._gain_of(channels[residual])
        self.sees_neutral = self.sees_earth or bool(self._residual_gain)

    def _gain_of(self, residual: Channel) -> float:
        """What makes a full displacement as large as a line voltage, as an open delta's is."""
        volts = base_units_in(self.channels[0].unit)
        gain = base_units_in(residual.unit) / volts
        if self.unit * volts < _HIGHEST_SECONDARY_V:
            return gain
        return float(gain / np.sqrt(3) if is_tripled(residual.name) else gain * np.sqrt(3))

    def phases(self, phasors: np.ndarray) -> np.ndarray:
        if not self._residual_gain:
            return super().phases(phasors)
        zero = self._residual_gain * np.nan_to_num(phasors[..., self.inputs[-1:]])
        return np.asarray(super().phases(phasors) + zero)

    def levels(self, phasors: np.ndarray) -> np.ndarray:
        """Per unit: the channels, and after three phases, the voltages between them."""
        own = self.own(phasors) / self.unit
        if self.sees_earth:
            own = np.concatenate([own, (own - np.roll(own, -1, axis=-1)) / np.sqrt(3)], axis=-1)
        return np.abs(own)

    def displacement(self, phasors: np.ndarray) -> np.ndarray:
        """Of the neutral, per unit."""
        return np.asarray(
            np.abs(self.phases(phasors).mean(axis=-1)) / self.unit * self.sees_neutral
        )


class Currents(Circuit):
    """`amperes` is how many primary amperes one of its units is, as far as the file says."""

    def __init__(self, columns: Sequence[int], channels: Sequence[Channel]) -> None:
        super().__init__(columns, channels)
        self.complete |= sorted(channel.phase or "" for channel in self.channels) == ["A", "C"]
        first = self.channels[0]
        self.amperes = base_units_in(first.unit)
        if first.ratio and first.side == "secondary":
            self.amperes *= first.ratio.primary / first.ratio.secondary

    def largest(self, phasors: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(phasors[..., self.columns]).max(axis=-1))

    def unbalanced(self, phasors: np.ndarray) -> np.ndarray:
        """The negative sequence, in either order of rotation."""
        return np.asarray(np.abs(sequences(self.phases(phasors)))[..., 1:].min(axis=-1))
