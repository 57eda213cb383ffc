from pyembedpq import unscented
from pyembedpq.hil._phasors import ESTIMATOR_OUTPUTS, presets, signal_of
from pyembedpq.hil.adapter import Adapter
from pyembedpq.reference.unscented_harmonics import UnscentedHarmonicFilter

ADAPTER = Adapter(
    number=32,
    serves=lambda kernel: isinstance(kernel, unscented.UnscentedHarmonicFilter),
    presets=presets("ukf"),
    outputs=ESTIMATOR_OUTPUTS,
    twin=lambda kernel: UnscentedHarmonicFilter(**signal_of(kernel)),
)
