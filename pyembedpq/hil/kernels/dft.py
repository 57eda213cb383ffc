from pyembedpq import baselines
from pyembedpq.hil._phasors import ESTIMATOR_OUTPUTS, presets, signal_of
from pyembedpq.hil.adapter import Adapter
from pyembedpq.reference.baselines import SlidingDft

ADAPTER = Adapter(
    number=18,
    serves=lambda kernel: isinstance(kernel, baselines.SlidingDft),
    presets=presets("dft"),
    outputs=ESTIMATOR_OUTPUTS,
    twin=lambda kernel: SlidingDft(**signal_of(kernel), cycles=kernel._cycles),
)
