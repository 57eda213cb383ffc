"""Finds a sensor that is reversed, or on the wrong phase.

Export and reactive loads turn the currents of all phases alike, and faults and unbalance make them
differ in size. A wiring error shows as phases that differ, and would be alike if it were undone.
So a reversal of all the sensors, or of a single phase's one, cannot be told from export.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from pyembedpq.analysis.cycle_fit import LARGEST_SAMPLE
from pyembedpq.analysis.faults.patterns import is_sound, reversed_phase
from pyembedpq.analysis.meter.circuit import Circuit
from pyembedpq.analysis.single_pass import Consumer
from pyembedpq.io.channels.names import base_units_in
from pyembedpq.io.recording import Block, Recording
from pyembedpq.io.wording import listed

_FRAME_CYCLES = 3  # under a Hann window, which rejects DC and the harmonics
_FRAMES_A_BLOCK, _FRAMES_JUDGED = 64, 16
_LEAST_FUNDAMENTAL = 0.3  # of a current's RMS; an idle input has less
_ALIKE = 0.3  # the admittances lie this near their mean, as a share of it
# Loads of unlike size count too if they lag by the same angle, which a generator would not copy.
_SAME_ANGLE_DEG, _LEAST_LAG_DEG, _LEAST_SIZE = 6, 12, 0.2
_USUAL_LAG_DEG, _USUAL_EXPORT_DEG = (-15, 50), (160, 200)
_IN_LINE = 0.2  # two voltages are opposite, or 60 degrees apart, within this share of their size
_NEUTRAL_FITS = 0.15  # of the largest phase current
_LEAST_VOTES, _MOST_DISSENT = 1 / 3, 0.1  # of the frames with a load; and of the votes


class _Remedy(NamedTuple):
    """The current in each place should be that of the sensor `order[place]` times its sign."""

    order: tuple[int, ...]
    signs: tuple[int, ...]

    @property
    def moved(self) -> list[int]:
        return [at for at, sensor in enumerate(self.order) if at != sensor]

    @property
    def reversed(self) -> list[int]:
        return [sensor for sensor, sign in zip(self.order, self.signs, strict=True) if sign < 0]


def _remedies(sensors: int) -> list[_Remedy]:
    """None; then one sensor reversed, two swapped, or both."""
    every = (
        _Remedy(order, signs)
        for order in permutations(range(sensors))
        for signs in product((1, -1), repeat=sensors)
    )
    return [one for one in every if len(one.moved) <= 2 and len(one.reversed) <= 1]


def _are_alike(admittances: np.ndarray) -> np.ndarray:
    mean = admittances.mean(axis=-1, keepdims=True)
    sizes, lag_deg = np.abs(admittances), -np.angle(mean[..., 0], deg=True) % 180
    has_one_angle = np.abs(np.angle(admittances * mean.conj(), deg=True)) < _SAME_ANGLE_DEG
    return np.asarray(
        (np.abs(admittances - mean) < _ALIKE * np.abs(mean)).all(axis=-1)
        | has_one_angle.all(axis=-1)
        & (sizes.min(axis=-1) > _LEAST_SIZE * sizes.max(axis=-1))
        & (lag_deg > _LEAST_LAG_DEG)
        & (lag_deg < 90)
    )


def _oddness(admittance: complex) -> float:
    """Degrees from the angles that are usual. Export counts as a little odd."""
    lag = (90 - np.angle(admittance, deg=True)) % 360 - 90
    load, export = (max(a - lag, lag - b, 0) for a, b in (_USUAL_LAG_DEG, _USUAL_EXPORT_DEG))
    return float(min(load, export + 1))


class SensorCheck(Consumer[list[str]]):
    """Judges short frames from all over the recording, and warns of what most of them show."""

    def __init__(self, circuit: Circuit, recording: Recording, hz: float) -> None:
        pairing, wiring, self.columns = circuit.pairing, circuit.wiring, circuit.columns
        self._wiring, self._counts = wiring, (len(pairing.voltages), len(pairing.currents))
        self._neutral_amps = [base_units_in(recording.channels[c].unit) for c in pairing.neutral]
        rows = round(_FRAME_CYCLES * recording.rate / hz)
        self._weights = np.sin(np.pi * (np.arange(rows) + 0.5) / rows) ** 2 * 2 / rows
        self._turning = np.exp(-2j * np.pi * hz / recording.rate * np.arange(rows))
        self._remedies = _remedies(len(pairing.currents))
        self._orders, self._signs = map(np.array, zip(*self._remedies, strict=True))
        self._votes: Counter[_Remedy | None] = Counter()
        self._voltage_votes: Counter[int | str | None] = Counter()
        self.block_rows = _FRAMES_A_BLOCK * rows
        self.done = len(wiring.phases) < 2

    def take(self, block: Block) -> None:
        rows = len(self._weights)
        count = len(block.samples) // rows
        frames = block.samples[: count * rows].reshape(count, rows, len(self.columns or ()))
        for frame in frames[:: max(count // _FRAMES_JUDGED, 1)]:
            if (np.abs(frame) < LARGEST_SAMPLE).all():
                wave = frame - self._weights @ frame
                phasors = np.sqrt(2) * (self._weights * self._turning) @ wave
                is_live = np.abs(phasors) > _LEAST_FUNDAMENTAL * np.sqrt(self._weights @ wave**2)
                parts = np.split(phasors * is_live, np.cumsum(self._counts))
                self._judge(*parts)

    def _phase_voltages(self, voltages: np.ndarray) -> np.ndarray | None:
        """With a reversed sensor turned round, if that makes a set to judge the currents by."""
        to_volts, finding = self._wiring.to_volts, None
        if not voltages.all():
            return None
        if to_volts.shape == (2, 2):
            first, second = voltages @ to_volts
            if abs(abs(first - second) / abs(first) - 1) + abs(abs(second / first) - 1) < _IN_LINE:
                self._voltage_votes["two wattmeters"] += 1
            elif abs(first + second) < _IN_LINE * abs(first):
                self._voltage_votes[None] += 1
                return np.array([first, second])
            return None
        if len(voltages) == 3:
            scaled = voltages * np.abs(to_volts).max(axis=1) * _line_polarity(to_volts)
            finding = reversed_phase(scaled)
            if finding is None and not is_sound(scaled):
                return None
        elif not is_sound(voltages @ to_volts):
            if not is_sound(voltages * [1, -1] @ to_volts):
                return None
            self._voltage_votes["either"] += 1
            return None
        self._voltage_votes[finding] += 1
        return np.where(np.arange(len(voltages)) == finding, -voltages, voltages) @ to_volts

    def _judge(self, voltages: np.ndarray, currents: np.ndarray, neutral: np.ndarray) -> None:
        volts = self._phase_voltages(voltages)
        if volts is None or not currents.all():
            return
        to_amps = self._wiring.to_amps
        sizes = np.abs(to_amps).max(axis=1)
        amps = ((currents * sizes)[self._orders] * self._signs) @ (to_amps / sizes[:, None])
        admittances = amps / volts
        fits = _are_alike(admittances)
        if neutral.any():  # it shows whether the signs are right, whichever way it is wired itself
            returned, sums = neutral[0] * self._neutral_amps[0], amps.sum(axis=1)
            misfits = np.minimum(abs(sums - returned), abs(sums + returned))
            agrees = misfits < _NEUTRAL_FITS * np.abs(amps).max()
            fits &= agrees | ~agrees[0]

        def cost(at: int) -> tuple[int, float]:
            remedy = self._remedies[at]
            return bool(remedy.moved) + len(remedy.reversed), _oddness(admittances[at].mean())

        best = min(np.flatnonzero(fits).tolist(), key=cost, default=None)
        self._votes[None if best is None else self._remedies[best]] += 1

    def _voltage_warnings(self, names: Sequence[str]) -> Iterator[str]:
        votes = self._voltage_votes
        finding = max(votes, key=votes.__getitem__, default=None)
        if finding is None or votes[None] > _MOST_DISSENT * votes[finding]:
            return
        if finding == "two wattmeters":
            yield (
                f"{listed(names)} are 60 degrees apart, as the line voltages of two wattmeters are;"
                " if that is what they are, give --wiring three-wire"
            )
        else:
            which = names[finding] if isinstance(finding, int) else " or ".join(names)
            yield (
                f"{which} seems to be wired in reverse, so the power is false; check the polarity"
                " of its wiring"
            )

    def _current_warnings(self, names: Sequence[str]) -> Iterator[str]:
        votes, sound = self._votes, self._remedies[0]
        faults = [one for one in self._remedies[1:] if votes[one]]
        if not faults:
            return
        remedy = max(faults, key=votes.__getitem__)
        count = sum(votes[one] for one in faults)
        if count < _LEAST_VOTES * votes.total() or votes[sound] > _MOST_DISSENT * count:
            return
        if remedy.moved:
            yield (
                f"{listed([names[at] for at in remedy.moved])} seem to be swapped, so the power is"
                " false: the currents turn in the opposite order to the voltages. Try --currents"
                f" {','.join(names[at] for at in remedy.order)}"
            )
        for sensor in remedy.reversed:
            others = listed([name for name in names if name != names[sensor]])
            yield (
                f"{names[sensor]} seems to be reversed against {others}, so the power is false,"
                " unless one phase truly runs against the rest; check the sensors' polarity"
            )

    def finish(self, recording: Recording) -> list[str]:
        names, (voltages, currents) = [one.name for one in recording.channels], self._counts
        return [
            *self._voltage_warnings(names[:voltages]),
            *self._current_warnings(names[voltages : voltages + currents]),
        ]


def _line_polarity(to_volts: np.ndarray) -> np.ndarray:
    """The signs with which three voltages, as they are named, should sum to zero."""
    rows = to_volts / np.maximum(np.abs(to_volts).max(axis=1, keepdims=True), 1e-300)
    return np.array([1, *np.where(rows[1:] @ rows[0] > 0, -1, 1)])
