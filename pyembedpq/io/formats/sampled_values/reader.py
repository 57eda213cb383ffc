"""A capture's streams side by side. Those of each rate are one observation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.formats.sampled_values.capture import packets
from pyembedpq.io.formats.sampled_values.frames import Layouts, Publisher, payload_of
from pyembedpq.io.formats.sampled_values.stream import Stream
from pyembedpq.io.observations import Observations, chosen_source
from pyembedpq.io.recording import Observation
from pyembedpq.io.source import Column, Options, Run, Source, Timeline
from pyembedpq.io.timing.timestamps import MAX_RUNS
from pyembedpq.io.wording import counted, listed

MAX_STREAMS = 64
MAX_VALUES = 64  # of a sample
_FEWEST_SAMPLES = 16  # fewer come from damaged frames
_LONGEST_FILLED = 256  # lost samples that are marked as missing; more make a gap
_ROWS_AT_ONCE = 1 << 12
# The data set of 9-2LE, which IEC 61869-9 keeps: the letter, the unit, and one count.
_QUANTITIES = ("I", "A", 1e-3), ("V", "V", 1e-2)
_PHASES = "ABCN"
_VALIDITY, _QUESTIONABLE, _OVER_RANGE, _TEST = 0x3, 0x3, 0xC, 0x800  # of a value's quality
_QUALITY_NOTES = (
    "invalid, taken as missing",
    "questionable, kept",
    "over range, kept",
    "a test, kept",
)


def _received(path: Path, warnings: list[str]) -> list[Stream]:
    streams: dict[Publisher, Stream] = {}
    layouts, total, damaged, others = Layouts(), 0, 0, 0
    with path.open("rb") as file:
        for time, link, frame in packets(file, path.name, warnings):
            total += 1
            if not (found := payload_of(link, frame)):
                continue
            damaged += not (asdus := layouts.asdus(*found))
            for asdu in asdus:
                if not (stream := streams.get(asdu.publisher)):
                    values, rest = divmod(asdu.publisher.size, 8)
                    if rest or not 0 < values <= MAX_VALUES or len(streams) == MAX_STREAMS:
                        others += 1
                        continue
                    stream = streams[asdu.publisher] = Stream(asdu)
                stream.add(time, asdu, found[1])
    kept = [one for one in streams.values() if one.received >= _FEWEST_SAMPLES]
    others += sum(one.received for one in streams.values() if one not in kept)
    faults = [f"{counted(damaged, 'frame')} cut or damaged"] * bool(damaged)
    if others:
        faults.append(
            f"{counted(others, 'sample')} of streams that are too short, beyond the first"
            f" {MAX_STREAMS}, or not of 1 to {MAX_VALUES} values each with its quality"
        )
    if not kept:
        raise InputError(
            f"{path.name} has no IEC 61850-9-2 sampled values in its {counted(total, 'packet')}"
            + "".join(f", but {fault}" for fault in faults)
            + "; capture whole frames of type 0x88BA on the process bus"
        )
    warnings += [
        f"ignored {fault}; if you need them, capture whole frames of that stream alone"
        for fault in faults
    ]
    return kept


def _is_invalid(qualities: np.ndarray) -> np.ndarray:
    """Edition 1 and edition 2 differ in which of the two bits says so."""
    return (qualities ^ qualities >> 1) & 1 == 1


class _Survey:
    """A stream's `spans` of sample numbers with no gap, and what is wrong within them."""

    def __init__(self, stream: Stream, name: str) -> None:
        edges: list[int] = []
        kept, last = 0, None
        self.flagged = np.zeros((len(_QUALITY_NOTES), stream.width), int)
        for numbers, data in stream.in_order():
            before = np.append(numbers[0] - 2 * _LONGEST_FILLED if last is None else last, numbers)
            gaps = np.flatnonzero(np.diff(before) > _LONGEST_FILLED + 1)
            edges += np.column_stack([before[gaps] + 1, numbers[gaps]]).ravel().tolist()
            if len(edges) > 2 * MAX_RUNS:
                raise InputError(f"{name} has over {MAX_RUNS} gaps; capture with less loss")
            kept, last, qualities = kept + len(numbers), int(numbers[-1]), data[:, :, 1]
            valid = ~_is_invalid(qualities)
            doubts = (
                qualities & _VALIDITY == _QUESTIONABLE,
                qualities & _OVER_RANGE,
                qualities & _TEST,
            )
            self.flagged += np.count_nonzero([~valid, *(valid * one for one in doubts)], axis=1)
        assert last is not None
        self.spans = list(zip(edges[1::2], [*edges[2::2], last + 1], strict=True))
        self.lost, self.repeated = last + 1 - edges[1] - kept, stream.received - kept


class _Cursor:
    """Takes a stream's samples by number, forwards only."""

    def __init__(self, stream: Stream) -> None:
        self._chunks, self._width = stream.in_order(), stream.width
        self._chunk: tuple[np.ndarray, np.ndarray] | None = next(self._chunks)

    def counts(self, first: int, stop: int) -> np.ndarray:
        table = np.full((stop - first, self._width), np.nan)
        while self._chunk:
            numbers, data = self._chunk
            rows = slice(*np.searchsorted(numbers, [first, stop]))
            values, qualities = data[rows, :, 0], data[rows, :, 1]
            table[numbers[rows] - first] = np.where(_is_invalid(qualities), np.nan, values)
            if numbers[-1] >= stop:
                break
            self._chunk = next(self._chunks, None)
        return table


