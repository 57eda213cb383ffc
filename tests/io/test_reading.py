"""Options for a recording that is already open, and keywords that are passed on to `read`."""

import pytest

import pyembedpq as pq
from pyembedpq.signals import waveform

SAMPLES = waveform(3200, 0.3, channels=3, snr_db=50) * (1, 2, 3)
RECORDING = pq.read(SAMPLES, rate=3200)


@pytest.mark.parametrize("channels", ["ch2,ch0", [2], 3])
def test_channels_are_chosen_as_from_the_source(channels):
    ours = pq.analyze(RECORDING, channels=channels)
    assert len(ours.channels) < 3
    assert ours.to_dict() == pq.analyze(SAMPLES, 3200, channels=channels).to_dict()


def test_tune_takes_the_channel_and_the_nominal_frequency():
    config = pq.tune(RECORDING, channels="ch1", nominal_hz=51, orders=[1]).config
    assert (config.channels, config.nominal_hz) == (1, 51)
    assert config.nominal_rms == pytest.approx(2 * SAMPLES[:, 0].std(), rel=0.01)


def test_an_option_that_changes_nothing_is_accepted():
    assert pq.read(RECORDING, rate=3200, channels=[1, 2, 3]) is RECORDING


@pytest.mark.parametrize("call", [pq.read, pq.analyze, pq.tune])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rate", 6400),
        ("encoding", "gbk"),
        ("time_column", 1),
        ("time_unit", "ms"),
        ("decimal", ","),
        ("date_order", "dmy"),
    ],
)
def test_an_option_that_cannot_apply_is_named_in_a_warning(call, name, value):
    warnings = call(RECORDING, **{name: value}).warnings
    assert sum(text.startswith(f"{name} was ignored") for text in warnings) == 1


def test_a_channel_that_the_open_recording_lacks_is_refused():
    with pytest.raises(pq.Error, match="open Recording has no channel"):
        pq.analyze(RECORDING, channels="Ia")


@pytest.mark.parametrize(
    ("call", "arguments", "meant"),
    [
        (pq.analyze, [RECORDING], "channels"),
        (pq.analyze, [RECORDING], "nominal_rms"),
        (pq.tune, [RECORDING], "seconds"),
        (pq.meter.measure, [RECORDING], "rapid_pu"),
        (pq.batch.analyze_folder, ["absent", "events.csv"], "time_unit"),
    ],
)
def test_a_misspelt_keyword_names_the_function_that_was_called(call, arguments, meant):
    with pytest.raises(TypeError, match=rf"^{call.__name__}\(\) .* did you mean '{meant}'"):
        call(*arguments, **{meant[:-1]: 1})
