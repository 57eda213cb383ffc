"""The bus voltages of a case in its steady state, by Newton's method."""

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.network.case import PV, REFERENCE, Case


def solve(case: Case, admittance: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Phasors for a bus admittance matrix and constant-power loads. Q limits are not enforced."""
    place = {bus.bus: index for index, bus in enumerate(case.buses)}
    size = np.array([bus.vm_pu if 0.5 < bus.vm_pu < 1.5 else 1.0 for bus in case.buses])
    angle = np.radians([bus.va_deg for bus in case.buses])
    wanted = -demand
    free_angle, free_size = np.ones((2, len(place)), bool)
    for generator in case.generators:
        index = place[generator.bus]
        wanted[index] += complex(generator.pg_mw, generator.qg_mvar) / case.base_mva
        if case.buses[index].type in (PV, REFERENCE):
            size[index], free_size[index] = generator.vg_pu, False
            free_angle[index] = case.buses[index].type == PV
    free = np.r_[free_angle, free_size]

    for _ in range(30):
        voltage = size * np.exp(1j * angle)
        flows = voltage[:, None] * np.conj(admittance * voltage)
        power = flows.sum(axis=1)
        excess = np.r_[(power - wanted).real, (power - wanted).imag] * free
        if np.abs(excess).max() < 1e-12 * np.abs(admittance).max():
            return voltage
        slopes = np.hstack([1j * (np.diag(power) - flows), (np.diag(power) + flows) / size])
        jacobian = np.vstack([slopes.real, slopes.imag])[np.ix_(free, free)]
        change = np.zeros(len(free))
        change[free] = np.linalg.lstsq(jacobian, excess[free])[0]
        angle, size = angle - change[: len(place)], size - change[len(place) :]
        if not np.all((size > 0.2) & (size < 3)):
            break
    worst = case.buses[np.abs(excess).argmax() % len(place)].bus
    raise InputError(
        f"{case.name}: the power flow does not converge, worst at bus {worst}; check that loads"
        " are in MW and impedances per unit"
    )
