"""What a batch has finished, so that an interrupted run can go on from there.

The first line names the job. Each other line has a recording's fingerprint and its result, as JSON.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyembedpq import __version__
from pyembedpq.analysis.batch.one_file import FileResult
from pyembedpq.io.files import write_error

_JOURNAL_VERSION = 2
_FROM_FIRST_JOURNAL = (
    "resumed from an earlier release, which took one set of voltages and looked for no faults;"
    " run the batch again to have them"
)


def job_line(root: Path, options: dict[str, Any]) -> str:
    return json.dumps([_JOURNAL_VERSION, __version__, str(root), options], default=repr)


def _is_same_job(stored: str, job: str) -> bool:
    """A journal of version 1 lacks the options that came later, so those must be unused."""
    try:
        version, _, root, options = json.loads(stored)
        given = {name: value for name, value in options.items() if value not in (None, False)}
    except (ValueError, TypeError, AttributeError):
        return False
    if version != 1:
        return stored == job
    *_, own_root, own = json.loads(job.replace(", quantity='voltage')", ")"))
    return (root, given) == (own_root, {n: v for n, v in own.items() if v not in (None, False)})


def _journal_result(fields: dict[str, Any]) -> FileResult:
    """What version 1 stored has no faults and no sag types."""
    result = FileResult(**fields)
    if "faults" in fields:
        return result
    events = [{**event, "sag_type": None} for event in result.events]
    return replace(result, events=events, warnings=[*result.warnings, _FROM_FIRST_JOURNAL])


def resumed(journal: Path, job: str, recordings: dict[str, list[int]]) -> dict[str, FileResult]:
    """What an interrupted run of the same job had finished, for files that are unchanged."""
    results = {}
    lines = journal.read_text("ascii", "replace").split("\n") if journal.is_file() else [""]
    for line in lines[1:] if _is_same_job(lines[0], job) else ():
        try:
            fingerprint, fields = json.loads(line)
            result = _journal_result(fields)
        except (ValueError, TypeError):  # the line that was being written
            continue
        if recordings.get(result.file) == fingerprint:
            results[result.file] = result
    return results


def log(journal: Path, line: str, mode: str = "a") -> None:
    try:
        with journal.open(mode, encoding="ascii", newline="\n") as file:
            print(line, file=file)
    except OSError as cause:
        if mode == "w":  # there is nothing in it to resume from
            journal.unlink(missing_ok=True)
        raise write_error(journal, cause) from None
