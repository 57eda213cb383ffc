"""Realistic grid signals with known truth. Seeded, NumPy only.

Every scenario returns a `Case`: samples of shape (n, channels), the rate, and a dict of truth.
Voltages are per unit RMS (a healthy phase peaks at sqrt 2). Angles refer to a cosine.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Course = Callable[[Array], Array]  # a quantity by the time in seconds
Stage = tuple[float, float, str, float, float]

RATE = 6400
TURN = 2 * np.pi
A = np.exp(1j * TURN / 3)
BALANCED = np.array([1, A * A, A])
NOTCH_WIDTH = np.radians(8)

TYPICAL = {2: 0.1, 3: 1.5, 5: 3, 7: 1.5, 9: 0.3, 11: 0.7, 13: 0.4, 17: 0.3, 19: 0.2, 23: 0.15}
SPECTRA = {  # percent of the fundamental, by order
    "clean": {},
    "typical": TYPICAL,
    "even": TYPICAL | {2: 2, 4: 1, 6: 0.5},
    "orders 17-25": TYPICAL | {17: 2, 19: 1.5, 23: 1.5, 25: 1.5},
    "8% THD": {2: 1, 3: 3, 4: 0.5, 5: 5, 7: 3.7, 9: 0.8, 11: 2.2, 13: 1.8,
               17: 1.3, 19: 1, 23: 1, 25: 1},
}  # fmt: skip
SUPPLIES = (
    *SPECTRA, "interharmonics", "ripple 175", "ripple 217", "ripple 283", "notches", "pwm",
    "flicker", "arc furnace", "flat top", "12 bit", "clipped", "jitter",
)  # fmt: skip


class Case(NamedTuple):
    samples: np.ndarray
    rate: float
    truth: dict[str, Any]


def _time(seconds: float, rate: float) -> Array:
    return np.arange(round(seconds * rate)) / rate


def _angle(hz: Array, rate: float) -> Array:
    return TURN * (np.cumsum(hz) - 0.5 * (hz + hz[0])) / rate


def _band_noise(
    dice: np.random.Generator, shape: tuple[int, ...], rate: float, low: float, high: float
) -> Array:
    """Gaussian noise of unit deviation between two frequencies, falling as 1 / sqrt f."""
    size = max(shape[0], round(4 * rate))
    hz = np.fft.rfftfreq(size, 1 / rate)
    gain = ((hz >= low) & (hz <= high)) / np.sqrt(np.maximum(hz, low))
    white = np.fft.rfft(dice.standard_normal((size, *shape[1:])), axis=0)
    noise = np.fft.irfft((white.T * gain).T, size, axis=0)
    return (noise / noise.std())[: shape[0]]


def _notches(
    angle: Array, firing: float, most_order: float, depth: float = 0.2, width: float = NOTCH_WIDTH
) -> Array:
    """A six-pulse bridge's notches in a phase voltage, band-limited as by an anti-alias filter."""
    grid = TURN * np.arange(3600) / 3600
    shape = np.zeros(3600)
    for start, other in ((-60, 120), (60, -120), (120, 120), (240, -120)):
        inside = (grid - np.radians(start) - firing) % TURN < width
        shape -= inside * depth * 0.5 * (np.cos(grid) - np.cos(grid + np.radians(other)))
    spectrum = np.fft.rfft(shape)
    spectrum[:2] = 0
    spectrum /= np.sqrt(1 + (np.arange(len(spectrum)) / most_order) ** 8)
    return np.interp(angle, grid, np.fft.irfft(spectrum), period=TURN)


