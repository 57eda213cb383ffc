"""The meter on a board, behind a signal source that runs there too."""

import dataclasses

from pyembedpq.hil.kernels import meter
from pyembedpq.meter.kernel import SourcedMeter

ADAPTER = dataclasses.replace(
    meter.ADAPTER, number=41, serves=lambda kernel: isinstance(kernel, SourcedMeter), presets={}
)
