"""What the monitor's and the meter's results say in the same words."""

from pyembedpq.io.recording import Recording
from pyembedpq.io.table import Cell


def source_line(recording: Recording, nominal_hz: float) -> str:
    return (
        f"{recording.path or 'Samples'}: {recording.length:,} samples at {recording.rate:.7g} Hz,"
        f" nominal {nominal_hz:g} Hz"
    )


def duration_ms(duration_s: float | None) -> Cell:
    return "open" if duration_s is None else 1000 * duration_s
