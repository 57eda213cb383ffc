"""A circuit in discrete time: one step in NumPy, and many steps on the compiled path."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from pyembedpq import _core
from pyembedpq.kernels.kernel import pieces
from pyembedpq.network.circuit import Circuit
from pyembedpq.network.devices import ArcFurnace, Device, SaturableInductor, ThyristorReactor

DEVICE_KINDS = (ArcFurnace, SaturableInductor, ThyristorReactor)  # as in network_filter.h
SETTLING_CYCLES = 10
CURRENT_DECAY = 1e-4  # a radian; keeps the variance of a current that no meter sees finite


class Correction(NamedTuple):
    """What turns a simulation into a filter."""

    rows: np.ndarray  # the linear states that are measured
    gain: np.ndarray  # (linear states, rows)
    measured: np.ndarray  # (steps, rows)
    device_measured: np.ndarray  # (steps, devices, 2); NaN where there is no reading
    device_noise: np.ndarray  # (devices, 2)
    device_drift: float  # the deviation added to each nonlinear state at each step


class Dynamics:
    """The trapezoidal rule, for steps of `h` radians.

    A state is the circuit's linear states; then, for each bus row in `unknown`, the real and
    imaginary part of a current that turns at the fundamental; then the nonlinear loads' states.
    """

    def __init__(self, circuit: Circuit, h: float, unknown: Sequence[int] = ()) -> None:
        self.circuit, self.h = circuit, h
        size = len(circuit.names)
        self.linear = size + 2 * len(unknown)
        self.size = self.linear + sum(device.states for device in circuit.case.devices)
        storage = np.diag(2 / h * circuit.storage)
        # What a step makes of each equation's input, summed over the step's two ends.
        self.input_matrix = np.zeros((self.linear, size))
        self.input_matrix[:size] = np.linalg.inv(storage - circuit.coupling)
        self.drive = self.input_matrix @ circuit.sources * (1 + np.exp(-1j * h))
        self.matrix = np.zeros((self.linear, self.linear))
        self.matrix[:, :size] = self.input_matrix @ (storage + circuit.coupling)
        cos, sin = math.exp(-CURRENT_DECAY * h) * np.array([math.cos(h), math.sin(h)])
        for index, row in enumerate(unknown):
            pair = slice(size + 2 * index, size + 2 * index + 2)
            self.matrix[:, pair] = -np.outer(self.input_matrix[:, row], [1 + cos, -sin])
            self.matrix[pair, pair] = [[cos, -sin], [sin, cos]]

    def devices(self) -> Iterator[tuple[Device, int, slice]]:
        """Each nonlinear load, the row of its bus, and its place in the state."""
        first = self.linear
        for device in self.circuit.case.devices:
            yield device, self.circuit.row(device.bus), slice(first, first + device.states)
            first += device.states

    def step(self, x: np.ndarray, angle: float) -> np.ndarray:
        """Take the states in the rows of `x` one step on, to where the sources are at `angle`.

        The nonlinear loads see the voltage that would come if their currents held. They are
        inductive, so that within a step their change hardly moves it.
        """
        after = x.copy()
        linear = after[:, : self.linear]
        linear[:] = linear @ self.matrix.T + (self.drive * np.exp(1j * angle)).real
        for device, row, own in self.devices():
            linear -= 2 * device.readings(x[:, own])[:, :1] * self.input_matrix[:, row]
        for device, row, own in self.devices():
            phase = angle + np.angle(self.circuit.phasors[row])
            after[:, own] = device.step(x[:, own], x[:, row], after[:, row], self.h, phase)
            change = device.readings(after[:, own]) - device.readings(x[:, own])
            linear -= change[:, :1] * self.input_matrix[:, row]
        return after

    def readings(self, x: np.ndarray, columns: Sequence[str]) -> np.ndarray:
        """What these meters read of the states in the rows of `x`."""
        nonlinear = [device.readings(x[:, own]) for device, _, own in self.devices()]
        places = {name: place for place, name in enumerate(self.circuit.columns)}
        everything = np.hstack([x[:, : len(self.circuit.names)], *nonlinear])
        return everything.take([places[name] for name in columns], axis=1)

    def run(
        self,
        state: np.ndarray,
        angles: np.ndarray,
        keep: slice = slice(None),
        correction: Correction | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take `state` through `angles` in place. Gives `keep` of each state, and innovations."""
        if correction is None:
            count, steps = len(self.circuit.case.devices), len(angles)
            unread = np.full((steps, count, 2), np.nan)
            gain, measured = np.zeros((self.linear, 0)), np.zeros((steps, 0))
            correction = Correction(np.zeros(0), gain, measured, unread, np.ones((count, 2)), 0)
        stepper = _core.network.Stepper(
            np.vstack([self.matrix.T, self.drive.real, -self.drive.imag]),
            correction.gain.T,
            correction.rows,
            self.h,
            correction.device_drift,
            [
                (
                    DEVICE_KINDS.index(type(device)),
                    astuple(device)[1:],
                    row,
                    np.angle(self.circuit.phasors[row]),
                    self.input_matrix[:, row],
                    noise,
                )
                for (device, row, _), noise in zip(
                    self.devices(), correction.device_noise, strict=True
                )
            ],
        )
        first, last, _ = keep.indices(self.size)
        kept = np.empty((len(angles), last - first))
        innovations = np.array(correction.measured, float, order="C")
        device_measured = np.ascontiguousarray(correction.device_measured, np.float32)
        for part in pieces(len(angles), self.linear**2):
            arrays = angles, innovations, device_measured, kept
            stepper.run(state, first, *(array[part].reshape(-1) for array in arrays))
        return kept, innovations

    def settled(self, angle: float) -> np.ndarray:
        """The periodic steady state, harmonics included, where the sources are at `angle`."""
        angles = angle - self.h * np.arange(round(SETTLING_CYCLES * 2 * math.pi / self.h), -1, -1)
        phasors = self.circuit.phasors * np.exp(1j * angles[0])
        state = np.zeros(self.size)
        state[: len(phasors)] = phasors.real
        for device, row, own in self.devices():
            state[own] = device.start(phasors[row])
        self.run(state, angles[1:], keep=slice(0))
        return state
