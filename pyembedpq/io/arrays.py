"""Samples that are already numbers: array-likes, pandas objects and named vectors."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cache
from typing import Any

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.channels.headings import among_neighbours
from pyembedpq.io.overloads import OVERLOAD, as_missing, held_at_limits, limits_of
from pyembedpq.io.source import MAX_CHANNELS, Column, Options, Source
from pyembedpq.io.timing.time_column import axis_timeline, find_axis
from pyembedpq.io.wording import listed

ROWS_AT_ONCE = 1 << 15
MAX_LOADED_BYTES = 1 << 30  # of a file that cannot be read in parts
LONGEST_SETTING = 64  # a shorter vector beside the samples is left out without a warning
_RATE = re.compile(r"(sampl\w* ?)?rate( hz)?|sampl\w* ?freq\w*( hz)?|f ?s( hz)?|sr|sps")
_INTERVAL = re.compile(r"(sampl\w* ?|t ?|x ?)?(interval|period|increment)( s)?|dt|ts|delta t")
_HEADINGS = ["channel_names", "channelNames", "ch_names", "column_names", "channels", "columns"]
_HEADINGS += ["names", "labels", "header"]


@dataclass(frozen=True)
class Vectors:
    """Columns of one length. ``chunks(places)`` yields some, `ROWS_AT_ONCE` rows at a time."""

    columns: list[Column]
    rows: int
    chunks: Callable[[Sequence[int]], Iterator[np.ndarray]]
    start: datetime | None = None


def as_floats(chunk: np.ndarray) -> np.ndarray:
    """A float64 copy, with NaN for what is masked, and infinity for an overload's marker."""
    with np.errstate(all="ignore"):
        floats = np.ma.filled(chunk.astype(float, order="C"), np.nan)
    if chunk.dtype.kind == "f":
        floats[np.abs(floats) >= OVERLOAD] = np.inf
    return floats


def table_shape(shape: tuple[int, ...], dtype: np.dtype, name: str) -> tuple[int, int, bool]:
    """Rows, columns, and whether time runs along the second axis, which is then the longer."""
    if dtype.kind not in "iuf":
        raise InputError(f"{name} holds {dtype} values; samples must be real numbers")
    if len(shape) not in (1, 2):
        raise InputError(f"{name} has shape {shape}; it must be (n,) or (n, channels)")
    if min(shape) <= 0:
        raise InputError(f"{name} holds no samples")
    rows, width = (*shape, 1)[:2]
    if min(rows, width) > MAX_CHANNELS:
        raise InputError(f"{name} has shape {shape}; the limit is {MAX_CHANNELS} channels")
    return max(rows, width), min(rows, width), width > rows


def column_names(label: str, width: int) -> list[Column]:
    if label and width == 1:
        return [names.column_from(label)]
    return [Column(f"{label}[{at}]" if label else f"ch{at}", matrix=label) for at in range(width)]


def _with_phases(columns: list[Column]) -> list[Column]:
    """A matrix of three voltages or three currents has the phases in order."""
    widths = Counter(one.matrix for one in columns if one.matrix)
    letters = {matrix: iter("ABC") for matrix, width in widths.items() if width == 3}
    return [
        one._replace(phase=next(letters[one.matrix]))
        if one.matrix in letters
        and names.quantity_of(one) != "unknown"
        and not names.is_no_phase(names.as_voltage(one))
        else one
        for one in columns
    ]


def texts_of(value: object) -> list[str]:
    """A list or an array of texts. Anything else has none."""
    items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(items, list) or not all(isinstance(one, str | bytes) for one in items):
        return []
    return [
        (one if isinstance(one, str) else one.decode(errors="replace")).strip() for one in items
    ]


