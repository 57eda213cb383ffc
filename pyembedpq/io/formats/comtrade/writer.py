"""Writes samples as a COMTRADE pair: revision 1999 and 16-bit binary, which every viewer reads."""

import itertools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from pyembedpq.io.files import replacing
from pyembedpq.io.recording import Channel, Recording

_MISSING, _HIGHEST = -32768, 32767
_PEAK_COUNTS = 25_000  # beside the end of the range, a missing sample would read as an overload
_LONGEST_FIELD = 64


def _field(text: str) -> str:
    return re.sub(r"[,\s\0-\x1f\x7f-\x9f]+", " ", text).strip()[:_LONGEST_FIELD]


def _scale(values: np.ndarray) -> tuple[float, float]:
    """The gain and the offset. A converter's counts stay exact if they fit."""
    known = values[np.isfinite(values)]
    if not len(known):
        return 1.0, 0.0
    middle, peak = known.min() / 2 + known.max() / 2, known.max() / 2 - known.min() / 2
    if peak < _HIGHEST - 1 and (known == np.rint(known)).all():
        return 1.0, float(np.rint(middle))
    return float(peak / _PEAK_COUNTS) or 1.0, float(middle)


def comtrade_pair(
    samples: np.ndarray,
    channels: Sequence[Channel],
    rate: float,
    nominal_hz: float,
    start: datetime,
    trigger_s: float,
    device: str = "watch",
) -> tuple[bytes, bytes]:
    """The configuration and the data. NaN is a missing sample."""
    scales = [_scale(values) for values in samples.T]
    times = start, start + timedelta(seconds=trigger_s)
    lines = [f"pyembedpq,{device},1999", f"{len(channels)},{len(channels)}A,0D"]
    lines += [
        f"{number},{_field(channel.name)},{channel.phase or ''},,{_field(channel.unit)},{gain!r},"
        f"{offset!r},0,{-_HIGHEST},{_HIGHEST},1,1,{'S' if channel.side == 'secondary' else 'P'}"
        for number, (channel, (gain, offset)) in enumerate(zip(channels, scales, strict=True), 1)
    ]
    lines += [f"{nominal_hz:g}", "1", f"{rate:.12g},{len(samples)}"]
    lines += [*(f"{time:%d/%m/%Y,%H:%M:%S.%f}" for time in times), "BINARY", "1", ""]
    fields = [("number", "<u4"), ("stamp", "<u4"), ("analog", "<i2", (len(channels),))]
    records, rows = np.empty(len(samples), fields), np.arange(len(samples))
    records["number"], records["stamp"] = rows + 1, np.rint(rows * 1e6 / rate)
    gains, offsets = np.array(scales).T
    counts = np.rint((samples - offsets) / gains)
    records["analog"] = np.where(np.isfinite(counts), counts, _MISSING)
    return "\r\n".join(lines).encode(), records.tobytes()


def write_recording(path: Path, recording: Recording) -> None:
    """For a simulation, which has a start, a nominal frequency and no gap. `path` is the .cfg."""
    assert recording.start
    assert recording.nominal_hz
    samples = np.vstack([block.samples for block in recording.blocks()])
    pair = comtrade_pair(
        samples,
        recording.channels,
        recording.rate,
        recording.nominal_hz,
        recording.start,
        0,
        "simulation",
    )
    with replacing(path) as configuration, replacing(path.with_suffix(".dat")) as data:
        configuration.write_bytes(pair[0])
        data.write_bytes(pair[1])


def save_new_pair(folder: Path, stem: str, configuration: bytes, data: bytes) -> Path:
    """Under `stem`, or with a number after it if that is taken. No file is ever replaced."""
    for number in itertools.count(1):
        name = stem if number == 1 else f"{stem}-{number}"
        if any((folder / (name + suffix)).exists() for suffix in (".CFG", ".DAT")):
            continue
        made: list[Path] = []
        try:
            for suffix, content in ((".dat", data), (".cfg", configuration)):
                with (folder / (name + suffix)).open("xb") as file:
                    made.append(folder / (name + suffix))
                    file.write(content)
            break
        except BaseException as cause:
            for path in made:
                path.unlink()
            if not isinstance(cause, FileExistsError):
                raise
    return made[-1]
