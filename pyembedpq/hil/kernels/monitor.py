from dataclasses import replace

from pyembedpq import reference
from pyembedpq._front.monitor import EVENT_RECORD
from pyembedpq.hil.adapter import Adapter, Output
from pyembedpq.monitor import Monitor

ADAPTER = Adapter(
    number=1,
    serves=lambda kernel: isinstance(kernel, Monitor),
    presets={"monitor": Monitor},
    outputs=(
        Output("fitted", "<f4", "channel"),
        Output("fundamental_rms", "<f4", "channel"),
        Output("rms", "<f4", "channel"),
        Output("flags", "u1", "channel"),
        Output("frequency_hz", "<f4", "sample"),
        Output("rocof_hz_s", "<f4", "sample"),
        Output("phase_rad", "<f4", "channel"),
        Output("phasors", "<c8", "order"),
        Output("events", EVENT_RECORD, "record"),
    ),
    twin=lambda kernel: reference.Monitor(replace(kernel.config, settle=False)),  # quick to start
)
