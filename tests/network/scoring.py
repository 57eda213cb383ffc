"""The paper's cases, and how an estimate is scored against the truth."""

import functools
from dataclasses import replace

import numpy as np

from pyembedpq import network

CYCLE = 512
TEN_METERS = (1, 5, 6, 10, 12, 18, 21, 25, 27, 30)
PAPER_EVENTS = (network.Fault(4, 0.1), network.Fault(15, 0.35), network.LoadStep(24))


@functools.cache
def simulated(event, case=None):
    return network.simulate(case, event)


def voltages(waveforms):
    return waveforms.select(name for name in waveforms.columns if name[0] == "V").values


def rows_of(waveforms, rows):
    return network.Waveforms(waveforms.time_s[rows], waveforms.columns, waveforms.values[rows])


def short_fault_record():
    """Cycles 11 to 15 of the fault at bus 4, at half the rate: the full filter is slow."""
    simulation, rows = simulated(PAPER_EVENTS[0]), slice(11 * CYCLE, 15 * CYCLE, 2)
    return rows_of(simulation.measure(hide=[4]), rows), voltages(simulation.truth)[rows]


def fast_path_error(measured):
    """The RMS distance of the fast path's waveform from the full filter's, at the worst bus."""
    fast, full = (network.estimate(measured, full=full).voltages.values for full in (False, True))
    return np.sqrt(np.mean((fast - full) ** 2, axis=0)).max()


def cycle_rms(values, cycle=CYCLE):
    """Eq. 26, per unit."""
    return np.sqrt(2 * np.mean(values.reshape(-1, cycle, values.shape[1]) ** 2, axis=1))


def sag_levels(values, event, cycle=CYCLE):
    """Each bus's mean per-cycle RMS over the fault, or over the deepest load step."""
    during = slice(13, 17) if isinstance(event, network.Fault) else slice(11, 14)
    return cycle_rms(values, cycle)[during].mean(axis=0)


def sag_errors(estimated, truth, event, cycle=CYCLE):
    return np.abs(sag_levels(estimated, event, cycle) - sag_levels(truth, event, cycle))


def nrmse(estimated, truth):
    """Eq. 27, at the worst bus."""
    return np.max(np.sqrt(np.mean((estimated - truth) ** 2, axis=0)) / np.ptp(truth, axis=0))


def is_unsure(result):
    return any("the meters cannot support" in warning for warning in result.warnings)


def nearest_meter(measured, case, bus):
    """The metered voltage that is the least impedance away from a bus."""
    neighbours = sorted(
        (np.hypot(line.r_pu, line.x_pu), f"V{line.from_bus + line.to_bus - bus}")
        for line in case.branches
        if bus in line[:2]
    )
    return measured.select([next(name for _, name in neighbours if name in measured.columns)])


def inexact(case, seed):
    """The network as it really is: Gaussian errors of 5 % in each R, X and B and 10 % in each
    load, and another point on the wave at time zero."""
    random = np.random.default_rng(seed)
    turn = random.uniform(0, 360)

    def scatter(row, deviation, *fields):
        return row._replace(**{f: getattr(row, f) * random.normal(1, deviation) for f in fields})

    return replace(
        case,
        branches=[scatter(line, 0.05, "r_pu", "x_pu", "b_pu") for line in case.branches],
        buses=[
            scatter(bus, 0.1, "pd_mw", "qd_mvar")._replace(va_deg=bus.va_deg + turn)
            for bus in case.buses
        ],
    )
