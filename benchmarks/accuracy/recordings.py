"""The meter on public recordings, beside pqopen-lib and float64."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pyembedpq as pq
from benchmarks.bench_meter import pqopen_channels, pqopen_values
from benchmarks.markdown import print_table, two_digits
from tests.analysis.meter import public
from tests.analysis.meter.public import rms

NAMES = {
    public.RELAY: "Relay, 32 samples a cycle, 5 s",
    public.LINE: "275 kV line, 20 a cycle, 4 s",
    public.MAINS: "Mains, 8 a cycle, 20 s",
    public.GENERATOR: "MHKiT's generator, 50 kHz, 9.6 cycles",
}
UNITS = {public.RELAY: "V", public.LINE: "V", public.MAINS: "counts"}
PEER_SETTLING_CYCLES = 9  # of its frequency, which it gives for each cycle


def quantity_rows(samples: np.ndarray, rate: float, unit: str) -> Iterator[list[str]]:
    windows = public.meter_windows(samples, rate)
    hertz, phasors = public.fit_windows(samples, rate, windows)
    orders = [1, 3, 5] if phasors.shape[1] >= 5 else [1]
    with contextlib.redirect_stdout(sys.stderr):  # it prints its warnings
        peer = pqopen_channels(samples.astype(np.float32), rate, 50, max(2, *orders))

    def theirs(name: str) -> np.ndarray:
        return rms(pqopen_values(peer, name)[1:])

    def cells(*figures: np.ndarray, decimals: int = 1 if samples.max() > 1000 else 3) -> list[str]:
        return ["; ".join(f"{one:,.{decimals}f}" for one in np.ravel(each)) for each in figures]

    peer_hz = pqopen_values(peer, "Freq")[PEER_SETTLING_CYCLES:]
    means = (np.mean(each, dtype=float) for each in (windows.frequency_hz, peer_hz, hertz))
    yield ["Frequency, Hz", *cells(*means, decimals=4)]
    yield [f"Magnitude, {unit}", *cells(rms(windows.rms)[0], theirs("U1_rms")), ""]
    ours = rms(windows.harmonic_subgroups)[0, orders]
    fitted = rms(abs(phasors))[np.subtract(orders, 1), 0]
    name = f"{'Orders 1, 3, 5' if len(orders) > 1 else 'Order 1'}, {unit}"
    yield [name, *cells(ours, theirs("U1_H_rms")[orders], fitted)]
    if samples.shape[1] == 3:
        ours, fitted = rms(windows.unbalance_percent), rms(public.unbalance_percent(phasors))
        yield ["Unbalance, %", *cells(ours, theirs("U_unbal_2"), fitted, decimals=3)]


def voltage_rows(folder: Path) -> Iterator[list[str]]:
    for part in public.STEADY:
        rate, samples = part.read(folder)
        for index, row in enumerate(quantity_rows(samples, rate, UNITS[part])):
            yield ["" if index else NAMES[part], *row]


def power_rows(folder: Path) -> Iterator[list[str]]:
    for part in public.WITH_CURRENTS:
        rate, samples = part.read(folder, currents=True)
        powers, energy = public.power_errors(samples, rate)
        worst = (*abs(powers).max(axis=1), abs(energy))
        yield [NAMES[part], *(two_digits(100 * error, least=0.0001) for error in worst)]


def generator_rows(folder: Path) -> Iterator[list[str]]:
    rate, samples = public.GENERATOR.read(folder, currents=True)
    kernel = pq.PowerMeter(pq.Config(rate, 60, channels=3))
    kernel.process(samples)
    yield ["`meter`", f"{public.measured_power(samples, rate).active_w[-1] / 1000:.2f}"]
    yield ["The power kernel", f"{kernel.open_window().total.active_w[0] / 1000:.2f}"]


def main(folder: Path) -> None:
    print_table(
        "The first channel of each recording:",
        ("Recording", "Quantity", "Meter", "pqopen-lib", "Fit"),
        voltage_rows(folder),
        labels=2,
    )
    print_table(
        "The largest differences from float64, in % of the apparent power or energy:",
        ("Recording", "Active", "Reactive", "Apparent", "Energy"),
        power_rows(folder),
    )
    print_table("MHKiT's generator:", ("Measured by", "Total, kW"), generator_rows(folder))
