import dataclasses
from typing import Any

from pyembedpq.config import Config, Model
from pyembedpq.harmonics import HarmonicFilter
from pyembedpq.hil.adapter import Adapter, Output
from pyembedpq.reference.harmonics import Harmonics


def model_of(model: Model) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(Model)}


def settings_of(config: Config) -> dict[str, Any]:
    """The monitor's settings, as arguments for one of its estimators alone."""
    nominal_rms = config._by_channel("nominal_rms")[0]
    return {**model_of(config), "channels": config.channels, "nominal_rms": nominal_rms}


def _twin(kernel: HarmonicFilter) -> Harmonics:
    """Of the same size, but it does not spend seconds converging its gain."""
    model = dataclasses.replace(kernel._model, settle=False)
    return Harmonics(model, kernel.channels, kernel._nominal_rms, kernel._reopen_all)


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
    twin=_twin,
)
