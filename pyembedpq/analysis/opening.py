"""Settings from a recording's first cycles: frequency, reference RMS, offset, and what is dead."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyembedpq._arguments import check_orders, check_rate, each
from pyembedpq.analysis.cycle_fit import fit_cycles, without_outliers
from pyembedpq.analysis.fundamental import (
    HIGHEST_HZ,
    LOWEST_HZ,
    WINDOW_CYCLES,
    clean_start_hz,
    find_fundamental,
    refined_hz,
)
from pyembedpq.analysis.single_pass import Consumer, SinglePass
from pyembedpq.config import MAX_PHASES, Config, PerState
from pyembedpq.errors import InputError
from pyembedpq.io.recording import Block, Recording

LEAST_CYCLES = 1.95  # two, less what rounding and a slow grid take off
_BETWEEN_SYSTEMS_HZ = 55
_FAR_FROM_NOMINAL = 0.16  # just beyond the 15 % within which the standards test
_NOTABLE_OFFSET_PU = 0.1
_NOTABLE_MISMATCH = 0.01  # between a configuration's rate or level and the record's
# Of a channel's first two cycles in a window: the share of their samples that must be there, and
# their RMS over the window's. At the start, an event may follow them; later they must be steady.
_LEAST_PRESENT, _LEAST_PRESENT_IN_ALL = 0.75, 0.5
_LEAST_LEVEL_AT_START = 0.1
_STEADY_LEVELS = 0.9, 1.1


@dataclass(frozen=True, eq=False)
class Opening:
    """What the first cycles of one set of channels show. Channels count within the set.

    Attributes
    ----------
    columns : tuple of int
        The set, among the recording's channels.
    config : Config
        For the whole set.
    nominal_hz : float
    referenced : tuple of int
        The channels that have a reference RMS, and so can be measured.
    reference_given : bool
        The user gave it.
    first : Block or None
        The first window that holds two cycles.
    live_at_first : tuple of int
    warnings : tuple of str
    """

    columns: tuple[int, ...]
    config: Config
    nominal_hz: float
    referenced: tuple[int, ...]
    reference_given: bool
    first: Block | None
    live_at_first: tuple[int, ...]
    warnings: tuple[str, ...]

    def referenced_config(self) -> Config:
        """For the `referenced` channels alone, if there are any."""
        if not self.referenced:
            return self.config
        rms, offset = (self.config._by_channel(name) for name in ("nominal_rms", "offset"))
        return dataclasses.replace(
            self.config,
            channels=len(self.referenced),
            nominal_rms=[rms[c] for c in self.referenced],
            offset=[offset[c] for c in self.referenced],
        )


def _adapted(
    config: Config | None, rate: float, hz: float, orders: Sequence[float] | None
) -> Config:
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


class _Level(NamedTuple):
    """A channel's reference RMS and offset, and the sample at which they were taken."""

    rms: float = 1.0
    offset: float = 0.0
    taken_at: int = 0


