"""The monitor's vector code for three phases gives the bits of its scalar code."""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.signals import Step, waveform
from tests.support import assert_same_bits

OUTPUTS = "fitted fundamental_rms rms flags confirmed frequency_hz rocof_hz_s"
MODELS = [
    {"rate": 6400},
    {"rate": 6400, "nominal_hz": 60, "offset": 0.0},
    {"rate": 4800, "orders": (1, 5, 7)},
    {"rate": 25600, "orders": (1, 2.5, 3, 5, 7, 9, 11, 13, 15, 17)},
    {"rate": 6400, "quantity": "current"},
]


def calm_and_troubled(config, snr_db):
    """Long calm stretches, between all the things that the vector code must hand back."""
    rate, random = config.rate, np.random.default_rng(snr_db)
    steps = [Step(0.5, 0.6, [0.8, 1, 1.15]), Step(1.5, 0.1, 1.01), Step(2, 0.05, 0.4)]
    samples = waveform(
        rate,
        6,
        hz=lambda time: config.nominal_hz + 0.1 * time,
        harmonics={5: 0.04, 7: 0.03},
        channels=3,
        steps=steps,
        snr_db=snr_db,
    )
    time = np.arange(len(samples)) / rate
    samples[:, 1] *= np.interp(time, [3.5, 5, 5.2, 6], [1, 0.03, 0.03, 1])
    for value in (np.nan, np.inf, 0.02, 0.3, 2000.0):
        samples[round(random.uniform(2.3, 3.4) * rate), random.integers(3)] += value
    return np.round(samples * 4096).astype(np.float32) / 4096  # as an ADC does, with exact zeros


@pytest.mark.parametrize("snr_db", [40, 50, 90])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_any_blocks_give_the_bits_of_the_scalar_code(model, snr_db):
    config = pq.Config(**model, channels=3, nominal_rms=1.0)
    samples = calm_and_troubled(config, snr_db)
    vector, scalar = pq.Monitor(config), pq.Monitor(config)
    cuts = np.sort(np.random.default_rng(0).integers(len(samples), size=30))
    for block in np.split(samples, cuts):
        ours = vector.process(block, phasors=1000)
        expected = scalar.process(block, phasors=1000, phase=True)  # the phase takes scalar code
        for name in [*OUTPUTS.split(), "phasors"]:
            assert_same_bits(getattr(ours, name), getattr(expected, name), name)
        assert ours.events == expected.events
        assert vector.snapshot() == scalar.snapshot()
