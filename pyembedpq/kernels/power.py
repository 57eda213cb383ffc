"""Power and energy: ``pq_power``."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq._arguments import as_block, whole
from pyembedpq.config import MAX_CURRENTS, MAX_PHASES, Config, check_config
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.kernels.adc import add_front_end
from pyembedpq.kernels.energy import Energy, check_energy
from pyembedpq.kernels.kernel import Kernel, Output, side_by_side
from pyembedpq.kernels.layout import FLOAT, UINT32, UINT64, layout, pack
from pyembedpq.kernels.registry import preset
from pyembedpq.results import PowerResult, PowerValues

POWER_MAX_WINDOW_CYCLES = 250
POWER_LARGEST_SAMPLE = 1e12
LIMIT_PU = 1000  # of a nominal peak, as in the monitor: no real sample is larger

INPUTS = layout(
    "pq_power_inputs", count=UINT32, find_offset=UINT32, offset=(FLOAT, MAX_CURRENTS), limit=FLOAT
)
CONFIG = layout(
    "pq_power_config",
    rate_hz=FLOAT,
    nominal_hz=FLOAT,
    voltages=INPUTS,
    currents=INPUTS,
    wiring=UINT32,
    window_cycles=UINT32,
    no_load_w=FLOAT,
    start_hz=FLOAT,
)
VALUES = layout("pq_power_values", **{one.name: FLOAT for one in dataclasses.fields(PowerValues)})
READING = layout(
    "pq_power_reading",
    start=UINT64,
    start_fraction=FLOAT,
    length=FLOAT,
    frequency_hz=FLOAT,
    cycles=UINT32,
    flags=UINT32,
    voltage_rms=(FLOAT, MAX_PHASES),
    current_rms=(FLOAT, MAX_CURRENTS),
    phase=(VALUES, MAX_PHASES),
    total=VALUES,
)


def _inputs(offsets: tuple[float, ...], find_offset: bool, rms: float | None) -> np.ndarray:
    """With no level to go by, the C takes the largest limit."""
    limit = LIMIT_PU * 2**0.5 * rms + max(map(abs, offsets)) if rms else 0
    return pack(
        INPUTS,
        count=len(offsets),
        find_offset=find_offset,
        offset=offsets,
        limit=min(limit, POWER_LARGEST_SAMPLE),
    )


def _as_rows(name: str, block: ArrayLike, counts: tuple[int, ...], why: str) -> np.ndarray:
    """A block as float32 with one of so many columns. A shape of (n,) is kept."""
    try:
        shape = np.shape(block)
    except ValueError:  # it is no array, which as_block goes on to explain
        shape = (0, counts[0])
    columns = shape[1] if len(shape) > 1 else 1
    if len(shape) not in (1, 2) or columns not in counts:
        wanted = " or ".join(map(str, counts))
        raise InputError(
            f"{name} has shape {shape}; it needs a row for each sample and {wanted}"
            f" column{'s' * (counts != (1,))}: {why}"
        )
    try:
        return as_block(block, columns)[0].reshape(shape)
    except InputError as cause:
        raise InputError(f"in {name}, {cause}") from None


class PowerMeter(Kernel):
    """RMS values, power and energy over whole measured cycles, for 1 to 3 phases and a neutral.

    This is ``pq_power``, the kernel that firmware runs.

    Parameters
    ----------
    config : Config
        Only `rate`, `nominal_hz` and `channels`, the number of voltages, have to be right. Unless
        `currents` is set, the first block shows whether there is a neutral. A sample beyond 1,000
        times the peak of `rated_amps`, or of a `nominal_rms` other than 1, is bad. With a
        calibration the meter takes the samples as recorded, and trails them by `Adc.latency`.
    window_cycles : int, optional
        The cycles in a reading: by default 10 at 50 Hz and 12 at 60 Hz.
    energy : Energy, optional
        The registers to go on from.

    Examples
    --------
    One second of 10 A that lags 230 V by 60 degrees:

    >>> import pyembedpq as pq
    >>> volts = pq.signals.waveform(6400, 1.0, rms=230)
    >>> amps = pq.signals.waveform(6400, 1.0, rms=10, phase_deg=-60)
    >>> meter = pq.PowerMeter(pq.Config(rate=6400))
    >>> result = meter.process(volts, amps)
    >>> print(f"{result.active_w[-1]:.0f} W, {result.reactive_var[-1]:.0f} var")
    1150 W, 1992 var
    >>> print(f"{meter.energy.imported_wh:.3f} Wh")
    0.319 Wh
    """

    _adapter_name = "power"
    _outputs = (Output("readings", READING, "record"),)

    def __init__(
        self, config: Config, *, window_cycles: int | None = None, energy: Energy | None = None
    ) -> None:
        self.config = check_config("PowerMeter", config)
        if window_cycles is not None:
            window_cycles = whole("window_cycles", window_cycles, 1, POWER_MAX_WINDOW_CYCLES)
        check_energy(energy)
        if config.quantity != "voltage":
            raise ConfigError(
                'PowerMeter takes the Config of the voltages; leave out quantity="current"'
            )
        self._window_cycles = window_cycles
        self._may_gain_neutral = config.currents is None
        self._flat_volts = self._flat_amps = False
        self._configure(config, energy or Energy())

    def _configure(self, config: Config, energy: Energy) -> None:
        self._currents = config.currents or config.channels
        nominal_rms = max(config._by_channel("nominal_rms"))
        struct = pack(
            CONFIG,
            rate_hz=config.rate,
            nominal_hz=config.nominal_hz,
            voltages=_inputs(
                config._by_channel("offset"),
                config.offset is None,
                None if nominal_rms == 1 else nominal_rms,
            ),
            currents=_inputs(
                config._current_offsets, config.current_offset is None, config.rated_amps
            ),
            wiring=config.wiring == "three-wire",
            window_cycles=self._window_cycles,
            no_load_w=config._no_load_w,
            start_hz=config.start_hz,
        )
        self._start(struct, config.channels + self._currents)
        add_front_end(self, config, self._currents)
        self._set_registers(energy)

    @property
    def samples(self) -> int:
        """The samples of each channel so far, those skipped included."""
        return _core.power.samples(self._memory)

    @property
    def energy(self) -> Energy:
        """The energy so far, to the last sample."""
        with self._lock:
            return self._energy()

    def process(self, volts: ArrayLike, amps: ArrayLike | None = None) -> PowerResult:
        """Measure a block, and give the windows that ended in it. The state carries over.

        Parameters
        ----------
        volts : array of shape (n,) or (n, channels)
        amps : array of shape (n,) or (n, currents)
            One for each voltage, then the neutral's if there is one. Without `amps`, the rows of
            `volts` hold the voltages and then the currents, as the C's frames do.
        """
        with self._lock:
            frames = self._frames(volts, amps)
            if frames.shape[1] > self.config.channels + self._currents:
                self._gain_neutral()
            self._may_gain_neutral = False
            return self._result(self._process(frames)["readings"])

    def skip(self, count: int) -> None:
        """Pass over samples that were never recorded.

        Up to a cycle of them are bridged, as rows of NaN are. A longer gap counts no energy, and
        ends the window early.
        """
        with self._lock:
            self._skip(whole("count", count, 0, 2**62))
            if self._front_end:
                self._front_end._skip(count)

    def open_window(self) -> PowerResult:
        """The whole cycles that no result has held yet, as one row or none.

        Call it at the end of a record, which may be shorter than a window.
        """
        with self._lock:
            return self._result(self._open_readings())

    def _frames(self, volts: ArrayLike, amps: ArrayLike | None) -> np.ndarray:
        channels = self.config.channels
        counts = self.config._current_counts if self._may_gain_neutral else (self._currents,)
        if amps is None:
            why = "the currents are missing, so call process(volts, amps)"
            frames = _as_rows("volts", volts, tuple(channels + count for count in counts), why)
            self._flat_volts = self._flat_amps = False
            return frames
        voltages = _as_rows("volts", volts, (channels,), f"the Config has channels={channels}")
        why = "one for each voltage, then the neutral's if the Config or the first block has one"
        currents = _as_rows("amps", amps, counts, why)
        frames = side_by_side(voltages, currents)
        self._flat_volts, self._flat_amps = voltages.ndim == 1, currents.ndim == 1
        return frames

    def _gain_neutral(self) -> None:
        """Start again, with the registers and the time that there are before the first block."""
        skipped, lock = self.samples, self._lock
        config = dataclasses.replace(self.config, currents=self._currents + 1)
        self._configure(config, self._energy())
        self._lock = lock
        self._skip(skipped)

    def _result(self, readings: np.ndarray) -> PowerResult:
        phases = 0 if self._flat_volts else slice(self.config.channels)
        currents = 0 if self._flat_amps else slice(self._currents)
        start = readings["start"] + readings["start_fraction"].astype(float)
        names = VALUES.names or ()
        return PowerResult(
            **{name: readings["phase"][name][:, phases].copy() for name in names},
            **{name: readings[name].copy() for name in ("cycles", "frequency_hz", "flags")},
            total=PowerValues(**{name: readings["total"][name].copy() for name in names}),
            voltage_rms=readings["voltage_rms"][:, phases].copy(),
            current_rms=readings["current_rms"][:, currents].copy(),
            start_s=start / self.config.rate,
            end_s=(start + readings["length"]) / self.config.rate,
        )

    def _operations(self) -> int:
        return 40 * (self.config.channels + self._currents)

    def _skip(self, count: int) -> None:
        _core.power.skip(self._memory, count)

    def _open_readings(self) -> np.ndarray:
        return np.frombuffer(_core.power.open_window(self._memory), READING)

    def _energy(self) -> Energy:
        return Energy._of(_core.power.energy(self._memory))

    def _set_registers(self, energy: Energy) -> None:
        _core.power.set_registers(self._memory, energy._record())


preset("power")(PowerMeter)
