"""LabVIEW's TDMS files, read in parts by npTDMS. Each group of channels is one observation."""

import io
import logging
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io import arrays
from pyembedpq.io.arrays import LONGEST_SETTING, ROWS_AT_ONCE, Vectors, as_floats
from pyembedpq.io.channels import names
from pyembedpq.io.formats.libraries import reporting_damage, require
from pyembedpq.io.observations import Observations, chosen_source
from pyembedpq.io.recording import Observation
from pyembedpq.io.source import SLOWEST_STEP_S, Column, Options, Source
from pyembedpq.io.wording import listed

MAX_SEGMENTS = 1_000_000  # the library keeps an index of them
_KIND = "TDMS file"
_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 0x40
_UNSET_STEP = 1.0  # LabVIEW's default
_EARLIEST_YEAR = 1905  # an unset time is the start of 1904


class _Channel(NamedTuple):
    """`first` is the first value of a channel of times."""

    group: str
    name: str
    column: Column
    rows: int
    step_s: float | None
    start: datetime | None
    first: np.datetime64 | None


class _Group(NamedTuple):
    name: str
    channels: list[_Channel]
    settings: dict[str, Any]

    @property
    def has_voltage_wave(self) -> bool:
        fast = (one for one in self.channels if (one.step_s or 0) < SLOWEST_STEP_S)
        return any(names.kind(one.column) != "other" for one in fast)


def _is_cut(path: Path) -> bool:
    """By the links from segment to segment, which are checked before the library follows them."""
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        for _ in range(MAX_SEGMENTS):
            file.seek(at)
            if at >= size or len(lead_in := file.read(_LEAD_IN_BYTES)) < _LEAD_IN_BYTES:
                return at != size
            order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
            at += _LEAD_IN_BYTES + struct.unpack_from(order + "Q", lead_in, 12)[0]
            if at > size:
                return True
    raise InputError(f"{path.name} has over {MAX_SEGMENTS} segments; defragment it in LabVIEW")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """From the file itself, since an index beside it may be stale."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.CRITICAL)  # it would print what the warnings here say
    with path.open("rb") as stream:
        with reporting_damage(path.name, _KIND):
            file = TdmsFile.open(stream)
        yield file


def _moment(stored: object) -> datetime | None:
    moment = stored.astype("M8[us]").item() if isinstance(stored, np.datetime64) else None
    is_set = isinstance(moment, datetime) and moment.year >= _EARLIEST_YEAR
    return moment.replace(tzinfo=UTC) if moment and is_set else None


def _first_properties(path: Path) -> dict[str, dict[str, Any]]:
    """Of the first segment's channels. A writer may state the start anew for each later one."""
    from nptdms import TdmsFile

    with path.open("rb") as file:
        lead_in = file.read(_LEAD_IN_BYTES)
        order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
        size = min(struct.unpack_from(order + "Q", lead_in, 20)[0], path.stat().st_size)
        first = TdmsFile.read_metadata(io.BytesIO(lead_in + file.read(size)))
    return {one.path: one.properties for group in first.groups() for one in group.channels()}


def _channel(stored: Any, at_first: dict[str, Any]) -> _Channel:
    stated, place = stored.properties, (stored.group_name, stored.name)
    if stored.dtype.kind == "M":
        first = stored.read_data(0, 1)[0]
        column = Column("time", "s", heading=stored.name)
        return _Channel(*place, column, len(stored), None, _moment(first), first)
    unit = str(stated.get("unit_string") or stated.get("NI_UnitDescription") or "")
    x_unit = names.time_unit(str(stated.get("wf_xunit_string", "")))
    unit_s, step = names.SECONDS[x_unit or "s"], stated.get("wf_increment")
    step_s = step * unit_s if isinstance(step, int | float) else 0.0
    opening = stated | at_first
    if start := _moment(opening.get("wf_start_time")):
        with suppress(TypeError, ValueError, OverflowError):
            start += timedelta(seconds=opening.get("wf_start_offset", 0) * unit_s)
    is_timed, column = 1e-12 < step_s < _UNSET_STEP, names.column_from(stored.name, unit)
    return _Channel(*place, column, len(stored), step_s if is_timed else None, start, None)


