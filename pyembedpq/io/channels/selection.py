"""Which columns to analyse: those asked for, or the first live set of phase voltages."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.source import Column, Source
from pyembedpq.io.timing.grid import Grid
from pyembedpq.io.wording import listed

_PROBE_CELLS = 1 << 20  # samples of all columns together that the choice looks at
_MOST_PROBED_COLUMNS = 256
_MOST_COMBINED_COLUMNS = 16  # every three of them are tried as a set
# Shares of a column's AC power near the mains frequency.
_LIVE_SHARE, _SQUARE_WAVE_SHARE, _CLEAN_SHARE, _PURE_SHARE = 0.3, 0.7, 0.9, 0.95
# Converter steps in a column's peak: hum has few, and a real but small voltage has many.
_HUM_STEPS, _FINE_STEPS = 3, 200
_FAINT_LEVEL = 0.02  # of the largest column
_LEVEL_RATIOS = 0.4, 2.5  # between phases of one set, even in a fault
_PHASE_ANGLES_DEG = 95, 145


def named_columns(
    columns: Sequence[Column], wanted: str | int | Iterable[str | int], name: str
) -> list[int]:
    """The places of columns given by name, or by number from 1."""

    def by_name(text: str) -> list[int]:
        for fold in (str, lambda spelt: " ".join(spelt.casefold().split())):
            found = [
                place
                for place, column in enumerate(columns)
                if text and fold(text) in (fold(column.name), fold(column.heading))
            ]
            if found:
                return found
        return []

    if isinstance(wanted, str):
        wanted = [wanted] if by_name(wanted) else [part.strip() for part in wanted.split(",")]
    items = list(wanted) if isinstance(wanted, Iterable) else [wanted]
    all_names = all(isinstance(item, str) and by_name(item) for item in items)
    offered = listed([f"{n} {column.name}" for n, column in enumerate(columns, 1)], shown=60)
    places: list[int] = []
    for item in items:
        digits = isinstance(item, str) and item.isdecimal() and len(item) < 10 and not all_names
        if digits or isinstance(item, numbers.Integral):
            found = [int(item) - 1] if 1 <= int(item) <= len(columns) else []
        else:
            found = by_name(str(item))
        if len(found) != 1:
            fault = "more than one channel" if found else "no channel"
            raise InputError(f"{name} has {fault} {item!r}; choose by name or number: {offered}")
        if found[0] in places:
            raise InputError(f"channel {item!r} is given twice; give each channel once")
        places += found
    if not places:
        raise InputError(f"no channel was given; choose by name or number: {offered}")
    return places


class _Probe(NamedTuple):
    """A column's opening: its peak, its mains component, and how pure and how coarse it is."""

    level: float
    spectrum: np.ndarray
    mains_share: float
    steps: float

    @property
    def live(self) -> bool:
        return self.mains_share > _LIVE_SHARE and self.steps > _HUM_STEPS


def _probe(samples: np.ndarray, rate: float, nominal_hz: float | None) -> _Probe:
    known = np.abs(samples) < 1e30
    if known.sum() < 4:
        return _Probe(0.0, np.zeros(0), 0.0, 0.0)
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
    return _Probe(level, mains, float(share), _HUM_STEPS + 1 if is_square_wave else steps)


