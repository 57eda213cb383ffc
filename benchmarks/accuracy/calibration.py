"""What calibration leaves of a simulated board's errors, and what its filters cost."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import pyembedpq as pq
from benchmarks.markdown import print_table, two_digits
from pyembedpq.signals import Step, waveform
from tests import simulated_adc as board
from tests.kernels.front_ends import RATE, adc_of, response

SEEDS = range(5)  # of the calibrations; each has its own noise and point on the wave
SETTLED_S = 0.4
SAGS = 1152
NEAR_HZ, FAR_HZ, FARTHEST_HZ = (49.5, 50, 50.5), (47.5, 52.5), (42.5, 57.5)
# Each current is sampled one step after its voltage, which no pattern in the voltages reveals.
HIDDEN_SKEW = {"turns": [0, 0, 0, 1, 1, 1]}
SINE_WAVES = {"voltage_harmonics": None, "current_harmonics": None}


def calibrated(seed: int = 0, **wiring: Any) -> pq.Config:
    bench = board.table(board.counts(hz=50.02, seed=seed, **wiring))
    return pq.calibrate(bench, 230, 10, 0.5, rate=RATE, word="uint16", bits=12).config


def uncalibrated() -> pq.Config:
    """With the gains of the circuit diagram, and the middle of the ADC's range for a bias."""
    ones = [pq.Correction(gain=gain, bias=2048) for gain in board.UNITS_A_COUNT]
    calibration = pq.Calibration(voltages=ones[:3], currents=ones[3:])
    return pq.Config(RATE, nominal_rms=230, channels=3, currents=3, calibration=calibration)


def site(hz: float, seed: int, **changes: Any) -> np.ndarray:
    return board.counts(1.5, **board.SITE | {"hz": hz, "seed": len(SEEDS) + seed} | changes)


def window_errors(
    config: pq.Config, samples: np.ndarray, true_w: float, settled: bool = True
) -> tuple[float, float]:
    """The worst unbalance, and power error of the meter or the power kernel, in %.

    They are of the windows that start after `SETTLED_S`, or else of those before.
    """
    volts, amps = np.hsplit(samples, 2)
    windows = pq.Meter(config).process(volts, amps).windows
    readings = pq.PowerMeter(config).process(volts, amps)
    of_meter, of_power = (
        (result.start_s >= SETTLED_S) == settled for result in (windows, readings)
    )
    active_w = np.vstack([windows.power.active_w[of_meter, :3], readings.active_w[of_power]])
    return windows.unbalance_percent[of_meter].max(), 100 * abs(active_w / true_w - 1).max()


def recording_errors(config: pq.Config, samples: np.ndarray) -> tuple[float, float]:
    """The same for the summary that ``pyembedpq meter --config`` gives."""
    found = pq.meter.measure(pq.read(board.table(samples), rate=RATE, currents=True), config=config)
    error = 100 * abs(np.array(found.power.active_w[:3]) / board.SITE_W - 1).max()
    return found.overall.unbalance_percent[0], error


def board_rows() -> Iterator[list[str]]:
    def row(name: str, hertz: Sequence[float], trials: list[tuple[float, float]]) -> list[str]:
        span = f"{hertz[0]} {'and' if len(hertz) == 2 else 'to'} {hertz[-1]}"
        return [name, span, *map(two_digits, np.max(trials, axis=0))]

    def trials(
        configs: list[pq.Config],
        hertz: Sequence[float],
        true_w: float = board.SITE_W,
        settled: bool = True,
        **changes: Any,
    ) -> list[tuple[float, float]]:
        cases = itertools.product(enumerate(configs), hertz)
        return [
            window_errors(config, site(hz, seed, **changes), true_w, settled)
            for (seed, config), hz in cases
        ]

    right = [calibrated(seed) for seed in SEEDS]
    wrong = [calibrated(seed, **HIDDEN_SKEW) for seed in SEEDS]
    yield row("Not calibrated", NEAR_HZ, trials([uncalibrated()], NEAR_HZ))
    for hertz in (NEAR_HZ, FAR_HZ, FARTHEST_HZ):
        yield row("Calibrated", hertz, trials(right, hertz))
    yield row(
        f"Calibrated, in the first {SETTLED_S} s", NEAR_HZ, trials(right, NEAR_HZ, settled=False)
    )
    whole = [recording_errors(right[seed], site(hz, seed)) for seed in SEEDS for hz in NEAR_HZ]
    yield row("Calibrated, in the summary of `meter --config`", NEAR_HZ, whole)
    sine_w = board.SITE["volts"] * board.SITE["amps"] / 2
    for hertz in (NEAR_HZ, FAR_HZ):
        sines = trials(wrong, hertz, sine_w, **HIDDEN_SKEW, **SINE_WAVES)
        yield row("Skew taken for lead, sine waves", hertz, sines)
    yield row("Skew taken for lead", NEAR_HZ, trials(wrong, NEAR_HZ, **HIDDEN_SKEW))


