"""The Kalman filters: a converged gain on the compiled path, and the full unscented filter."""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyembedpq import _core
from pyembedpq.errors import ConfigError
from pyembedpq.kernels.kernel import pieces
from pyembedpq.kernels.ukf import MAX_SIZE, UnscentedFilter
from pyembedpq.network.dynamics import Correction, Dynamics
from pyembedpq.network.filter_input import FilterInput

PAPER_STEP = 2 * math.pi / 512
# Process variances for a step of that length.
PAPER_VARIANCE = 1e-6
NETWORK_VARIANCE = 1e-8
LEAST_GROWTH = 1e-5  # of an unknown current's variance, in a cycle
MOST_DOUBLINGS, CONVERGED_SHARE = 40, 1e-6  # the last may add this share to a variance
PROGRESS_STEPS = 64  # of the full filter, between reports


def converged_covariance(matrix: np.ndarray, weight: np.ndarray, process: np.ndarray) -> np.ndarray:
    """The predicted covariance that a Kalman filter settles to, by doubling.

    `weight` is the diagonal of H' R^-1 H, and `process` that of Q. This is several times faster
    than SciPy's Schur method, which matters to the bank.
    """
    step, information, covariance = matrix.T, np.diag(weight), np.diag(process)
    for _ in range(MOST_DOUBLINGS):
        inverse = np.linalg.inv(np.eye(len(step)) + information @ covariance)
        carried = inverse @ step
        growth = step.T @ covariance @ carried
        information = information + step @ inverse @ information @ step.T
        step, covariance = step @ carried, covariance + (growth + growth.T) / 2
        if np.all(np.diag(growth) <= CONVERGED_SHARE * np.diag(covariance)):
            break
    return covariance


class Gain(NamedTuple):
    """What the filter converges to with some of the meters."""

    live: list[int]  # those meters
    rows: np.ndarray  # the states that they read
    gain: np.ndarray
    precision: np.ndarray  # of the innovations
    covariance: np.ndarray  # of the linear states, after an update


class FilterRun(NamedTuple):
    """A filter's run over a record, with a row for each step."""

    voltages: np.ndarray
    innovations: np.ndarray


