"""`analyze_folder`: find the recordings, share them out, and gather their results."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from pyembedpq._arguments import check_keywords, keywords_of, whole
from pyembedpq.analysis.batch.journal import job_line, log, resumed
from pyembedpq.analysis.batch.one_file import FileResult, analyze_file
from pyembedpq.analysis.batch.tables import fault_table, is_our_table, status_table, write_tables
from pyembedpq.analysis.batch.workers import on_cluster, on_cores
from pyembedpq.analysis.monitor.run import analyze
from pyembedpq.errors import InputError
from pyembedpq.io import read
from pyembedpq.io.files import check_outputs
from pyembedpq.io.formats import files_of, recordings_among, suffixes

_FILE_OPTIONS = keywords_of(analyze, read)


def _fingerprint(paths: Iterable[Path]) -> list[int]:
    """Changes when a recording does."""
    stats = [path.stat() for path in paths if path.exists()]
    return [number for stat in stats for number in (stat.st_size, stat.st_mtime_ns)]


def _recordings(folder: Path, unlisted: Callable[[OSError], None]) -> dict[str, list[int]]:
    """Each recording's fingerprint."""
    found = {}
    for parent, folders, files in os.walk(folder, onerror=unlisted):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = [Path(parent, name) for name in files if not name.startswith(".")]
        for path, *others in recordings_among(paths):
            if not (path.suffix.lower() == ".csv" and path.is_file() and is_our_table(path)):
                found[path.relative_to(folder).as_posix()] = _fingerprint([path, *others])
    return dict(sorted(found.items()))


def output_files(output: str | os.PathLike[str]) -> tuple[Path, Path, Path, Path]:
    """All that a batch writes: the events, the files, the faults, and a journal to resume from."""
    events = Path(output)
    if os.path.exists(events) and not os.path.isfile(events):  # the others go beside it
        raise InputError(f"cannot write {output}: it is not a plain file; give a file name")
    return (
        events,
        status_table(events),
        fault_table(events),
        events.with_name(f".{events.name}.journal"),
    )


def _input_files(root: Path, recordings: Iterable[str]) -> Iterator[str]:
    """A lone empty file is left out: it was made to take the table, as `mktemp` does."""
    for recording in recordings:
        files = files_of(root / recording)
        if len(files) > 1 or (os.path.isfile(files[0]) and os.path.getsize(files[0])):
            yield from files


def analyze_folder(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float, float], None] | None = None,
    **options: Any,
) -> list[FileResult]:
    """Analyse every recording under `folder`, and write their events to one CSV file.

    Beside it, ``NAME.faults.csv`` has their faults, and ``NAME.files.csv`` lists each file with
    its warnings or its error.
    If the run is interrupted, the same call goes on from where it stopped.

    Parameters
    ----------
    folder, output : path
    jobs : int, optional
        Worker processes; by default one for each core. With more than one, a script must make
        this call under ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers see `folder` at the same path.
    progress : callable, optional
        Called with the files done and their total.
    **options
        Passed to `analyze` for every file.

    Returns
    -------
    list of FileResult

    Examples
    --------
    >>> import numpy as np
    >>> import pyembedpq as pq
    >>> from pathlib import Path
    >>> Path("records").mkdir()
    >>> np.save("records/feeder.npy", pq.signals.fault())
    >>> results = pq.batch.analyze_folder("records", "events.csv", jobs=1, rate=6400)
    >>> results[0].file, [event["type"] for event in results[0].events]
    ('feeder.npy', ['sag', 'transient'])
    >>> sorted(path.name for path in Path().glob("*.csv"))
    ['events.csv', 'events.faults.csv', 'events.files.csv']
    """
    check_keywords("analyze_folder", options, [*keywords_of(analyze_folder), *_FILE_OPTIONS])
    root = Path(folder).absolute()
    jobs = None if jobs is None else whole("jobs", jobs, 1, 4096)
    if not root.is_dir():
        raise InputError(f"{folder} is not a folder; for one file use 'pyembedpq analyze'")
    unlisted: list[OSError] = []
    recordings = _recordings(root, unlisted.append)
    if not recordings:
        raise InputError(f"{folder} holds no recording: no file ends in {' '.join(suffixes())}")
    events, statuses, faults, journal = output_files(output)
    check_outputs(events, statuses, faults, journal, inputs=_input_files(root, recordings))
    job = job_line(root, options)
    done = resumed(journal, job, recordings)
    todo = [file for file in recordings if file not in done]
    work = partial(analyze_file, str(root), options)
    outcomes = on_cluster(work, todo, scheduler) if scheduler else on_cores(work, todo, jobs)
    report = progress or (lambda done, total: None)
    with closing(outcomes):
        if done:
            log(journal, "")  # ends a line that was cut short
        else:
            log(journal, job, "w")
        report(len(done), len(recordings))
        for file, result in outcomes:
            done[file] = result or FileResult(file, [], [], "it ended the process that read it")
            if not done[file].error:
                log(journal, json.dumps([recordings[file], vars(result)]))
            report(len(done), len(recordings))
    results = [done[file] for file in recordings]
    results += [FileResult(os.path.relpath(e.filename, root), [], [], e.strerror) for e in unlisted]
    write_tables(events, results)
    journal.unlink(missing_ok=True)
    return results
