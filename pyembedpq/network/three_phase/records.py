"""One bus's record: which voltages it holds, and their values at any time."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import PurePath

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.recording import Recording, first_set, with_channels
from pyembedpq.io.source import FEWEST_SAMPLES_A_CYCLE
from pyembedpq.io.timing.interpolation import interpolate, interpolate_mains
from pyembedpq.io.wording import listed
from pyembedpq.network.meters import fundamental_hz
from pyembedpq.network.three_phase.components import CHANNEL_WEIGHTS

CYCLE = 128  # steps, of the one rate to which all records are brought
LEAST_S = 0.049  # three cycles of 60 Hz
LONGEST_S = 20.0  # of a longer record, only this much around its largest event is kept
SCAN_S = 0.1  # whole cycles of both 50 and 60 Hz
HERTZ_BAND = 0.02  # the share by which the frequency may differ from a record's `hertz`
COARSE_CYCLE = 12  # samples; a record with fewer holds the fundamental alone


@dataclass(frozen=True, eq=False)
class Record:
    """`name` is for messages. `weights` gives each channel from the bus's three phases."""

    bus: int
    name: str
    channels: tuple[str, ...]
    weights: np.ndarray
    samples: np.ndarray  # NaN is missing
    rate: float
    first_s: float  # the time of samples[0], from the recording's own first sample
    start: datetime | None  # of the recording, by its own clock
    hertz: float
    warnings: tuple[str, ...]

    @property
    def steps(self) -> int:
        """Its length at `CYCLE` steps a cycle."""
        return int((len(self.samples) - 1) / self.rate * self.hertz * CYCLE) + 1

    def seconds(self, step: float) -> float:
        """From the recording's first sample."""
        return self.first_s + step / (CYCLE * self.hertz)

    def at(self, steps: np.ndarray) -> np.ndarray:
        """(steps, channels), with NaN outside the record."""
        cycle = self.rate / self.hertz
        rows = steps * cycle / CYCLE
        inside = (rows >= 0) & (rows <= len(self.samples) - 1)
        values = np.full((len(steps), len(self.channels)), np.nan)
        if cycle < COARSE_CYCLE:
            band = (1 - HERTZ_BAND) / cycle, (1 + HERTZ_BAND) / cycle
            values[inside] = interpolate_mains(self.samples, rows[inside], band)
        else:
            values[inside] = interpolate(
                np.arange(len(self.samples), dtype=float), self.samples, rows[inside]
            )
        return values


def utc(time: datetime) -> datetime:
    """A time with no zone is taken as it stands."""
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def _voltages(recording: Recording, name: str, warnings: list[str]) -> tuple[Recording, list[str]]:
    """The first set's voltages, and which phase or pair each is."""
    first, channels = first_set(recording), recording.channels
    kept = [at for at in first if channels[at].quantity != "current" and channels[at].phase != "N"]
    if not kept:
        raise InputError(f"{name} has no phase or line voltage; choose them with --channels")
    names, labels = [channels[at].name for at in kept], [channels[at].phase or "" for at in kept]
    if len(kept) == 3 and not any(labels):
        warnings.append(
            f"{listed(names)} were taken as phases A, B and C to earth; if they are not, name them"
            " as Va or Vab in the file"
        )
        labels = ["A", "B", "C"]
    if len(kept) > 3 or not all(labels) or len(set(labels)) < len(labels):
        raise InputError(
            f"{name}: which phases {listed(names)} measure is not clear; choose one bus's three"
            " phase voltages, or its line voltages, with --channels"
        )
    return with_channels(recording, kept), labels


def _rows_to_keep(recording: Recording, warnings: list[str]) -> range:
    """All, unless it is long. Then those around where an RMS is furthest from its usual value."""
    most, scan = round(LONGEST_S * recording.rate), round(SCAN_S * recording.rate)
    if not recording.can_reread or (recording.length or 0) <= most:
        return range(most)
    firsts, levels = [], []
    for first, samples in recording.blocks():
        whole = len(samples) // scan
        levels.append(samples[: whole * scan].reshape(whole, scan, samples.shape[1]).std(axis=1))
        firsts.append(first + scan * np.arange(whole))
    level = np.vstack(levels)
    if not np.isfinite(level).any(axis=0).all():
        return range(most)
    away = np.nan_to_num(np.abs(level - np.nanmedian(level, axis=0))).max(axis=1)
    middle = int(np.concatenate(firsts)[away.argmax()])
    warnings.append(
        f"only the {LONGEST_S:g} s around its largest event, at {middle / recording.rate:.1f} s,"
        " were used; for another event, cut the record"
    )
    return range(max(middle - most // 2, 0), middle + most // 2)


def _samples(recording: Recording, rows: range) -> np.ndarray:
    samples, end = np.full((len(rows), len(recording.channels)), np.nan), 0
    for first, block in recording.blocks():
        if first >= rows.stop:
            break
        part = block[max(rows.start - first, 0) : rows.stop - first]
        start = max(first - rows.start, 0)
        samples[start : start + len(part)], end = part, start + len(part)
    return samples[:end]


def _thinned(samples: np.ndarray, factor: int) -> np.ndarray:
    """Means of `factor` rows, so that noise and ringing do not fold on to the fundamental."""
    whole = len(samples) // factor
    return samples[: whole * factor].reshape(whole, factor, -1).mean(axis=1)


def _load(bus: int, recording: Recording) -> Record:
    """Raises InputError for a recording that cannot serve, and notes what was assumed."""
    name = f"{PurePath(recording.path).name if recording.path else 'the record'} at bus {bus}"
    warnings = list(recording.warnings)
    recording, labels = _voltages(recording, name, warnings)
    rows = _rows_to_keep(recording, warnings)
    samples, rate = _samples(recording, rows), recording.rate
    warnings += recording.late_warnings() if recording.late_warnings else ()
    if rate < FEWEST_SAMPLES_A_CYCLE * 50 or len(samples) < LEAST_S * rate:
        raise InputError(
            f"{name} has {len(samples)} samples at {rate:g} Hz; give 3 cycles or more, with at"
            " least 4 samples a cycle"
        )
    if not any(np.diff(column[np.isfinite(column)]).any() for column in samples.T):
        raise InputError(f"{name} has no live voltage; choose one with --channels")
    try:
        hertz = fundamental_hz(
            samples, rate, "choose voltage waveforms with --channels, and check the rate"
        )
    except InputError as cause:
        raise InputError(f"{name}: {cause}") from None
    factor = max(int(rate / (hertz * CYCLE)), 1)
    first_s = (rows.start + (factor - 1) / 2) / rate
    return Record(
        bus,
        name,
        tuple(channel.name for channel in recording.channels),
        np.array([CHANNEL_WEIGHTS[label] for label in labels], float),
        _thinned(samples, factor),
        rate / factor,
        first_s,
        recording.start and utc(recording.start),
        hertz,
        tuple(f"{name}: {text}" for text in warnings),
    )


def load_all(recordings: Mapping[int, Recording]) -> list[Record]:
    records = [_load(bus, recording) for bus, recording in recordings.items()]
    for one, other in itertools.combinations(records, 2):
        if one.start == other.start and np.array_equal(one.samples, other.samples, equal_nan=True):
            raise InputError(
                f"{one.name} and {other.name} hold the same samples; give each bus its own record,"
                " or its own voltages with --channels"
            )
    return records
