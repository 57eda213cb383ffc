from pyembedpq import baselines
from pyembedpq.hil._phasors import ESTIMATOR_OUTPUTS, presets, signal_of
from pyembedpq.hil.adapter import Adapter
from pyembedpq.reference.baselines import LeastSquaresFilter

ADAPTER = Adapter(
    number=17,
    serves=lambda kernel: isinstance(kernel, baselines.LeastSquaresFilter),
    presets=presets("rls", "rlms"),
    outputs=ESTIMATOR_OUTPUTS,
    twin=lambda kernel: LeastSquaresFilter(**signal_of(kernel)),
)
