"""One recording of a batch, with all its observations, as a worker analyses it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from pyembedpq._arguments import keywords_of
from pyembedpq.analysis.calibration.matching import read_for
from pyembedpq.analysis.monitor.run import analyze
from pyembedpq.errors import Error
from pyembedpq.io import Recording, read
from pyembedpq.io.wording import listed

_READING_OPTIONS = keywords_of(read)


@dataclass(frozen=True)
class FileResult:
    """One recording's part in a batch.

    Attributes
    ----------
    file : str
        Its path within the folder.
    events : list of dict
        Of every set, as in ``analyze --json``. `time` is added: the start as a date and time,
        or None. So is `observation`, its number, in a file that has them.
    warnings : list of str
    error : str or None
        Why the file gave no result.
    faults : list of dict
        As in ``analyze --json``, with `time` and `observation` added likewise.
    """

    file: str
    events: list[dict[str, Any]]
    warnings: list[str]
    error: str | None = None
    faults: list[dict[str, Any]] = field(default_factory=list)


def _dated(events: list[dict[str, Any]], recording: Recording) -> Iterator[dict[str, Any]]:
    start, number = recording.start, recording.observation
    for event in sorted(events, key=lambda event: event["start_s"]):
        time = start + timedelta(seconds=event["start_s"]) if start else None
        event = {**event, "time": time.isoformat(timespec="microseconds") if time else None}
        yield event | {"observation": number} if number else event


def _result(file: str, analysed: Callable[[], FileResult]) -> FileResult:
    try:
        return analysed()
    except Exception as cause:  # whatever one recording does, the others go on
        known = isinstance(cause, Error)
        return FileResult(file, [], [], str(cause) if known else f"{type(cause).__name__}: {cause}")


def _analyze_recording(file: str, recording: Recording, options: dict[str, Any]) -> FileResult:
    analysis = analyze(recording, **options)
    document = analysis.to_dict()
    events = list(_dated([event for one in document["sets"] for event in one["events"]], recording))
    faults = list(_dated(document["faults"], recording))
    return FileResult(file, events, list(analysis.warnings), faults=faults)


def _joined(file: str, results: list[FileResult]) -> FileResult:
    """Of a file's observations. It fails only if they all do."""
    if all(result.error for result in results):
        return results[0]
    numbers: dict[str, list[int]] = {}
    for number, result in enumerate(results, 1):
        for message in [f"failed: {result.error}"] if result.error else result.warnings:
            numbers.setdefault(message, []).append(number)
    warnings = [
        f"observation {listed(own)}: " * (len(own) < len(results)) + message
        for message, own in numbers.items()
    ]
    events = [event for result in results for event in result.events]
    faults = [fault for result in results for fault in result.faults]
    return FileResult(file, events, warnings, faults=faults)


def _analyze_observations(path: Path, file: str, options: dict[str, Any]) -> FileResult:
    reading = {key: value for key, value in options.items() if key in _READING_OPTIONS}
    rest = {key: value for key, value in options.items() if key not in reading}
    rest["nominal_hz"] = reading.get("nominal_hz")
    recording = read_for(rest.get("config"), path, **{"every_set": True, **reading})
    if (other := recording.other) is None or reading.get("observation"):
        return _analyze_recording(file, recording, rest)

    def analysed(number: int) -> FileResult:
        return _analyze_recording(file, replace(other(number), observations=()), rest)

    numbers = (one.number for one in recording.observations)
    return _joined(file, [_result(file, partial(analysed, number)) for number in numbers])


def analyze_file(folder: str, options: dict[str, Any], file: str) -> FileResult:
    return _result(file, partial(_analyze_observations, Path(folder, file), file, options))
