from pyembedpq import reference
from pyembedpq.frequency import FrequencyTracker
from pyembedpq.hil.adapter import Adapter, Output
from pyembedpq.hil.kernels.harmonics import model_of, settings_of

ADAPTER = Adapter(
    number=3,
    serves=lambda kernel: isinstance(kernel, FrequencyTracker),
    presets={"frequency": lambda config: FrequencyTracker(**settings_of(config))},
    outputs=(
        Output("frequency_hz", "<f4", "sample"),
        Output("rocof_hz_s", "<f4", "sample"),
        Output("flags", "u1", "sample"),
    ),
    twin=lambda kernel: reference.FrequencyTracker(
        channels=kernel.channels,
        **{**model_of(kernel._model), "settle": False},  # quick to start
    ),
)
