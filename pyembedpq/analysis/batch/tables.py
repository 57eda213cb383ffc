"""The three tables that a batch writes: its events, its faults and its files."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyembedpq.analysis.batch.one_file import FileResult
from pyembedpq.io.csv_writer import write_csv
from pyembedpq.io.table import Cell, Field, Table, cell_text

_MEASURES = ("start_s", "duration_s", "extreme_pu", "onset_s", "alarm_s", "phase_jump_deg")
_EVENT_COLUMNS = ("file", "type", "channels", *_MEASURES, "category", "time")
_LATER_EVENT_COLUMNS = ("sag_type", "observation")  # which the first release's tables lack
_FAULT_LEVELS = ("voltages", "residual_pu", "currents", "load_rms", "current_rms")
_FAULT_COLUMNS = ("file", "phases", "start_s", "end_s", "opened_s", *_FAULT_LEVELS, "time")
_LATER_FAULT_COLUMNS = ("observation",)
_FILE_COLUMNS = ("file", "status", "events", "messages")


def is_our_table(path: Path) -> bool:
    tables = _EVENT_COLUMNS, _FILE_COLUMNS, _FAULT_COLUMNS
    headers = tuple(",".join(columns).encode() for columns in tables)
    try:
        with path.open("rb") as file:
            return file.read(200).removeprefix(b"\xef\xbb\xbf").startswith(headers)
    except OSError:
        return False


def _event_rows(results: list[FileResult]) -> Iterator[list[Cell]]:
    for result in results:
        for event in result.events:
            measures = (None if event[key] is None else round(event[key], 6) for key in _MEASURES)
            channels = ", ".join(event["channels"])
            yield [
                result.file,
                event["type"],
                channels,
                *measures,
                event["category"],
                event["time"],
                event["sag_type"],
                event.get("observation"),
            ]


def _fault_rows(results: list[FileResult]) -> Iterator[list[Cell]]:
    def cell(value: Any) -> Cell:
        """A list has a value for each channel."""
        if isinstance(value, list):
            return ", ".join(cell_text(item, ".5g") for item in value)
        return round(value, 6) if isinstance(value, float) else value

    for result in results:
        for fault in result.faults:
            cells = (cell(fault[key]) for key in _FAULT_COLUMNS[1:])
            yield [result.file, *cells, fault.get("observation")]


def _file_rows(results: list[FileResult]) -> Iterator[list[Cell]]:
    for result in results:
        if result.error:
            yield [result.file, "failed", None, result.error]
        else:
            yield [result.file, "analysed", len(result.events), " | ".join(result.warnings)]


def status_table(output: str | os.PathLike[str]) -> Path:
    """Where the list of files goes: ``events.files.csv`` beside ``events.csv``."""
    return Path(output).with_name(f"{Path(output).stem}.files.csv")


def fault_table(output: str | os.PathLike[str]) -> Path:
    """Where the faults go: ``events.faults.csv`` beside ``events.csv``."""
    return Path(output).with_name(f"{Path(output).stem}.faults.csv")


def write_tables(output: Path, results: list[FileResult]) -> None:
    for path, headings, rows in (
        (output, _EVENT_COLUMNS + _LATER_EVENT_COLUMNS, _event_rows(results)),
        (fault_table(output), _FAULT_COLUMNS + _LATER_FAULT_COLUMNS, _fault_rows(results)),
        (status_table(output), _FILE_COLUMNS, _file_rows(results)),
    ):
        write_csv(path, Table(path.name, list(map(Field, headings)), list(rows)), line_end="\r\n")