def _joined(groups: list[_Group]) -> list[_Group]:
    """Groups such as Voltages and Currents are one recording, if they were sampled together."""
    by_timing: dict[object, list[_Group]] = {}
    for group in groups:
        timing = frozenset((one.rows, one.step_s, one.start) for one in group.channels)
        by_timing.setdefault(timing, []).append(group)
    joined = []
    for alike in by_timing.values():
        channels = [one for group in alike for one in group.channels]
        are_distinct = len({one.name for one in channels if one.step_s}) == len(channels)
        name = listed([group.name for group in alike])
        joined += [_Group(name, channels, {})] if are_distinct else alike
    return joined


def _source(path: Path, group: _Group, options: Options) -> Source:
    channels = group.channels
    main = max(channels, key=lambda one: (one.rows, one.step_s is not None))
    kept = [
        one for one in channels if one.step_s in (main.step_s, None) and 2 * one.rows > main.rows
    ]

    def values(file: Any, channel: _Channel, row: int) -> np.ndarray:
        found = np.full(min(ROWS_AT_ONCE, main.rows - row), np.nan)
        if row < channel.rows:
            stored = file[channel.group][channel.name]
            read = stored.read_data(row, min(ROWS_AT_ONCE, channel.rows - row))
            read = (
                read if channel.first is None else (read - channel.first) / np.timedelta64(1, "s")
            )
            found[: len(read)] = as_floats(read)
        return found

    def chunks(places: Sequence[int]) -> Iterator[np.ndarray]:
        with _opened(path) as file:
            for row in range(0, main.rows, ROWS_AT_ONCE):
                with reporting_damage(path.name, _KIND):
                    chunk = [values(file, kept[place], row) for place in places]
                yield np.column_stack(chunk)

    start = next((one.start for one in kept if one.start), None)
    table = Vectors([one.column for one in kept], main.rows, chunks, start)
    stated = {"dt": main.step_s} if main.step_s else group.settings
    source = arrays.open_vectors([table], options, path.name, stated)
    if others := [one.name for one in channels if one not in kept and one.rows > LONGEST_SETTING]:
        source.warnings.append(
            f"left out {listed(others)}, of another rate or much shorter; to analyse them, save"
            " them in a group of their own"
        )
    return source


def open_tdms(path: Path, options: Options) -> Source:
    require("nptdms", path.name)
    is_cut, size, groups = _is_cut(path), path.stat().st_size, []
    with _opened(path) as file, reporting_damage(path.name, _KIND):
        at_first = _first_properties(path) if file.groups() else {}
        for group in file.groups():
            stored = [one for one in group.channels() if len(one) and one.dtype.kind in "iufM"]
            if (claimed := sum(map(len, stored))) > size:
                raise InputError(f"{path.name} claims {claimed} values in {size} bytes")
            if stored:
                settings = {**file.properties, **group.properties, **stored[-1].properties}
                channels = [_channel(one, at_first.get(one.path, {})) for one in stored]
                groups.append(_Group(group.name, channels, settings))
    if not groups:
        raise InputError(f"{path.name} has no channel of numbers; export the waveforms")
    long = [one for one in groups if max(c.rows for c in one.channels) > LONGEST_SETTING]
    groups = _joined(long or groups[:1])

    def open_one(number: int) -> Source:
        source = _source(path, groups[number - 1], options)
        if is_cut:
            source.warnings.append(
                "the last segment is cut short, so the samples stored were read; stop the logger"
                " before you copy its file"
            )
        return source

    if len(groups) == 1:
        return open_one(1)
    found = tuple(
        Observation(number, one.name, one.channels[0].start) for number, one in enumerate(groups, 1)
    )
    observations = Observations(found, open_one)
    if default := next((n for n, one in enumerate(groups, 1) if one.has_voltage_wave), None):
        observations = Observations(found, open_one, default, "the first with a voltage's waveform")
    return chosen_source(observations, options.observation, path.name)
