from pyembedpq import ensemble
from pyembedpq.hil._phasors import ESTIMATOR_OUTPUTS, presets, signal_of
from pyembedpq.hil.adapter import Adapter
from pyembedpq.reference.ensemble import EnsembleFilter

ADAPTER = Adapter(
    number=16,
    serves=lambda kernel: isinstance(kernel, ensemble.EnsembleFilter),
    presets=presets("enkf"),
    outputs=ESTIMATOR_OUTPUTS,
    twin=lambda kernel: EnsembleFilter(**signal_of(kernel), members=kernel._members),
)
