"""Settings from a recording's first steady cycles: frequency, reference RMS and offset."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyembedpq._arguments import check_orders, check_rate, each
from pyembedpq.analysis.calibration.correcting import calibrated
from pyembedpq.analysis.calibration.matching import with_calibration_of
from pyembedpq.analysis.cycle_fit import WHOLE_ORDERS, carried_orders
from pyembedpq.analysis.fundamental import BETWEEN_SYSTEMS_HZ, HIGHEST_HZ, LOWEST_HZ
from pyembedpq.analysis.live_search import LiveSearch
from pyembedpq.analysis.opening_warnings import (
    dead_warnings,
    lasting_sag_warnings,
    reference_warnings,
)
from pyembedpq.analysis.single_pass import Consumer, SinglePass
from pyembedpq.analysis.start_up import Settling
from pyembedpq.config import MAX_PHASES, Config, PerState
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.io.recording import Block, Recording
from pyembedpq.results import Event

_FAR_FROM_NOMINAL = 0.16  # just beyond the 15 % within which the standards test
_NOTABLE_MISMATCH = 0.01  # between a configuration's rate or level and the record's
_HIGHEST_MODELLED = 0.45  # of the rate, as for the default orders
_NO_TRANSIENTS_PU = 1e4  # the highest threshold, which no sample that the kernels take can reach


@dataclass(frozen=True, eq=False)
class Opening:
    """What the first steady cycles of one set of channels show. Channels count within the set.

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
        The user gave it, or the file.
    first : Block or None
        Up to ten steady cycles, from those of the reference on.
    live_at_first : tuple of int
        The channels that are steady there. The others are NaN in `first`.
    start_row : int
        Before it the source or the recorder was starting up, and nothing is to be measured.
    settling : dict of int to Settling
        By channel, a bias that dies away.
    whole_orders : tuple of float
        Those to 50 that the rate carries; none if the user chose the orders.
    warnings : tuple of str
    """

    columns: tuple[int, ...]
    config: Config
    nominal_hz: float
    referenced: tuple[int, ...]
    reference_given: bool
    first: Block | None
    live_at_first: tuple[int, ...]
    start_row: int
    settling: dict[int, Settling]
    whole_orders: tuple[float, ...]
    warnings: tuple[str, ...]

    def referenced_config(self) -> Config:
        """For the `referenced` channels alone, if there are any."""
        if not self.referenced:
            return self.config
        rms, offset = (self.config._by_channel(name) for name in ("nominal_rms", "offset"))
        return self.config._with_channels(
            len(self.referenced),
            nominal_rms=[rms[c] for c in self.referenced],
            offset=[offset[c] for c in self.referenced],
        )

    def doubts(self, events: Sequence[Event], rows: int | None) -> Iterator[str]:
        """What the `events` of the whole record, which has so many `rows`, say of the reference."""
        if not self.reference_given and self.config.quantity != "current":
            end_s = (rows or 0) / self.config.rate
            yield from lasting_sag_warnings(events, len(self.referenced), end_s)

    def bias(self, block: Block) -> np.ndarray | None:
        """What is left of any settling bias in these rows, for the `referenced` channels."""
        if not self.settling:
            return None
        rows = block.first + np.arange(len(block.samples))
        decays = [self.settling.get(c) for c in self.referenced]
        return np.column_stack([one.at(rows) if one else np.zeros(len(rows)) for one in decays])

    def measured(self, block: Block) -> Block:
        """What the kernels get of a block of the set: the `referenced` channels, less `bias`."""
        samples, bias = block.samples, self.bias(block)
        if len(self.referenced) < samples.shape[1]:
            samples = samples[:, self.referenced]
        return Block(block.first, samples if bias is None else samples - bias)


def adapted(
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


class OpeningSearch(Consumer[Opening]):
    """Reads on until every channel of a set has shown its steady cycles; as a rule, for 3 s."""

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
        assert not (config and config.calibration), "`calibrated` comes first, and takes it out"
        usual = [rms for c in self.columns if (rms := recording.channels[c].usual_rms)]
        if nominal_rms is None and len(usual) == len(self.columns):
            nominal_rms = usual
        self._nominal_rms, self._orders, self._config = nominal_rms, orders, config
        declared_hz = nominal_hz or recording.nominal_hz or (config.nominal_hz if config else None)
        check_rate(recording.rate, 50 if declared_hz is None else declared_hz)
        self._rate, self._declared_hz = recording.rate, declared_hz
        self._is_interpolated = recording.is_upsampled
        quantities = {recording.channels[c].quantity for c in self.columns}
        self._is_current = quantities == {"current"} or (
            quantities == {"unknown"} and config is not None and config.quantity == "current"
        )
        near_hz = declared_hz or BETWEEN_SYSTEMS_HZ
        self._search = LiveSearch(len(self.columns), self._rate, near_hz, self._is_current)
        self.block_rows = self._search.block_rows
        self._rows_seen = 0

    def take(self, block: Block) -> None:
        self._rows_seen += len(block.samples)
        self._search.take(block)
        self.done = self._search.is_done(follow_contests=self._nominal_rms is None)

    def gap(self, first: int, rows: int) -> None:
        self._search.flush()
        self.done = self._search.is_done(follow_contests=self._nominal_rms is None)

    def _config_warnings(self, config: Config, rms: float) -> Iterator[str]:
        level_differs = abs(config._by_channel("nominal_rms")[0] / rms - 1) > _NOTABLE_MISMATCH
        if self._nominal_rms is None and config.nominal_rms != 1 and level_differs:
            yield (
                "the reference is the record's first steady cycles, not the configuration's"
                " nominal_rms; --nominal-rms gives another"
            )
        if abs(config.rate / self._rate - 1) > _NOTABLE_MISMATCH:
            yield (
                f"the configuration is for {config.rate:g} Hz, and the record has {self._rate:g};"
                " check --rate, or run tune on a record at this rate"
            )

    def _model(self, used_hz: float, added: Sequence[float]) -> Config:
        """`added` are the strong orders that the default ones lack."""
        if self._is_interpolated:
            if self._orders is not None and check_orders(self._orders, self._rate, used_hz) != (1,):
                raise ConfigError("this record's rate carries order 1 alone; leave --orders out")
            config = adapted(self._config, self._rate, used_hz, (1,))
            return dataclasses.replace(config, transient_pu=_NO_TRANSIENTS_PU)
        config = adapted(self._config, self._rate, used_hz, self._orders)
        if self._config or self._orders is not None:
            return config
        added = [order for order in added if order * used_hz < _HIGHEST_MODELLED * self._rate]
        return dataclasses.replace(config, orders=sorted({*config._orders, *added}))

    def finish(self, recording: Recording) -> Opening:
        self._search.flush()
        found, count, given = self._search.found, len(self.columns), self._nominal_rms is not None
        rms, offset, settling = np.ones(count), np.zeros(count), {}
        warnings = list(dead_warnings(recording, self._search, self._rows_seen, given))
        for one in found:
            rms[one.channels], offset[one.channels] = one.reference.rms, one.reference.offset
            for c, decay in one.reference.settling.items():
                settling[one.channels[c]] = decay._replace(first=one.first)
            warnings += reference_warnings(recording, one, self._search.origin, given)
        hz = found[0].reference.hz if found else None
        nominal = used_hz = self._declared_hz or (60.0 if hz and hz > BETWEEN_SYSTEMS_HZ else 50.0)
        if hz and abs(hz / nominal - 1) > _FAR_FROM_NOMINAL:
            used_hz = float(np.clip(round(hz), LOWEST_HZ, HIGHEST_HZ))
            warnings.append(
                f"the frequency is about {hz:.1f} Hz, far from the nominal {nominal:g} Hz; give"
                " --nominal-hz if it is right, or --rate if the time base is wrong"
            )
        levels = (
            each("nominal_rms", self._nominal_rms, count, 1e-12, 1e12) if given else rms.tolist()
        )
        if self._config:
            warnings += self._config_warnings(self._config, levels[0])
        config = self._model(used_hz, found[0].reference.orders if found else ())
        live = {c for one in found for c in one.channels}
        is_long = self._rows_seen >= 2 * self._rate / used_hz
        orders = (1,) if self._is_interpolated else WHOLE_ORDERS
        first, live_at_first = found[0].steady_cycles(count) if found else (None, ())
        return Opening(
            columns=self.columns,
            config=config._with_channels(
                count, nominal_rms=levels, offset=offset.tolist(), start_hz=hz
            ),
            nominal_hz=float(nominal),
            referenced=tuple(c for c in range(count) if c in live or (given and is_long)),
            reference_given=given,
            first=first,
            live_at_first=live_at_first,
            start_row=found[0].start_row if found else 0,
            settling=settling,
            whole_orders=carried_orders(orders, self._rate, hz or used_hz) * (self._orders is None),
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
    without `nominal_rms`, the reference RMS come from the recording. A dead channel gets 1.
    Any calibration stays in, so the settings are for the samples as recorded.
    If the recording is a stream, the samples read for this cannot be read again.

    Parameters
    ----------
    recording : Recording
    nominal_hz, nominal_rms, orders, config
        As for `pyembedpq.analyze`.

    Returns
    -------
    Config

    Examples
    --------
    >>> import numpy as np
    >>> import pyembedpq as pq
    >>> recording = pq.read(pq.signals.waveform(7680, 0.5, hz=60, rms=120), rate=7680)
    >>> config = pq.analysis.prepare(recording)
    >>> config.nominal_hz, config.channels, np.round(config.nominal_rms)
    (60.0, 1, array([120.]))
    """
    corrected, plain = calibrated(recording, config)
    with SinglePass(corrected) as blocks:
        prepared = survey(
            blocks, nominal_hz=nominal_hz, nominal_rms=nominal_rms, orders=orders, config=plain
        ).config
    if config is None or config.calibration is None:
        return prepared
    return with_calibration_of(prepared, recording, config.calibration)
