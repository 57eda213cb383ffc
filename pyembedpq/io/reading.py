"""`read`: from a file or an array to a recording."""

import codecs
import dataclasses
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pyembedpq._arguments import number, switch, whole
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.io.channels.choice import ChannelChoice, Choice, chosen_sets, in_sets, narrowed
from pyembedpq.io.channels.names import SECONDS, phases_of, quantity_of
from pyembedpq.io.formats import files_of, open_file
from pyembedpq.io.observations import check_number
from pyembedpq.io.ratios import as_primary
from pyembedpq.io.recording import Channel, Recording
from pyembedpq.io.source import Options, Source
from pyembedpq.io.status import status_changes
from pyembedpq.io.timing.grid import Grid
from pyembedpq.io.wrapped_counts import with_true_counts

DECIMAL_MARKS = (".", ",")
DATE_ORDERS = ("dmy", "mdy")
_PARSING_OPTIONS = ("encoding", "time_column", "time_unit", "decimal", "date_order")


def _one_of(name: str, value: str | None, allowed: Iterable[str]) -> str | None:
    if value is not None and value not in list(allowed):
        raise ConfigError(f"{name} is {value!r}; it must be one of {' '.join(allowed)}")
    return value


def known_encoding(encoding: str | None) -> str | None:
    if encoding is not None:
        try:
            b"1234".decode(encoding, "replace")
            codecs.getincrementaldecoder(encoding)
        except (LookupError, TypeError, ValueError):
            raise ConfigError(
                f"{encoding!r} is no text encoding; try utf-8, gbk, cp1251 or latin-1"
            ) from None
    return encoding


def _channels(source: Source, places: list[int], earlier: list[int]) -> tuple[Channel, ...]:
    """One set. Numbers tell it from namesakes within it, and from those of `earlier` sets."""
    columns = [source.columns[place] for place in places]
    uses = Counter(source.columns[place].name for place in earlier + places)
    phases = phases_of(source.columns, places)
    return tuple(
        Channel(
            column.name + (f" #{place + 1}" if uses[column.name] > 1 else ""),
            column.unit,
            quantity_of(column),
            phase,
            column.ratio,
            column.side,
            column.skew_s,
            column=place,
            usual_rms=column.usual_rms,
        )
        for place, column, phase in zip(places, columns, phases, strict=True)
    )


def _reopened(recording: Recording, choice: Choice, options: Options) -> Recording:
    """Apply the options that still can be, and warn of the others."""
    check_number(options.observation, len(recording.observations) or 1, "the open Recording")
    if recording.other and options.observation not in (None, recording.observation):
        recording = recording.other(options.observation or 1)
    too_late = [name for name in _PARSING_OPTIONS if getattr(options, name) is not None]
    if options.rate and not math.isclose(options.rate, recording.rate):
        too_late.append("rate")
    for name in too_late:
        warning = (
            f"{name} was ignored, as this Recording is already open; it takes effect only in the"
            " call of `read` that opens the file"
        )
        if warning not in recording.warnings:
            recording = dataclasses.replace(recording, warnings=(*recording.warnings, warning))
    if options.nominal_hz not in (None, recording.nominal_hz):
        recording = dataclasses.replace(recording, nominal_hz=options.nominal_hz)
    return narrowed(recording, choice)


