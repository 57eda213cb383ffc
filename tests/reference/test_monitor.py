"""The C and its twin agree on every bit, however the stream is split."""

import subprocess
import sys

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

import pyembedpq as pq
from pyembedpq import reference
from pyembedpq.reference.base.state import state_bytes
from pyembedpq.signals import Step, fault, waveform
from tests.kernels import cases
from tests.support import ROOT, assert_same_bits, assert_same_state


def assert_split_changes_nothing(whole, parts, names):
    for name in names.split():
        joined = np.concatenate([getattr(part, name) for part in parts])
        assert_same_bits(joined, getattr(whole, name), name)


@pytest.mark.slow
@given(st.data(), cases.models(), st.integers(1, 2), st.sampled_from([1.0, 230.0]))
def test_harmonic_filter(data, model, channels, rms):
    samples = data.draw(cases.signals(model, channels, rms, cycles=26))
    model = {**model, "channels": channels, "reopen_all": data.draw(st.booleans())}
    kernel = pq.HarmonicFilter(**model, nominal_rms=rms)
    twin = reference.HarmonicFilter(**model, nominal_rms=rms)
    for estimator in (kernel, twin):
        estimator.set_frequency(1.01 * model["nominal_hz"])
    blocks = np.split(samples, data.draw(cases.cuts(len(samples))))
    parts = [kernel.process(block, phasors=True) for block in blocks]
    whole = twin.process(samples, phasors=True)
    assert_split_changes_nothing(whole, parts, "fitted fundamental_rms flags phasors dc")
    assert_same_state(kernel, twin)
    assert_same_bits([kernel.gain, kernel.covariance], [twin.gain, twin.covariance])


@pytest.mark.slow
@settings(max_examples=12)
@given(st.data(), cases.models(), st.integers(1, 3), st.sampled_from([None, 1.0]))
def test_frequency_tracker(data, model, channels, rms):
    samples = data.draw(cases.signals(model, channels))
    kernel = pq.FrequencyTracker(**model, channels=channels, nominal_rms=rms)
    twin = reference.FrequencyTracker(**model, channels=channels, nominal_rms=rms)
    parts = [kernel.process(x) for x in np.split(samples, data.draw(cases.cuts(len(samples))))]
    assert_split_changes_nothing(twin.process(samples), parts, "frequency_hz rocof_hz_s flags")
    assert_same_state(kernel, twin)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.data(), cases.models(), st.integers(1, 3), st.sampled_from([1.0, 4e5]))
def test_monitor(data, model, channels, rms):
    offset = data.draw(st.sampled_from([None, 0.0, 0.1 * rms]))
    config = pq.Config(**model, channels=channels, nominal_rms=rms, offset=offset)
    kernel, twin = pq.Monitor(config), reference.Monitor(config)
    samples = data.draw(cases.signals(model, channels, rms))
    options = {"phase": True, "phasors": data.draw(st.sampled_from([1, 7]))}
    for run in np.split(samples, [len(samples) * 4 // 5]):
        blocks = np.split(run, data.draw(cases.cuts(len(run))))
        parts = [kernel.process(block, **options) for block in blocks]
        whole = twin.process(run, **options)
        assert_split_changes_nothing(
            whole,
            parts,
            "fitted fundamental_rms rms flags confirmed frequency_hz rocof_hz_s phase_rad phasors",
        )
        assert sum((part.events for part in parts), ()) == whole.events
        assert kernel.open_events() == twin.open_events()
        assert_same_state(kernel, twin)
        gap = data.draw(st.sampled_from([0, 5, 2**32 - 3]))
        kernel.skip(gap)
        twin.skip(gap)


@pytest.mark.slow
def test_default_monitor_on_the_demo_fault():
    config = pq.Config(rate=6400, nominal_rms=230, channels=3)
    kernel, twin = pq.Monitor(config), reference.Monitor(config)
    result = kernel.process(fault())
    assert [event.type for event in result.events] == ["sag", "transient"]
    assert_same_bits(result, twin.process(fault()))
    assert_same_state(kernel, twin)


@pytest.mark.slow
def test_crowded_frames_of_the_default_monitor():
    """Three phases that change together, and often, make the monitor put off work."""
    steps = [Step(0.1 + 0.023 * k, 0.011, 0.5, 40 * (k % 3)) for k in range(5)]
    samples = waveform(6400, 0.24, hz=51, channels=3, steps=steps, snr_db=50)
    config = pq.Config(rate=6400, nominal_rms=1, channels=3)
    kernel, twin = pq.Monitor(config), reference.Monitor(config)
    put_off_at = set()
    for frame in samples[:, None]:
        assert_same_bits(kernel.process(frame), twin.process(frame))
        if twin._state.tracker.is_crowded:
            put_off_at.add(twin._state.tracker.run_samples)
            assert_same_state(kernel, twin)
    assert {0, 1, 2} <= put_off_at  # a run's end, a slice and a pair
    assert_same_state(kernel, twin)


def test_full_recursion_with_fifty_orders():
    model = {"rate": 12800, "orders": range(1, 51), "settle": False}
    kernel, twin = pq.HarmonicFilter(**model), reference.HarmonicFilter(**model)
    samples = np.random.default_rng(0).normal(size=40)
    assert_same_bits(kernel.process(samples), twin.process(samples))
    assert_same_state(kernel, twin)


@pytest.mark.parametrize("wavelet", ["haar", "db4", "db20"])
@settings(max_examples=6)
@given(st.data(), st.integers(1, 8), st.booleans())
def test_wavelet_bank(wavelet, data, levels, details):
    taps = pywt.Wavelet(wavelet).dec_lo
    kernel, twin = pq.WaveletBank(levels, taps=taps), reference.WaveletBank(levels, taps=taps)
    samples = np.random.default_rng(levels).normal(size=2600).astype(np.float32)
    samples[1000 : 1000 + len(cases.JUNK)] = cases.JUNK
    for block in np.split(samples, data.draw(cases.cuts(300))):
        ours, theirs = kernel.process(block), twin.process(block)
        assert_same_bits(ours, theirs)
        assert_same_bits(
            kernel.reconstruct(ours, details=details), twin.reconstruct(theirs, details=details)
        )
    assert_same_state(kernel, twin)
    assert kernel._inverse_memory.tobytes() == state_bytes(twin._inverse.fields())


@given(st.data(), cases.models(cycles=(16, 64)), st.sampled_from([8, 27]))
def test_channels_in_vector_lanes_equal_channels_alone(data, model, channels):
    samples = data.draw(cases.signals(model, channels))
    together = pq.HarmonicFilter(**model, channels=channels)
    result = together.process(samples)
    scalar = pq.HarmonicFilter(**model, channels=channels)
    expected = scalar.process(samples, phasors=True)  # asking for phasors keeps the lanes out
    assert_split_changes_nothing(expected, [result], "fitted fundamental_rms flags")
    assert together.snapshot() == scalar.snapshot()
    assert_same_bits(pq.HarmonicFilter(**model).process(samples[:, 3]).fitted, result.fitted[:, 3])


def test_twins_run_without_the_compiled_code():
    program = (
        "import sys, pkgutil, importlib, pyembedpq.reference as r\n"
        "for m in pkgutil.walk_packages(r.__path__, r.__name__ + '.'):\n"
        "    importlib.import_module(m.name)\n"
        "import pyembedpq as pq\n"
        "r.Monitor(pq.Config(400)).process([0.0] * 9)\n"
        "print([name for name in sys.modules if name.startswith('pyembedpq._core.')])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) == "[]\n"
