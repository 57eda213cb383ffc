"""``python -m benchmarks.recordings FOLDER`` checks each recording under FOLDER on every target.

Each observation of each file is read as ``pyembedpq hil FILE --kernel K`` reads it, and host and
board are compared bit for bit. A sample is one row of all channels, and a record is an event or a
report. The exit status is 1 if a check fails, or if none could be run.
"""

import argparse
import contextlib
import io
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyembedpq as pq
from pyembedpq import hil
from pyembedpq.cli import make_parser
from pyembedpq.cli.hil import from_file
from pyembedpq.io.formats import recordings_among
from pyembedpq.io.recording import first_rows
from pyembedpq.kernels.kernel import Kernel

KERNELS = ("monitor", "fixed", "meter", "power")
BLOCK = 256  # long requests save time; a board with less room takes shorter ones


class Case(NamedTuple):
    source: str
    kernel_name: str
    kernel: Kernel
    recording: pq.Recording


@dataclass
class Notes:
    """What the table leaves out: for each remark, the cases that it concerns."""

    cases: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    failed: bool = False


def sources(folder: Path, notes: Notes) -> Iterator[tuple[str, list[str]]]:
    """Each observation's name, and the arguments of ``pyembedpq hil`` that choose it."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    groups = sorted(recordings_among(files))
    for path in sorted(set(files).difference(*groups)):
        notes.cases["Skipped, as no recording"].append(path.relative_to(folder).as_posix())
    for path, *_ in groups:
        name = path.relative_to(folder).as_posix()
        try:
            numbers = [one.number for one in pq.read(path).observations]
        except pq.Error as error:
            notes.cases[f"Skipped: {error}"].append(name)
            continue
        if not numbers:
            yield name, [str(path)]
        for number in numbers:
            yield f"{name} #{number}", [str(path), f"--observation={number}"]


def prepared(words: list[str], kernel_name: str) -> tuple[Kernel, pq.Recording]:
    """The fixed-point monitor takes the currents too, if the recording has them."""
    args = make_parser("hil").parse_args(["hil", *words])
    with contextlib.redirect_stderr(io.StringIO()):  # the reader's warnings concern no board
        if kernel_name == "fixed":
            with contextlib.suppress(pq.Error):
                return from_file(args, kernel_name, None, has_currents=True)[1:]
        return from_file(args, kernel_name, None, has_currents=kernel_name == "power")[1:]


def cases_of(folder: Path, kernels: Sequence[str], most: int | None, notes: Notes) -> list[Case]:
    cases = []
    for source, words in sources(folder, notes):
        for name in kernels:
            try:
                kernel, recording = prepared(words, name)
            except pq.Error as error:
                notes.cases[f"Skipped {name}: {error}"].append(source)
                continue
            if most and recording.length > most:
                cut = f"{most / recording.rate:.3g} of {recording.length / recording.rate:.3g} s"
                notes.cases[f"Cut to {most:,} samples"].append(f"{source} ({cut})")
                recording = first_rows(recording, most)
            cases.append(Case(source, name, kernel, recording))
    return cases


def reports(target: str, cases: list[Case], notes: Notes) -> Iterator[hil.Report]:
    """A lost link ends the cases, as the board may have hung."""
    with hil.connect(target=target, timeout=60) as board:
        for source, name, kernel, recording in cases:
            try:
                report = hil.check(board, kernel, recording, block=BLOCK)
            except pq.ConfigError as error:
                notes.cases[f"Skipped {name} on {target}: {error}"].append(source)
                continue
            except hil.CheckInterrupted as error:
                notes.cases[f"FAILED {name} on {target}, and ran no more: {error}"].append(source)
                notes.failed = True
                return
            if not report.passed:
                first = (*report.first_mismatches, *report.board.faults)[0]
                notes.cases[f"FAILED {name} on {target}: {first}"].append(source)
                notes.failed = True
            yield report


def print_row(target: str, kernel: str, *cells: str) -> None:
    print(f"{target:<11}{kernel:<8}", *(f"{cell:>11}" for cell in cells), flush=True)


def print_sums(target: str, kernel: str, found: list[hil.Report]) -> None:
    counts = [(1, one.samples, one.records, one.mismatches) for one in found] or [(0, 0, 0, 0)]
    print_row(target, kernel, *(f"{sum(column):,}" for column in zip(*counts, strict=True)))


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recordings", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="of recordings, with its subfolders")
    add("--targets", nargs="+", choices=hil.TARGETS, default=hil.TARGETS, help="default: all")
    add("--kernels", nargs="+", choices=KERNELS, default=KERNELS, help="default: all")
    add("--samples", type=int, metavar="N", help="take at most this many of each recording")
    args = parser.parse_args(argv)
    if not args.folder.is_dir():
        parser.error(f"{args.folder} is not a folder")
    if args.samples is not None and args.samples < 1:
        parser.error("--samples must be 1 or more")
    notes, every = Notes(), []
    cases = cases_of(args.folder.absolute(), args.kernels, args.samples, notes)
    print_row("Target", "Kernel", "Checks", "Samples", "Records", "Mismatches")
    for target in args.targets:
        for name in args.kernels:
            found = list(reports(target, [one for one in cases if one.kernel_name == name], notes))
            print_sums(target, name, found)
            every += found
    print_sums("All", "", every)
    for remark, names in notes.cases.items():
        print(f"\n{remark}\n  {', '.join(dict.fromkeys(names))}")
    return int(notes.failed or not every)


if __name__ == "__main__":
    sys.exit(main())
