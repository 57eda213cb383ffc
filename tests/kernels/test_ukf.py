"""The general filter, against filterpy, the Kalman filter and its twin."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from hypothesis import example, given
from hypothesis import strategies as st

import pyembedpq as pq
from tests.support import assert_same_bits, assert_same_state

SCALINGS = [(1, 2, 0), (0.1, 2, 0), (0.5, 2, -1), (1, 0, 0), (1, 0, 3), (0.3, 5, 1)]
BOTH = pytest.mark.parametrize("kind", [pq.UnscentedFilter, pq.reference.UnscentedFilter])
START = np.array([0.6, 0.0, 1.3])
SPREAD = np.array([[0.3, 0.1, 0], [0.1, 0.2, 0.02], [0, 0.02, 0.1]])
PROCESS = np.outer([0.005, 0.02, 0], [0.005, 0.02, 0]) + np.diag([0, 0, 1e-5])  # singular
NOISE = np.array([[0.01, 0.004], [0.004, 0.02]])


def swing(x):
    """A pendulum whose stiffness is the third state."""
    angle, speed, stiffness = np.moveaxis(x, -1, 0)
    speed = speed - 0.1 * stiffness * np.sin(angle)
    return np.stack([angle + 0.1 * speed, speed, stiffness], axis=-1)


def bob(x):
    return np.stack([np.sin(x[..., 0]), x[..., 1] ** 2 - np.cos(x[..., 0])], axis=-1)


def pendulum(kind=pq.UnscentedFilter, transition=swing, observe=bob, **changes):
    settings = {"covariance": SPREAD, "process_covariance": PROCESS, "noise_covariance": NOISE}
    return kind(transition, observe, **{"state": START, **settings, **changes})


def sightings(steps):
    states = [np.array([1.0, 0.0, 1.0])]
    for _ in range(steps):
        states.append(swing(states[-1]))
    return bob(np.array(states[1:])) + np.random.default_rng(0).normal(0, 0.1, (steps, 2))


@pytest.mark.parametrize(("alpha", "beta", "kappa"), SCALINGS)
def test_weights_estimates_and_covariance_match_filterpy(alpha, beta, kappa):
    points = MerweScaledSigmaPoints(3, alpha, beta, kappa)
    peer = UnscentedKalmanFilter(3, 2, 1.0, bob, lambda x, dt: swing(x), points)
    peer.x, peer.P, peer.Q, peer.R = START, SPREAD, PROCESS, NOISE
    measured = sightings(100)
    means, covariances = peer.batch_filter(measured)

    ours = pendulum(alpha=alpha, beta=beta, kappa=kappa)
    result = ours.process(measured)
    np.testing.assert_allclose(ours.weights, [points.Wm, points.Wc], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(result.state, means, atol=2e-6 / alpha**2)
    np.testing.assert_allclose(result.deviation**2, np.einsum("kii->ki", covariances), rtol=1e-3)
    np.testing.assert_allclose(ours.covariance, peer.P, atol=1e-6)
    assert ours.state[2] == pytest.approx(1.0, abs=0.05)


@pytest.mark.slow
@example(37, 33, SCALINGS[0], 1)  # wide enough for the AVX2 path
@given(st.integers(1, 12), st.integers(1, 6), st.sampled_from(SCALINGS[:2]), st.integers(0, 99))
def test_the_twin_has_the_same_bits_however_the_stream_is_cut(n, m, scaling, seed):
    rng = np.random.default_rng(seed)
    mix, view = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    measured = rng.normal(size=(12, m))
    measured[rng.random(measured.shape) < 0.2] = rng.choice([np.nan, np.inf, 1e30, 1e-40])
    ours, twin = (
        kind(
            lambda x: np.tanh(x @ mix),
            lambda x: (x @ view) ** 3,
            state=np.linspace(-1, 1, n),
            covariance=np.arange(n) / n,
            process_covariance=[0, 1e-3][seed % 2],
            noise_covariance=(np.eye(m) + 0.5) * (seed % 5),
            alpha=scaling[0],
            vectorized=True,
        )
        for kind in (pq.UnscentedFilter, pq.reference.UnscentedFilter)
    )
    whole = twin.process(measured)
    parts = [ours.process(part) for part in np.split(measured, [seed % 12])]
    for name, expected in vars(whole).items():
        assert_same_bits(np.concatenate([getattr(part, name) for part in parts]), expected, name)
        assert np.isfinite(expected).all()
    assert_same_state(ours, twin)


def test_a_missing_measurement_leaves_the_others_in_use():
    measured = sightings(20)
    alone = pendulum(observe=lambda x: bob(x)[1], noise_covariance=NOISE[1, 1])
    expected = alone.process(measured[:, 1])
    measured[:, 0] = np.nan
    result = pendulum().process(measured)
    np.testing.assert_allclose(result.state, expected.state, atol=1e-5)
    assert (result.flags == pq.Flag.BAD_SAMPLE).all()


def test_inputs_reach_the_transition_and_a_linear_model_gives_the_kalman_filter():
    move, push = np.array([[1, 0.1], [0, 0.9]]), np.array([[0.0], [1.0]])
    inputs, measured = np.random.default_rng(1).normal(size=(2, 50, 1))
    peer = KalmanFilter(2, 1, 1)
    peer.F, peer.B, peer.H = move, push, np.array([[1.0, 0]])
    ours = pq.UnscentedFilter(
        lambda x, u: move @ x + push @ u,
        lambda x: x[0],
        state=[0, 0],
        covariance=1,
        process_covariance=1,
        noise_covariance=1,
    )
    for u, z, estimate in zip(inputs, measured, ours.process(measured, inputs).state, strict=True):
        peer.predict(u[:, None])
        peer.update(z)
        np.testing.assert_allclose(estimate, peer.x[:, 0], atol=1e-5)


@BOTH
def test_a_model_that_gives_nan_is_flagged_and_the_estimate_is_held(kind):
    ukf = pendulum(kind, lambda x: x * np.nan, lambda x: x[:2] * 1e38)
    result = ukf.process(sightings(3))
    assert (result.flags == pq.Flag.HELD).all()
    np.testing.assert_allclose(result.state[-1], START)


@BOTH
def test_an_exception_in_the_model_comes_through_and_undoes_the_block(kind):
    ukf = pendulum(kind, lambda x, divisor: swing(x) * (1 / divisor))
    before = ukf.snapshot()
    with pytest.raises(ZeroDivisionError):
        ukf.process(sightings(4), [1, 1, 0, 1])
    assert ukf.snapshot() == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 1e-3}, "alpha is 0.001"),
        ({"beta": 0, "kappa": -1}, "kappa is -1"),
        ({"state": [0, np.nan, 1]}, "state has a value that is NaN"),
        ({"state": "abc"}, "state must be an array"),
        ({"covariance": [1, 1]}, r"covariance has shape \(2,\)"),
        ({"process_covariance": [1, 1, -1e-12]}, "process_covariance is no covariance"),
        ({"noise_covariance": [[1, 2], [2, 1]]}, "noise_covariance is no covariance"),
        ({"transition": lambda x: x[:2]}, "transition gave shape"),
        ({"observe": lambda x: None}, "observe must return real numbers"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(pq.ConfigError, match=message):
        pendulum(**changes).process(sightings(1))
