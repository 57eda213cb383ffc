"""The network model, against its case, the paper and ngspice."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import pyembedpq as pq
from pyembedpq import network
from pyembedpq.network.circuit import build
from pyembedpq.network.dynamics import Dynamics
from pyembedpq.network.filters import converged_covariance
from tests.network.scoring import PAPER_EVENTS, cycle_rms, sag_levels, simulated, voltages

TABLE_3 = {
    **{3: 0.752, 4: 0.713, 6: 0.858, 7: 0.908, 9: 0.870, 10: 0.890, 12: 0.870, 14: 0.880},
    **{15: 0.872, 16: 0.880, 17: 0.892, 18: 0.875, 19: 0.889, 20: 0.889, 21: 0.892, 22: 0.892},
    **{23: 0.893, 24: 0.887, 25: 0.888, 26: 0.892, 27: 0.891, 28: 0.880, 29: 0.884, 30: 0.907},
}
FAULT, _, LOAD = PAPER_EVENTS


def test_the_papers_system_has_110_states_and_103_meters():
    assert Dynamics(build(network.ieee30()), 0.01).size == 110
    assert len(simulated(FAULT).measure().columns) == 103


def test_the_steady_state_is_the_cases():
    levels = cycle_rms(voltages(simulated(FAULT).truth))[:13]
    assert np.abs(levels - [bus.vm_pu for bus in network.ieee30().buses]).max() < 0.015
    assert np.ptp(levels, axis=0).max() < 1e-4


def test_the_calibrated_fault_at_bus_4_gives_table_3():
    truth = voltages(simulated(FAULT).truth)
    shares = sag_levels(truth, FAULT) / cycle_rms(truth)[0]
    errors = [shares[bus - 1] - paper for bus, paper in TABLE_3.items()]
    assert np.sqrt(np.mean(np.square(errors))) < 0.02


def test_the_load_steps_are_those_of_table_4():
    levels = cycle_rms(simulated(LOAD).truth.select(["IL24", "V24"]).values)
    admittance = levels[:, 0] / levels[:, 1]
    np.testing.assert_allclose(admittance[[8, 12, 16, 22]] / admittance[0], [3, 6, 3, 1], rtol=0.01)


def test_the_compiled_step_is_the_numpy_step():
    dynamics = Dynamics(build(network.ieee30()), 2 * np.pi / 256, unknown=[44])
    state = dynamics.settled(1.0)
    state[106] = 2.0  # the unknown current
    angles, expected = 1.0 + dynamics.h * np.arange(1, 300), [state.copy()]
    for angle in angles:
        expected.append(dynamics.step(expected[-1][None], angle)[0])
    np.testing.assert_allclose(dynamics.run(state, angles)[0], expected[1:], atol=1e-10)


def test_the_converged_covariance_solves_the_riccati_equation():
    matrix = Dynamics(build(network.ieee30()), 2 * np.pi / 512, unknown=[44]).matrix
    view, process = np.eye(108)[41:71:3], np.r_[np.full(106, 1e-8), 1e-3, 1e-3]
    expected = solve_discrete_are(matrix.T, view.T, np.diag(process), 0.025**2 * np.eye(10))
    ours = converged_covariance(matrix, view.sum(axis=0) / 0.025**2, process)
    np.testing.assert_allclose(ours, expected, atol=1e-6 * expected.max())


def test_noise_is_seeded_and_belongs_to_the_meter():
    simulation = simulated(FAULT)
    few, all_of_them = simulation.measure([5, 9], seed=7), simulation.measure(seed=7)
    assert few.columns == ("V5", "V9")
    assert np.array_equal(few["V9"], all_of_them["V9"])
    assert not np.array_equal(few["V9"], simulation.measure([9], seed=8)["V9"])
    assert np.std(few["V9"] - simulation.truth["V9"]) == pytest.approx(0.025, rel=0.03)


def test_awkward_buses_keep_their_power_flow():
    """Negative, capacitive and resistive loads, a reactor, and a resistor for a branch."""
    loads = {20: (-30, 5, 0, 0), 31: (20, -15, 0, 0), 40: (25, 0, 5, -10)}
    buses = [network.Bus(7, 3), *(network.Bus(bus, 1, *load) for bus, load in loads.items())]
    lines = [(7, 20, 0.02, 0.1), (7, 31, 0.02, 0.1), (7, 40, 0.1, 0), (7, 40, 0.1, 0)]
    case = network.Case(buses, [network.Branch(*line) for line in lines], [network.Generator(7)])
    truth = network.simulate(case).truth
    phasor = dict(zip(truth.columns, np.fft.fft(truth.values[-512:], axis=0)[1] / 256, strict=True))
    for bus, (p, q, g, b) in loads.items():
        voltage = phasor[f"V{bus}"]
        current = sum(value for name, value in phasor.items() if name.startswith(f"I7_{bus}"))
        expected = complex(p, q) + complex(g, -b) * abs(voltage) ** 2
        assert 100 * voltage * np.conj(current) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("event", "message"),
    [(network.Fault(31), "no bus 31"), (network.LoadStep(6), "bus 6 has no load"), (4, "event")],
)
def test_an_impossible_event_is_named(event, message):
    with pytest.raises(pq.ConfigError, match=message):
        network.simulate(event=event)


def test_a_case_that_cannot_carry_its_load_is_named():
    with pytest.raises(pq.InputError, match="power flow does not converge"):
        network.simulate(replace(network.ieee30(), base_mva=10))
