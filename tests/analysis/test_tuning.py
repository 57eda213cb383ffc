import numpy as np
import pytest

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.papers import xi
from benchmarks.papers.scoring import noisy
from pyembedpq.analysis.likelihood import Likelihood, Parameters
from pyembedpq.kernels.methods import harmonic_estimator
from pyembedpq.signals import Step, waveform

SAG = noisy(xi.signal(1)[0], 0.03, 0)


def test_likelihood_is_statsmodels_even_with_missing_samples():
    samples = SAG.copy()
    samples[[0, 300, 301]] = np.nan
    process, initial, deviation = np.array(
        [[0.01, 0.002, 0.003, 1e-4], [0.9, 0.1, 0, 0], [1, 0.1, 2, 0.5]]
    )
    ours = Likelihood(samples[:, None], pq.Config(xi.RATE, orders=[1, 3], dc=False, start_hz=50.4))
    theirs = xi.statsmodels_model(samples, [1, 3], 50.4)
    theirs.ssm.tolerance = 0  # or it freezes the gain once that nearly converges
    expected = -2 * theirs.loglike(np.r_[np.log(np.r_[0.03, process, deviation]), initial])
    assert ours(Parameters(0.03, process, initial, deviation))[0] == pytest.approx(
        expected, rel=1e-9
    )


def test_derivatives_are_the_finite_differences():
    samples = np.column_stack([SAG, np.roll(SAG, 40) + 0.1])[400:700]
    samples[50, 1] = np.nan
    likelihood = Likelihood(samples, pq.Config(xi.RATE, orders=[1, 3]))

    def at(values):
        return Parameters(values[6] ** 0.5, values[:6] ** 0.5, values[7:], np.ones(6))

    values = np.r_[np.linspace(1e-5, 1e-4, 6), 1e-3, np.linspace(0.1, 0.6, 6)]
    differences = [
        (likelihood(at(values + step))[0] - likelihood(at(values - step))[0]) / (2 * step.sum())
        for step in np.diag(1e-3 * values)
    ]
    _, gradient, score, _ = likelihood(at(values))
    np.testing.assert_allclose(np.r_[gradient, -2 * score.sum(axis=0)], differences, rtol=1e-3)


def test_fit_recovers_the_levels_that_made_the_signal():
    random = np.random.default_rng(0)
    drift = np.cumsum(random.normal(0, 4e-4, (20_000, 2)) @ [1, 1j])
    wave = ((1 + drift) * np.exp(2j * np.pi * np.arange(20_000) / 32)).real
    samples = 1000 * (wave + random.normal(0, 0.005, 20_000))
    tuning = pq.tune(samples, rate=1600, orders=[1], dc=False, seconds=12.5)
    peak = 2**0.5 * tuning.fitted.nominal_rms
    assert tuning.noise_rms == pytest.approx(5, rel=0.02)
    assert peak * np.sqrt(np.mean(np.square(tuning.fitted.process_pu))) == pytest.approx(
        0.4, rel=0.1
    )
    assert peak * np.array(tuning.fitted.initial_pu) == pytest.approx([1000, 0], abs=6)


def test_the_file_reruns_the_filter_whose_likelihood_it_reports(tmp_path):
    steps = []
    tuning = pq.tune(
        230 * SAG, rate=xi.RATE, orders=[1], dc=False, progress=lambda *step: steps.append(step)
    )
    assert [number for number, _ in steps] == list(range(1, len(steps) + 1))
    assert steps[-1][1] < steps[0][1]
    tuning.save(tmp_path / "f.toml")
    assert pq.load_config(tmp_path / "f.toml") == tuning.config
    fitted = pq.load_config(tmp_path / "f.toml", fitted=True)

    peak = 2**0.5 * fitted.nominal_rms
    deviations = peak * np.r_[fitted.noise_pu, fitted.process_pu, fitted.initial_deviation_pu]
    oracle = xi.statsmodels_model(230 * SAG, [1], fitted.start_hz).filter(
        np.r_[np.log(deviations), peak * np.array(fitted.initial_pu)]
    )
    assert tuning.neg2_log_likelihood == pytest.approx(-2 * oracle.llf, rel=1e-6)
    rerun = harmonic_estimator("sqrt-kf", fitted).process(230 * SAG).fitted
    np.testing.assert_allclose(rerun, oracle.filtered_state[0], atol=0.01)


