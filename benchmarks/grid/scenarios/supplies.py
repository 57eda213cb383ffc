"""The dirty supplies that every scenario is built on."""

from collections.abc import Callable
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

    def first_phases(self, count: int) -> "Case":
        return self._replace(samples=self.samples[:, :count])


def time_axis(seconds: float, rate: float) -> Array:
    return np.arange(round(seconds * rate)) / rate


def running_angle(hz: Array, rate: float) -> Array:
    return TURN * (np.cumsum(hz) - 0.5 * (hz + hz[0])) / rate


def band_noise(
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


def on_supply(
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
    angle = running_angle(hz, rate)[:, None] + start + np.angle(phasors)
    size = np.abs(phasors)
    if kind == "jitter":  # 20 microseconds RMS
        angle = angle + TURN * hz[:, None] * dice.normal(0, 20e-6, t.shape)
    if kind == "flicker":  # rectangular, 110 changes a minute of 1.45 %: Pst 2
        size = size * (1 + 0.00725 * np.sign(np.sin(TURN * 110 / 120 * t + dice.uniform(0, TURN))))
    if kind == "arc furnace":  # 0.7 % and 0.3 degrees RMS, from 0.5 to 25 Hz
        size = size * (1 + 0.007 * band_noise(dice, angle.shape, rate, 0.5, 25))
        angle = angle + np.radians(0.3) * band_noise(dice, angle.shape, rate, 0.5, 25)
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
        wave += 0.01 * band_noise(dice, angle.shape, rate, 75, 400)
    if kind == "flat top":
        wave = 1.019 * np.clip(np.cos(angle), -0.94, 0.94)
    wave = size * wave + extra
    wave += dice.normal(0, 10 ** (-snr_db / 20) / np.sqrt(2), wave.shape)
    if kind == "12 bit":  # a range of 2 peaks either way
        wave = np.round(wave * 1024) / 1024
    if kind == "clipped":
        wave = np.clip(wave, -0.9, 0.9)
    return np.sqrt(2) * wave


def steady_course(seconds: float, rate: float, nominal_hz: float = 50) -> tuple[Array, Array]:
    time = time_axis(seconds, rate)
    return time, np.full(len(time), nominal_hz * 1.0006)


def starting_angle(degrees: float, at_s: float, hz: Array) -> float:
    """The starting angle that puts phase a at `degrees` at time `at_s`."""
    return np.radians(degrees) - TURN * hz[0] * at_s