def headed(part: Vectors, beside: Mapping[str, Any]) -> Vectors:
    """A matrix takes its columns' names from a list `beside` it, and keeps the old as headings."""
    lists = (texts_of(beside.get(key)) for key in _HEADINGS)
    headings = next((one for one in lists if len(one) == len(part.columns) > 1), None)
    if not (headings and all(one.matrix for one in part.columns)):
        return part
    columns = [
        names.column_from(text, old.unit)._replace(heading=old.name) if text else old
        for text, old in zip(headings, part.columns, strict=True)
    ]
    return replace(part, columns=columns)


def labelled(part: Vectors, label: str) -> Vectors:
    """With its columns named after `label`. A unit that it has already stays."""
    columns = column_names(label, len(part.columns))
    pairs = zip(columns, part.columns, strict=True)
    return replace(part, columns=[new._replace(unit=old.unit or new.unit) for new, old in pairs])


def in_memory(values: Any, label: str, name: str) -> Vectors:
    try:
        array = np.asanyarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} is not an array of real numbers: {cause}") from None
    start = None
    if array.dtype.kind in "mM" and array.ndim == 1 and not np.isnat(array).all():
        first = array[~np.isnat(array)][0]
        start = first.astype("M8[us]").item() if array.dtype.kind == "M" else None
        array, label = (array - first) / np.timedelta64(1, "s"), "time (s)"
    if array.dtype.names:
        fields = {field: array[field] for field in array.dtype.names}
        return side_by_side(numeric_vectors(fields, name), name)
    rows, width, turned = table_shape(array.shape, array.dtype, name)
    table = (array.T if turned else array).reshape(rows, width)

    def chunks(places: Sequence[int]) -> Iterator[np.ndarray]:
        for row in range(0, rows, ROWS_AT_ONCE):
            yield as_floats(table[row : row + ROWS_AT_ONCE].take(places, axis=1))

    return Vectors(column_names(label, width), rows, chunks, start)


def numeric_vectors(variables: Mapping[Any, Any], name: str) -> list[Vectors]:
    """Those of the variables that hold numbers or times."""
    found = []
    for label, values in variables.items():
        try:
            found.append(in_memory(values, str(label), name))
        except InputError:
            continue
    return found


def side_by_side(parts: list[Vectors], name: str) -> Vectors:
    """The longest of the parts, as one table."""
    if not parts:
        raise InputError(f"{name} holds no array of real numbers")
    rows = max(part.rows for part in parts)
    parts = [part for part in parts if part.rows == rows]
    homes = [(part, place) for part in parts for place in range(len(part.columns))]

    def chunks(places: Sequence[int]) -> Iterator[np.ndarray]:
        if len(parts) == 1:
            return parts[0].chunks(places)
        streams = [homes[place][0].chunks([homes[place][1]]) for place in places]
        return (np.hstack(pieces) for pieces in zip(*streams, strict=True))

    start = next((part.start for part in parts if part.start), None)
    return Vectors([part.columns[place] for part, place in homes], rows, chunks, start)


