"""The standard measurements: ``pq_meter``, and ``pq_full_meter`` for all that it lacks."""

import copy
import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq._arguments import as_block, number, switch, whole
from pyembedpq.config import Config, check_config
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.kernels.adc import front_end_for
from pyembedpq.kernels.events import EVENT_RECORD, pack_thresholds, to_events
from pyembedpq.kernels.kernel import Kernel, Output, side_by_side, zeroed_memory
from pyembedpq.kernels.layout import FLOAT, pack
from pyembedpq.kernels.meter import settings
from pyembedpq.kernels.meter.reader import Batch, RecordReader
from pyembedpq.kernels.meter.records import HEADER, RecordKind
from pyembedpq.kernels.meter.results import MeterResult
from pyembedpq.kernels.meter.settings import LAMPS
from pyembedpq.kernels.meter.utc import NANOSECONDS, NOT_A_TIME, Time, as_datetimes, nanoseconds
from pyembedpq.kernels.registry import preset
from pyembedpq.results import Event

SOURCE_CHANNEL_VALUES = 3  # in a row of `SourcedMeter`: RMS, depth and modulation frequency
LONGEST_SKIP_S = 1 << 31  # the adapter has room for the records of no more
# The word that gives an adapter the gap before a block can give `full_meter` the time instead.
IS_TIME = 1 << 63
NANOSECOND_BITS = 30
# The kinds of record that are sent some time after their last sample.
_LATE_KINDS = [
    *range(RecordKind.WINDOW, RecordKind.FREQUENCY),
    *range(RecordKind.CURRENT_WINDOW, RecordKind.TIME),
    *(RecordKind.SIGNALLING, RecordKind.SIGNALLING_BURST, RecordKind.SLIDING_REFERENCE),
]


def time_word(time: Time) -> int:
    """What sets the clock of the adapter `full_meter`, here or on a board."""
    seconds, rest = divmod(nanoseconds("time", time), NANOSECONDS)
    return IS_TIME | seconds << NANOSECOND_BITS | rest


