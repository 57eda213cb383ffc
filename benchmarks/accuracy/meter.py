"""The meter against float64 flicker, on waves that beat or swing, and at its highest orders."""

import itertools
from collections.abc import Iterator

import numpy as np

import pyembedpq as pq
from benchmarks.markdown import print_table, two_digits
from pyembedpq.analysis.meter import MeterFlag
from pyembedpq.hil.conformance.points import THIRDS, cosine, distorted
from pyembedpq.kernels.meter.settings import LAMPS
from tests.kernels.meter import flickermeter
from tests.kernels.meter.loads import RATED, VOLTS, load, turns

CYCLE = 128  # samples
SECONDS = 6
FLICKER_SETTLING_S = 10
ORDER, SHARE = 50, 0.01  # the harmonic that a lost lock smears most, and its size
BEATS_HZ = {"0.5 to 4 Hz": np.arange(0.5, 4.1, 0.5), "5 to 25 Hz": np.arange(5.0, 26, 4)}
SWING_HZ, MODES_HZ = 0.1, (0.2, 0.3, 0.5, 0.7, 1.0)
LOCK_COLUMNS = ("Error of order 50, %", "The same in unflagged windows", "Windows flagged, %")


def flicker_row(
    name: str, voltage: np.ndarray, true: float, rate: int, nominal_hz: int
) -> list[str]:
    """Both flickermeters have `FLICKER_SETTLING_S` to settle, and judge the rest of the signal."""
    pinst = flickermeter.scipy_pinst(voltage, rate, nominal_hz, LAMPS[nominal_hz])
    exact = flickermeter.numpy_pst(pinst[FLICKER_SETTLING_S * rate :])
    interval_s = len(voltage) // rate - FLICKER_SETTLING_S
    meter = pq.Meter(
        pq.Config(rate, nominal_hz),
        highest_order=1,
        interval_s=interval_s,
        start_time=interval_s - FLICKER_SETTLING_S,
    )
    return [name, *(f"{pst:.3f}" for pst in (true, exact, meter.process(voltage).pst.values[1, 0]))]


def flicker_rows() -> Iterator[list[str]]:
    beating = flickermeter.beating(12800, FLICKER_SETTLING_S + 30)
    yield flicker_row("4,800 changes a minute, 60.25 Hz", beating, 1, 12800, 60)
    for nominal_hz in LAMPS:
        points = flickermeter.unconfirmed_points(3200, nominal_hz, FLICKER_SETTLING_S + 120)
        for name, voltage, true in points:
            yield flicker_row(f"{name}, {nominal_hz} Hz", voltage, true, 3200, nominal_hz)


def lock_errors(signal: np.ndarray, nominal_hz: int) -> tuple[float, float, float]:
    """The figures of `LOCK_COLUMNS`, for the windows after the first."""
    config = pq.Config(CYCLE * nominal_hz, nominal_hz, channels=signal.shape[1])
    windows = pq.Meter(config, lamp=0, report_rate=0).process(signal).windows
    errors = 100 * abs(windows.harmonic_subgroups[1:, :, ORDER] / SHARE - 1).max(axis=1)
    flagged = windows.flags[1:] & MeterFlag.UNSYNCHRONISED != 0
    return errors.max(), errors[~flagged].max(initial=0), 100 * flagged.mean()


def worst_cells(trials: list[tuple[float, float, float]]) -> list[str]:
    error, unflagged, flagged = np.max(trials, axis=0)
    return [f"{error:.1f}", f"{unflagged:.1f}", f"{flagged:.0f}"]


def interharmonic_rows() -> Iterator[list[str]]:
    for (distance, beats_hz), share in itertools.product(BEATS_HZ.items(), (0.005, 0.02, 0.05)):
        trials = []
        for nominal_hz in (50, 60):
            rate, hertz = CYCLE * nominal_hz, nominal_hz + 0.02
            phase = turns(SECONDS, rate, hertz)
            supply = cosine(phase) + SHARE * cosine(ORDER * phase)
            for beat_hz in (*beats_hz, *-beats_hz):
                signal = supply + share * cosine(turns(SECONDS, rate, hertz + beat_hz))
                trials += [lock_errors(signal[:, :phases], nominal_hz) for phases in (1, 3)]
        yield [distance, f"{100 * share:g} %", *worst_cells(trials)]