class OpeningSearch(Consumer[Opening]):
    """Reads on until every channel of a set has shown two live cycles; as a rule, the first two."""

    def __init__(
        self,
        recording: Recording,
        columns: Sequence[int] | None = None,
        *,
        nominal_hz: float | None = None,
        nominal_rms: float | Sequence[float] | None = None,
        orders: Sequence[float] | None = None,
        config: Config | None = None,
    ) -> None:
        self.columns: tuple[int, ...] = tuple(columns or range(len(recording.channels)))
        if not 1 <= len(self.columns) <= MAX_PHASES:
            raise InputError(
                f"{len(self.columns)} channels were chosen; choose one to three phases with"
                " --channels"
            )
        self._nominal_rms, self._orders, self._config = nominal_rms, orders, config
        declared_hz = nominal_hz or recording.nominal_hz or (config.nominal_hz if config else None)
        check_rate(recording.rate, 50 if declared_hz is None else declared_hz)
        self._rate, self._declared_hz = recording.rate, declared_hz
        self._near_hz = declared_hz or _BETWEEN_SYSTEMS_HZ
        self.block_rows = round(WINDOW_CYCLES * self._rate / self._near_hz)
        self._rows_seen = 0
        self._hz: float | None = None
        self._first: Block | None = None
        self._levels: dict[int, _Level] = {}

    def take(self, block: Block) -> None:
        rate, near_hz = self._rate, self._near_hz
        self._rows_seen += len(block.samples)
        samples = without_outliers(block.samples)
        if len(samples) * 1.1 * near_hz < LEAST_CYCLES * rate:  # even at 10 % over the frequency
            return
        rough_hz, live = find_fundamental(samples, rate, self._hz or near_hz)
        for c in np.flatnonzero(~live).tolist() if self._first is None else ():
            if start_hz := clean_start_hz(samples[:, c], rate, near_hz):  # an outage may follow it
                rough_hz, live[c] = rough_hz if live.any() else start_hz, True
        if len(samples) * rough_hz < 0.9 * LEAST_CYCLES * rate:  # that may be 10 % low
            return
        self._first = self._first or Block(block.first, samples)
        two = samples[: round(2 * rate / rough_hz)]
        live &= np.isfinite(two).mean(axis=0) >= _LEAST_PRESENT
        low, high = _STEADY_LEVELS
        for c in np.flatnonzero(live).tolist():  # live in this window, but is it from the start?
            level = np.nanstd(two[:, c]) / np.nanstd(samples[:, c])
            at_start = block.first == self._first.first
            live[c] = level > _LEAST_LEVEL_AT_START if at_start else low < level < high
        if live.any() and np.isfinite(two[:, live]).all(axis=1).mean() >= _LEAST_PRESENT_IN_ALL:
            self._hz = self._hz or refined_hz(samples[:, live], rate, rough_hz)
            for c in set(np.flatnonzero(live).tolist()) - set(self._levels):
                fit = fit_cycles(samples[:, c : c + 1], rate, self._hz, 2, refine=False)
                self._levels[c] = _Level(float(fit.rms[0]), float(fit.offset[0]), block.first)
        self.done = len(self._levels) == len(self.columns)

    def _level_warnings(self, recording: Recording) -> Iterator[str]:
        saw_all = recording.can_reread or self._rows_seen == recording.length
        seen = f"the first {self._rows_seen / self._rate:.3g} s of the stream"
        if self._first is None:
            has = f"the record has {recording.length} samples, and" if saw_all else f"{seen} have"
            yield f"{has} no two whole cycles to measure"
            return
        for c, channel in enumerate(recording.channels):
            if c not in self._levels and saw_all:
                yield f"{channel.name} is dead: it never shows a power-frequency waveform"
            elif c not in self._levels:
                left_out = ", so it is left out; give --nominal-rms to have it measured"
                yield f"{channel.name} is dead in {seen}{left_out * (self._nominal_rms is None)}"
            else:
                rms, offset, taken_at = self._levels[c]
                if taken_at != self._first.first and self._nominal_rms is None:
                    yield (
                        f"{channel.name} is not live at the start, so its reference is its RMS at"
                        f" {taken_at / self._rate:.3f} s; --nominal-rms gives another"
                    )
                if abs(offset) > _NOTABLE_OFFSET_PU * rms:
                    yield (
                        f"{channel.name} has a standing offset of {offset:.5g}, taken out before"
                        " the RMS"
                    )

    def _config_warnings(self, config: Config, rms: float) -> Iterator[str]:
        level_differs = abs(config._by_channel("nominal_rms")[0] / rms - 1) > _NOTABLE_MISMATCH
        if self._nominal_rms is None and config.nominal_rms != 1 and level_differs:
            yield (
                "the reference is the record's first two cycles, not the configuration's"
                " nominal_rms; --nominal-rms gives another"
            )
        if abs(config.rate / self._rate - 1) > _NOTABLE_MISMATCH:
            yield f"the configuration is for {config.rate:g} Hz, and the record has {self._rate:g}"

    def finish(self, recording: Recording) -> Opening:
        hz, first, levels, count = self._hz, self._first, self._levels, len(self.columns)
        nominal = used_hz = self._declared_hz or (60.0 if hz and hz > _BETWEEN_SYSTEMS_HZ else 50.0)
        warnings = list(self._level_warnings(recording))
        if hz and abs(hz / nominal - 1) > _FAR_FROM_NOMINAL:
            used_hz = float(np.clip(round(hz), LOWEST_HZ, HIGHEST_HZ))
            warnings.append(
                f"the frequency is about {hz:.1f} Hz, far from the nominal {nominal:g} Hz"
            )
        rms, offset, _ = zip(*(levels.get(c, _Level()) for c in range(count)), strict=True)
        if self._nominal_rms is not None:
            rms = each("nominal_rms", self._nominal_rms, count, 1e-12, 1e12)
        if self._config:
            warnings += self._config_warnings(self._config, rms[0])
        config = _adapted(self._config, self._rate, used_hz, self._orders)
        given = self._nominal_rms is not None
        return Opening(
            columns=self.columns,
            config=dataclasses.replace(
                config, channels=count, nominal_rms=rms, offset=offset, start_hz=hz
            ),
            nominal_hz=float(nominal),
            referenced=tuple(c for c in range(count) if c in levels or (given and first)),
            reference_given=given,
            first=first,
            live_at_first=tuple(
                c for c in sorted(levels) if first and levels[c].taken_at == first.first
            ),
            warnings=tuple(warnings),
        )


def survey(blocks: SinglePass, **choices: Any) -> Opening:
    """The opening of all the channels as one set. `choices` are as for `prepare`."""
    (opening,) = blocks.look_ahead(OpeningSearch(blocks.recording, **choices))
    return opening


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
    This uses up the start of a stream.
    """
    with SinglePass(recording) as blocks:
        return survey(
            blocks, nominal_hz=nominal_hz, nominal_rms=nominal_rms, orders=orders, config=config
        ).config