def test_three_phases_off_nominal_in_raw_counts():
    samples = 30_000 + waveform(3200, 0.5, hz=50.6, rms=500, channels=3, snr_db=40)
    tuning = pq.tune(samples, rate=3200, orders=[1, 3])
    assert tuning.noise_rms == pytest.approx(5, rel=0.05)
    assert tuning.fitted.start_hz == pytest.approx(50.6, abs=0.01)


def test_a_fit_on_a_bound_says_so():
    (warning,) = pq.tune(waveform(1600, 1), rate=1600, orders=[1], dc=False).warnings[:1]
    assert "noise rests on its lower bound" in warning
    steady = pq.tune(waveform(1600, 1, snr_db=40), rate=1600, orders=[1, 3], dc=False)
    assert any("order 3 rests on its lower bound" in each for each in steady.warnings)


def test_orders_that_the_model_lacks_do_not_spoil_the_settings():
    samples = waveform(25_600, 0.4, harmonics={5: 0.02, 17: 0.02, 23: 0.01}, snr_db=80)
    tuning = pq.tune(samples, rate=25_600, orders=[1, 5, 7], seconds=0.1)
    assert any("not white" in each for each in tuning.warnings)
    (channel,) = pq.analyze(samples, rate=25_600, config=tuning.config, orders=[1, 5, 7]).channels
    assert channel.thd_percent == pytest.approx(2, abs=0.1)


def test_settings_fitted_to_a_steady_record_follow_a_change_in_another():
    config = pq.tune(waveform(3200, 1, snr_db=50), rate=3200, orders=[1, 5]).config
    other = waveform(3200, 1.5, hz=49.7, rms=9, harmonics={5: 0.06}, steps=[Step(0.5, 0.1, 0.4)])
    found = pq.analyze(other, rate=3200, config=config, orders=[1, 5]).to_dict()
    assert found["channels"][0]["thd_percent"] == pytest.approx(6, abs=0.1)
    assert found["events"][0]["extreme_pu"] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("supply", "pu"), [("typical", 0.5), ("even", 0.5), ("typical", 1), ("interharmonics", 1)]
)
def test_the_settings_are_no_noisier_than_the_defaults_on_the_healthy_part(supply, pu):
    case = scenarios.sag("A", pu, -20 * (pu < 1), supply=supply, rate=1600, seconds=0.8)
    samples = case.samples[:, 0] + np.random.default_rng(0).normal(0, 0.004, 1280)
    tuning = pq.tune(samples, rate=1600, orders=[1, 3, 5, 7], nominal_rms=1)
    tuned, default = (
        pq.Monitor(config).process(samples).fundamental_rms[400:800].std()
        for config in (tuning.config, pq.Config(1600, orders=[1, 3, 5, 7]))
    )
    assert tuned <= 1.001 * default
    assert any("changes abruptly at 0.50" in each for each in tuning.warnings) == (pu < 1)
    if pu < 1:
        assert max(tuning.fitted.process_pu[:2]) > 10 * max(tuning.config.process_pu[:2])


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros(2000), {}, "nothing to fit: .* is dead"),
        (SAG[:150], {}, "nothing to fit: .*no whole cycle"),
        (SAG, {"start_s": 5}, "0 good samples from 5 s on"),
        (SAG, {"seconds": -1}, "seconds is -1"),
    ],
)
def test_what_cannot_be_fitted_is_refused(samples, options, message):
    with pytest.raises(pq.Error, match=message):
        pq.tune(samples, rate=xi.RATE, **options)
