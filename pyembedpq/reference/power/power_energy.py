"""The twin of ``pq_power_energy``: how the sums enter the energy registers."""

from collections.abc import Iterable

import numpy as np

from pyembedpq.kernels.energy import Energy
from pyembedpq.reference.base.maths import F32, ZERO
from pyembedpq.reference.power.energy import ACTIVE, REACTIVE, Registers
from pyembedpq.reference.power.power_state import POWER_TASK_COUNT_ENERGY, State, moments

SECONDS_PER_HOUR = F32(3600)
LEAST_WH = F32(1e-20)  # under a register's last bit

Phases = Iterable[tuple[np.ndarray, F32]]  # each one's active and reactive amounts, and its samples


def _add(state: State, registers: Registers, phases: Phases) -> None:
    """Add up the phases that had a load. The sum's sign gives the direction."""
    total = np.zeros(2, F32)
    for amounts, samples in phases:
        if np.abs(amounts).max() >= state.no_load_w * samples:
            total += amounts
    samples_per_hour = SECONDS_PER_HOUR * state.rate_hz
    for pair, wh in zip((ACTIVE, REACTIVE), total / samples_per_hour, strict=True):
        if abs(wh) >= LEAST_WH:
            numerator, power_of_two = float(wh).as_integer_ratio()
            registers.add(pair, numerator, 1, 1 - power_of_two.bit_length())


def _held(state: State) -> Phases:
    return [(one.held, one.held_samples) for one in state.elements[: state.voltages]]


def count_energy(state: State) -> None:
    """Move `held` into the registers, and `pending` into `held`."""
    _add(state, state.registers, _held(state))
    for element in state.elements:
        reactive = element.pending_reactive + element.reactive_var * state.part_samples
        element.held[:] = element.pending[-1], reactive
        element.held_samples = element.pending_samples
        element.pending[:] = 0
        element.pending_reactive = element.pending_samples = ZERO
    state.part_samples = ZERO
    state.tasks &= ~POWER_TASK_COUNT_ENERGY


def energy_to_last_sample(state: State) -> Energy:
    """The part cycle takes its direction together with the last whole one."""
    registers = Registers(state.registers.energy)
    if not state.has_offsets:
        return registers.energy
    elapsed = state.elapsed + state.ended_length
    is_held_apart = state.tasks & POWER_TASK_COUNT_ENERGY
    phases = []
    for element in state.elements[: state.voltages]:
        *_, unfinished = (element.cycle + element.run)[moments]
        reactive = element.pending_reactive + element.reactive_var * (state.part_samples + elapsed)
        amounts = np.array([element.pending[-1] + unfinished, reactive])
        samples = element.pending_samples + elapsed
        if not is_held_apart:
            amounts, samples = amounts + element.held, samples + element.held_samples
        phases.append((amounts, samples))
    if is_held_apart:
        _add(state, registers, _held(state))
    _add(state, registers, phases)
    return registers.energy