def _supply(
    kind: str,
    time: Array,
    hz: Array,
    rate: float,
    dice: np.random.Generator,
    phasors: Array = BALANCED,
    start: float = 0.0,
    extra: Array | float = 0.0,
    snr_db: float = 60,
) -> Array:
    """Phasors of shape (channels,) or (n, channels) on a supply whose distortion scales with them.

    `extra` is added in peak per unit before the converter.
    """
    phasors = np.broadcast_to(phasors, (len(time), np.shape(phasors)[-1]))
    t, shifts = time[:, None], np.angle(BALANCED[: phasors.shape[1]])
    angle = _angle(hz, rate)[:, None] + start + np.angle(phasors)
    size = np.abs(phasors)
    if kind == "jitter":  # 20 microseconds RMS
        angle = angle + TURN * hz[:, None] * dice.normal(0, 20e-6, t.shape)
    if kind == "flicker":  # rectangular, 110 changes a minute of 1.45 %: Pst 2
        size = size * (1 + 0.00725 * np.sign(np.sin(TURN * 110 / 120 * t + dice.uniform(0, TURN))))
    if kind == "arc furnace":  # 0.7 % and 0.3 degrees RMS, from 0.5 to 25 Hz
        size = size * (1 + 0.007 * _band_noise(dice, angle.shape, rate, 0.5, 25))
        angle = angle + np.radians(0.3) * _band_noise(dice, angle.shape, rate, 0.5, 25)
    wave = np.cos(angle)
    # In float32 the harmonics take a tenth of the time, and are still right to 1e-6.
    wrapped = (angle - TURN * np.floor(angle / TURN)).astype(np.float32)
    for order, percent in SPECTRA.get(kind, TYPICAL).items():
        turn = dice.uniform(0, TURN)
        if order * hz.max() < 0.45 * rate:
            wave += percent / 100 * np.cos(order * wrapped + np.float32(turn))
    if kind == "interharmonics":
        for tone, share in ((35, 0.002), (65, 0.002), (137, 0.005), (183, 0.005), (322, 0.005)):
            wave += share * np.cos(TURN * tone * t + shifts + dice.uniform(0, TURN))
    if kind.startswith("ripple"):  # 4 %, on for 0.6 s in every 1.2 s, with edges of 20 ms
        within = (t + dice.uniform(0, 1.2)) % 1.2
        gate = np.clip(np.minimum(within, 0.62 - within) / 0.02, 0, 1)
        wave += 0.04 * gate * np.cos(TURN * float(kind.split()[1]) * t + shifts)
    if kind == "notches":  # 20 % deep, IEEE 519's limit for a general system
        wave += _notches(angle, np.radians(dice.uniform(30, 60)), 0.4 * rate / hz[0])
    if kind == "pwm":  # the side bands of a 4 kHz carrier, aliased
        for side in (-2, 2):
            wave += 0.01 * np.cos(TURN * 4000 * t + side * angle)
    if kind == "arc furnace":
        wave += 0.01 * _band_noise(dice, angle.shape, rate, 75, 400)
    if kind == "flat top":
        wave = 1.019 * np.clip(np.cos(angle), -0.94, 0.94)
    wave = size * wave + extra
    wave += dice.normal(0, 10 ** (-snr_db / 20) / np.sqrt(2), wave.shape)
    if kind == "12 bit":  # a range of 2 peaks either way
        wave = np.round(wave * 1024) / 1024
    if kind == "clipped":
        wave = np.clip(wave, -0.9, 0.9)
    return np.sqrt(2) * wave


def _steady(seconds: float, rate: float, nominal_hz: float = 50) -> tuple[Array, Array]:
    time = _time(seconds, rate)
    return time, np.full(len(time), nominal_hz * 1.0006)


def _start(degrees: float, at_s: float, hz: Array) -> float:
    """The starting angle that puts phase a at `degrees` at time `at_s`."""
    return np.radians(degrees) - TURN * hz[0] * at_s


def _cycle_rms(samples: Array, rate: float, hz: float) -> Array:
    """The sliding one-cycle RMS, by the end of its window."""
    total = np.cumsum(samples**2, axis=0)
    k, cycle = np.arange(len(total)), rate / hz
    earlier = np.column_stack([np.interp(k - cycle, k, column) for column in total.T])
    return np.where(k[:, None] >= cycle, np.sqrt(np.abs(total - earlier) / cycle), np.nan)


# Healthy supply, and disturbances that are no sag


def healthy(
    supply: str = "typical",
    seconds: float = 20,
    seed: int = 0,
    rate: float = RATE,
    level: float = 1.0,
    snr_db: float = 60,
    nominal_hz: float = 50,
    channels: int = 3,
) -> Case:
    """No event. The frequency wanders by 50 mHz."""
    dice, time = np.random.default_rng(seed), _time(seconds, rate)
    hz = nominal_hz + 0.04 * np.sin(TURN * time / 23) + 0.01 * np.sin(TURN * time / 4.1)
    start = dice.uniform(0, TURN)
    phasors = level * BALANCED[:channels]
    samples = _supply(supply, time, hz, rate, dice, phasors, start, snr_db=snr_db)
    return Case(samples, rate, {"hz": hz})


