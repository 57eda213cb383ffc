"""The twin of ``pq_adc_init.c``: the design of the front end's two filters."""

import numpy as np

from pyembedpq.reference.base.maths import F32, ONE, flush, sincos

# The all-pass filter's order is at most the samples in a cycle over this. With more, its latency is
# so much of a cycle that the held first frame looks like a transient.
CYCLE_SAMPLES_PER_ORDER = F32(8.0)
# The integral forgets in so many. More undo a transformer more exactly, and multiply DC by more.
INTEGRAL_CYCLES = F32(5.0)
SETTLING_SAMPLES = 8  # after which a step's ringing in the all-pass filter has died away


def delay_coefficients(order: int, fraction: F32, half_turns: F32) -> list[F32]:
    """The all-pass filter that delays by `order` + `fraction` samples.

    These are Thiran's coefficients, with each factor x replaced by sin(x w / 2), where w is a
    sample's angle. The delay is then exact at the first `order` harmonics.
    """

    def sine(factor: float | np.float32) -> F32:
        return sincos(F32(factor) * half_turns).sin

    coefficients = [ONE]
    for k in range(order):
        binomial = sine(order - k) / sine(k + 1)
        ratio = sine(fraction + F32(k)) / sine(fraction + F32(order + k + 1))
        coefficients.append(flush(-coefficients[-1] * binomial * ratio))
    return coefficients[1:]


def lag_gains(lead_deg: F32, leak: F32, half_turns: F32) -> tuple[F32, F32]:
    """How much of the integral makes the wave lag by `lead_deg`, and what restores its size."""
    half, lead = sincos(half_turns), sincos(flush(lead_deg) / 360)
    real, imag = leak * half.cos, (2 - leak) * half.sin
    scale = 2 * half.cos / (real * real + imag * imag)
    in_phase, behind = scale * real, scale * imag
    integral_gain = flush(lead.sin / (behind * lead.cos - in_phase * lead.sin))
    return integral_gain, lead.cos / (1 + integral_gain * in_phase)