def _numbers(parts: list[Vectors], settings: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    for part in (part for part in parts if part.rows == 1):
        yield part.columns[0].name, float(next(part.chunks([0]))[0, 0])
    for label, value in settings.items():
        with suppress(TypeError, ValueError, OverflowError):
            yield label, float(value)


def _stated_rate(parts: list[Vectors], settings: Mapping[str, Any], name: str) -> float | None:
    rates = {}
    for dotted, value in _numbers(parts, settings):
        label = names.words(dotted.rpartition(".")[2])
        if 1e-12 < value < 1e12 and (_RATE.fullmatch(label) or _INTERVAL.fullmatch(label)):
            rates[dotted] = value if _RATE.fullmatch(label) else 1 / value
    if rates and max(rates.values()) > 1.001 * min(rates.values()):
        raise InputError(f"in {name}, {listed(list(rates))} disagree; give the rate with --rate")
    return next(iter(rates.values()), None)


def open_vectors(
    parts: list[Vectors], options: Options, name: str, settings: Mapping[str, Any] | None = None
) -> Source:
    """`settings` are what the file says beside its arrays, which may give the rate."""
    table = side_by_side(parts, name)
    if len(table.columns) > MAX_CHANNELS:
        raise InputError(f"{name} has {len(table.columns)} channels; the limit is {MAX_CHANNELS}")
    table = replace(table, columns=among_neighbours(table.columns))
    head = as_missing(next(table.chunks(range(len(table.columns)))))
    axis = find_axis(
        table.columns, head, options, lambda: _stated_rate(parts, settings or {}, name), name
    )
    timeline = axis_timeline(
        axis,
        lambda: (as_missing(chunk[:, 0]) for chunk in table.chunks([axis.place or 0])),
        lambda: table.rows,
        head,
        options,
        name,
    )
    columns = _with_phases([table.columns[place] for place in axis.channels])
    unnamed = all(re.fullmatch(r"ch\d+", column.name) for column in columns)
    limits = cache(lambda: limits_of(table.chunks(axis.channels)))

    def values(places: Sequence[int]) -> Iterator[np.ndarray]:
        chunks = table.chunks([axis.channels[place] for place in places])
        return held_at_limits(chunks, lambda: limits()[list(places)], timeline.step_s(options.rate))

    source = Source(
        column_names("", len(columns)) if unnamed else columns,
        values,
        timeline,
        start=table.start or axis.start,
        all_phases=unnamed,
    )
    if shorter := [
        part.columns[0].name for part in parts if LONGEST_SETTING < part.rows < table.rows
    ]:
        source.warnings.append(
            f"left out {listed(shorter)}, shorter than the other arrays; to analyse them, save"
            " them in a file of their own"
        )
    return source


def _pandas_times(moments: Any, first: Any, label: str, name: str) -> list[Vectors]:
    """They are counted in UTC, since a zone's clock jumps. The start keeps the `first`'s zone."""
    utc = moments.dt.tz_convert(None) if moments.dt.tz else moments
    parts = numeric_vectors({label: utc.to_numpy()}, name)
    if not (parts and parts[0].start and first.tzinfo):
        return parts
    ahead = first.utcoffset()
    return [replace(parts[0], start=(parts[0].start + ahead).replace(tzinfo=timezone(ahead)))]


def _pandas_vectors(frame: Any, name: str) -> list[Vectors]:
    import pandas as pd

    if frame.ndim == 1:
        frame = frame.to_frame("ch0" if frame.name is None else frame.name)
    columns = [
        (f"ch{label}" if isinstance(label, int) else str(label), series)
        for label, series in frame.items()
    ]
    if not isinstance(frame.index, pd.RangeIndex | pd.MultiIndex):
        fallback = "time" if frame.index.dtype.kind == "f" else "index"
        columns.insert(0, (str(frame.index.name or fallback), frame.index.to_series()))
    parts = []
    for label, series in columns:
        stored = series
        if series.dtype.kind == "O":
            numbers = pd.to_numeric(series, errors="coerce")
            if numbers.isna().all() and names.is_time(Column(label)):
                numbers = pd.to_datetime(series, errors="coerce", format="ISO8601", utc=True)
            series = numbers
        if not (known := series.notna().to_numpy()).any():
            continue
        if series.dtype.kind == "M":
            first = pd.Timestamp(stored.iloc[known.argmax()])
            parts += _pandas_times(series, first, label, name)
        elif series.dtype.kind == "m":
            parts += numeric_vectors({label: series.to_numpy()}, name)
        elif series.dtype.kind in "iuf":
            parts.append(in_memory(series.to_numpy(float, na_value=np.nan), label, name))
    return parts


def open_object(source: Any, options: Options) -> Source:
    """An array-like, a mapping of names to arrays, or a pandas frame or series."""
    name = "the data"
    if hasattr(source, "iloc") and hasattr(source, "index"):
        parts = _pandas_vectors(source, name)
    elif isinstance(source, Mapping):
        parts = numeric_vectors(source, name)
    else:
        parts = [in_memory(source, "", name)]
    return open_vectors(parts, options, name)
