"""The whole three-phase monitor against that of release 0.1.0.

The release is built from this repository's history, into ``build/``. To use a checkout that is
already built in place, give its path in PYEMBEDPQ_RELEASE.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.timing import Comparison
from pyembedpq.signals import waveform

ROOT = Path(__file__).resolve().parents[1]
COMMIT = "de0ff6d"
RATE, HERTZ, SECONDS, ROUNDS = 6400, 50.2, 5, 60
WAVES: dict[str, dict[float, float]] = {
    "Three-phase monitor, in blocks of 5 s": {5: 0.04, 7: 0.03},
    "The same, with 5 % of order 2, which its model lacks": {2: 0.05, 5: 0.04, 7: 0.03},
}
# Two versions of a package cannot share a process. Each line that this reads is one turn.
WORKER = f"""
import sys, time
sys.path.insert(0, sys.argv[1])
import numpy as np, pyembedpq as pq
assert pq.__file__.startswith(sys.argv[1]), pq.__file__
samples, monitor = np.load(sys.argv[2]), pq.Monitor(pq.Config({RATE}, channels=3))
for _ in sys.stdin:
    began = time.thread_time()
    result = monitor.process(samples)
    print(time.thread_time() - began, result.frequency_hz[-1], flush=True)
"""


def _release() -> Path | None:
    """None where there is no history to build it from."""
    if given := os.environ.get("PYEMBEDPQ_RELEASE"):
        return Path(given).resolve()
    folder = ROOT / "build" / f"release-{COMMIT}"
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=False
        )
        if archive.returncode:
            return None
        scratch = folder.with_name(f"{folder.name}-partial")
        scratch.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x"], cwd=scratch, input=archive.stdout, check=True)
        build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
        subprocess.run(build, cwd=scratch, stdout=sys.stderr, check=True)
        scratch.rename(folder)
    return folder


def _turn(worker: "subprocess.Popen[str]") -> float:
    assert worker.stdin
    assert worker.stdout
    print(file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        sys.exit("a monitor did not run; PYEMBEDPQ_RELEASE must name a checkout built in place")
    seconds, hertz = map(float, answer.split())
    assert abs(hertz - HERTZ) < 0.02, "the monitor lost the frequency"
    return seconds


def _race(release: Path, harmonics: dict[float, float]) -> np.ndarray:
    """The best nanoseconds a sample, of this version and of the release."""
    # It ends on a whole number of cycles, so that it can be repeated with no seam.
    wave = waveform(RATE, SECONDS, hz=HERTZ, channels=3, harmonics=harmonics, snr_db=50)
    with ExitStack() as stack:
        saved = Path(stack.enter_context(tempfile.TemporaryDirectory()), "samples.npy")
        np.save(saved, wave.astype(np.float32))
        commands = ([sys.executable, "-c", WORKER, str(root), saved] for root in (ROOT, release))
        workers = [
            stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            )
            for command in commands
        ]
        seconds = [[_turn(worker) for worker in workers] for _ in range(ROUNDS)]
    return 1e9 * np.min(seconds, axis=0) / len(wave)


def rows() -> Iterator[Comparison]:
    release = _release()
    if release is None:
        print(f"{COMMIT} is not in the history; set PYEMBEDPQ_RELEASE to compare", file=sys.stderr)
        return
    for work, harmonics in WAVES.items():
        ours, theirs = _race(release, harmonics)
        yield Comparison(work, "three-phase sample", ours, "release 0.1.0", theirs)
