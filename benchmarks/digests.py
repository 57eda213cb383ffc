"""``python -m benchmarks.digests [FOLDER ...]`` prints "name sha256" for each of many cases.

Compare the output of two checkouts on one machine to show that a change alters no bit. The cases
are every kernel on seeded signals, and the commands on each recording under the folders. Only
released names are used, so this file also runs as a script against an earlier release.
"""

import argparse
import contextlib
import dataclasses
import functools
import hashlib
import io
import os
import re
import runpy
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads would change the order of sums

import numpy as np

import pyembedpq as pq
from pyembedpq import baselines, methods, network, signals

Cases = Iterator[tuple[str, str]]  # a name, and the text whose digest is printed

# Rate, nominal frequency, true frequency and channels.
GRIDS = (
    (6400, 50, 49.8, 3),
    (6400, 50, 50.0, 1),
    (1920.1, 60, 61.3, 3),
    (800, 50, 47.5, 1),
    (15360, 60, 59.95, 1),
    (50000, 50, 50.4, 3),
)
VOLTS = 230.0
SERIES = ("windows", "3s", "10min", "2h", "frequency", "pinst", "pst", "plt", "phasors")
HAAR = (0.5**0.5, 0.5**0.5)
DB2 = (-0.12940952255126037, 0.2241438680420134, 0.8365163037378079, 0.48296291314453416)
NOT_RECORDINGS = re.compile(r"licen[cs]e.*|.*\.(md|json|dat)", re.IGNORECASE)
DETAILED_RECORDINGS = 2  # in each folder


