"""The three-phase meter against pqopen-lib, with harmonics to 50 at 12.8 kHz, and with currents.

Ours also runs the flickermeter, the phasors and the events, which the peer is spared.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

import pyembedpq as pq
from benchmarks.timing import Comparison, Limit, Row, best_seconds
from pyembedpq.hil.conformance.points import THIRDS, cosine, distorted

RATE = 12800
SECONDS = 10
# Additions and multiplications a three-phase sample: the resampler, 18 jobs of the transform in
# 2,560 samples, the flickermeter, and the sums for the phasors and the two kinds of RMS.
OPERATIONS = 153 + 18 * 18_170 // 2560 + 35 + 36


def pqopen_channels(
    samples: np.ndarray, rate: float, nominal_hz: int, orders: int, currents: int = 0
) -> dict:
    """Each of pqopen-lib's outputs by name, from blocks of one second.

    The last columns are the `currents`, one for each voltage.
    """
    from daqopen.channelbuffer import AcqBuffer
    from pqopen.powersystem import PowerSystem

    buffers = [AcqBuffer(size=len(samples) + 1) for _ in samples.T]
    system = PowerSystem(
        buffers[0],
        rate,
        zcd_threshold=0.01 * float(samples[: int(rate), 0].std()),
        nominal_frequency=nominal_hz,
        nper=nominal_hz // 5,
    )
    phases = len(buffers) - currents
    for volts, amps in itertools.zip_longest(buffers[:phases], buffers[phases:]):
        system.add_phase(u_channel=volts, i_channel=amps)
    system.enable_harmonic_calculation(orders)
    for first in range(0, len(samples), int(rate)):
        for buffer, column in zip(buffers, samples[first : first + int(rate)].T, strict=True):
            buffer.put_data(column)
        system.process()
    return system.output_channels


def pqopen_values(channels: dict, name: str) -> np.ndarray:
    return channels[name].read_data_by_acq_sidx(0, 2**62)[0]


def rows() -> Iterator[Row | Limit]:
    turns = 50.1 * np.arange(RATE * SECONDS)[:, None] / RATE + THIRDS
    live = (np.array([230, 226, 233]) * distorted(turns)).astype(np.float32)
    dead = np.zeros_like(live)
    dead[:RATE] = live[:RATE]
    config = pq.Config(RATE, 50, nominal_rms=230, channels=3)

    def ours(samples: np.ndarray) -> list:
        meter = pq.Meter(config)
        return [meter.process(block) for block in np.split(samples, SECONDS)]

    windows, peer = ours(live)[-1].windows, pqopen_channels(live, RATE, 50, 50)
    for mine, name, tolerance in (
        (windows.rms[-1, 0], "U1_rms", 0.1),
        (windows.harmonic_subgroups[-1, 1], "U2_H_rms", 0.1),
        (windows.unbalance_percent[-1], "U_unbal_2", 0.01),
        (windows.frequency_hz[-1], "Freq", 0.001),
    ):
        theirs = pqopen_values(peer, name)[5:].mean(axis=0)
        np.testing.assert_allclose(mine, theirs, atol=tolerance, err_msg=name)

    seconds = best_seconds(
        lambda: ours(live), lambda: ours(dead), lambda: pqopen_channels(live, RATE, 50, 50)
    )
    live_ns, dead_ns, peer_ns = (1e9 * each / len(live) for each in seconds)
    work, unit = "Three-phase meter, harmonics to 50, 12.8 kHz", "three-phase sample"
    yield Row(work, unit, live_ns, "pqopen-lib", peer_ns)
    yield Comparison("Meter, with no signal", unit, dead_ns, "with a signal", live_ns)
    yield Limit(work, unit, live_ns, OPERATIONS)
    yield _with_currents(config, live, turns)


def _with_currents(config: pq.Config, volts: np.ndarray, turns: np.ndarray) -> Row:
    """Ours follows a clock too. Both have three currents, since the peer's phases take no more."""
    amps = 4 * cosine(turns - 0.1) + cosine(5 * turns) + 0.5 * cosine(7 * turns)
    samples = np.hstack([volts, amps.astype(np.float32)])
    config = dataclasses.replace(config, currents=3, rated_amps=5)

    def ours() -> list:
        meter = pq.Meter(config, start_time=595)
        return [meter.process(block) for block in np.split(samples, SECONDS)]

    def theirs() -> dict:
        return pqopen_channels(samples, RATE, 50, 50, currents=3)

    windows, peer = ours()[-1].windows, theirs()
    assert windows.currents
    assert windows.power
    for mine, name, tolerance in (
        (windows.currents.rms[-1, 0], "I1_rms", 0.005),
        (windows.currents.harmonic_subgroups[-1, 1], "I2_H_rms", 0.005),
        (windows.power.active_w[-1, -1], "P", 1),
    ):
        expected = pqopen_values(peer, name)[5:].mean(axis=0)
        np.testing.assert_allclose(mine, expected, atol=tolerance, err_msg=name)
    ours_ns, peer_ns = (1e9 * each / len(samples) for each in best_seconds(ours, theirs))
    work = "Meter with three currents, power and a clock"
    return Row(work, "three-phase sample", ours_ns, "pqopen-lib", peer_ns)
