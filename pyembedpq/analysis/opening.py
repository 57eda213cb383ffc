"""Settings from a recording's first cycles: frequency, reference RMS, offset, and what is dead."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyembedpq._arguments import check_orders, check_rate, each
from pyembedpq.analysis.fit import fit_cycles, spectrum, without_outliers
from pyembedpq.config import FREQUENCY_SPAN, MAX_PHASES, Config, PerState
from pyembedpq.errors import InputError
from pyembedpq.io.recording import Block, Recording

WINDOW_CYCLES = 10
LEAST_CYCLES = 1.95


@dataclass(frozen=True, eq=False)
class Opening:
    """`config` has all the recording's channels; those not in `known` have no reference."""

    config: Config
    nominal_hz: float
    known: tuple[int, ...]
    live_at_first: tuple[int, ...]
    first: Block | None
    warnings: tuple[str, ...]

    def config_of_known(self) -> Config:
        rms, offset = (self.config._by_channel(name) for name in ("nominal_rms", "offset"))
        return dataclasses.replace(
            self.config,
            channels=len(self.known),
            nominal_rms=[rms[c] for c in self.known],
            offset=[offset[c] for c in self.known],
        )


def rebuffer(recording: Recording, size: int, aligned: bool) -> Iterator[Block]:
    """Blocks of `size` rows, shorter at a gap. If `aligned`, they end on multiples of `size`."""
    held: list[np.ndarray] = []
    first = end = 0
    for block in recording.blocks():
        if held and block.first != end:
            yield Block(first, np.concatenate(held))
            held = []
        rest, end = block.samples, block.first
        while len(rest):
            first = first if held else end
            room = size - (end % size if aligned else end - first)
            held.append(rest[:room])
            rest, end = rest[room:], end + len(held[-1])
            if len(held[-1]) == room:
                yield Block(first, np.concatenate(held))
                held = []
    if held:
        yield Block(first, np.concatenate(held))


def _is_hum(samples: np.ndarray, share: np.ndarray) -> np.ndarray:
    """An open input picks up a few converter steps of noisy mains; that is no signal."""
    hum = share < 0.95
    for c in np.flatnonzero(hum):
        levels = np.unique(samples[np.isfinite(samples[:, c]), c])
        steps = np.diff(levels)
        hum[c] = 5 < len(levels) < len(samples) / 4 and np.ptp(levels) < 32 * np.median(steps)
        # A steady waveform in step with the sampling has few levels too, but uneven ones.
        hum[c] = hum[c] and np.median(steps) < 1.01 * np.quantile(steps, 0.25)
    return hum


def _fundamental(samples: np.ndarray, rate: float, near_hz: float) -> tuple[float, np.ndarray]:
    """The fundamental's rough frequency, and which channels have one well above their noise."""
    hz, shares = spectrum(samples, rate)
    possible = (hz >= max(10, 1.5 * rate / len(samples))) & (hz <= 1000) & (hz < rate / 2.5)
    peaks = np.r_[False, np.diff(np.sign(np.diff(shares.sum(axis=1)))) < 0, False]
    by_chance = min(40 / len(samples), 0.7)
    # A strong harmonic must not pass for the fundamental, so look near the nominal first.
    near = np.abs(hz - near_hz) <= 1.2 * FREQUENCY_SPAN * near_hz
    for band, enough in ((near, max(by_chance, 0.1)), (possible, 0.7)):
        best = int(np.argmax(shares.sum(axis=1) * (band & peaks)))
        if best and shares[best].max() > enough:
            return float(hz[best]), (shares[best] > enough) & ~_is_hum(samples, shares[best])
    return near_hz, np.zeros(samples.shape[1], bool)