def read(
    source: Any,
    *,
    channels: ChannelChoice = None,
    currents: ChannelChoice = None,
    every_set: bool = False,
    rate: float | None = None,
    nominal_hz: float | None = None,
    encoding: str | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    primary: bool = False,
    observation: int | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Recording:
    """Open a recording. A file's samples stay on disk until they are asked for.

    Parameters
    ----------
    source : path, array-like, mapping, pandas frame or Recording
        A file in a format that ``pyembedpq analyze --help`` lists, or samples of shape (n,) or
        (n, channels). The file may be a pipe, ``-`` for standard input, gzipped, or in a zip, as
        ``a.zip`` or ``a.zip/NAME``.
        For a `Recording`, `channels` chooses among those that it has and
        `nominal_hz` applies; another `rate`, or an option for parsing, gives a warning.
    channels : names, or numbers from 1, optional
        By default, the first live set of phase voltages.
    currents : names, numbers from 1, or True, optional
        One to three phase currents, and after three a neutral. They follow the other channels.
        True takes every set of currents and every neutral, for `meter.measure` to choose among.
    every_set : bool
        Also take every other live set of voltages and currents, as `analyze` does, unless
        `channels` is given. `Recording.sets` then says which channels belong together.
    rate : float, optional
        In Hz. Needed if the source has no time; it overrides one that disagrees, with a warning.
    nominal_hz : float, optional
        Overrides the file's line frequency.
    encoding : str, optional
        Of a text or configuration file.
    time_column : name, number from 1 or "none", optional
    time_unit : {"s", "ms", "us", "ns", "ps", "min", "h", "d"}, optional
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
        These four settle a table that is ambiguous; the error or warning says which is needed.
    primary : bool
        Multiply secondary values by their transformers' ratios, which COMTRADE gives.
    observation : int, optional
        Which of the recordings in a file that has several, from 1. By default a PQDIF file's
        most severe; a warning says which is taken.
    progress : callable, optional
        Called as ``progress(done, total)`` while a long text file is scanned.

    Raises
    ------
    InputError
        If the source cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import numpy as np
    >>> import pyembedpq as pq
    >>> samples = pq.signals.fault()
    >>> np.savetxt("fault.csv", samples, "%.2f", ",", header="Va (V),Vb (V),Vc (V)", comments="")
    >>> recording = pq.read("fault.csv", rate=6400, channels=["Va", "Vc"])
    >>> [(channel.name, channel.unit) for channel in recording.channels]
    [('Va', 'V'), ('Vc', 'V')]
    >>> np.concatenate([block.samples for block in recording.blocks()]).shape
    (6400, 2)
    """
    options = Options(
        None if rate is None else number("rate", rate, 1e-3, 1e12),
        None if nominal_hz is None else number("nominal_hz", nominal_hz, 10, 1000),
        known_encoding(encoding),
        time_column,
        _one_of("time_unit", time_unit, SECONDS),
        _one_of("decimal", decimal, DECIMAL_MARKS),
        _one_of("date_order", date_order, DATE_ORDERS),
        progress,
        None if observation is None else whole("observation", observation, 1, 10**9),
    )
    choice = Choice(channels, currents, every_set)
    converted = as_primary if switch("primary", primary) else lambda recording: recording
    if isinstance(source, Recording):
        return converted(_reopened(source, choice, options))
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    name = "the data" if path is None else "standard input" if path == "-" else Path(path).name

    def recording_of(open_source: Callable[[], Source]) -> Recording:
        try:
            with np.errstate(all="ignore"):  # wild numbers are caught by checks, not by warnings
                opened = with_true_counts(open_source())
                check_number(options.observation, len(opened.observations) or 1, name)
                recording = converted(_recording(opened, choice, options, path, name))
        except OSError as cause:
            raise InputError(f"cannot read {cause.filename or path}: {cause.strerror}") from None
        if (other := opened.other) is None:
            return recording
        return dataclasses.replace(
            recording,
            observations=opened.observations,
            observation=opened.observation,
            other=lambda number: recording_of(lambda: other(number)),
        )

    if path is None:
        return recording_of(lambda: _open_samples(source, options))
    return recording_of(lambda: open_file(source, options))


def _open_samples(samples: Any, options: Options) -> Source:
    from pyembedpq.io.arrays import open_object  # like any reader, only when it is needed

    return samples if isinstance(samples, Source) else open_object(samples, options)


def _recording(
    source: Source,
    choice: Choice,
    options: Options,
    path: str | None,
    name: str,
) -> Recording:
    grid = Grid(source, name, options.rate)
    nominal_hz = options.nominal_hz or source.nominal_hz
    sets, doubts = chosen_sets(source, grid, choice, nominal_hz, name)
    places: list[int] = []
    channels: tuple[Channel, ...] = ()
    for one in sets:
        channels += _channels(source, one.places, places)
        places += one.places
    notes = (line for place in places for line in source.column_warnings.get(place, ()))
    warnings = [
        *source.warnings,
        *dict.fromkeys(notes),
        *source.timeline.warnings,
        *grid.warnings(places),
        *doubts,
    ]
    recording = Recording(
        path,
        grid.rate,
        grid.length,
        channels,
        nominal_hz,
        source.start,
        tuple(warnings),
        lambda: grid.blocks(places),
        files_of(path),
        status=(lambda: status_changes(source, grid.seconds)) if source.status else None,
        currents_named=choice.named_currents is not None,
    )
    return in_sets(recording, sets)
