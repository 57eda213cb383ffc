from pyembedpq import baselines
from pyembedpq.hil._phasors import TRACKER_OUTPUTS
from pyembedpq.hil.adapter import Adapter
from pyembedpq.reference.sine import SineTracker

ADAPTER = Adapter(
    number=20,
    serves=lambda kernel: isinstance(kernel, baselines.SineTracker),
    presets={
        "sine": lambda config: baselines.SineTracker(
            config.rate, config.nominal_hz, config._by_channel("nominal_rms")[0]
        )
    },
    outputs=TRACKER_OUTPUTS,
    twin=lambda kernel: SineTracker(*kernel._model[:3]),
)