def _align(streams: list[Stream]) -> Iterator[str]:
    """Number the samples of all as those of the earliest, and warn where that is in doubt."""
    first = streams[0]
    assert first.rate
    for one in streams[1:]:
        elapsed_s = np.array([one.first_time - first.first_time])
        steps, is_reset = first.advance(np.array([one.first_count - first.first_count]), elapsed_s)
        one.origin = int(steps[0])
        if is_reset[0] or not (one.is_synchronised and first.is_synchronised):
            if first.has_clock and abs(elapsed_s[0]) < 1e8:
                one.origin = round(elapsed_s[0] * first.rate)
            yield (
                f"streams {first.publisher.name} and {one.publisher.name} are not synchronised, so"
                " the angles between them are not known; check the merging units' time source, or"
                " analyse one stream at a time"
            )


def _stream_warnings(stream: Stream, survey: _Survey) -> Iterator[str]:
    name = f"stream {stream.publisher.name}"
    if survey.lost:
        yield (
            f"{name} lacks {counted(survey.lost, 'sample')}, lost before or in the capture; check"
            " the network and the capturing computer for dropped packets"
        )
    if survey.repeated:
        yield (
            f"ignored {counted(survey.repeated, 'sample')} of {name} that came twice or too late;"
            " capture on one port of one network"
        )
    if stream.resets:
        yield (
            f"the counter of {name} jumps {counted(stream.resets, 'time')}; the capture's clock"
            " gave the time there, so check the merging unit's time source"
        )
    if stream.publisher.is_simulated:
        yield (
            f"{name} is marked as simulated; if you want the real supply, choose another stream"
            " with --channels"
        )
    if stream.clock_rate > 0 and not stream.has_clock:
        yield (
            f"{name} came at {stream.clock_rate:.4g} samples a second by the capture's clock; took"
            f" it as {stream.rate:g} Hz, so give --rate if that is wrong"
        )
    if stream.width != len(_QUANTITIES) * len(_PHASES):
        yield (
            f"{name} has {stream.width} values, not the four currents and four voltages of 9-2LE,"
            " so they stay as counts; choose with --channels and --currents"
        )


def _columns(stream: Stream, prefix: str) -> list[tuple[Column, float]]:
    """Each with the value of one count."""
    if stream.width != len(_QUANTITIES) * len(_PHASES):
        return [(Column(f"{prefix}ch{place}"), 1.0) for place in range(stream.width)]
    return [
        (Column(f"{prefix}{letter}{phase}", unit, phase, side="primary"), count)
        for letter, unit, count in _QUANTITIES
        for phase in _PHASES
    ]


def _merged(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for first, stop in sorted(spans):
        if merged and first <= merged[-1][1]:
            first, stop = merged[-1][0], max(merged.pop()[1], stop)
        merged.append((first, stop))
    return merged


def _start(seconds: float) -> datetime | None:
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromtimestamp(seconds, UTC) if seconds > 0 else None
    return None


def _source(streams: list[Stream], rate: float, warnings: list[str], name: str) -> Source:
    warnings = [*warnings, *_align(streams)]
    surveys = [_Survey(stream, name) for stream in streams]
    spans = _merged([span for survey in surveys for span in survey.spans])
    runs, row = [], 0
    for first, stop in spans:
        runs.append(Run(row, stop - first, (first - spans[0][0]) / rate, 1 / rate))
        row += stop - first
    columns: list[Column] = []
    homes: list[tuple[Stream, int, float]] = []
    notes: dict[int, list[str]] = {}
    for stream, survey in zip(streams, surveys, strict=True):
        warnings += _stream_warnings(stream, survey)
        prefix = f"{stream.publisher.name} " * (len(streams) > 1)
        for place, (column, count) in enumerate(_columns(stream, prefix)):
            notes[len(columns)] = [
                f"the quality of {column.name} marks {counted(flagged, 'sample')} as {note};"
                " check the merging unit's own log for the cause"
                for flagged, note in zip(survey.flagged[:, place], _QUALITY_NOTES, strict=True)
                if flagged
            ]
            columns.append(column)
            homes.append((stream, place, count))

    def values(places: Sequence[int]) -> Iterator[np.ndarray]:
        wanted = [homes[place] for place in places]
        cursors = {stream: _Cursor(stream) for stream in {home[0] for home in wanted}}
        for first, stop in spans:
            for low in range(first, stop, _ROWS_AT_ONCE):
                high = min(low + _ROWS_AT_ONCE, stop)
                tables = {stream: cursor.counts(low, high) for stream, cursor in cursors.items()}
                yield np.column_stack([tables[one][:, at] * count for one, at, count in wanted])

    start = _start(streams[0].first_time + spans[0][0] / rate)
    return Source(columns, values, Timeline(runs), None, start, warnings, notes)


def open_capture(path: Path, options: Options) -> Source:
    warnings: list[str] = []
    by_rate: dict[float, list[Stream]] = {}
    for stream in _received(path, warnings):
        stream.settle(options.rate)
        if not stream.rate:
            raise InputError(
                f"neither the counter nor the times in {path.name} show the rate of stream"
                f" {stream.publisher.name}; give it with --rate"
            )
        by_rate.setdefault(stream.rate, []).append(stream)
    groups = list(by_rate.items())

    def open_one(number: int) -> Source:
        rate, streams = groups[number - 1]
        return _source(streams, rate, warnings, path.name)

    if len(groups) == 1:
        return open_one(1)
    found = tuple(
        Observation(
            number,
            f"{listed([one.publisher.name for one in streams])} at {rate:g} Hz",
            _start(streams[0].first_time),
        )
        for number, (rate, streams) in enumerate(groups, 1)
    )
    return chosen_source(Observations(found, open_one), options.observation, path.name)
