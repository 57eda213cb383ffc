"""What the monitor's and the meter's results say in the same words."""

from pyembedpq.io.recording import Recording, describe
from pyembedpq.io.table import Cell
from pyembedpq.io.wording import listed


def source_line(recording: Recording, nominal_hz: float) -> str:
    source = describe(recording, nominal_hz)
    side = f", {source['side']} values" if source["side"] else ""
    if source["side"] == "mixed":
        sides = ("primary", "secondary")
        names = {one: [c.name for c in recording.channels if c.side == one] for one in sides}
        side = "".join(f"; {one} values in {listed(names[one])}" for one in sides if names[one])
    return (
        f"{recording.path or 'Samples'}: {source['samples']:,} samples at"
        f" {source['rate_hz']:.7g} Hz, nominal {nominal_hz:g} Hz{side}"
    )


def duration_ms(duration_s: float | None) -> Cell:
    return "open" if duration_s is None else 1000 * duration_s