def _probes(
    columns: Sequence[Column], grid: Grid, places: list[int], nominal_hz: float | None
) -> dict[int, _Probe]:
    rows = max(_PROBE_CELLS // max(len(places), 8), 256)
    parts, held = [], 0
    for block in grid.blocks(places):
        parts.append(block.samples)
        held += len(block.samples)
        if held >= rows:
            break
    opening = np.concatenate(parts)[:rows] * [names.volts_in(columns[at].unit) for at in places]
    return {
        at: _probe(wave, grid.rate, nominal_hz) for at, wave in zip(places, opening.T, strict=True)
    }


def _named_sets(columns: Sequence[Column], places: list[int]) -> Iterator[list[int]]:
    """Columns whose names differ only in the phase, each set in the order of its phases."""
    sets: list[tuple[object, dict[int, int]]] = []
    colours = names.are_colours(columns[place] for place in places)
    for place in places:
        phase, stem = names.phase_and_stem(columns[place], colours)
        if phase is None:
            continue
        key = (stem, columns[place].unit.lower(), phase // 3)
        members = next((held for its, held in sets if its == key and phase not in held), None)
        if members is None:
            sets.append((key, members := {}))
        members[phase] = place
    for _, members in sets:
        if len(members) > 1:
            yield [members[phase] for phase in sorted(members)]


def _similar_level(one: _Probe, other: _Probe) -> bool:
    return _LEVEL_RATIOS[0] < one.level / other.level < _LEVEL_RATIOS[1]


def _are_120_degrees_apart(one: _Probe, other: _Probe) -> bool:
    angle = abs(np.angle(np.vdot(one.spectrum, other.spectrum), deg=True))
    return _similar_level(one, other) and _PHASE_ANGLES_DEG[0] < angle < _PHASE_ANGLES_DEG[1]


def _is_three_phase(trio: Sequence[int], probes: dict[int, _Probe]) -> bool:
    return all(
        _are_120_degrees_apart(probes[one], probes[other]) for one, other in combinations(trio, 2)
    )


def _set_by_waveform(live: list[int], probes: dict[int, _Probe]) -> list[int]:
    """Where names do not tell: three like waves 120 degrees apart, or those like the first."""
    for trio in combinations(live[:_MOST_COMBINED_COLUMNS], 3):
        if _is_three_phase(trio, probes):
            return list(trio)
    return [place for place in live if _similar_level(probes[live[0]], probes[place])][:3]


def _live(probes: dict[int, _Probe], places: list[int]) -> list[int]:
    """An idle input picks up hum, which is faint beside a real voltage, and coarse or noisy."""
    waves = {place: probes[place] for place in places if probes[place].live}
    faint = _FAINT_LEVEL * max((probe.level for probe in waves.values()), default=0)
    return [
        place
        for place, probe in waves.items()
        if probe.level > faint or (probe.steps > _FINE_STEPS and probe.mains_share > _PURE_SHARE)
    ]


def _with_missing_phases(chosen: list[int], probes: dict[int, _Probe]) -> list[int]:
    """Add phases that their names hid, such as the first of V0, V1 and V2."""
    if len(chosen) < 3 and all(probes[place].live for place in chosen):
        others = [place for place in probes if probes[place].live and place not in chosen]
        for added in combinations(others[:_MOST_COMBINED_COLUMNS], 3 - len(chosen)):
            if _is_three_phase([*chosen, *added], probes):
                return sorted([*chosen, *added])
    return chosen


def default_columns(
    source: Source, grid: Grid, nominal_hz: float | None
) -> tuple[list[int], list[str]]:
    """At most three places, and warnings if the choice is in doubt."""
    columns = source.columns
    every = list(range(len(columns)))
    if len(columns) == 1 or (source.all_phases and len(columns) <= 3):
        return every, _choice_warnings(columns, every, [])
    kinds = [names.kind(column) for column in columns]
    phases = [place for place in every if not names.is_no_phase(columns[place])] or every
    possible = [place for place in every if kinds[place] != "other"][:_MOST_PROBED_COLUMNS]
    tiers = [
        [p for p in possible if kinds[p] == kind and p in phases] for kind in ("voltage", "unknown")
    ]
    tiers = [tier for tier in tiers if tier] or [possible or phases[:_MOST_PROBED_COLUMNS]]
    probes: dict[int, _Probe] = {}
    for places in tiers:
        sets = sorted(_named_sets(columns, places), key=len, reverse=True)
        if len(tiers) == 1 and len(places) == 3 and sets and len(sets[0]) == 3:
            break
        probes = probes or _probes(columns, grid, possible or places, nominal_hz)
        live = _live(probes, places)
        for members in sets:
            if set(members) & set(live):
                return _with_missing_phases(members, probes), _choice_warnings(columns, members, [])
        if sets:  # named phases that are dead give way only to a clean wave
            live = [place for place in live if probes[place].mains_share > _CLEAN_SHARE]
        if live:
            chosen = _with_missing_phases(_set_by_waveform(live, probes), probes)
            return chosen, _choice_warnings(columns, chosen, [p for p in live if p not in chosen])
        if sets:
            break
    chosen = max(_named_sets(columns, tiers[0]), key=len, default=tiers[0][:3])
    return chosen, _choice_warnings(columns, chosen, [])


def _choice_warnings(
    columns: Sequence[Column], chosen: list[int], left_out: list[int]
) -> list[str]:
    taken = listed([columns[place].name for place in chosen])
    if all(names.kind(columns[at]) == "other" or names.is_no_phase(columns[at]) for at in chosen):
        return [f"no channel is named as a phase voltage; took {taken} (see --channels)"]
    if left_out:
        others = listed([columns[place].name for place in left_out])
        return [f"took {taken} as the voltage and left out {others} (see --channels)"]
    return []
