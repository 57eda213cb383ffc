"""Hypothesis strategies for configurations and for signals with everything that goes wrong."""

import numpy as np
from hypothesis import strategies as st

from pyembedpq.signals import Step, waveform

JUNK = [np.nan, np.inf, -np.inf, 3e38, -1e12, 500.0, 0.0, -0.0, 1e-41]


@st.composite
def models(draw, cycles=(6, 8, 13.7, 16, 25, 32)):
    nominal_hz = draw(st.sampled_from([50, 60, 16.7]))
    cycle = draw(st.sampled_from(cycles))
    extra = [order for order in (0.5, 2, 2.4, 3, 5, 7, 11) if order < cycle / 2]
    orders = [1, *draw(st.lists(st.sampled_from(extra), unique=True, max_size=5))]
    model = {
        "rate": cycle * nominal_hz * 1.0001,
        "nominal_hz": nominal_hz,
        "orders": orders,
        "settle": draw(st.sampled_from([True, True, False])),
        "dc": draw(st.booleans()),
        "memory_cycles": draw(st.sampled_from([1.5, 0.4])),
        "start_hz": draw(st.sampled_from([None, 0.97 * nominal_hz])),
    }
    if draw(st.integers(0, 3)) == 0:
        values = np.random.default_rng(draw(st.integers(0, 99))).uniform(size=(3, 2 * len(orders)))
        model["process_pu"] = 1e-2 * values[0]
        model["initial_pu"] = values[1] - 0.5
        model["initial_deviation_pu"] = values[2].round(1)
        model["dc_process_pu"] = (1e-3, 0)
    return model


@st.composite
def signals(draw, model, channels, rms=1.0, cycles=30):
    rate, nominal_hz = model["rate"], model["nominal_hz"]
    seconds, each = cycles / nominal_hz, {"min_size": channels, "max_size": channels}
    step = st.builds(
        Step,
        st.floats(0.2 * seconds, seconds),
        st.floats(0.01 * seconds, 0.3 * seconds),
        st.lists(st.sampled_from([0.0, 0.5, 0.85, 1.0, 1.3]), **each) | st.just(0.02),
        st.sampled_from([0.0, -20.0]),
    )
    samples = waveform(
        rate,
        seconds,
        hz=nominal_hz * draw(st.sampled_from([1.0, 1.004, 0.9, 1.4])),
        rms=rms,
        phase_deg=draw(st.sampled_from([0, 33, -90])),
        harmonics={2: 0.02, 3: (0.05, 40)},
        channels=channels,
        steps=draw(st.lists(step, max_size=3)),
        snr_db=draw(st.sampled_from([None, 60, 40, 20])),
        seed=draw(st.integers(0, 999)),
    ).reshape(-1, channels)
    samples += rms * draw(st.sampled_from([0.0, 0.0, 2.5]))
    place = st.tuples(st.floats(0, 1), st.integers(0, channels - 1))
    for where, channel in draw(st.lists(place, max_size=2)):
        samples[int(where * (len(samples) - 1)), channel] += rms
    for where, channel in draw(st.lists(place, max_size=2)):
        first = int(where * len(samples))
        length = draw(st.sampled_from([1, 3, len(samples) // 8, len(samples) * 2 // 3]))
        samples[first : first + length, channel] = draw(st.sampled_from(JUNK))
    return samples.astype(np.float32)


def cuts(length):
    """Where to split a stream; repeats give empty blocks."""
    return st.lists(st.integers(0, length), max_size=6).map(sorted)
