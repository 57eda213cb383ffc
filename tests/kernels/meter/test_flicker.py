"""The flickermeter against its calibration points, and a float64 one made with SciPy."""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.analysis.meter import MeterFlag
from pyembedpq.hil.conformance.points import cosine
from tests.kernels.meter.flickermeter import beating, numpy_pst, scipy_pinst, unconfirmed_points


def run(voltage, rate, nominal_hz=50, **options):
    return pq.Meter(pq.Config(rate, nominal_hz), highest_order=1, **options).process(voltage)


@pytest.mark.parametrize("rate", [900, 3000, 12800, 96000])
@pytest.mark.parametrize(("nominal_hz", "lamp", "depth"), [(50, 230, 0.250), (60, 120, 0.321)])
def test_the_reference_sine_gives_a_pinst_of_one(rate, nominal_hz, lamp, depth):
    time = np.arange(5 * rate) / rate
    voltage = (1 + depth / 200 * np.sin(2 * np.pi * 8.8 * time)) * cosine(nominal_hz * time)
    assert run(voltage, rate, nominal_hz, lamp=lamp).pinst.values.max() == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.parametrize(("nominal_hz", "lamp"), [(50, 230), (50, 120), (60, 230), (60, 120)])
@pytest.mark.parametrize("depth", [0.001, 0.03])
def test_random_flicker_agrees_with_scipy(nominal_hz, lamp, depth):
    time = np.arange(40 * 6400) / 6400
    levels = 1 + depth * np.random.default_rng(5).normal(size=40 * 23)[(23 * time).astype(int)]
    voltage = 0.93 * levels * cosine(1.004 * nominal_hz * time)
    result = run(voltage, 6400, nominal_hz, lamp=lamp, interval_s=20)
    theirs = scipy_pinst(voltage, 6400, nominal_hz, lamp)
    assert result.pst.values[1, 0] == pytest.approx(numpy_pst(theirs[20 * 6400 :]), rel=0.015)
    late = result.pinst.end_s > 20
    at = (6400 * result.pinst.end_s[late]).round().astype(int) - 1
    np.testing.assert_allclose(result.pinst.values[late, 0], theirs[at], rtol=0.05)


def test_the_beat_of_4800_changes_with_an_off_nominal_carrier_is_real():
    """It is the conformance run's largest error, and the float64 chain shows it too."""
    voltage = beating(12800, 40)
    theirs = numpy_pst(scipy_pinst(voltage, 12800, 60, 120)[20 * 12800 :])
    assert theirs > 1.03
    assert run(voltage, 12800, 60, interval_s=20).pst.values[1, 0] == pytest.approx(
        theirs, rel=0.015
    )


def test_a_steady_supply_has_no_flicker_from_its_first_interval_on():
    voltage = 1.07 * cosine(49.8 * np.arange(20 * 3200) / 3200 + 0.2)
    assert run(voltage, 3200, interval_s=10).pst.values.max() < 0.025


def test_plt_is_the_cubic_mean_and_carries_the_flag_of_a_sag():
    time = np.arange(240 * 800) / 800
    levels = 1 + 1e-4 * time * np.sin(2 * np.pi * 5 * time) - 0.5 * (abs(time - 135) < 0.1)
    result = run(levels * cosine(50 * time), 800, interval_s=10)
    cubes = result.pst.values.astype(float).reshape(2, 12) ** 3
    assert result.plt.values[:, 0] == pytest.approx(np.cbrt(cubes.mean(axis=1)), rel=1e-5)
    assert np.flatnonzero(result.pst.flags).tolist() == [13]
    assert result.plt.flags.tolist() == [0, MeterFlag.EVENT]


@pytest.mark.slow
@pytest.mark.parametrize(("nominal_hz", "lamp"), [(50, 230), (60, 120)])
def test_scipy_gives_the_conformance_values_that_no_source_confirms(nominal_hz, lamp):
    rate = 3200
    for name, voltage, true in unconfirmed_points(rate, nominal_hz, 130):
        pinst = scipy_pinst(voltage, rate, nominal_hz, lamp)
        assert numpy_pst(pinst[10 * rate :]) == pytest.approx(true, rel=0.02), name
