"""A recording through the front end, with every row kept at its own time."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.analysis.calibration.matching import corrections_for, is_current
from pyembedpq.analysis.cycle_fit import CycleFit, fit_cycles, without_outliers
from pyembedpq.analysis.damage import Damage
from pyembedpq.calibration import Correction
from pyembedpq.config import Config
from pyembedpq.io.channels.names import quantity_of
from pyembedpq.io.recording import Block, Channel, Quantity, Recording
from pyembedpq.io.source import Column
from pyembedpq.io.wording import listed
from pyembedpq.kernels.adc import Adc, for_columns

_FITTED_CYCLES, _FEWEST_FITTED_CYCLES = 3, 1.5
_RUN_IN_CYCLES = 30  # six time constants of the front end's integral
_STILL_RUN_IN_CYCLES = 100  # to the last bit, or a constant channel would seem to carry something
_SEAM_ROWS = 8  # over which what a fit leaves at its edge dies away
_SAME_UNIT_GAINS = 0.5, 2  # a gain between these trims a channel, and converts nothing
_FAR_BIAS_PU = 0.5
_NEAR_NOMINAL = 0.2
_LARGEST_VALUES = {"V": 1e7, "A": 1e6}  # no grid has more


def _continued(
    fit: CycleFit | None, samples: np.ndarray, rows: np.ndarray, rate: float
) -> np.ndarray:
    """The wave at `rows`, which all lie before the fitted samples or all after them."""
    edge = 0 if rows[0] < 0 else len(samples) - 1
    if fit is None:
        return np.tile(samples[edge], (len(rows), 1))
    misfit = np.nan_to_num(samples[edge] - fit.wave(np.array([edge / rate])))
    return fit.wave(rows / rate) + np.exp(-np.abs(rows - edge) / _SEAM_ROWS)[:, None] * misfit


class _Stretch:
    """Rows with no gap in them.

    A board's front end has been running for a while, and a recording may be a few cycles long. So
    the kernel first gets the wave as it would have been before the stretch, and last as it would
    go on, for the rows that its latency holds back.
    """

    def __init__(self, first: int, config: Config, columns: list[int]) -> None:
        self._adc, self._columns = Adc(config), columns
        self._rate, self._hz = config.rate, config.nominal_hz
        self._fitted_rows = round(_FITTED_CYCLES * self._rate / self._hz)
        self._first = self.end = first
        self._waiting: list[np.ndarray] = []  # rows that have not come out yet
        self._latest = np.empty((0, len(columns)))
        self._unwanted = self._adc.latency  # the first rows out are those of the run-in
        self._has_started = False
        self.opening: CycleFit | None = None

    def _fit(self, samples: np.ndarray) -> CycleFit | None:
        if len(samples) < _FEWEST_FITTED_CYCLES * self._rate / self._hz:
            return None
        return fit_cycles(without_outliers(samples), self._rate, self._hz, _FITTED_CYCLES)

    def _start(self) -> np.ndarray:
        samples = np.concatenate(self._waiting)[:, self._columns]
        opening = without_outliers(samples[: self._fitted_rows])
        self.opening, self._has_started = self._fit(opening), True
        has_lead = any(one.lead_deg for one in self._adc.calibration.channels)
        cycle = round(self._rate / self._hz)
        cycles = _RUN_IN_CYCLES if np.ptp(opening, axis=0).all() else _STILL_RUN_IN_CYCLES
        for left in range(cycles if has_lead else 1, 0, -1):
            rows = np.arange(cycle) - left * cycle
            self._adc.process(_continued(self.opening, opening, rows, self._rate))
        return samples

    def _through(self, samples: np.ndarray) -> Iterator[Block]:
        corrected = self._adc.process(samples).samples[self._unwanted :]
        self._unwanted = max(self._unwanted - len(samples), 0)
        self._latest = np.concatenate([self._latest, samples[-self._fitted_rows :]])
        self._latest = self._latest[-self._fitted_rows :]
        rows, rest = np.split(np.concatenate(self._waiting), [len(corrected)])
        rows[:, self._columns], self._waiting = corrected, [rest]
        self._first += len(rows)
        if len(rows):
            yield Block(self._first - len(rows), rows)

    def take(self, samples: np.ndarray) -> Iterator[Block]:
        self._waiting.append(samples.astype(float))
        self.end += len(samples)
        if self._has_started:
            yield from self._through(samples[:, self._columns])
        elif self.end - self._first >= self._fitted_rows:
            yield from self._through(self._start())

    def finish(self) -> Iterator[Block]:
        if not self._has_started:
            yield from self._through(self._start())
        if self._adc.latency:
            last = without_outliers(self._latest)
            rows = len(last) + np.arange(self._adc.latency)
            yield from self._through(_continued(self._fit(last), last, rows, self._rate))


def _corrected_channel(channel: Channel, one: Correction, quantity: Quantity) -> Channel:
    low, high = _SAME_UNIT_GAINS
    is_trim = low < abs(one.gain) < high and quantity_of(Column("", channel.unit)) == quantity
    unit = channel.unit if is_trim else "A" if quantity == "current" else "V"
    usual = channel.usual_rms and abs(one.gain) * channel.usual_rms
    return dataclasses.replace(
        channel, unit=unit, quantity=quantity, correction=one, usual_rms=usual
    )


def _doubts(fit: CycleFit, channels: Sequence[Channel], nominal_rms: float) -> Iterator[str]:
    """Voltages whose first cycles, as recorded, do not look like those that were calibrated."""
    names = []
    for channel, offset, rms in zip(channels, fit.offset, fit.rms, strict=True):
        if channel.quantity == "voltage" and (one := channel.correction):
            is_converted = not _SAME_UNIT_GAINS[0] < abs(one.gain) < _SAME_UNIT_GAINS[1]
            was_in_volts = is_converted and abs(rms / nominal_rms - 1) < _NEAR_NOMINAL
            level = max(nominal_rms, abs(one.gain) * rms)
            if was_in_volts or abs(one.gain * (offset - one.bias)) > _FAR_BIAS_PU * level:
                names.append(channel.name)
    if names:
        yield (
            f"the bias or the level of {listed(names)} is far from the calibration's, so the"
            " figures may be wrong; if the record is already corrected, or is another board's,"
            " leave the calibration out"
        )


class _Correcting:
    """The blocks of a corrected recording, and what the latest pass over them has shown."""

    def __init__(
        self, recording: Recording, channels: dict[int, Channel], front_end: Config, config: Config
    ) -> None:
        """`channels` are the corrected ones, by their places in the recording."""
        self._recording, self._front_end = recording, front_end
        self._columns, self._channels = list(channels), list(channels.values())
        self._nominal_rms = config._by_channel("nominal_rms")[0]
        # An absurd sample is made a missing one, or it would ring in the filters for seconds.
        self._largest_counts = np.full(len(recording.channels), np.inf)
        for c, channel in channels.items():
            if (one := channel.correction) and channel.unit in _LARGEST_VALUES:
                largest = _LARGEST_VALUES[channel.unit]
                self._largest_counts[c] = abs(one.bias) + largest / abs(one.gain)
        self._begin()

    def _begin(self) -> None:
        self._damage = Damage(len(self._columns), self._front_end.rate, self._front_end.nominal_hz)
        self._opening: CycleFit | None = None

    def blocks(self) -> Iterator[Block]:
        self._begin()
        stretch = None
        for first, samples in (block for block in self._recording.blocks() if len(block.samples)):
            self._damage.add(Block(first, samples[:, self._columns]))
            if stretch is None or first != stretch.end:
                yield from stretch.finish() if stretch else ()
                stretch = _Stretch(first, self._front_end, self._columns)
            ready = list(
                stretch.take(np.where(np.abs(samples) > self._largest_counts, np.nan, samples))
            )
            self._opening = self._opening or stretch.opening
            yield from ready
        yield from stretch.finish() if stretch else ()

    def late_warnings(self) -> Iterator[str]:
        if self._recording.late_warnings:
            yield from self._recording.late_warnings()
        if self._opening:
            yield from _doubts(self._opening, self._channels, self._nominal_rms)
        # The filters round off a clipped peak, so it is looked for in the samples as recorded.
        biases = [one.correction.bias for one in self._channels if one.correction]
        as_recorded = [dataclasses.replace(one, correction=None) for one in self._channels]
        yield from self._damage.range_warnings(as_recorded, range(len(biases)), biases)


def calibrated(recording: Recording, config: Config | None) -> tuple[Recording, Config | None]:
    """The corrected recording, and the `config` that goes with it, which has no calibration."""
    if config is None or (calibration := config.calibration) is None:
        return recording, config
    hz = recording.nominal_hz or config.nominal_hz
    calibration._check_use(recording.rate, hz)
    found = corrections_for(recording, calibration)
    plain = dataclasses.replace(config, calibration=None)
    columns = [c for c in sorted(found) if not recording.channels[c].correction]
    if not columns:
        return recording, plain
    front_end = for_columns(recording.rate, hz, calibration, [found[c] for c in columns])
    channels = list(recording.channels)
    for c in columns:
        quantity: Quantity = "current" if is_current(found[c], calibration) else "voltage"
        channels[c] = _corrected_channel(channels[c], found[c], quantity)
    correcting = _Correcting(recording, {c: channels[c] for c in columns}, front_end, config)
    warnings = list(recording.warnings)
    if others := [one.name for one in channels if not one.correction]:
        warnings.append(f"the calibration leaves {listed(others)} as recorded; calibrate them too")
    corrected = dataclasses.replace(
        recording,
        channels=tuple(channels),
        blocks=correcting.blocks,
        warnings=tuple(warnings),
        late_warnings=correcting.late_warnings,
    )
    return corrected, plain