class Filter:
    """A record's circuit, with an unknown current at some buses.

    `unknown` gives, for the row of each such bus, how much the variance of the current's phasor
    grows in a cycle. `variance` is the process noise of every other state.
    """

    def __init__(self, record: FilterInput, unknown: Mapping[int, float], variance: float) -> None:
        circuit, self.record = record.circuit, record
        self.dynamics = Dynamics(circuit, record.h, list(unknown))
        size = len(circuit.names)
        self.start = np.insert(record.start, size, np.zeros(2 * len(unknown)))
        self.nonlinear = variance * record.h / PAPER_STEP
        scales = np.full(size, circuit.current_scale**2)
        scales[circuit.voltages] = 1
        growth = np.repeat(list(unknown.values()), 2) + LEAST_GROWTH * circuit.current_scale**2
        self.process = record.h * np.r_[scales * variance / PAPER_STEP, growth / (2 * math.pi)]
        self.converged = self._converge(tuple(range(len(record.rows))))
        self._load(record)

    def _load(self, record: FilterInput) -> None:
        self.record = record
        self.device_values, self.device_noise = self._device_readings()
        self.values = self._bridged() if np.isnan(record.values).any() else record.values

    def with_values(self, values: np.ndarray) -> "Filter":
        """For other readings of the same meters, which need no new gain."""
        other = copy.copy(self)
        other._load(replace(self.record, values=values))
        return other

    def _converge(self, meters: tuple[int, ...]) -> Gain:
        live = list(meters)
        rows, variance = self.record.rows[live], self.record.noise[live] ** 2
        weight = np.zeros(self.dynamics.linear)
        weight[rows] = 1 / variance
        predicted = converged_covariance(self.dynamics.matrix, weight, self.process)
        precision = np.linalg.inv(predicted[np.ix_(rows, rows)] + np.diag(variance))
        gain = predicted[:, rows] @ precision
        updated = predicted - gain @ predicted[rows]
        return Gain(live, rows, gain, precision, (updated + updated.T) / 2)

    def _device_readings(self) -> tuple[np.ndarray, np.ndarray]:
        record, devices = self.record, self.dynamics.circuit.case.devices
        values = np.full((len(record.values), len(devices), 2), np.nan, np.float32)
        noise = np.ones((len(devices), 2))
        for index, device in enumerate(devices):
            for slot, kind in enumerate(device.columns):
                if f"{kind}{device.bus}" in record.columns:
                    place = record.columns.index(f"{kind}{device.bus}")
                    values[:, index, slot] = record.values[:, place]
                    noise[index, slot] = record.noise[place]
        return values, noise

    def _run(
        self, state: np.ndarray, values: np.ndarray, part: slice, by: Gain, keep: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        devices = self.device_values[part], self.device_noise, math.sqrt(self.nonlinear)
        correction = Correction(by.rows, by.gain, values[part][:, by.live], *devices)
        return self.dynamics.run(state, self.record.angles[part], keep, correction)

    def _bridged(self) -> np.ndarray:
        """The measurements, with each gap filled by the filter of the meters that work in it."""
        rows, values, state = self.record.rows, self.record.values.copy(), self.start.copy()
        metered = values[:, : len(rows)]
        absent = np.isnan(metered)
        edges = np.flatnonzero((absent[1:] != absent[:-1]).any(axis=1)) + 1
        gain_of = functools.cache(self._converge)
        for part in map(slice, np.r_[0, edges], np.r_[edges, len(absent)]):
            lost = absent[part.start]
            gain = gain_of(tuple(np.flatnonzero(~lost)))
            states, _ = self._run(state, values, part, gain, slice(None))
            metered[part, lost] = states[:, rows[lost]]
        return values

    def fast(self) -> FilterRun:
        """A converged gain for the linear states, and a small UKF for each nonlinear load."""
        buses = self.record.circuit.voltages
        return FilterRun(
            *self._run(self.start.copy(), self.values, slice(None), self.converged, buses)
        )

    def full(self, progress: Callable[[float, float], None]) -> FilterRun:
        """Sigma points for every state at every step, on the general unscented filter."""
        record, dynamics, circuit = self.record, self.dynamics, self.dynamics.circuit
        if max(dynamics.size, len(record.columns)) > MAX_SIZE:
            raise ConfigError(
                f"the full filter takes {MAX_SIZE} states or meters, and would have"
                f" {max(dynamics.size, len(record.columns))}; use the fast path"
            )
        covariance = np.zeros((dynamics.size, dynamics.size))
        covariance[: dynamics.linear, : dynamics.linear] = self.converged.covariance
        nonlinear = np.full(dynamics.size - dynamics.linear, self.nonlinear)
        ukf = UnscentedFilter(
            dynamics.step,
            lambda x: dynamics.readings(x, record.columns),
            state=self.start,
            covariance=covariance,
            process_covariance=np.r_[self.process, nonlinear],
            noise_covariance=record.noise**2,
            vectorized=True,
        )
        voltages = np.empty((len(record.values), len(circuit.case.buses)))
        innovations = self.values.copy()
        for first in range(0, len(voltages), PROGRESS_STEPS):
            part = slice(first, first + PROGRESS_STEPS)
            result = ukf.process(self.values[part], record.angles[part])
            voltages[part] = result.state[:, circuit.voltages]
            innovations[part] -= result.predicted
            progress(first, len(voltages))
        return FilterRun(voltages, innovations[:, : len(record.rows)])

    def likelihood(self, run: FilterRun) -> float:
        """The logarithm of the record's, less a constant."""
        errors, precision = run.innovations, self.converged.precision
        misfit = np.sum(precision * (errors.T @ errors))
        return (len(errors) * np.linalg.slogdet(precision)[1] - misfit) / 2

    def smoothed(self, run: FilterRun) -> np.ndarray:
        """The voltages, given later samples too, by the Bryson-Frazier backward pass.

        A filter lags at the start of an event, and its noise adds to the RMS of a deep sag.
        """
        matrix, (_, rows, gain, precision, covariance) = self.dynamics.matrix, self.converged
        closed_loop, voltages = matrix - gain @ matrix[rows], run.voltages.copy()
        later = np.zeros((1, len(matrix)))
        for part in reversed(list(pieces(len(voltages) - 1, len(matrix) ** 2))):
            adjoint = np.vstack([run.innovations[1:][part] @ (precision @ matrix[rows]), later])
            _core.network.carry_back(closed_loop, adjoint)
            voltages[part] += adjoint[:-1] @ covariance[:, self.record.circuit.voltages]
            later = adjoint[:1]
        return voltages