def step(
    pu: float = 1.0,
    jump_deg: float = 0.0,
    degrees: float = 0.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    channels: int = 1,
    at_s: float = 0.5,
    seconds: float = 0.6,
    nominal_hz: float = 50,
    level: float = 1.0,
    snr_db: float = 60,
) -> Case:
    """A lasting step from `level`: a load step, a pure phase jump, or the front of a sag."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(seconds, rate, nominal_hz)
    change = np.where(time >= at_s, pu * np.exp(1j * np.radians(jump_deg)), level)
    phasors = change[:, None] * BALANCED[:channels]
    samples = _supply(
        supply, time, hz, rate, dice, phasors, _start(degrees, at_s, hz), snr_db=snr_db
    )
    return Case(samples, rate, {"onset_s": at_s, "pu": pu, "jump_deg": jump_deg, "hz": hz})


def capacitor_switching(
    size: float = 0.5,
    ring_hz: float = 600,
    decay_s: float = 0.004,
    degrees: float = 0.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    nominal_hz: float = 50,
) -> Case:
    """Each phase is pulled toward zero by `size` of its value, rings, and ends 1.5 % higher."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(0.7, rate, nominal_hz)
    since, on = np.maximum(time - 0.5, 0)[:, None], (time >= 0.5)[:, None]
    value = np.cos(np.radians(degrees) + np.angle(BALANCED))
    ring = -size * value * on * np.exp(-since / decay_s) * np.cos(TURN * ring_hz * since)
    phasors, start = (1 + 0.015 * on) * BALANCED, _start(degrees, 0.5, hz)
    samples = _supply(supply, time, hz, rate, dice, phasors, start, ring)
    return Case(samples, rate, {"onset_s": 0.5, "hz": hz})


# Sags


def sag_phasors(kind: str, v: complex) -> Array:
    """Bollen's types A to G, for the complex characteristic voltage `v`."""
    root = 1j * np.sqrt(3) / 2
    a, real, imag = {
        "A": (v, -v / 2, root * v), "B": (v, -0.5, root), "C": (1, -0.5, root * v),
        "D": (v, -v / 2, root), "E": (1, -v / 2, root * v), "F": (v, -v / 2, root * (2 + v) / 3),
        "G": ((2 + v) / 3, -(2 + v) / 6, root * v),
    }[kind]  # fmt: skip
    return np.array([a, real - imag, real + imag])


def staged_sag(
    stages: Sequence[Stage],
    degrees: float = 0.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    seconds: float = 1.0,
    ring: float = 0.0,
) -> Case:
    """Stages are (start_s, duration_s, type, pu, jump_deg). `ring` adds 700 Hz at each edge."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(seconds, rate)
    phasors = np.tile(BALANCED, (len(time), 1))
    for start_s, duration_s, kind, pu, jump_deg in stages:
        inside = (time >= start_s - 1e-9) & (time < start_s + duration_s - 1e-9)
        phasors[inside] = sag_phasors(kind, pu * np.exp(1j * np.radians(jump_deg)))
    start, extra = _start(degrees, stages[0][0], hz), np.zeros(phasors.shape)
    for k in np.flatnonzero(np.any(np.diff(phasors, axis=0) != 0, axis=1)) + 1:
        gap = ((phasors[k - 1] - phasors[k]) * np.exp(1j * (TURN * hz[0] * time[k] + start))).real
        since = time[: len(time) - k, None]
        extra[k:] += ring * gap * np.exp(-since / 0.003) * np.cos(TURN * 700 * since)
    samples = _supply(supply, time, hz, rate, dice, phasors, start, extra)
    lowest = np.abs(phasors).min(axis=1)
    truth = {
        "onset_s": stages[0][0], "duration_s": np.sum(lowest < 0.9) / rate, "pu": lowest.min(),
        "phasors": phasors[lowest.argmin()] / BALANCED, "low": lowest < 0.9, "hz": hz,
    }  # fmt: skip
    return Case(samples, rate, truth)


def sag(
    kind: str = "A",
    pu: float = 0.5,
    jump_deg: float = -20.0,
    duration_s: float = 0.1,
    **options: Any,
) -> Case:
    return staged_sag([(0.5, duration_s, kind, pu, jump_deg)], **options)


def multi_stage_sag(**options: Any) -> Case:
    """An earth fault that spreads to two phases, then three."""
    stages = [(0.5, 0.06, "B", 0.7, -10), (0.56, 0.08, "E", 0.5, -20), (0.64, 0.06, "A", 0.3, -30)]
    return staged_sag(stages, **options)


def reclosing(**options: Any) -> Case:
    """Downstream of a recloser: fault, dead 0.3 s, fault, dead 1 s, restored."""
    stages = [(0.5, 0.08, "A", 0.4, -25), (0.58, 0.3, "A", 0, 0), (0.88, 0.12, "A", 0.4, -25),
              (1.0, 1.0, "A", 0, 0)]  # fmt: skip
    return staged_sag(stages, seconds=2.6, **options)


def starts_in_fault(pu: float = 0.5, clears_s: float = 0.1, **options: Any) -> Case:
    return staged_sag([(0.0, clears_s, "A", pu, -20)], **options)


def motor_start(pu: float = 0.82, degrees: float = 0.0, seed: int = 0, rate: float = RATE) -> Case:
    """A step down, a plateau, and recovery as the motor runs up."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(2.5, rate)
    drop = (time >= 0.5) / (1 + np.exp((time - 1.4) / 0.12))
    change = (1 - (1 - pu) * drop) * np.exp(1j * np.radians(3) * drop)
    start = _start(degrees, 0.5, hz)
    samples = _supply("typical", time, hz, rate, dice, change[:, None] * BALANCED, start)
    duration = time[np.abs(change) < 0.92][-1] - 0.5
    truth = {"onset_s": 0.5, "duration_s": duration, "pu": pu, "jump_deg": 3.0, "hz": hz}
    return Case(samples, rate, truth)