def swing_rows() -> Iterator[list[str]]:
    time = np.arange(SECONDS * CYCLE * 50)[:, None] / (CYCLE * 50)
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(time), 3))
    for name, depth, flicker in (
        ("Is steady", 0, 0),
        ("Swings with it by 1 %", 0.01, 0),
        ("Swings with it by 2 %", 0.02, 0),
        ("Has 0.8 % of flicker at 8.8 Hz", 0, 0.008),
    ):
        trials = []
        for mode_hz, lead in itertools.product(MODES_HZ, np.arange(4) * np.pi / 2):
            swing = 2 * np.pi * mode_hz * time
            phase = 50 * time - SWING_HZ * np.cos(swing) / (2 * np.pi * mode_hz) + THIRDS
            level = 1 + depth * np.cos(swing + lead)
            level += flicker / 2 * np.cos(2 * np.pi * 8.8 * time + lead)
            signal = level * (cosine(phase) + SHARE * cosine(ORDER * phase)) + noise
            trials.append(lock_errors(signal, 50))
        yield [name, *worst_cells(trials)]


def full_meter(rate: int, nominal_hz: int) -> pq.Meter:
    config = pq.Config(
        rate, nominal_hz, channels=3, nominal_rms=VOLTS, currents=4, rated_amps=RATED
    )
    return pq.Meter(config)


def with_neutral(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([rows, -rows[:, 3:].sum(axis=1)])


def highest_order_rows() -> Iterator[list[str]]:
    """Between 109 and 127 samples a cycle the full meter's resampler has a coarser table."""
    for name, cycles in (
        ("64 to 108", (64, 80, 100, 108)),
        ("109 to 127", range(109, 128, 3)),
        ("128 to 256", (128, 160, 256)),
    ):
        cells = []
        for ratios in ((0.99, 1.0074), (0.85, 1.15)):
            errors = []
            for cycle, nominal_hz, ratio in itertools.product(cycles, (50, 60), ratios):
                meter = full_meter(cycle * nominal_hz, nominal_hz)
                phase = turns(0.8, meter.config.rate, ratio * nominal_hz)
                rows = load(phase) + SHARE * load(meter.highest_order * phase)
                read = meter.process(with_neutral(rows)).windows.harmonic_subgroups[1:, :, -1]
                errors.append(100 * abs(read / (SHARE * VOLTS) - 1).max())
            cells.append(two_digits(np.max(errors)))
        yield [name, *cells]


def floor_rows() -> Iterator[list[str]]:
    """The full meter keeps 16 bits of each point, and the other a float."""
    rows = load(turns(2, 6400, 50.02))
    plain = pq.Meter(pq.Config(6400, channels=3, nominal_rms=VOLTS)).process(rows[:, :3])
    full = full_meter(6400, 50).process(with_neutral(rows))
    for name, result in (("`pq_meter`", plain), ("`pq_full_meter`", full)):
        floor = result.windows.harmonic_subgroups[1:, :, 2:] / (np.sqrt(2) * VOLTS)
        yield [name, two_digits(1e6 * np.median(floor)), two_digits(1e6 * floor.max())]


def shortest_rows() -> Iterator[list[str]]:
    """The cycles that a recording needs before `meter` gives it a magnitude."""

    def cycles_needed(nominal_hz: int, ratio: float, start: float) -> int:
        rate, hertz = CYCLE * nominal_hz, ratio * nominal_hz
        for cycles in range(nominal_hz // 5, 40):
            samples = distorted(turns(cycles / hertz, rate, hertz) + start)
            found = pq.meter.measure(pq.read(samples, rate=rate), nominal_hz=nominal_hz)
            if np.isfinite(found.overall.rms).any():
                return cycles
        raise RuntimeError(f"no magnitude from 40 cycles of {hertz:g} Hz")

    for name, ratios in (("Up to 0.5 %", (0.995, 1, 1.005)), ("2 to 15 %", (0.85, 0.98, 1.15))):
        cases = list(itertools.product(ratios, (0, 0.3, 0.6)))
        yield [name, *(str(max(cycles_needed(hz, *case) for case in cases)) for hz in (50, 60))]


def main() -> None:
    print_table(
        "Pst, beside that of a float64 flickermeter:",
        ("Signal", "Expected", "float64", "Meter"),
        flicker_rows(),
    )
    print_table(
        "An interharmonic above or below the fundamental:",
        ("Its distance from the fundamental", "Its size", *LOCK_COLUMNS),
        interharmonic_rows(),
        labels=2,
    )
    print_table(
        f"A swing of {SWING_HZ} Hz, at {MODES_HZ[0]:g} to {MODES_HZ[-1]:g} Hz:",
        ("The voltage", *LOCK_COLUMNS),
        swing_rows(),
    )
    print_table(
        "The full meter's error in the highest order that the rate carries, in % of the reading:",
        ("Samples a cycle", "Within 1 % of nominal", "15 % off"),
        highest_order_rows(),
    )
    print_table(
        "The harmonic subgroups of a pure sine wave, in millionths of its peak:",
        ("Kernel", "Median", "Largest"),
        floor_rows(),
    )
    print_table(
        "The cycles that a recording needs for its first window:",
        ("Off the nominal frequency by", "50 Hz", "60 Hz"),
        shortest_rows(),
    )
