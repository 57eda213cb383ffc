"""Print the CPU time and the peak memory of whole commands, on a short signal and a long one."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import long_records
from benchmarks.bench_record import WIDE
from benchmarks.long_records import Recorder
from benchmarks.markdown import print_table

# A child's peak memory starts from its parent's, so a small process stands between us and it.
LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""
PYEMBEDPQ = "-m", "pyembedpq"
THREE_PHASES, BOARD = Recorder(rate=6400), Recorder(rate=1000)
SHORT_RECORD_S, STARTS = 5, 7


class Usage(NamedTuple):
    cpu_s: float
    megabytes: float
    printed: str


def run(*words: str | Path, piped: bytes = b"") -> Usage:
    """Run Python with these arguments. The memory is right on Linux, which counts it in KiB."""
    launch = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *words]
    done = subprocess.run(launch, input=piped, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{words} failed: {done.stderr.decode()}")
    cpu_s, kibibytes = map(float, done.stderr.split()[-2:])
    return Usage(cpu_s, kibibytes * 1024 / 1e6, done.stdout.decode())


def analyze(path: Path, *options: str | Path) -> tuple[Usage, int]:
    """The usage, and the number of sags found."""
    usage = run(*PYEMBEDPQ, "analyze", path, "--json", *options)
    return usage, len(json.loads(usage.printed)["events"])


def report(path: Path) -> tuple[Usage, int]:
    return analyze(path, "--report", path.with_suffix(".html"))


def watch(path: Path) -> tuple[Usage, int]:
    usage = run(
        *PYEMBEDPQ, "watch", "-", "--rate", str(BOARD.rate), "--json", piped=path.read_bytes()
    )
    return usage, sum("event" in json.loads(line) for line in usage.printed.splitlines())


class Case(NamedTuple):
    name: str
    command: Callable[[Path], tuple[Usage, int]]
    write: Callable[[Path, Recorder, int], Path]
    recorder: Recorder
    minutes: tuple[float, float]


CASES = (
    Case("`analyze --report`, 16-bit WAV", report, long_records.write_wav, THREE_PHASES, (3, 30)),
    Case("The same from COMTRADE", report, long_records.write_comtrade, THREE_PHASES, (3, 30)),
    Case("The same from CSV", report, long_records.write_csv, THREE_PHASES, (3, 30)),
    Case("`analyze`, 96 channels", analyze, long_records.write_comtrade, WIDE, (0.5, 2)),
    Case("`watch --json`, from a pipe", watch, long_records.write_lines, BOARD, (10, 100)),
)


def measure(case: Case, minutes: float) -> Usage:
    seconds = round(60 * minutes)
    with tempfile.TemporaryDirectory() as folder:
        usage, found = case.command(case.write(Path(folder), case.recorder, seconds))
    if found != (sags := sum(long_records.faulty_seconds(seconds))):
        raise RuntimeError(f"{case.name} found {found} events in a signal with {sags} sags")
    return usage


def length_rows(scale: float) -> Iterator[list[str]]:
    for case in CASES:
        minutes = [scale * each for each in case.minutes]
        short, long = (measure(case, each) for each in minutes)
        yield [
            case.name,
            f"{minutes[0]:g} and {minutes[1]:g}",
            f"{short.cpu_s:.1f} and {long.cpu_s:.1f}",
            f"{short.megabytes:.0f} and {long.megabytes:.0f}",
        ]


def start_rows() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = long_records.write_comtrade(Path(folder), BOARD, SHORT_RECORD_S)
        for name, words in (
            (f"`analyze`, {BOARD.rate * SHORT_RECORD_S:,} samples", (*PYEMBEDPQ, "analyze", path)),
            ("The same with `--json`", (*PYEMBEDPQ, "analyze", path, "--json")),
            ("Only starting Python and importing NumPy", ("-c", "import numpy")),
        ):
            yield [name, f"{median(run(*words).cpu_s for _ in range(STARTS)):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.commands", description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="times the signals' usual lengths")
    print_table(
        "Each command on a short signal and a long one:",
        ("Work", "Signal, minutes", "CPU time, s", "Peak memory, MB"),
        length_rows(parser.parse_args().scale),
    )
    print_table(f"A short record, as medians of {STARTS}:", ("Work", "CPU time, s"), start_rows())


if __name__ == "__main__":
    main()