def lines(value, name="") -> Iterator[str]:
    """A line for each number or array in a result, which changes if any of its bits does."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        for key in sorted(value, key=str):
            if not str(key).startswith("_"):
                yield from lines(value[key], f"{name}.{key}")
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from lines(item, f"{name}[{index}]")
    elif isinstance(value, np.ndarray):
        digest = hashlib.sha256(value.tobytes()).hexdigest()
        yield f"{name} {value.dtype} {value.shape} {digest}\n"
    else:
        yield f"{name} {value.item() if isinstance(value, np.generic) else value!r}\n"


def described(value) -> str:
    return "".join(lines(value))


def outputs_and_state(name, kernel, outputs) -> Cases:
    yield f"{name}/outputs", described(outputs)
    yield f"{name}/state", kernel.snapshot().hex("\n", -4) + "\n"


def disturbed(rate, hz, channels, seconds=1.6):
    """A sag, a swell, an interruption, a ringing, an offset, bad samples, and a sag left open."""
    steps = [
        signals.Step(0.303, 0.09, (0.45, 0.62, 0.95)[:channels], (-14, -8, 3)[:channels]),
        signals.Step(0.6, 0.07, 1.25),
        signals.Step(0.85, 0.08, 0.01),
        signals.Step(seconds - 0.06, pu=0.7),
    ]
    samples = signals.waveform(
        rate,
        seconds,
        hz=lambda time: hz + 0.1 * np.sin(2 * time),
        rms=VOLTS,
        harmonics={2.5: 0.004, 3: (0.02, 40.0), 5: (0.04, 170.0)},
        channels=channels,
        steps=steps,
        snr_db=50,
        seed=round(rate),
    ).reshape(-1, channels)
    since = np.maximum(np.arange(len(samples)) / rate - 0.5, 0)[:, None]
    samples += 3 + 150 * np.exp(-since / 0.004) * np.sin(2 * np.pi * 0.11 * rate * since)
    samples[round(0.2 * rate), 0] = np.nan
    samples[round(0.75 * rate), -1] = np.inf
    samples[round(0.78 * rate), 0] = 1e30
    samples[round(1.2 * rate) : round(1.23 * rate)] = np.nan
    return samples[:, 0] if channels == 1 else samples


def blocks(samples):
    """Uneven ones, among them a single sample and an empty block."""
    return np.split(samples, [1, 1, 38, len(samples) // 3, len(samples) * 7 // 10])


def run_monitor(name, config, samples, **options) -> Cases:
    monitor, outputs = pq.Monitor(config), []
    for block, gap in zip(blocks(samples), (0, 0, 0, 3, round(config.rate / 9), 0), strict=True):
        result = monitor.process(block, **options)
        outputs.append([result, result.alarm, monitor.open_events(), monitor.samples])
        if gap:
            monitor.skip(gap)
    yield from outputs_and_state(name, monitor, outputs)


def run_estimator(name, estimator, samples, hz) -> Cases:
    outputs = []
    for index, block in enumerate(blocks(samples)):
        outputs.append(estimator.process(block, phasors=index != 4))
        if index == 3:
            estimator.set_frequency(hz)
    if isinstance(estimator, pq.HarmonicFilter):
        outputs += [estimator.gain, estimator.covariance]
    elif not isinstance(estimator, pq.UnscentedHarmonicFilter):
        outputs.append(estimator.frequency_hz)
    yield from outputs_and_state(name, estimator, outputs)


def run_plain(name, kernel, samples) -> Cases:
    yield from outputs_and_state(name, kernel, [kernel.process(b) for b in blocks(samples)])


def run_meter(name, meter, samples) -> Cases:
    outputs = [[meter.process(block), meter.open_events()] for block in blocks(samples)]
    yield from outputs_and_state(name, meter, outputs)


def grid_cases(rate, nominal_hz, hz, channels) -> Cases:
    grid, samples = f"{rate}x{channels}", disturbed(rate, hz, channels)
    signal = {"rate": rate, "nominal_hz": nominal_hz, "channels": channels, "nominal_rms": VOLTS}
    model = {**signal, "orders": [1, 2.5, 3, 5]}
    config = pq.Config(**signal)
    tuned = pq.Config(
        **{**model, "nominal_rms": (229.0, 230.0, 232.0)[:channels]},
        settle=False,
        start_hz=hz,
        noise_pu=0.004,
        process_pu=1e-4,
        initial_pu=0.1,
        initial_deviation_pu=0.5,
        dc_process_pu=(1e-5, 1e-6),
        offset=3.0,
        sag_pu=0.85,
        transient_pu=0.03,
    )
    yield from run_monitor(f"monitor/{grid}/plain", config, samples)
    yield from run_monitor(f"monitor/{grid}/all", config, samples, phase=True, phasors=True)
    yield from run_monitor(f"monitor/{grid}/tuned", tuned, samples, phase=True, phasors=7)
    yield from run_monitor(f"monitor/{grid}/no-dc", pq.Config(**model, dc=False), samples)

    estimators = {
        "harmonics": pq.HarmonicFilter(**signal),
        "harmonics-full": pq.HarmonicFilter(**model, settle=False),
        "harmonics-no-dc": pq.HarmonicFilter(**model, dc=False, reopen_all=False),
        "ensemble": pq.EnsembleFilter(**model, members=24, seed=5),
        "least-squares": baselines.LeastSquaresFilter(**model, memory_cycles=2, lms_step=0.05),
        "sliding-dft": baselines.SlidingDft(**model, cycles=4),
        "unscented-harmonics": pq.UnscentedHarmonicFilter(**model, memory_cycles=2),
    }
    trackers = {
        "frequency": pq.FrequencyTracker(rate, nominal_hz, channels),
        "joint": pq.JointTracker(**model, memory_cycles=5),
    }
    for label, settings in (("default", config), ("tuned", tuned)):
        for method in methods.METHODS:
            estimators[f"method-{method}-{label}"] = methods.harmonic_estimator(method, settings)
        for tracker in methods.TRACKERS:
            trackers[f"tracker-{tracker}-{label}"] = methods.frequency_tracker(tracker, settings)
    if channels == 1:
        trackers["sine"] = baselines.SineTracker(rate, nominal_hz, VOLTS)
    for name, estimator in estimators.items():
        yield from run_estimator(f"{name}/{grid}", estimator, samples, hz)
    for name, tracker in trackers.items():
        yield from run_plain(f"{name}/{grid}", tracker, samples)
    yield from run_meter(f"meter/{grid}", pq.Meter(config), samples)


def many_channel_cases() -> Cases:
    phases = disturbed(3200, 50.2, 3)
    for channels in (11, 64):  # 11 leaves some vector lanes empty
        samples = np.column_stack([np.roll(phases[:, c % 3], 17 * c) for c in range(channels)])
        for label, settle in (("harmonics", True), ("harmonics-full", False)):
            kernel = pq.HarmonicFilter(3200, channels=channels, settle=settle, nominal_rms=VOLTS)
            yield from run_estimator(f"{label}/3200x{channels}", kernel, samples, 50.2)


def wavelet_cases() -> Cases:
    samples = disturbed(6400, 49.8, 1)
    for label, levels, taps in (
        ("db4", 5, {}),
        ("haar", 1, {"taps": HAAR}),
        ("db2", 8, {"taps": DB2}),
    ):
        for details in (True, False):
            bank = pq.WaveletBank(levels, **taps)
            outputs = [bank.reconstruction_delay, bank.gain(50, 6400), bank.delay(50, 6400)]
            for block in blocks(samples):
                bands = bank.process(block)
                outputs.append([bands, bank.reconstruct(bands, details=details)])
            name = f"wavelet/{label}/{'whole' if details else 'approximation'}"
            yield from outputs_and_state(name, bank, outputs)
        yield from run_plain(f"denoise/{label}/hard", pq.WaveletDenoiser(levels, **taps), samples)
        soft = pq.WaveletDenoiser(levels, **taps, noise_rms=1, threshold=3, soft=True, edge_ratio=5)
        yield from run_plain(f"denoise/{label}/soft", soft, samples)


def unscented_cases() -> Cases:
    """A driven oscillator with a stiffening spring, seen through its position and its energy."""

    def transition(x, push):
        position, speed = x[..., 0], x[..., 1]
        force = push - position - 0.1 * position * position * position
        return np.stack([position + 0.05 * speed, 0.99 * speed + 0.05 * force], axis=-1)

    def observe(x):
        return np.stack([x[..., 0], (x * x).sum(axis=-1)], axis=-1)

    random = np.random.default_rng(3)
    pushes, state, measured = random.normal(0, 0.3, 200), np.array([1.0, 0.0]), []
    for push in pushes:
        state = transition(state, push)
        measured.append(observe(state) + random.normal(0, 0.05, 2))
    measured[50][0] = measured[90][:] = np.nan
    for label, options in (("single", {}), ("vectorized", {"vectorized": True, "alpha": 0.5})):
        kernel = pq.UnscentedFilter(
            transition,
            observe,
            state=[0.8, 0.1],
            covariance=[[0.5, 0.1], [0.1, 0.5]],
            process_covariance=1e-4,
            noise_covariance=[0.0025, 0.0025],
            **options,
        )
        outputs = [kernel.process(np.array(measured), inputs=pushes)]
        outputs += [kernel.state, kernel.covariance, kernel.weights]
        yield from outputs_and_state(f"unscented/{label}", kernel, outputs)


def long_meter_cases() -> Cases:
    """Twelve intervals of 10 s after the flickermeter has settled give every kind of record."""
    for rate, nominal_hz, channels, options in (
        (3200, 50, 3, {}),
        (1920.1, 60, 1, {"lamp": 230, "highest_order": 7, "rapid_pu": 0.02, "report_rate": 10}),
    ):
        steps = [signals.Step(20.1, 0.2, 0.6), signals.Step(45, 9, 0.95), signals.Step(70, 0.5, 0)]
        samples = signals.waveform(
            rate,
            245,
            hz=nominal_hz - 0.07,
            rms=VOLTS,
            harmonics={1.17: 0.002, 5: 0.04},
            channels=channels,
            steps=steps,
            snr_db=60,
        )
        samples[round(90 * rate) : round(90.3 * rate)] = np.nan
        config = pq.Config(rate, nominal_hz, channels=channels, nominal_rms=VOLTS)
        meter = pq.Meter(config, interval_s=10, **options)
        yield from run_meter(f"meter-long/{rate}x{channels}", meter, samples)


def fitting_cases() -> Cases:
    samples = signals.waveform(3200, 0.5, hz=50.1, rms=VOLTS, harmonics={5: 0.05}, snr_db=45)
    for dc in (True, False):
        yield f"tune/dc-{dc}", described(pq.tune(samples, rate=3200, orders=[1, 5], dc=dc))
    samples += 5 + 120 * np.exp(-12 * np.arange(len(samples)) / 3200)
    for offset in (True, False):
        yield f"decay/offset-{offset}", described(pq.fit_decay(samples, 3200, 50.1, offset=offset))


def network_cases() -> Cases:
    simulation = network.simulate(event=network.Fault(bus=15, x_pu=0.35))
    measured = simulation.measure([1, 5, 6, 10, 12, 18, 21, 25, 27, 30], seed=1)
    yield "network/simulate", described([simulation.truth, measured])
    result = network.estimate(measured)
    parts = ("voltages", "buses", "faulted_bus", "candidates", "frequency_hz", "warnings")
    yield "network/estimate", described({part: getattr(result, part) for part in parts})


def command(*words) -> str:
    """The exit status, stdout and stderr of ``python -m pyembedpq``, run in this process."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["pyembedpq", *map(str, words)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            runpy.run_module("pyembedpq", run_name="__main__")
        except SystemExit as end:
            status = end.code or 0
    return f"status {status}\n--- stdout\n{out.getvalue()}--- stderr\n{err.getvalue()}"


