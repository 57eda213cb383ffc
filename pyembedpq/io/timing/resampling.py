"""Even samples at other even times: without a channel's skew, or at a rate the kernels take."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from pyembedpq.errors import ConfigError
from pyembedpq.io.recording import Block, Recording
from pyembedpq.io.source import FEWEST_SAMPLES_A_CYCLE
from pyembedpq.io.timing.interpolation import REACH, delayed, interpolate_mains

_KERNEL_SAMPLES_A_CYCLE = 6, 32768
_PROBED_ROWS = 4096
_UPSAMPLING = 4  # a relay's 4 samples a cycle become 16
_AVERAGED_SAMPLES_A_CYCLE = 8192  # far more than order 50 needs
_COARSE_SAMPLES_A_CYCLE = 12  # under this a polynomial bends the fundamental near the ends


def overlapping(blocks: Iterable[Block], reach: int) -> Iterator[tuple[Block, slice]]:
    """Every row once, in the slice of a block that has the `reach` rows on either side too.

    Only a gap or an end leaves fewer.
    """
    held, done = None, 0
    for block in chain(blocks, [None]):
        if held and (block is None or block.first != held.first + len(held.samples)):
            yield held, slice(done, len(held.samples))
            held, done = None, 0
        if block is None:
            return
        parts = [held.samples, block.samples] if held else [block.samples]
        held = Block(held.first if held else block.first, np.concatenate(parts))
        if (stop := len(held.samples) - reach) > reach:
            yield held, slice(done, stop)
            held, done = Block(held.first + stop - reach, held.samples[stop - reach :]), reach


def _exact_turns(rate: float, nominal_hz: float | None) -> tuple[float, float]:
    """Two frequencies, in turns a sample, between which the fundamental is likely to lie."""
    low, high = (0.98 * nominal_hz, 1.02 * nominal_hz) if nominal_hz else (50, 60)
    return low / rate, high / rate


def without_skew(
    blocks: Iterable[Block], skews: Sequence[float], rate: float, nominal_hz: float | None
) -> Iterator[Block]:
    """Each channel at its rows' own times. It was sampled `skews` rows after them."""
    cycle, turns = rate / (nominal_hz or 50), _exact_turns(rate, nominal_hz)
    coarse = FEWEST_SAMPLES_A_CYCLE <= cycle < _COARSE_SAMPLES_A_CYCLE
    for (first, samples), own in overlapping(blocks, REACH + math.ceil(max(map(abs, skews)))):
        result = samples[own].copy()
        for c, skew in enumerate(skews):
            if skew and coarse:
                wanted = np.arange(own.start, own.stop) - skew
                result[:, c] = interpolate_mains(samples[:, c : c + 1], wanted, turns)[:, 0]
            elif skew:
                result[:, c] = delayed(samples[:, c], skew)[own]
        yield Block(first + own.start, result)


def _upsampled(recording: Recording, nominal_hz: float | None) -> Recording:
    def blocks() -> Iterator[Block]:
        turns = _exact_turns(recording.rate, nominal_hz)
        for (first, samples), own in overlapping(recording.blocks(), REACH):
            stop = min(_UPSAMPLING * own.stop, _UPSAMPLING * (len(samples) - 1) + 1)
            wanted = np.arange(_UPSAMPLING * own.start, stop) / _UPSAMPLING
            yield Block(
                _UPSAMPLING * (first + own.start), interpolate_mains(samples, wanted, turns)
            )

    rate = _UPSAMPLING * recording.rate
    warning = (
        f"{recording.rate:.6g} Hz carries the fundamental alone, which was interpolated to"
        f" {rate:.6g} Hz; for harmonics and transients, export the record at its full rate"
    )
    length = sum(len(block.samples) for block in blocks()) if recording.can_reread else None
    warnings = (*recording.warnings, warning)
    return replace(recording, rate=rate, length=length, blocks=blocks, warnings=warnings)


def _averaged(recording: Recording, factor: int) -> Recording:
    def blocks() -> Iterator[Block]:
        for (first, samples), own in overlapping(recording.blocks(), factor):
            starts = np.arange(own.start + -(first + own.start) % factor, own.stop, factor)
            if len(starts):
                stop = min(starts[-1] + factor, len(samples))
                sums = np.add.reduceat(samples[:stop], starts)
                counts = np.diff(starts, append=stop)[:, None]
                yield Block(int(first + starts[0]) // factor, sums / counts)

    rate = recording.rate / factor
    warning = (
        f"{recording.rate:.6g} Hz is more than the analysis takes, so every {factor} samples were"
        f" averaged, to {rate:.6g} Hz; if the time base is wrong, give the rate with --rate"
    )
    length = recording.length and -(-recording.length // factor)
    warnings = (*recording.warnings, warning)
    return replace(recording, rate=rate, length=length, blocks=blocks, warnings=warnings)


def _seems_60_hz(recording: Recording) -> bool:
    """From the spectrum of the first rows, which a stream cannot spare."""
    if not recording.can_reread:
        return False
    samples = np.nan_to_num(next(iter(recording.blocks())).samples[:_PROBED_ROWS]).clip(-1e30, 1e30)
    power = np.abs(np.fft.rfft(samples - samples.mean(axis=0), axis=0)).sum(axis=1)
    hz = np.fft.rfftfreq(len(samples), 1 / recording.rate)
    return bool(power[np.abs(hz - 60) < 5].sum() > power[np.abs(hz - 50) < 5].sum())


def at_kernel_rate(recording: Recording, nominal_hz: float | None = None) -> Recording:
    """The recording itself, unless its rate is too low or too high for the kernels.

    `nominal_hz` serves if the recording declares none.
    """
    nominal_hz = recording.nominal_hz or nominal_hz
    cycle, (fewest, most) = recording.rate / (nominal_hz or 50), _KERNEL_SAMPLES_A_CYCLE
    if not nominal_hz and 50 * fewest <= recording.rate < 60 * fewest and _seems_60_hz(recording):
        cycle = recording.rate / 60
    if fewest <= cycle <= most:
        return recording
    if cycle < FEWEST_SAMPLES_A_CYCLE:
        raise ConfigError(
            f"a rate of {recording.rate:g} Hz gives {cycle:.4g} samples a cycle at"
            f" {nominal_hz or 50:g} Hz, and a waveform takes 4; if the time base is wrong, give the"
            " rate with --rate"
        )
    stored = replace(recording, stored=(recording.rate, recording.length))
    if cycle < fewest:
        return _upsampled(stored, nominal_hz)
    return _averaged(stored, math.ceil(cycle / _AVERAGED_SAMPLES_A_CYCLE))
