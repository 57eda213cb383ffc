"""The meter on a board."""

from pyembedpq.hil.adapter import Adapter, Output
from pyembedpq.meter.kernel import Meter, SourcedMeter
from pyembedpq.meter.records import HEADER
from pyembedpq.reference.state import Twin


def _twin(meter: Meter) -> Twin:
    from pyembedpq.reference.meter import Meter

    return Meter(meter.config, highest_order=meter.highest_order)


ADAPTER = Adapter(
    number=40,
    serves=lambda kernel: isinstance(kernel, Meter) and not isinstance(kernel, SourcedMeter),
    presets={"meter": Meter},
    outputs=(Output("records", HEADER, "record"), Output("values", "<f4", "record")),
    twin=_twin,
)
