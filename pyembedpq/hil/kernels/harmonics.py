import dataclasses
from typing import Any

from pyembedpq import reference
from pyembedpq.config import Config, Model
from pyembedpq.frequency import FrequencyTracker
from pyembedpq.harmonics import HarmonicFilter
from pyembedpq.hil.adapter import Adapter, Output


def model_of(model: Model) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(Model)}


def sizes_of(kernel: HarmonicFilter | FrequencyTracker) -> dict[str, Any]:
    """Arguments for a twin of the same size, which does not spend seconds converging its gain."""
    return {**model_of(kernel._model), "channels": kernel.channels, "settle": False}


def settings_of(config: Config) -> dict[str, Any]:
    """The monitor's settings, as arguments for one of its estimators alone."""
    nominal_rms = config._by_channel("nominal_rms")[0]
    return {**model_of(config), "channels": config.channels, "nominal_rms": nominal_rms}


ADAPTER = Adapter(
    number=2,
    serves=lambda kernel: isinstance(kernel, HarmonicFilter),
    presets={
        "harmonics": lambda config: HarmonicFilter(**settings_of(config)),
        "harmonics-full": lambda config: HarmonicFilter(
            **settings_of(dataclasses.replace(config, settle=False))
        ),
    },
    outputs=(
        Output("fitted", "<f4", "channel"),
        Output("fundamental_rms", "<f4", "channel"),
        Output("flags", "u1", "channel"),
        Output("phasors", "<c8", "order"),
        Output("dc", "<f4", "channel"),
    ),
    twin=lambda kernel: reference.HarmonicFilter(**sizes_of(kernel)),
)