def lead_rows() -> Iterator[list[str]]:
    lead = np.radians(board.LEAD_DEG)
    correction = pq.Correction(lead_deg=board.LEAD_DEG, gain=1 / np.cos(lead))
    gains = [
        response(adc_of(correction), 50 * h, corner_hz=50 * np.tan(lead)) for h in range(2, 51)
    ]
    yield ["Orders 2 to 50 read low by up to", f"{two_digits(100 * (1 - min(np.abs(gains))))} %"]
    drift = adc_of(correction).process(np.ones(2 * RATE)).samples[-1, 0]
    yield ["A drift of the bias is multiplied by", two_digits(drift)]


def phase_error_deg(skew_order: int, harmonic: int) -> float:
    """For the worst fraction of a sample."""
    skews_s = np.linspace(0, 1, 41) / RATE
    adcs = (adc_of(pq.Correction(skew_s=skew_s), skew_order=skew_order) for skew_s in skews_s)
    left = [response(adc, 50 * harmonic, skew_s) for adc, skew_s in zip(adcs, skews_s, strict=True)]
    return abs(np.angle(left, deg=True)).max()


def alarm_delays_ms(configs: list[pq.Config]) -> np.ndarray:
    """For each sag and configuration, from the onset until the sample that raises the alarm.

    The channel is sampled half a sample late. An alarm that is early or absent counts as infinite.
    """
    random, delays = np.random.default_rng(0), []
    for seed in range(SAGS):
        onset_s, shape = random.uniform(0.2, 0.22), {"harmonics": {5: 0.04, 7: 0.03}, "snr_db": 40}
        shape |= {"phase_deg": random.uniform(0, 360), "steps": [Step(onset_s, pu=0.7)]}
        late = waveform(2 * RATE, 0.24, seed=seed, **shape)[1::2]
        firsts = np.array([pq.Monitor(config).process(late).alarm.argmax() for config in configs])
        delays.append(1000 * ((firsts + 0.5) / RATE - onset_s))
    return np.where(np.array(delays) >= 0, delays, np.inf)


def skew_rows() -> Iterator[list[str]]:
    adcs = [adc_of(pq.Correction(skew_s=0.5 / RATE), skew_order=order) for order in range(5)]
    delays = alarm_delays_ms([adc.config for adc in adcs])
    for order, (adc, delay) in enumerate(zip(adcs, delays.T, strict=True)):
        yield [
            str(order),
            f"{1000 * adc.latency / RATE:.3f}",
            *(two_digits(phase_error_deg(order, harmonic)) for harmonic in (5, 13, 25)),
            f"{delay.max():.2f}",
            f"{100 * np.mean(delay > 2):.1f}",
        ]


def main() -> None:
    print_table(
        "The simulated board's worst window and phase:",
        ("Case", "Frequency, Hz", "False unbalance, %", "Power error, %"),
        board_rows(),
        labels=2,
    )
    print_table(f"Undoing a lead of {board.LEAD_DEG} degrees:", ("Effect", "Size"), lead_rows())
    phase_errors = "Phase error at order 5, degrees", "At order 13", "At order 25"
    print_table(
        f"The filter that corrects skew, and the alarm in {SAGS:,} sags to 0.7 pu:",
        (
            "`skew_order`",
            "Latency, ms",
            *phase_errors,
            "Slowest alarm, ms",
            "Alarms later than 2 ms, %",
        ),
        skew_rows(),
        labels=0,
    )