class Meter(Kernel):
    """The IEC 61000-4-30 measurements of one to three voltages and their currents.

    With currents, or with any of the options from `start_time` on, this is ``pq_full_meter``.
    Otherwise it is the smaller ``pq_meter``.

    Parameters
    ----------
    config : Config
        Gives the rate, the nominal frequency (50 or 60 Hz) and RMS, the channels, the offset and
        the event thresholds. DC beyond a given offset counts in the magnitude. With none given, a
        standing DC of over 4 % of the nominal RMS is taken for an ADC's bias. `currents` asks for
        currents and power, and then `wiring`, `rated_amps` and `current_offset` are read too.
    highest_order : int, optional
        The highest harmonic to measure: by default 50, or the highest that the rate carries.
    lamp : {230, 120, 0}, optional
        The flickermeter's lamp, or 0 for none. By default 230 V at 50 Hz and 120 V at 60 Hz, and
        none under 15 samples a cycle.
    rapid_pu : float
        The threshold of a rapid voltage change.
    report_rate : int
        Phasor reports a second.
    interval_s : int
        The interval of short-term flicker severity (Pst) and of `MeterResult.ten_minutes`.
        Long-term severity (Plt) and `MeterResult.two_hours` take 12 intervals.
    demand_amps : float, optional
        The current that total demand distortion (TDD) is a share of; by default
        `Config.rated_amps`. With neither there is no TDD.
    start_time : datetime, numpy.datetime64 or float, optional
        The time of the first sample: see `set_time`.
    signalling_hz : float, optional
        The frequency of a mains signalling voltage to measure, from 100 to 3,000 Hz.
    signalling_pu : float
        A signalling voltage over this level counts as a burst.
    sliding_reference : bool
        Take sags and swells as shares of the last minute's voltage, not of the nominal.
    positive_sequence : bool
        Give the positive-sequence phasor of three channels. ``pq_full_meter`` always does.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> samples = pq.signals.waveform(6400, 1.0, rms=230, harmonics={5: 0.04})
    >>> windows = pq.Meter(pq.Config(rate=6400, nominal_rms=230)).process(samples).windows
    >>> print(f"{windows.rms[-1, 0]:.1f} V, THD {windows.thd_percent[-1, 0]:.2f} %")
    230.2 V, THD 4.00 %
    >>> print(f"fifth harmonic {windows.harmonic_subgroups[-1, 0, 5]:.2f} V")
    fifth harmonic 9.20 V
    """

    _adapter_name = "meter"
    _outputs = (Output("records", HEADER, "record"), Output("values", FLOAT, "record"))

    def __init__(
        self,
        config: Config,
        *,
        highest_order: int | None = None,
        lamp: int | None = None,
        rapid_pu: float = 0.03,
        report_rate: int = 50,
        interval_s: int = 600,
        demand_amps: float | None = None,
        start_time: Time | None = None,
        signalling_hz: float | None = None,
        signalling_pu: float = 0.003,
        sliding_reference: bool = False,
        positive_sequence: bool = False,
    ) -> None:
        self.config = check_config("Meter", config)
        if config.nominal_hz not in LAMPS:
            raise ConfigError(
                f"nominal_hz is {config.nominal_hz:g}, but the standard measurements are defined"
                " for 50 and 60 Hz only; give one of those"
            )
        self.highest_order = orders = settings.check_order(config, highest_order)
        self.lamp = settings.check_lamp(config, lamp)
        self.rapid_pu = number("rapid_pu", rapid_pu, settings.MIN_RAPID_PU, settings.MAX_RAPID_PU)
        self.report_rate = whole("report_rate", report_rate, 0, settings.MAX_REPORT_RATE)
        self.interval_s = whole(
            "interval_s", interval_s, settings.MIN_INTERVAL_S, settings.MAX_INTERVAL_S
        )
        self._front_end = front_end_for(self, config, config.channels, config.currents or 0)
        self.demand_amps = self.signalling_hz = self._start_ns = None
        if demand_amps is not None:
            self.demand_amps = settings.check_demand(config, demand_amps)
        if start_time is not None:
            self._start_ns = self._corrected_ns("start_time", start_time)
        if signalling_hz is not None:
            self.signalling_hz = settings.check_signalling(config, orders, signalling_hz)
        self.signalling_pu = number("signalling_pu", signalling_pu, settings.MIN_SIGNALLING_PU, 1)
        self.sliding_reference = switch("sliding_reference", sliding_reference)
        if switch("positive_sequence", positive_sequence) and config.channels != 3:
            raise ConfigError(
                f"the positive sequence needs three channels, and there are {config.channels};"
                " leave positive_sequence out"
            )
        extras = (config.currents, self.signalling_hz, self.sliding_reference, positive_sequence)
        self._is_full = any(extras) or start_time is not None
        self._configure()

    def _configure(self) -> None:
        config, rating = self.config, self.config.rated_amps or self.demand_amps
        self._rated_amps = rating or 1.0
        self._reader = RecordReader(
            config, self.highest_order, self.report_rate, self._rated_amps, bool(rating)
        )
        self._held: list[Batch] = []  # the records of `skip` and `set_time`
        struct = pack(
            settings.CONFIG,
            rate_hz=config.rate,
            nominal_hz=int(config.nominal_hz),
            channels=config.channels,
            orders=self.highest_order,
            lamp_volts=self.lamp,
            interval_s=self.interval_s,
            report_rate=self.report_rate,
            rapid_pu=self.rapid_pu,
            events=pack_thresholds(config),
            nominal_rms=config._by_channel("nominal_rms"),
            offset=config._by_channel("offset"),
            find_offset=config.offset is None,
        )
        if self._is_full:
            self._adapter_name, struct = "full_meter", self._pack_full(struct)
        else:  # the default finds a bias, and must still run on firmware that cannot
            self._optional_config_bytes = settings.CONFIG["find_offset"].itemsize
        if self._start_ns is not None:
            self._reader.origin_ns = self._start_ns
        self._start(struct, self._row_width())

    def _corrected_ns(self, name: str, time: Time) -> int:
        """From the time of a sample as recorded to that of the one which leaves the front end."""
        latency_ns = self._front_end._latency_ns if self._front_end else 0
        return max(nanoseconds(name, time) - latency_ns, 0)

    def _pack_full(self, meter: np.ndarray) -> np.ndarray:
        config = self.config
        start_seconds, start_nanoseconds = divmod(self._start_ns or 0, NANOSECONDS)
        return pack(
            settings.FULL_CONFIG,
            meter=meter,
            currents=config.currents,
            wiring=config.wiring == "three-wire",
            find_current_offset=config.current_offset is None,
            rated_amps=self._rated_amps,
            demand_amps=self.demand_amps,
            current_offset=config._current_offsets,
            signalling_hz=self.signalling_hz,
            signalling_pu=self.signalling_pu,
            sliding_reference=self.sliding_reference,
            has_start_time=self._start_ns is not None,
            start_seconds=start_seconds,
            start_nanoseconds=start_nanoseconds,
        )

    @property
    def samples(self) -> int:
        """The samples of each channel so far, those skipped included."""
        return _core.meter.samples(self._memory)

    def process(self, block: ArrayLike, amps: ArrayLike | None = None) -> MeterResult:
        """Take samples, with NaN for a missing one.

        State carries over, and any split into blocks gives the same records.

        Parameters
        ----------
        block : array of shape (n,) or (n, channels)
            The voltages. Without `amps`, any currents follow them in each row.
        amps : array of shape (n,) or (n, currents), optional
        """
        rows = self._rows(block, amps) if self.config.currents or amps is not None else block
        with self._lock:
            return self._read(self._reader.batch(**self._process(rows)))

    def skip(self, count: int) -> None:
        """Pass over samples that were never recorded, at little cost, up to 2**40 of them.

        Intervals end on time, open events stay open, and the windows begin again after a gap of
        over about two cycles. The records that this completes come with the next result.
        """
        longest = min(LONGEST_SKIP_S * int(self.config.rate), _core.meter.MAX_SKIP_ROWS)
        count = whole("count", count, 0, longest)
        with self._lock:
            if self._front_end:
                self._front_end._skip(count)
            self._held.append(self._reader.batch(*self._run_gap(count)))

    def set_time(self, time: Time) -> None:
        """Set the time of the next sample: a datetime (UTC if it has no zone), or POSIX seconds.

        The 10 s frequency, the intervals and the phasors follow this clock, and the windows start
        again with each interval. Set it as often as you like. A time that is over a cycle from the
        meter's flags the intervals under way as partial, and one that lies outside an interval ends
        it at once; its records come with the next result. No window is lost either way.
        """
        time = np.datetime64(self._corrected_ns("time", time), "ns")
        word = time_word(time)
        if not self._is_full:
            raise ConfigError("this meter has no clock; give Meter a start_time")
        with self._lock:
            self._held.append(self._reader.batch(*self._run_gap(word)))
            elapsed_ns = round(self.samples * NANOSECONDS / float(np.float32(self.config.rate)))
            self._reader.origin_ns = nanoseconds("time", time) - elapsed_ns

    def utc(self, seconds: ArrayLike) -> np.ndarray:
        """Times from the first sample as datetime64, by the clock as it is now; NaT with none."""
        origin, given = self._reader.origin_ns, np.asarray(seconds, float)
        known = np.isfinite(given) & (origin != NOT_A_TIME)
        elapsed_ns = np.rint(np.where(known, given, 0) * NANOSECONDS).astype(np.int64)
        return as_datetimes(elapsed_ns + origin, known)

    def finish(self) -> MeterResult:
        """At a stream's end: the windows and aggregates that are complete, and not yet worked out.

        The meter is left as it is.
        """
        with self._lock:
            ahead, samples = copy.deepcopy(self), self.samples
        batch = ahead._reader.batch(*ahead._run_gap(int(self.config.rate)))
        late = np.isin(batch.headers["kind"], _LATE_KINDS) & (batch.headers["end"] <= samples)
        return ahead._read(batch.only(late))

    def open_events(self) -> tuple[Event, ...]:
        """The sags, swells and interruptions that have not ended."""
        with self._lock:
            return to_events(self._open_records(), self.config)

    def _rows(self, volts: ArrayLike, amps: ArrayLike | None) -> np.ndarray:
        if not self.config.currents:
            raise ConfigError("this meter takes no currents; say how many with Config.currents")
        if amps is None:
            try:
                return as_block(volts, self._row_width())[0]
            except InputError as cause:
                raise InputError(
                    f"{cause}; if the currents are missing, call process(volts, amps)"
                ) from None
        voltages, _ = as_block(volts, self.config.channels)
        currents, _ = as_block(amps, self.config.currents)
        return side_by_side(voltages, currents)

    def _read(self, batch: Batch) -> MeterResult:
        if self._held:
            batch = Batch(*map(np.concatenate, zip(*self._held, batch, strict=True)))
            self._held = []
        return self._reader.read(batch)

    def _row_width(self) -> int:
        return self.config.channels + (self.config.currents or 0)

    def _operations(self) -> int:
        return 1000

    def _run_gap(self, word: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the adapter an empty block after this gap, or time. Returns headers and values."""
        call = self._memory, np.empty((0, self._row_width()), FLOAT), False, word
        room = zeroed_memory(self._adapter.pack(*call, np.empty(0, np.uint8))[0])
        packed = room[: self._adapter.pack(*call, room)[1]].tobytes()
        size = int.from_bytes(packed[:4], "little")  # each array comes after 4 bytes of its size
        return np.frombuffer(packed[4:][:size], HEADER), np.frombuffer(packed[8 + size :], FLOAT)

    def _open_records(self) -> np.ndarray:
        return np.frombuffer(_core.meter.open_events(self._memory), EVENT_RECORD)


class SourcedMeter(Meter):
    """The meter behind a signal source, for tests of hours.

    A row stands for a second of signal, as ``firmware_sim/kernels/meter_source.c`` lays out.
    """

    _adapter_name = "meter_source"

    def _row_width(self) -> int:
        return 1 + SOURCE_CHANNEL_VALUES * self.config.channels

    def _operations(self) -> int:
        return super()._operations() * int(self.config.rate)


preset("meter")(Meter)


@preset("full-meter")
def _with_currents_and_a_clock(config: Config) -> Meter:
    """Unless the configuration says otherwise, with as many currents as its voltages can have."""
    currents = config.currents or config._current_counts[-1]
    return Meter(dataclasses.replace(config, currents=currents), start_time=0)
