"""Recordings of any length, written a second at a time, with a fault of phase A in each minute."""

import wave
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

PEAK_COUNTS, NOISE_COUNTS = 4000, 4
FAULT_SECOND, FAULT_S = 4, 0.1  # which second of each minute has the fault, and for how long


class Recorder(NamedTuple):
    """The three voltages of each bus, and then the three currents of each feeder."""

    rate: int
    buses: int = 1
    feeders: int = 0

    @property
    def channels(self) -> int:
        return 3 * (self.buses + self.feeders)

    def counts(self, faulty: bool) -> np.ndarray:
        """One second. The fault is on the last feeder, and halves every bus's voltage."""
        time_s = np.arange(self.rate)[:, None] / self.rate
        waves = PEAK_COUNTS * np.cos(2 * np.pi * (50 * time_s - np.arange(self.channels) / 3))
        if faulty:
            during = waves[: round(FAULT_S * self.rate)]
            during[:, : 3 * self.buses : 3] /= 2
            during[:, -3] *= 6 if self.feeders else 1
        noise = np.random.default_rng(0).normal(0, NOISE_COUNTS, waves.shape)
        return np.rint(waves + noise).astype("<i2")


def faulty_seconds(seconds: int) -> Iterator[bool]:
    return (second % 60 == FAULT_SECOND for second in range(seconds))


def write_comtrade(folder: Path, recorder: Recorder, seconds: int) -> Path:
    path, rate, channels = folder / "record.cfg", recorder.rate, recorder.channels
    sets = [(f"Bus {n} U", "V") for n in range(recorder.buses)]
    sets += [(f"Feeder {n} I", "A") for n in range(recorder.feeders)]
    names = [f"{stem}{phase},{phase},,{unit}" for stem, unit in sets for phase in "ABC"]
    lines = ["station,recorder,1999", f"{channels},{channels}A,0D"]
    lines += [f"{n},{name},0.02,0,0,-32767,32767,1,1,S" for n, name in enumerate(names, 1)]
    lines += ["50", "1", f"{rate},{rate * seconds}", *["01/01/2026,00:00:00.000000"] * 2]
    path.write_text("\n".join([*lines, "BINARY", "1", ""]))
    counts = [recorder.counts(faulty) for faulty in (False, True)]
    records = np.zeros(rate, [("n", "<u4"), ("t", "<u4"), ("v", "<i2", (channels,))])
    with path.with_suffix(".dat").open("wb") as file:
        for second, faulty in enumerate(faulty_seconds(seconds)):
            rows = second * rate + np.arange(rate)
            records["n"], records["t"] = rows + 1, np.rint(rows * 1e6 / rate)
            records["v"] = counts[faulty]
            records.tofile(file)
    return path


def write_wav(folder: Path, recorder: Recorder, seconds: int) -> Path:
    path, counts = folder / "record.wav", [recorder.counts(faulty) for faulty in (False, True)]
    with wave.open(str(path), "wb") as file:
        file.setparams((recorder.channels, 2, recorder.rate, 0, "NONE", ""))
        for faulty in faulty_seconds(seconds):
            file.writeframes(counts[faulty].tobytes())
    return path


def write_csv(folder: Path, recorder: Recorder, seconds: int) -> Path:
    """For one bus, with a time column."""

    def text(faulty: bool) -> str:
        """With "#" in place of the whole seconds, as formatting every row would take minutes."""
        fractions = (f"{row / recorder.rate:.8f}"[1:] for row in range(recorder.rate))
        rows = zip(fractions, recorder.counts(faulty), strict=True)
        return "".join(f"#{fraction},{a},{b},{c}\n" for fraction, (a, b, c) in rows)

    path, texts = folder / "record.csv", [text(faulty) for faulty in (False, True)]
    with path.open("w") as file:
        file.write("time,Va,Vb,Vc\n")
        for second, faulty in enumerate(faulty_seconds(seconds)):
            file.write(texts[faulty].replace("#", str(second)))
    return path


def write_lines(folder: Path, recorder: Recorder, seconds: int) -> Path:
    """Phase A as a board would print it, with a garbled line after each fault."""
    steady, sag = (
        "".join(f"{one}\n" for one in recorder.counts(faulty)[:, 0]) for faulty in (0, 1)
    )
    path = folder / "lines.txt"
    with path.open("w") as file:
        for faulty in faulty_seconds(seconds):
            file.write(sag.rsplit("\n", 2)[0] + "\n3?0x\n" if faulty else steady)
    return path
