from pyembedpq import joint
from pyembedpq.hil._phasors import TRACKER_OUTPUTS, presets, signal_of
from pyembedpq.hil.adapter import Adapter
from pyembedpq.reference.joint import JointTracker

ADAPTER = Adapter(
    number=19,
    serves=lambda kernel: isinstance(kernel, joint.JointTracker),
    presets=presets("joint"),
    outputs=TRACKER_OUTPUTS,
    twin=lambda kernel: JointTracker(**signal_of(kernel)),
)