def transformer_energising(
    depth: float = 0.45,
    degrees: float = 0.0,
    seed: int = 0,
    rate: float = RATE,
    nominal_hz: float = 50,
) -> Case:
    """One-sided saturation: each cycle has a bite out of it, rich in even harmonics."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(2.0, rate, nominal_hz)
    start = _start(degrees, 0.5, hz)
    angle = _angle(hz, rate)[:, None] + start + np.angle(BALANCED)
    bias = np.array([1.4, -1.0, -0.6]) * ((time >= 0.5) * np.exp(-(time - 0.5) / 0.6))[:, None]
    saturated = 0.5 + 0.5 * np.tanh((np.abs(np.sin(angle) + bias) - 1.15) / 0.05)
    bite = -depth * np.cos(angle) * saturated * (time >= 0.5)[:, None]
    samples = _supply("typical", time, hz, rate, dice, BALANCED, start, bite)
    lowest = _cycle_rms(samples, rate, hz[0]).min(axis=1)
    duration = np.sum(lowest < 0.92) / rate
    truth = {"onset_s": 0.5, "duration_s": duration, "pu": np.nanmin(lowest), "hz": hz}
    return Case(samples, rate, truth)


def back_emf(
    decay_s: float = 0.3, hz_per_s: float = -10.0, seed: int = 0, rate: float = RATE
) -> Case:
    """The supply opens at 0.5 s, motors hold the bus up as they slow, and it returns at 2 s."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(3.0, rate)
    since, off = time - 0.5, (time >= 0.5) & (time < 2)
    emf = 0.88 * np.exp(-since / decay_s + 1j * (np.pi * hz_per_s * since**2 - 0.17))
    change = np.where(off, emf, 1)
    samples = _supply("typical", time, hz, rate, dice, change[:, None] * BALANCED)
    truth = {"onset_s": 0.5, "duration_s": 1.5, "pu": abs(change).min(), "envelope": abs(change),
             "interruption_s": 0.5 + decay_s * np.log(8.8),
             "hz": hz + off * hz_per_s * since}  # fmt: skip
    return Case(samples, rate, truth)


# Frequency


def _moving(
    hz_of: Course,
    seconds: float,
    supply: str,
    seed: int,
    rate: float,
    change: Course | None = None,
    snr_db: float = 60,
) -> Case:
    dice, time = np.random.default_rng(seed), _time(seconds, rate)
    hz = hz_of(time)
    phasors = BALANCED * (change(time)[:, None] if change else 1)
    start = dice.uniform(0, TURN)
    samples = _supply(supply, time, hz, rate, dice, phasors, start, snr_db=snr_db)
    return Case(samples, rate, {"hz": hz, "rocof": np.gradient(hz, time), "onset_s": 1.0})


def frequency_step(
    step_hz: float = 0.5,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    snr_db: float = 60,
) -> Case:
    return _moving(lambda t: 50 + step_hz * (t >= 1), 2, supply, seed, rate, snr_db=snr_db)


