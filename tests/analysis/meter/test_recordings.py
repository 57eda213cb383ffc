"""Real recordings, against pqopen-lib and a float64 least-squares fit of each window."""

import json

import numpy as np
import pytest

import pyembedpq as pq
from benchmarks.bench_meter import pqopen_channels, pqopen_values
from pyembedpq.cli import main
from tests.analysis.meter import public
from tests.analysis.meter.public import rms


@pytest.fixture(scope="module", params=public.STEADY, ids=lambda part: part.name)
def steady(request, shared):
    rate, samples = request.param.read(shared / "recordings")
    return rate, samples, public.meter_windows(samples, rate)


def test_steady_recordings_agree_with_a_fit_of_each_window(steady):
    rate, samples, windows = steady
    hertz, phasors = public.fit_windows(samples, rate, windows)
    assert windows.frequency_hz.mean() == pytest.approx(hertz.mean(), abs=5e-4)
    theirs = rms(abs(phasors)).T
    errors = (rms(windows.harmonic_subgroups[..., 1:]) - theirs) / theirs[:, :1]
    assert abs(errors[:, ::2]).max() < 2e-4  # the even orders are noise, in three bins against one
    if samples.shape[1] == 3:
        fitted = rms(public.unbalance_percent(phasors))
        assert rms(windows.unbalance_percent) == pytest.approx(fitted, abs=0.01)


def test_steady_recordings_agree_with_pqopen(steady):
    """The peer interpolates linearly, which lowers an order by about a squared sinc."""
    rate, samples, windows = steady
    peer = pqopen_channels(samples.astype(np.float32), rate, 50, 2)

    def theirs(name):
        return rms(pqopen_values(peer, name)[1:])

    assert windows.frequency_hz.mean() == pytest.approx(
        pqopen_values(peer, "Freq")[9:].mean(), abs=2e-3
    )
    assert rms(windows.rms)[0] == pytest.approx(theirs("U1_rms"), rel=1e-3)
    droop = np.sinc(50 / rate) ** 2
    assert droop * rms(windows.harmonic_subgroups)[0, 1] == pytest.approx(
        theirs("U1_H_rms")[1], rel=3e-3
    )
    if samples.shape[1] == 3:
        assert rms(windows.unbalance_percent) == pytest.approx(theirs("U_unbal_2"), abs=0.05)


@pytest.mark.slow
def test_every_recording_gives_figures_or_reasons(shared, capsys):
    suffixes = (".cfg", ".cff", ".csv", ".wav")
    paths = [
        path for path in (shared / "recordings").glob("*/*") if path.suffix.lower() in suffixes
    ]
    refused = []
    for path in paths:
        if main(["meter", str(path), "--json"]):
            refused.append(path.name)
            continue
        document = json.loads(capsys.readouterr().out)
        measured = any(channel["rms"] is not None for channel in document["channels"])
        excused = {"everything", "magnitude, harmonics and unbalance"} & set(document["left_out"])
        assert measured != bool(excused), path
    assert refused == ["sample_float32.cff"]  # two samples a cycle


def test_a_frequency_far_from_nominal_gives_no_made_up_spectrum(shared):
    found = pq.meter.measure(pq.read(shared / "recordings/wisp/4.CFG"))
    assert 78 < found.overall.frequency_hz[0] < 84
    assert np.isnan(found.overall.harmonic_subgroups).all()
    assert not found.events
    assert "harmonics, unbalance and events" in found.left_out


def test_a_record_of_under_ten_cycles_has_its_power(shared, capsys):
    (path,) = (shared / "recordings" / "mhkit").glob("*.csv")
    assert main(["meter", str(path), "--json"]) == 0
    power = json.loads(capsys.readouterr().out)["power"]
    assert power["total"]["active_w"] == pytest.approx(-421.9e3, rel=0.005)
    assert power["exported_wh"] == pytest.approx(421.9e3 * 0.16 / 3600, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("part", public.WITH_CURRENTS, ids=lambda part: part.name)
def test_power_agrees_with_float64(shared, part):
    rate, samples = part.read(shared / "recordings", currents=True)
    powers, energy = public.power_errors(samples, rate)
    assert abs(powers).max() < 1e-3
    assert abs(energy) < 2e-4
