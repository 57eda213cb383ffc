"""`open_stream`: any source that `watch` follows, as a recording."""

import dataclasses
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from pyembedpq._arguments import number
from pyembedpq.io import formats
from pyembedpq.io.formats.copies import LocalCopy, starts_as_archive
from pyembedpq.io.live.lines import FallbackRate, LineStream
from pyembedpq.io.live.sources import Break, LiveSource, Warn, is_port
from pyembedpq.io.reading import known_encoding, read
from pyembedpq.io.recording import Recording
from pyembedpq.io.source import Options
from pyembedpq.io.text_encoding import file_encoding
from pyembedpq.io.timing.resampling import at_kernel_rate
from pyembedpq.io.timing.time_column import NoRateError

_FILE_BYTES_AT_ONCE = 1 << 18


class Stream(NamedTuple):
    """`clock` gives the time of the latest sample of a live source. `stretch` is `Drift`'s."""

    recording: Recording
    has_every_column: bool
    clock: Callable[[], datetime] | None = None
    stretch: Callable[[], float] | None = None


def _options(reading: dict[str, Any]) -> Options:
    known = {field.name for field in dataclasses.fields(Options)}
    options = Options(**{name: value for name, value in reading.items() if name in known})
    known_encoding(options.encoding)
    if options.rate is not None:
        number("rate", options.rate, 1e-3, 1e12)
    return options


def _of_lines(
    pieces: Iterable[bytes | Break],
    name: str,
    warn: Warn,
    live: bool,
    fallback_rate: FallbackRate,
    reading: dict[str, Any],
) -> Stream:
    lines = LineStream(pieces, _options(reading), name, warn, live, fallback_rate)
    recording = at_kernel_rate(lines.recording)
    if reading.get("channels") is None:
        return Stream(recording, len(recording.channels) > 1, stretch=lines.stretch)
    return Stream(read(recording, channels=reading["channels"]), False, stretch=lines.stretch)


def _of_file(
    copy: LocalCopy,
    name: str,
    warn: Warn,
    stack: ExitStack,
    fallback_rate: FallbackRate,
    reading: dict[str, Any],
) -> Stream:
    stack.callback(copy.discard)
    for warning in copy.warnings:
        warn(warning)
    head = formats.head_of(copy.path, known_encoding(reading.get("encoding")))
    if formats.format_of(head) is not formats.FORMATS[-1]:
        try:
            recording = read(copy.path, every_set=True, **reading)
        except NoRateError:
            if fallback_rate is None:
                raise
            reading["rate"] = fallback_rate()
            recording = read(copy.path, every_set=True, **reading)
        return Stream(dataclasses.replace(at_kernel_rate(recording), path=name), False)
    file = stack.enter_context(copy.path.open("rb"))
    pieces = iter(partial(file.read, _FILE_BYTES_AT_ONCE), b"")
    reading = reading | {"encoding": file_encoding(copy.path, head.encoding)}
    return _of_lines(pieces, name, warn, False, fallback_rate, reading)


def _is_whole_file(name: str, first: bytes | Break | None) -> bool:
    """Whether a pipe starts as a file does that has to be read whole."""
    if not isinstance(first, bytes):
        return False
    head = formats.FileHead(Path(name), first, None)
    return starts_as_archive(first) or formats.format_of(head) in formats.FORMATS[:-1]


@contextmanager
def open_stream(
    given: str,
    baud: int,
    warn: Warn,
    stopping: threading.Event,
    fallback_rate: FallbackRate = None,
    **reading: Any,
) -> Iterator[Stream]:
    """Text is taken line by line, and any other format as `read` takes it, with `reading`."""
    is_stdin = formats.is_standard_input(given)
    with ExitStack() as stack:
        if not (is_stdin or is_port(given) or Path(given).is_fifo()):
            yield _of_file(LocalCopy(given), given, warn, stack, fallback_rate, reading)
            return
        source = stack.enter_context(LiveSource(None if is_stdin else given, baud, warn, stopping))
        rest = iter(source)
        first = next((piece for piece in rest if isinstance(piece, bytes)), None)
        pieces = chain([first] if first else [], rest)
        if not is_port(given) and _is_whole_file(source.name, first):
            piped = (piece for piece in pieces if isinstance(piece, bytes))
            yield _of_file(
                LocalCopy(given, piped), source.name, warn, stack, fallback_rate, reading
            )
            return
        if first and not is_port(given) and first[:2] in (b"\xff\xfe", b"\xfe\xff"):
            reading["encoding"] = reading.get("encoding") or "utf-16"  # as PowerShell pipes it
        stream = _of_lines(pieces, source.name, warn, True, fallback_rate, reading)
        yield stream._replace(
            clock=lambda: datetime.now().astimezone() - timedelta(seconds=source.delay_s)
        )