def ramp(
    hz_per_s: float = -2.0,
    pu: float = 1.0,
    jump_deg: float = 0.0,
    sag_s: float = 9.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    snr_db: float = 60,
) -> Case:
    """From 1 s to 2 s. With `pu` and `jump_deg` it is a loss of mains, or a fault and a trip."""

    def change(t: Array) -> Array:
        return np.where((t >= 1) & (t < 1 + sag_s), pu * np.exp(1j * np.radians(jump_deg)), 1)

    def hz(t: Array) -> Array:
        return 50 + hz_per_s * np.maximum(t - 1, 0)

    return _moving(hz, 2, supply, seed, rate, change, snr_db)


def oscillation(
    swing_hz: float = 0.1,
    mode_hz: float = 0.7,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
) -> Case:
    return _moving(lambda t: 50 + swing_hz * np.sin(TURN * mode_hz * t), 5, supply, seed, rate)


def genset(dip_hz: float = 4.0, supply: str = "typical", seed: int = 0, rate: float = RATE) -> Case:
    """A block load at 1 s: the speed dips and swings back, and the voltage dips 15 %."""

    def hz(t: Array) -> Array:
        since = np.maximum(t - 1, 0)
        return 50 - dip_hz / 0.55 * np.exp(-1.5 * since) * np.sin(3.2 * since)

    def change(t: Array) -> Array:
        return (1 - 0.15 * (t >= 1) * np.exp(-(t - 1) / 0.3)) * np.exp(-0.14j * (t >= 1))

    return _moving(hz, 4, supply, seed, rate, change)


def other_system(hz: float = 16.7, rate: float = RATE, seed: int = 0, channels: int = 1) -> Case:
    """Rail at 16.7 Hz or an aircraft at 400 Hz: 100 cycles, with 10 at 0.6 pu from cycle 50."""
    dice, time = np.random.default_rng(seed), _time(100 / hz, rate)
    change = np.where((time * hz >= 50) & (time * hz < 60), 0.6, 1)[:, None]
    track = np.full(len(time), float(hz))
    samples = _supply("typical", time, track, rate, dice, change * BALANCED[:channels], 1.0)
    return Case(samples, rate, {"hz": track, "onset_s": 50 / hz, "duration_s": 10 / hz, "pu": 0.6})


def sweep(
    first_hz: float = 50.0,
    last_hz: float = 20.0,
    volts_per_hz: bool = True,
    seed: int = 0,
    rate: float = RATE,
) -> Case:
    """A drive's filtered output, or a wild-frequency aircraft bus: a sweep from 1 s to 4 s."""

    def hz(t: Array) -> Array:
        return np.interp(t, [1, 4], [first_hz, last_hz])

    change = (lambda t: hz(t) / first_hz) if volts_per_hz else None
    return _moving(hz, 5, "typical", seed, rate, change)


# Currents, in amperes


def _current(
    wave: Array, dice: np.random.Generator, rate: float, truth: dict[str, Any], noise: float = 0.02
) -> Case:
    return Case((wave + dice.normal(0, noise, len(wave)))[:, None], rate, truth)


def rectifier_current(seed: int = 0, rate: float = RATE, step_to: float = 1.0) -> Case:
    """A capacitor-input rectifier with a fundamental of 10 A, times `step_to` from 1 s."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(2.0, rate)
    angle, orders = _angle(hz, rate) + dice.uniform(0, TURN), np.arange(1, 40, 2)
    grid = TURN * np.arange(4096) / 4096
    pulse = np.sign(np.cos(grid)) * np.maximum(np.abs(np.cos(grid)) - 0.87, 0)
    sizes = np.fft.rfft(pulse).real[orders]
    sizes = 10 * sizes / sizes[0]
    wave = np.sqrt(2) * np.cos(angle[:, None] * orders) @ sizes * np.where(time >= 1, step_to, 1)
    truth = {"rms": dict(zip(orders.tolist(), np.abs(sizes), strict=True)), "hz": hz,
             "thd_percent": 10 * np.linalg.norm(sizes[1:])}  # fmt: skip
    return _current(wave, dice, rate, truth)


def inrush_current(
    load: float = 0.0, noise: float = 0.02, seed: int = 0, rate: float = RATE
) -> Case:
    """`load` until 0.2 s, then one-sided pulses of 500 A that decay on to 5 A more."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(2.0, rate)
    since = np.maximum(time - 0.2, 0)
    angle = TURN * hz * since
    pulses = 500 * np.maximum(1.2 * np.exp(-since / 0.8) - np.cos(angle) - 1.2, 0)
    wave = (time >= 0.2) * (pulses + 5 * np.sqrt(2) * np.sin(angle))
    wave += load * np.sqrt(2) * np.sin(TURN * hz * (time - 0.2))
    cycle = round(rate / hz[0])
    taps = np.sqrt(2) / cycle * np.exp(1j * TURN * np.arange(cycle) / cycle)
    truth = {"onset_s": 0.2, "hz": hz, "rms": np.abs(np.convolve(wave, taps)[: len(wave)])}
    return _current(wave, dice, rate, truth, noise)