def _clean_start(samples: np.ndarray, rate: float, near_hz: float) -> float | None:
    """The frequency of one channel's first two cycles, if they are a clean waveform."""
    two = samples[: round(2 * rate / near_hz)]
    if not np.isfinite(two).all() or not np.ptp(two):
        return None
    fit = fit_cycles(two[:, None], rate, near_hz, 2, orders=(1, 3, 5))
    clean = fit.residual_rms[0] < 0.1 * abs(fit.phasors[0, 0])
    return fit.hz if clean and abs(fit.hz / near_hz - 1) < 0.2 else None


def _refined(samples: np.ndarray, rate: float, rough_hz: float) -> float:
    """From two cycles if they are clean, so that what follows them changes nothing before it."""
    for cycles, tolerance in ((2, 0.03), (WINDOW_CYCLES, 0.2)):
        fit = fit_cycles(samples, rate, rough_hz, cycles)
        if (fit.residual_rms <= tolerance * fit.rms).all():
            return round(fit.hz, 3)
    return rough_hz


@dataclass
class _Findings:
    hz: float | None = None
    first: Block | None = None
    # By channel: reference RMS, offset, and the sample at which they were taken.
    levels: dict[int, tuple[float, float, int]] = dataclasses.field(default_factory=dict)


def _search(recording: Recording, near_hz: float) -> _Findings:
    """Read on until every channel has shown two live cycles; as a rule, the first two."""
    found, rate = _Findings(), recording.rate
    for window in rebuffer(recording, round(WINDOW_CYCLES * rate / near_hz), aligned=False):
        samples = without_outliers(window.samples)
        if len(samples) * 1.1 * near_hz < LEAST_CYCLES * rate:
            continue
        rough_hz, live = _fundamental(samples, rate, found.hz or near_hz)
        for c in np.flatnonzero(~live).tolist() if found.first is None else ():
            if start_hz := _clean_start(samples[:, c], rate, near_hz):  # an outage may follow it
                rough_hz, live[c] = rough_hz if live.any() else start_hz, True
        if len(samples) * rough_hz < 0.9 * LEAST_CYCLES * rate:
            continue
        found.first = found.first or Block(window.first, samples)
        two = samples[: round(2 * rate / rough_hz)]
        live &= np.isfinite(two).mean(axis=0) >= 0.75
        for c in np.flatnonzero(live).tolist():  # live in this window, but is it from the start?
            level = np.nanstd(two[:, c]) / np.nanstd(samples[:, c])
            live[c] = level > 0.1 if window.first == found.first.first else 0.9 < level < 1.1
        if live.any() and np.isfinite(two[:, live]).all(axis=1).mean() >= 0.5:
            found.hz = found.hz or _refined(samples[:, live], rate, rough_hz)
            for c in set(np.flatnonzero(live).tolist()) - set(found.levels):
                fit = fit_cycles(samples[:, c : c + 1], rate, found.hz, 2, refine=False)
                found.levels[c] = float(fit.rms[0]), float(fit.offset[0]), window.first
        if len(found.levels) == len(recording.channels):
            break
    return found


def _level_warnings(recording: Recording, found: _Findings, has_reference: bool) -> Iterator[str]:
    if found.first is None:
        yield f"the record has {recording.length} samples, and no two whole cycles to measure"
        return
    for c, channel in enumerate(recording.channels):
        if c not in found.levels:
            yield f"{channel.name} is dead: it never shows a power-frequency waveform"
            continue
        rms, offset, at = found.levels[c]
        if at != found.first.first and not has_reference:
            yield (
                f"{channel.name} is not live at the start, so its reference is its RMS at"
                f" {at / recording.rate:.3f} s; --nominal-rms gives another"
            )
        if abs(offset) > 0.1 * rms:
            yield f"{channel.name} has a standing offset of {offset:.5g}, taken out before the RMS"