def file_text(path) -> str:
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return described(dict(arrays))
    text = path.read_bytes().decode("utf-8", "backslashreplace")
    if path.suffix == ".html":  # but not where the version is part of a longer run of numbers
        return re.sub(rf"(?<![\d.]){re.escape(pq.__version__)}(?![\d.])", "VERSION", text)
    return text


def written(*words) -> str:
    """What a command prints, and the files that it writes in an empty working folder."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = command(*words)
        for path in sorted(Path().iterdir()):
            if path.suffix in (".csv", ".npz", ".html"):
                text += f"--- {path}\n{file_text(path)}"
        return text


def file_cases(name, path) -> Cases:
    for kind in ("npz", "csv"):
        yield f"{name}/trace-{kind}", written("analyze", path, "--trace", f"trace.{kind}")
    for action in ("analyze", "meter"):
        yield f"{name}/{action}-report", written(action, path, "--report", "report.html")
    for series in SERIES:
        yield f"{name}/csv-{series}", written("meter", path, "--csv", "s.csv", "--series", series)


def folder_cases(folder: Path) -> Cases:
    """A .dat file is reached through its .cfg. A refusal is a result like any other."""
    folder, durations = folder.resolve(), {}
    for path in sorted(folder.rglob("*")):
        if not path.is_file() or NOT_RECORDINGS.fullmatch(path.name):
            continue
        name = path.relative_to(folder.parent).as_posix()
        for action in ("analyze", "meter"):
            yield f"{name}/{action}-json", command(action, path, "--json")
            yield f"{name}/{action}-text", command(action, path)
        with contextlib.suppress(pq.Error):
            recording = pq.read(path)
            durations[name, path] = recording.length / recording.rate
    for name, path in sorted(durations, key=durations.get, reverse=True)[:DETAILED_RECORDINGS]:
        yield from file_cases(name, path)
    yield f"{folder.name}/batch", written("batch", folder, "-o", "events.csv", "--jobs", 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.digests", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER", help="of recordings")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="also save each case's text here")
    args = parser.parse_args()
    for folder in args.folders:
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    groups = [
        *(functools.partial(grid_cases, *grid) for grid in GRIDS),
        many_channel_cases,
        wavelet_cases,
        unscented_cases,
        long_meter_cases,
        fitting_cases,
        network_cases,
        *(functools.partial(folder_cases, folder) for folder in args.folders),
    ]
    for group in groups:
        for name, text in group():
            content = text.encode("utf-8", "backslashreplace")
            print(name, hashlib.sha256(content).hexdigest(), flush=True)
            if args.keep:
                (args.keep / name).parent.mkdir(parents=True, exist_ok=True)
                (args.keep / f"{name}.txt").write_bytes(content)


if __name__ == "__main__":
    main()
