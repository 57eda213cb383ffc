"""``pyembedpq watch``"""

import argparse
import json
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from pyembedpq._arguments import whole
from pyembedpq.analysis.calibration.matching import no_rate_warning
from pyembedpq.analysis.watch.captures import Captures
from pyembedpq.analysis.watch.monitors import calibrated_stream
from pyembedpq.analysis.watch.results import NamedEvent, Reading
from pyembedpq.analysis.watch.watcher import Report, Watcher
from pyembedpq.cli.help_text import describe
from pyembedpq.cli.options.config import add_config_option, config_from
from pyembedpq.cli.options.recording import add_reading_options, reading_options
from pyembedpq.cli.output import complain, flush, say, warn
from pyembedpq.config import Config
from pyembedpq.errors import InputError
from pyembedpq.io.live.sources import DEFAULT_BAUD
from pyembedpq.io.live.streams import open_stream
from pyembedpq.io.wording import counted
from pyembedpq.report.terminal import printable, table_lines
from pyembedpq.report.watch_tables import report_line, screen

_SHOWN_EVENTS = 8
_HIGHEST_BAUD = 10**8

Show = Callable[[list[Report]], None]


def configure(parser: argparse.ArgumentParser) -> None:
    describe(
        parser,
        "Follow a live stream of samples, and show each event as it happens, with the RMS and the"
        " frequency each second. Ctrl-C stops it.",
        {
            "A board that prints rows of samples; keep each event's waveform": (
                "watch /dev/ttyACM0 --rate 3200 --save events"
            ),
            "Samples from a pipe in, JSON lines out": "watch - --rate 6400 --json",
        },
    )
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="a serial device, a pyserial URL, a pipe, a file, or - for standard input",
    )
    add(
        "--baud",
        type=int,
        default=DEFAULT_BAUD,
        help="a serial port's speed (default: %(default)s)",
    )
    add("--json", action="store_true", help="print a line of JSON for each event and each second")
    add("--save", metavar="DIR", help="save the waveform around each event there, as COMTRADE")
    add_config_option(parser)
    add_reading_options(parser)


def _warn(warning: str) -> None:
    complain("warning", warning)


def _calibrated_rate(config: Config) -> float:
    _warn(no_rate_warning(config))
    return config.rate


@contextmanager
def _stopped_by_signals() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM only sets the event, so that no file is left half written."""
    stopping = threading.Event()
    before: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def stop(*_: object) -> None:
        stopping.set()
        restore()

    if threading.current_thread() is threading.main_thread():
        before |= {one: signal.signal(one, stop) for one in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stopping
    finally:
        restore()


def _as_lines(line: Callable[[Report], str]) -> Show:
    def show(reports: list[Report]) -> None:
        for report in reports:
            say(line(report))
        flush()

    return show


@contextmanager
def _as_table(heading: str) -> Iterator[Show]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    events: deque[NamedEvent] = deque(maxlen=_SHOWN_EVENTS)
    reading, count = None, 0

    def drawn() -> Text:
        lines: list[str] = []
        for part in screen(heading, reading, events, count):
            lines += [printable(part)] if isinstance(part, str) else ["", *table_lines(part)]
        return Text("\n".join(lines), no_wrap=True, overflow="ellipsis")

    def show(reports: list[Report]) -> None:
        nonlocal reading, count
        for report in reports:
            if isinstance(report, Reading):
                reading = report
            else:
                events.append(report)
                count += 1
        if reports:
            live.update(drawn(), refresh=True)

    console = Console(highlight=False)
    with Live(
        drawn(), console=console, auto_refresh=False, redirect_stderr=sys.stderr.isatty()
    ) as live:
        yield show


def run(args: argparse.Namespace) -> None:
    config, baud = config_from(args), whole("--baud", args.baud, 1, _HIGHEST_BAUD)
    captures = None if args.save is None else Captures(args.save, _warn)
    fallback_rate = partial(_calibrated_rate, config) if config and config.calibration else None
    with ExitStack() as stack:
        stopping = stack.enter_context(_stopped_by_signals())
        try:
            stream = stack.enter_context(
                open_stream(
                    args.source, baud, _warn, stopping, fallback_rate, **reading_options(args)
                )
            )
        except InputError:
            if stopping.is_set():  # before the first samples
                return
            raise
        stream, config = calibrated_stream(stream, config)
        recording = stream.recording
        warn(recording.warnings)
        choices = {"nominal_hz": args.nominal_hz, "nominal_rms": args.nominal_rms, "config": config}
        choose, stretch = stream.has_every_column, stream.stretch
        watcher = Watcher(recording, _warn, choose, stream.clock, captures, stretch, **choices)
        if args.json:
            show = _as_lines(lambda report: json.dumps(report.to_dict(), allow_nan=False))
        elif sys.stdout.isatty():
            heading = f"{recording.path}: {recording.rate:.7g} samples a second. Ctrl-C stops."
            show = stack.enter_context(_as_table(heading))
        else:
            show = _as_lines(report_line)
        try:
            for block in recording.blocks():
                show(watcher.take(block))
                if stopping.is_set() and not stream.clock:  # a live source ends by itself
                    break
        except BrokenPipeError:
            for event in watcher.finish():
                complain("event", report_line(event))
            raise
        show(list(watcher.finish()))
    if captures:
        complain("saved", f"{counted(captures.count, 'record')} in {args.save}")
