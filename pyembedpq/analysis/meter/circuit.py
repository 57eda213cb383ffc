"""From a recording's paired channels to the volts and amperes of each phase."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from pyembedpq._arguments import each
from pyembedpq.analysis.cycle_fit import LARGEST_SAMPLE
from pyembedpq.analysis.meter.pairing import Pairing
from pyembedpq.analysis.meter.wiring import Wiring
from pyembedpq.analysis.opening import Opening
from pyembedpq.analysis.single_pass import Consumer, SinglePass
from pyembedpq.config import Config
from pyembedpq.io.channels.names import base_units_in
from pyembedpq.io.recording import Block, Recording

_CYCLES_LOOKED_AT = 50
# A half-wave rectifier's current rests near zero, and has a mean; an ADC's bias rests elsewhere.
_NEAR_ZERO, _LEAST_REST, _LEAST_MEAN = 0.05, 0.25, 0.1  # of the peak, the time and the RMS


class _DirectCurrentSearch(Consumer[bool]):
    """Whether the first cycles show a direct current that is the load's own."""

    def __init__(self, columns: tuple[int, ...], cycle_rows: float) -> None:
        self.columns, self.block_rows = columns, round(_CYCLES_LOOKED_AT * cycle_rows)
        self._is_found = False

    def take(self, block: Block) -> None:
        for values in block.samples.T:
            known = values[np.abs(values) < LARGEST_SAMPLE]
            if known.any():
                rests = np.mean(np.abs(known) < _NEAR_ZERO * np.abs(known).max()) > _LEAST_REST
                has_mean = abs(known.mean()) > _LEAST_MEAN * np.sqrt(np.mean(known**2))
                self._is_found |= bool(rests and has_mean)
        self.done = True

    def finish(self, recording: Recording) -> bool:
        return self._is_found


class _MissingSearch(Consumer[bool]):
    """Whether the last column starts with under half as many samples as the first."""

    def __init__(self, columns: tuple[int, ...], cycle_rows: float) -> None:
        self.columns, self.block_rows = columns, round(_CYCLES_LOOKED_AT * cycle_rows)
        self._is_missing = False

    def take(self, block: Block) -> None:
        is_known = np.isfinite(block.samples)
        self._is_missing = bool(2 * is_known[:, -1].sum() < is_known[:, 0].sum())
        self.done = True

    def finish(self, recording: Recording) -> bool:
        return self._is_missing


def without_missing_neutral(blocks: SinglePass, pairing: Pairing, opening: Opening) -> Pairing:
    """The meter measures no current while one is missing, so such a neutral would cost the rest."""
    recording = blocks.recording
    if not pairing.neutral or recording.currents_named:
        return pairing
    columns = pairing.currents + pairing.neutral
    search = _MissingSearch(columns, recording.rate / opening.config.nominal_hz)
    if not blocks.look_ahead(search)[0]:
        return pairing
    names = [recording.channels[at].name for at in columns]
    warning = (
        f"left out the neutral current {names[-1]}, as most of its first samples are missing; to"
        f" measure the currents only where it is known, give --currents {','.join(names)}"
    )
    return pairing._replace(neutral=(), warnings=(*pairing.warnings, warning))


@dataclass(frozen=True, eq=False)
class Circuit:
    """The phases as the kernels take them: voltages to a neutral or a star point, then currents.

    Attributes
    ----------
    pairing : Pairing
    wiring : Wiring
    config : Config
        For those phases, in volts and amperes.
    offsets, to_phases : array of shape (columns,) and (columns, voltages + currents)
        A row of the `columns`, less the first and times the second, is a row for the kernels.
    """

    pairing: Pairing
    wiring: Wiring
    config: Config
    offsets: np.ndarray
    to_phases: np.ndarray

    @property
    def columns(self) -> tuple[int, ...]:
        return self.pairing.voltages + self.pairing.currents + self.pairing.neutral

    def rows(self, samples: np.ndarray) -> np.ndarray:
        """A sample that is missing takes with it only what is made from it."""
        rows = np.empty((len(samples), self.to_phases.shape[1]), np.float32)
        with np.errstate(all="ignore"):
            for place, weights in enumerate(self.to_phases.T):
                used = np.flatnonzero(weights)
                rows[:, place] = sum((samples[:, c] - self.offsets[c]) * weights[c] for c in used)
        return rows

    def sensors(self) -> tuple[np.ndarray, np.ndarray]:
        """For each recorded current: its place among the kernels', and the amperes in its unit."""
        own = self.to_phases[len(self.pairing.voltages) :, self.config.channels :]
        return own.argmax(axis=1), own.max(axis=1)


def _phase_volts(recording: Recording, opening: Opening, wiring: Wiring) -> float:
    references = opening.config._by_channel("nominal_rms")
    units = [base_units_in(recording.channels[c].unit) for c in opening.columns]
    level = np.median([references[c] * units[c] for c in opening.referenced])
    return float(level / np.sqrt(3) if wiring.from_lines else level)


def _to_phases(recording: Recording, pairing: Pairing, wiring: Wiring) -> np.ndarray:
    neutral = np.diag([base_units_in(recording.channels[c].unit) for c in pairing.neutral])
    parts = wiring.to_volts, wiring.to_amps, neutral
    matrix, row, column = np.zeros(np.sum([part.shape for part in parts], axis=0)), 0, 0
    for part in parts:
        matrix[row : row + part.shape[0], column : column + part.shape[1]] = part
        row, column = row + part.shape[0], column + part.shape[1]
    return matrix


def find_circuit(
    blocks: SinglePass,
    pairing: Pairing,
    opening: Opening,
    nominal_hz: float,
    given: Config | None,
    rated_amps: float | None,
) -> Circuit | None:
    """None without currents or a live voltage. `rated_amps` is in the first current's unit."""
    wiring, recording = pairing.wiring, blocks.recording
    if wiring is None or not opening.referenced:
        return None
    currents, phases = pairing.currents + pairing.neutral, len(wiring.phases)
    offsets = given.current_offset if given else None
    if offsets is None:
        search = _DirectCurrentSearch(pairing.currents, recording.rate / opening.config.nominal_hz)
        offsets = 0.0 if blocks.look_ahead(search)[0] else None
    known = each("current_offset", offsets or 0.0, len(currents), -1e15, 1e15)
    volts, amps = (
        base_units_in(recording.channels[c[0]].unit) for c in (opening.columns, currents)
    )
    config = Config(
        recording.rate,
        nominal_hz,
        channels=phases,
        nominal_rms=_phase_volts(recording, opening, wiring),
        start_hz=opening.config.start_hz if nominal_hz == opening.config.nominal_hz else None,
        currents=phases + len(pairing.neutral),
        rated_amps=rated_amps,
        current_offset=None if offsets is None else 0.0,
        no_load_w=given.no_load_w and given.no_load_w * volts * amps if given else None,
    )
    return Circuit(
        pairing,
        wiring,
        dataclasses.replace(config, rated_amps=config.rated_amps and config.rated_amps * amps),
        np.array([*opening.config._by_channel("offset"), *known]),
        _to_phases(recording, pairing, wiring),
    )
