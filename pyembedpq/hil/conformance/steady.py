"""IEC 61000-4-30 Class A and IEC 61000-4-7 Class I, on steady signals."""

import math
from collections.abc import Iterator

import numpy as np

from pyembedpq.hil.conformance.bench import WINDOW_S, Bench, clock
from pyembedpq.hil.conformance.points import DISTORTION, THIRDS, Point, cosine, distorted, worst

TWO_WINDOWS_S = 0.7  # with the lock before them, at the lowest frequency


def frequency(bench: Bench) -> Iterator[Point]:
    rate = bench.long_rate
    for hertz in bench.frequencies():
        result = bench.measure(distorted(hertz * clock(10, rate) + 0.1), rate)
        error = 1000 * worst(result.frequency.values - np.float64(hertz))
        yield bench.point("10 s frequency", f"{hertz:g} Hz, 10 % THD", error, 10, "mHz")


def magnitude(bench: Bench) -> Iterator[Point]:
    levels = np.array([0.1, 1.0, 1.5])
    true = levels * math.hypot(1, *DISTORTION.values())
    for hertz in bench.frequencies():
        windows = bench.measure(levels * distorted(hertz * clock(TWO_WINDOWS_S) + THIRDS)).windows
        conditions = f"{hertz:g} Hz, 10 to 150 %, 10 % THD"
        error = 100 * worst(windows.rms / bench.volts - true, 2)
        yield bench.point("Magnitude", conditions, error, 0.1, "% of nominal")
        # The time stamps are whole samples, which is too coarse for the length of one window.
        cycles = hertz * (windows.end_s[-1:] - windows.start_s[:1])
        slips = cycles / (len(windows.flags) * bench.window_cycles) - 1
        gaps = (windows.start_s[1:] - windows.end_s[:-1]) / WINDOW_S
        error = 100 * max(worst(slips), worst(gaps))
        yield bench.point("Window length and gaps", conditions, error, 0.03, "%")


def unbalance(bench: Bench) -> Iterator[Point]:
    for hertz in bench.frequencies():
        turns = hertz * clock(TWO_WINDOWS_S)
        for negative, zero in ((0, 0), (5, 2)):
            others = negative * cosine(turns - THIRDS + 0.2) + zero * cosine(turns + 0.7)
            windows = bench.measure(distorted(turns + THIRDS) + others / 100).windows
            errors = [windows.unbalance_percent - negative, windows.zero_unbalance_percent - zero]
            conditions = f"{hertz:g} Hz, negative {negative} %, zero {zero} %, 10 % THD"
            yield bench.point(
                "Unbalance", conditions, worst(np.transpose(errors), 2), 0.15, "points"
            )


def _spectrum(cycles: int) -> np.ndarray:
    """The RMS in each bin to order 51, of three channels."""
    bins = np.zeros((51, cycles, 3))
    bins[2:, 0, 0] = 0.01
    bins[2:, 0, 1] = 0.002
    bins[3::2, 0, 2] = 0.03
    bins[[5, 49], 1, 2] = bins[[4, 48], -1, 2] = 0.02  # the neighbours in a subgroup
    bins[[3, 20, 49], 2, 2] = bins[[3, 20, 49], -2, 2] = 0.01  # the ends of a centred subgroup
    bins[[2, 30], cycles // 2, 1] = 0.003
    bins[1, 0] = 1
    return bins


def subgroup_signal(
    bench: Bench, hertz: float, seconds: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three channels, their harmonic subgroups from order 1, and their interharmonic ones."""
    cycles = bench.window_cycles
    bins = _spectrum(cycles)
    power, flat, turns = bins**2, bins.reshape(-1, 3), hertz * clock(seconds) / cycles
    used = np.flatnonzero(flat.any(axis=1))
    return (
        np.asarray(sum(flat[k] * cosine(k * turns + k * k / 173 + THIRDS) for k in used)),
        np.sqrt(power[:-1, -1] + power[1:, 0] + power[1:, 1]).T,
        np.sqrt(power[:-1, 2:-1].sum(axis=1)).T,
    )


def subgroups(bench: Bench) -> Iterator[Point]:
    for hertz in bench.frequencies():
        signal, harmonic, between = subgroup_signal(bench, hertz, TWO_WINDOWS_S)
        windows = bench.measure(signal).windows
        for name, read, true in (
            ("Harmonic", windows.harmonic_subgroups[..., 1:], harmonic),
            ("Interharmonic", windows.interharmonic_subgroups, between),
        ):
            errors, large = 100 * (read / bench.volts - true), true >= 0.01
            conditions = f"{hertz:g} Hz, orders to 50"
            error = worst(errors[:, large] / true[large], 2)
            yield bench.point(f"{name} subgroups from 1 %", conditions, error, 5, "% of reading")
            error = worst(errors[:, ~large], 2)
            yield bench.point(
                f"{name} subgroups under 1 %", conditions, error, 0.05, "% of nominal"
            )
