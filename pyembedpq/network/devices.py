"""The nonlinear loads of Cisneros-Magaña et al. 2018, appendix B, with its values as defaults.

Time is in radians of the fundamental, so an inductance is its reactance. Each `step` takes states
along the last axis, and the bus voltage at both ends of a step of `h` radians. It is trapezoidal,
where the paper prints forward Euler. ``_core/network_filter.c`` has the same steps in C.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyembedpq._arguments import number, whole

Voltage = np.ndarray | float
LEAST_RADIUS4 = 1e-4  # the paper's starting radius, 0.1; a thinner arc would stall the current


@dataclass(frozen=True)
class ArcFurnace:
    """An arc behind a reactance (eq. A4-A5, with m = 0 and n = 2).

    Its states are the current and the fourth power of the radius, whose equation is linear.
    """

    bus: int
    x_pu: float = 0.5
    k1: float = 0.004
    k2: float = 0.0005
    k3: float = 0.005

    states: ClassVar[int] = 2
    columns: ClassVar[tuple[str, ...]] = ("IF", "PF")

    def __post_init__(self) -> None:
        number("the furnace's x_pu", self.x_pu, 0.05, 1e3)
        for name in ("k1", "k2", "k3"):
            number(f"the furnace's {name}", getattr(self, name), 1e-6, 1)

    def start(self, voltage: complex) -> list[float]:
        current = voltage / (self.k3 + 1j * self.x_pu)
        return [current.real, self.k3 / self.k1 * abs(current) ** 2 / 2]

    def step(self, x: np.ndarray, v0: Voltage, v1: Voltage, h: float, phase: float) -> np.ndarray:
        current, radius4 = x[..., 0], np.maximum(x[..., 1], LEAST_RADIUS4)
        half = h / (2 * self.x_pu)
        drop = self.k3 / np.sqrt(radius4) * current
        middle = current + half * (v0 - drop)
        kept = math.exp(-4 * self.k1 / self.k2 * h)
        radius4 = kept * radius4 + (1 - kept) * self.k3 / self.k1 * middle**2
        resistance = self.k3 / np.sqrt(np.maximum(radius4, LEAST_RADIUS4))
        return np.stack([(middle + half * v1) / (1 + half * resistance), radius4], axis=-1)

    def readings(self, x: np.ndarray) -> np.ndarray:
        """The current, and the power in the arc."""
        resistance = self.k3 / np.sqrt(np.maximum(x[..., 1], LEAST_RADIUS4))
        return np.stack([x[..., 0], resistance * x[..., 0] ** 2], axis=-1)


@dataclass(frozen=True)
class SaturableInductor:
    """A resistance and a core that draws ``a * flux + b * flux**exponent`` (eq. A1, A3)."""

    bus: int
    r_pu: float = 4.0
    a: float = 0.0
    b: float = 0.3
    exponent: int = 5

    states: ClassVar[int] = 1
    columns: ClassVar[tuple[str, ...]] = ("IS",)

    def __post_init__(self) -> None:
        for name in ("r_pu", "a", "b"):
            number(f"the inductor's {name}", getattr(self, name), 0, 10)
        whole("the inductor's exponent", self.exponent, 1, 15)

    def start(self, voltage: complex) -> list[float]:
        return [voltage.imag]

    def _slope(self, flux: np.ndarray) -> np.ndarray:
        return self.a + self.exponent * self.b * np.abs(flux) ** (self.exponent - 1)

    def step(self, x: np.ndarray, v0: Voltage, v1: Voltage, h: float, phase: float) -> np.ndarray:
        flux = x[..., 0]
        rise = h * ((v0 + v1) / 2 - self.r_pu * self.readings(flux))
        return (flux + rise / (1 + h / 2 * self.r_pu * self._slope(flux)))[..., None]

    def readings(self, x: np.ndarray) -> np.ndarray:
        """The current."""
        return x * (self.a + self.b * np.abs(x) ** (self.exponent - 1))


@dataclass(frozen=True)
class ThyristorReactor:
    """A resistance and a reactance behind two thyristors (eq. A8).

    Each is gated for half a cycle, from `firing_deg` after a zero of the undisturbed voltage, and
    turns off when its current reaches zero.
    """

    bus: int
    r_pu: float = 1.0
    x_pu: float = 0.5
    firing_deg: float = 100.0

    states: ClassVar[int] = 1
    columns: ClassVar[tuple[str, ...]] = ("IT",)

    def __post_init__(self) -> None:
        number("the reactor's r_pu", self.r_pu, 0, 1e3)
        number("the reactor's x_pu", self.x_pu, 0.05, 1e3)
        number("the reactor's firing_deg", self.firing_deg, 90, 180)

    def start(self, voltage: complex) -> list[float]:
        return [0.0]

    def step(self, x: np.ndarray, v0: Voltage, v1: Voltage, h: float, phase: float) -> np.ndarray:
        """`phase` is that of the undisturbed voltage, as a cosine, at the end of the step."""
        turn, gated = divmod(phase + math.radians(90 - self.firing_deg), math.pi)
        sign = -1 if turn % 2 else 1
        current = x[..., 0] * (gated >= h)
        half = min(gated, h) / (2 * self.x_pu)
        current = (current + half * (v0 + v1 - self.r_pu * current)) / (1 + half * self.r_pu)
        return sign * np.maximum(sign * current, 0)[..., None]

    def readings(self, x: np.ndarray) -> np.ndarray:
        """The current."""
        return x


Device = ArcFurnace | SaturableInductor | ThyristorReactor


def admittance(device: Device, volts: float) -> complex:
    """What a device draws at the fundamental from a clean voltage with this peak."""
    steps = 256
    h = 2 * math.pi / steps
    state, drawn = np.array(device.start(volts)), 0j
    for k in range(1, 2 * steps + 1):
        v0, v1 = volts * math.cos((k - 1) * h), volts * math.cos(k * h)
        state = device.step(state, v0, v1, h, k * h)
        if k > steps:
            drawn += device.readings(state)[0] * np.exp(-1j * k * h)
    return 2 * drawn / (steps * volts)