def _base(config: Config | None, rate: float, hz: float, orders: Sequence[float] | None) -> Config:
    """`config` at another rate or with other orders: its time constants stay as they were."""
    if config is None:
        return Config(rate, hz, orders=orders)
    carried = [order for order in config._orders if order * hz < rate / 2]
    orders = check_orders(carried if orders is None else orders, rate, hz)
    slower = (config.rate / config.nominal_hz) / (rate / hz)

    def by_order(values: PerState, scale: float = 1) -> PerState:
        if not isinstance(values, Sequence) or not set(orders) <= set(config._orders):
            return None
        return [scale * values[2 * config._orders.index(o) + j] for o in orders for j in (0, 1)]

    dc_process = config.dc_process_pu
    return dataclasses.replace(
        config,
        rate=rate,
        nominal_hz=hz,
        orders=orders,
        start_hz=None,
        process_pu=by_order(config.process_pu, slower),
        initial_pu=by_order(config.initial_pu),
        initial_deviation_pu=by_order(config.initial_deviation_pu),
        dc_process_pu=[slower * pu for pu in dc_process] if isinstance(dc_process, tuple) else None,
    )


def survey(
    recording: Recording,
    *,
    nominal_hz: float | None = None,
    nominal_rms: float | Sequence[float] | None = None,
    orders: Sequence[float] | None = None,
    config: Config | None = None,
) -> Opening:
    rate, count = recording.rate, len(recording.channels)
    if not 1 <= count <= MAX_PHASES:
        raise InputError(
            f"{count} channels were chosen; choose one to three phases with --channels"
        )
    declared = nominal_hz or recording.nominal_hz or (config.nominal_hz if config else None)
    check_rate(rate, 50 if declared is None else declared)
    found = _search(recording, declared or 55)
    nominal = used_hz = declared or (60.0 if found.hz and found.hz > 55 else 50.0)
    warnings = list(_level_warnings(recording, found, nominal_rms is not None))
    if found.hz and abs(found.hz / nominal - 1) > 0.16:
        used_hz = float(np.clip(round(found.hz), 10, 1000))
        warnings.append(
            f"the frequency is about {found.hz:.1f} Hz, far from the nominal {nominal:g} Hz"
        )
    rms, offset, _ = zip(*(found.levels.get(c, (1.0, 0.0, 0)) for c in range(count)), strict=True)
    if nominal_rms is not None:
        rms = each("nominal_rms", nominal_rms, count, 1e-12, 1e12)
    elif (
        config
        and config.nominal_rms != 1
        and abs(config._by_channel("nominal_rms")[0] / rms[0] - 1) > 0.01
    ):
        warnings.append(
            "the reference is the record's first two cycles, not the configuration's nominal_rms;"
            " --nominal-rms gives another"
        )
    if config and abs(config.rate / rate - 1) > 0.01:
        warnings.append(f"the configuration is for {config.rate:g} Hz, and the record has {rate:g}")
    has_cycles = found.first is not None
    return Opening(
        config=dataclasses.replace(
            _base(config, rate, used_hz, orders),
            channels=count,
            nominal_rms=rms,
            offset=offset,
            start_hz=found.hz,
        ),
        nominal_hz=float(nominal),
        known=tuple(c for c in range(count) if c in found.levels or (nominal_rms and has_cycles)),
        live_at_first=tuple(
            c
            for c in sorted(found.levels)
            if found.first and found.levels[c][2] == found.first.first
        ),
        first=found.first,
        warnings=tuple(warnings),
    )


def prepare(
    recording: Recording,
    *,
    nominal_hz: float | None = None,
    nominal_rms: float | Sequence[float] | None = None,
    orders: Sequence[float] | None = None,
    config: Config | None = None,
) -> Config:
    """The monitor's settings for a recording, as `analyze` chooses them.

    `config` gives the model and the thresholds. The rate, the starting frequency, the offsets and,
    without `nominal_rms`, the reference RMS come from the recording. A dead channel's is 1.
    """

    return survey(
        recording, nominal_hz=nominal_hz, nominal_rms=nominal_rms, orders=orders, config=config
    ).config
