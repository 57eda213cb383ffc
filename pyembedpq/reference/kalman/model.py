"""The twin of ``pq_model``: the process noise of the harmonic model."""

import numpy as np

from pyembedpq.config import Model
from pyembedpq.reference.base.maths import F32, SQRT2, flush_all

# The time constant that sets the DC term's process noise when process_pu sets the phasors'.
DEFAULT_MEMORY_CYCLES = F32(1.5)


def model_process(model: Model) -> np.ndarray:
    """The standard deviation of each state's process noise: the root of Q's diagonal.

    With one phasor, the steady-state filter removes a share sqrt(Q / 2R) of its error at each
    sample. Setting that share to 1 / (samples in the time constant) gives Q.
    """
    noise = F32(model.noise_pu)
    memory_cycles = DEFAULT_MEMORY_CYCLES if model.process_pu else F32(model.memory_cycles)
    decay_per_sample = 1 / (memory_cycles * (F32(model.rate) / F32(model.nominal_hz)))
    phasors = np.full(2 * len(model._orders), SQRT2 * decay_per_sample * noise)
    if model.process_pu:
        phasors = flush_all(np.array(model.process_pu, F32))
    given = flush_all(np.array(model.dc_process_pu or (0, 0), F32))
    # These put both poles of the DC term near the phasors'.
    default = np.array([decay_per_sample, decay_per_sample / memory_cycles]) * SQRT2 * noise
    dc = np.where(given > 0, given, default)
    return np.concatenate([phasors, dc]) if model.dc else phasors
