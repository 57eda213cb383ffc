"""What the waves in some columns say: which are live, and which are the phases of one set."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from pyembedpq.io.channels import names
from pyembedpq.io.source import Column
from pyembedpq.io.timing.grid import Grid

MOST_COMBINED_COLUMNS = 16  # every three of them are tried as a set
_PROBE_CELLS = 1 << 20  # samples of all columns together that the choice looks at
_WINDOW_S = 0.2  # short enough that a fault of two cycles stands out in it
# Shares of a column's AC power near the mains frequency.
_LIVE_SHARE, _SQUARE_WAVE_SHARE, CLEAN_SHARE, _PURE_SHARE = 0.3, 0.7, 0.9, 0.95
# Converter steps in a column's peak: hum has few, and a real but small voltage has many.
_HUM_STEPS, _FINE_STEPS = 3, 200
_FAINT_LEVEL = 0.02  # of the largest column
_LEVEL_RATIOS = 0.4, 2.5  # between phases of one set, even in a fault
_PHASE_ANGLES_DEG = 95, 145


class Probe(NamedTuple):
    """A column's opening: its peak, its mains component, and how pure and how coarse it is."""

    level: float
    spectrum: np.ndarray
    mains_share: float
    steps: float

    @property
    def live(self) -> bool:
        return self.mains_share > _LIVE_SHARE and self.steps > _HUM_STEPS


def _probe(samples: np.ndarray, rate: float, nominal_hz: float | None) -> Probe:
    known = np.abs(samples) < 1e30
    if known.sum() < 4:
        return Probe(0.0, np.zeros(0), 0.0, 0.0)
    wave = np.where(known, samples - samples[known].mean(), 0.0)
    level = float(np.quantile(np.abs(wave), 0.995))
    spectrum = np.fft.rfft(np.clip(wave, -level, level))
    hertz = np.fft.rfftfreq(len(wave), 1 / rate)
    low, high = (0.5 * nominal_hz, 1.8 * nominal_hz) if nominal_hz else (25, 110)
    mains = spectrum[(hertz >= low) & (hertz <= max(high, hertz[1]))]
    share = np.sum(np.abs(mains) ** 2) / max(np.sum(np.abs(spectrum) ** 2), 1e-300)
    distinct = np.diff(np.unique(samples[known]))
    steps = level / max(distinct.min(), 1e-12 * level) if level and len(distinct) else 0.0
    is_square_wave = len(distinct) < 3 and share > _SQUARE_WAVE_SHARE  # few steps, yet no hum
    return Probe(level, mains, float(share), _HUM_STEPS + 1 if is_square_wave else steps)


def opening_probes(
    columns: Sequence[Column], grid: Grid, places: list[int], nominal_hz: float | None
) -> dict[int, Probe]:
    rows = max(_PROBE_CELLS // max(len(places), 8), 256)
    parts, held = [], 0
    for block in grid.blocks(places):
        parts.append(block.samples)
        held += len(block.samples)
        if held >= rows:
            break
    opening = np.concatenate(parts)[:rows] * [
        names.base_units_in(columns[at].unit) for at in places
    ]
    return {
        at: _probe(wave, grid.rate, nominal_hz) for at, wave in zip(places, opening.T, strict=True)
    }


def _windows(grid: Grid, places: list[int]) -> Iterator[np.ndarray]:
    rows = max(min(round(_WINDOW_S * grid.rate), 4 * _PROBE_CELLS // len(places)), 16)
    parts, held = [], 0
    for block in grid.blocks(places):
        parts.append(block.samples.copy())
        held += len(block.samples)
        if held >= rows:
            joined = np.concatenate(parts)
            held %= rows
            yield from joined[: len(joined) - held].reshape(-1, rows, len(places))
            parts = [joined[len(joined) - held :]]
    if held:
        yield np.concatenate(parts)


def loudest_probes(
    grid: Grid, places: list[int], nominal_hz: float | None, windows: int | None = None
) -> dict[int, Probe]:
    """Of each column's loudest stretch, among the first `windows` or in the whole record."""
    loudest, waves = np.full(len(places), -1.0), [np.zeros(0)] * len(places)
    for window in islice(_windows(grid, places), windows) if places else ():
        known = np.where(np.abs(window) < 1e30, window, np.nan)
        swing = np.nansum(np.abs(known - np.nansum(known, axis=0) / len(known)), axis=0)
        for column in np.flatnonzero(swing > loudest):
            loudest[column], waves[column] = swing[column], window[:, column].copy()
    return {
        place: _probe(wave, grid.rate, nominal_hz)
        for place, wave in zip(places, waves, strict=True)
    }


def similar_level(one: Probe, other: Probe) -> bool:
    return _LEVEL_RATIOS[0] < one.level / other.level < _LEVEL_RATIOS[1]


def _are_120_degrees_apart(one: Probe, other: Probe) -> bool:
    angle = abs(np.angle(np.vdot(one.spectrum, other.spectrum), deg=True))
    return similar_level(one, other) and _PHASE_ANGLES_DEG[0] < angle < _PHASE_ANGLES_DEG[1]


def is_three_phase(trio: Sequence[int], probes: dict[int, Probe]) -> bool:
    return all(
        _are_120_degrees_apart(probes[one], probes[other]) for one, other in combinations(trio, 2)
    )


def live_columns(probes: dict[int, Probe], places: list[int]) -> list[int]:
    """An idle input picks up hum, which is faint beside a real voltage, and coarse or noisy."""
    waves = {place: probes[place] for place in places if probes[place].live}
    faint = _FAINT_LEVEL * max((probe.level for probe in waves.values()), default=0)
    return [
        place
        for place, probe in waves.items()
        if probe.level > faint or (probe.steps > _FINE_STEPS and probe.mains_share > _PURE_SHARE)
    ]


def is_hum(probe: Probe, largest: float) -> bool:
    """Whether a voltage is faint beside the largest, and no clean wave either."""
    return probe.level <= _FAINT_LEVEL * largest and probe.mains_share <= _PURE_SHARE