def fault_current(
    decay_s: float = 0.04, degrees: float = 0.0, seed: int = 0, rate: float = RATE
) -> Case:
    """100 A of load, then 2 kA for 0.1 s from 0.5 s, then none. Full offset at 0 degrees."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(1.0, rate)
    since, start = np.maximum(time - 0.5, 0), np.radians(degrees)
    angle = TURN * hz * (time - 0.5) + start
    offset = (100 * np.cos(start + 0.9) - 2000 * np.cos(start)) * np.exp(-since / decay_s)
    wave = np.where(time < 0.5, 100 * np.cos(angle + 0.9), 2000 * np.cos(angle) + offset)
    zero = np.flatnonzero((time[1:] > 0.6) & (wave[1:] * wave[:-1] < 0))[0] + 1
    wave[zero:] = 0
    truth = {"onset_s": 0.5, "end_s": time[zero], "rms": 2000.0, "hz": hz}
    return _current(np.sqrt(2) * wave, dice, rate, truth, noise=0.5)


def no_load_current(seed: int = 0, rate: float = RATE) -> Case:
    """Noise and a trace of hum, in steps of 20 mA."""
    dice, (time, hz) = np.random.default_rng(seed), _steady(2.0, rate)
    wave = 0.01 * np.cos(_angle(hz, rate)) + dice.normal(0.03, 0.02, len(time))
    return Case(0.02 * np.round(wave / 0.02)[:, None], rate, {"hz": hz})


# A network, from sequence impedances


def _impedances(case: Any, zero: bool, generator_x: float) -> Array:
    admittance = np.zeros((len(case.buses),) * 2, complex)
    for line in case.branches:
        i, j, tap = line.from_bus - 1, line.to_bus - 1, line.tap or 1
        y = 1 / complex(line.r_pu or 0.02 * line.x_pu, line.x_pu)
        if zero and tap != 1:  # a delta on the high side, an earthed star on the low
            admittance[j, j] += y
            continue
        y /= 3 if zero and line.r_pu else 1
        block = [[y / tap**2 + 0.5j * line.b_pu, -y / tap], [-y / tap, y + 0.5j * line.b_pu]]
        admittance[np.ix_([i, j], [i, j])] += block
    for generator in case.generators:
        admittance[generator.bus - 1, generator.bus - 1] += 1 / (generator_x * (0.05 + 1j))
    for k, bus in enumerate(() if zero else case.buses):
        admittance[k, k] += complex(bus.pd_mw, bus.bs_mvar - bus.qd_mvar) / case.base_mva
    return np.linalg.inv(admittance)


def network_fault(
    case: Any,
    bus: int = 19,
    earth: bool = False,
    gain_error: float = 0.0,
    generator_x: float = 0.03,
    sequence: bool = False,
    seed: int = 0,
) -> Case:
    """Phase a of every bus in peak per unit, with a fault through 0.1 pu in cycles 13 to 17.

    `case` has MATPOWER's tables, numbered from 1. `earth` makes it a fault of phase a alone, with
    Z0 = 3 Z1 in the lines. `sequence` gives the positive sequence in place of phase a.
    """
    dice, rate, k, fault = np.random.default_rng(seed), 7680, bus - 1, 0.005 + 0.1j
    before = np.array([b.vm_pu * np.exp(1j * np.radians(b.va_deg)) for b in case.buses])
    one, zero = (_impedances(case, z, generator_x)[:, k] for z in (False, True))
    loop = 2 * one[k] + zero[k] + 3 * fault if earth else one[k] + fault
    during = before - (2 * one + zero if earth and not sequence else one) * before[k] / loop
    index = np.arange(24 * 128)[:, None]
    phasors = np.where((index >= 13 * 128) & (index < 17 * 128), during, before)
    samples = (phasors * np.exp(1j * TURN * index / 128)).real
    samples = samples * dice.normal(1, gain_error, len(before)) + dice.normal(
        0, 0.002, samples.shape
    )
    return Case(samples, rate, {"bus": bus, "pu": np.abs(during)})
