from pyembedpq import reference
from pyembedpq.frequency import FrequencyTracker
from pyembedpq.hil.adapter import Adapter, Output
from pyembedpq.hil.kernels.harmonics import settings_of, sizes_of

ADAPTER = Adapter(
    number=3,
    serves=lambda kernel: isinstance(kernel, FrequencyTracker),
    presets={"frequency": lambda config: FrequencyTracker(**settings_of(config))},
    outputs=(
        Output("frequency_hz", "<f4", "sample"),
        Output("rocof_hz_s", "<f4", "sample"),
        Output("flags", "u1", "sample"),
    ),
    twin=lambda kernel: reference.FrequencyTracker(**sizes_of(kernel)),
)
