"""The front end, from an ADC's counts to calibrated samples: ``pq_adc``."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq.calibration import MAX_CHANNELS, WORDS, Calibration, Correction
from pyembedpq.config import Config, check_config
from pyembedpq.errors import ConfigError
from pyembedpq.kernels.kernel import Kernel, Output
from pyembedpq.kernels.layout import FLOAT, UINT32, layout, pack
from pyembedpq.kernels.registry import preset

ADC_MISSING = np.float32(3e38)
_TYPICAL_SKEW_CYCLES, _TYPICAL_LEAD_DEG = 0.0025, 1.5  # at 50 Hz, 50 microseconds
CHANNEL = layout(
    "pq_adc_channel_config", slot=UINT32, gain=FLOAT, bias=FLOAT, skew_s=FLOAT, lead_deg=FLOAT
)
CONFIG = layout(
    "pq_adc_config",
    rate_hz=FLOAT,
    nominal_hz=FLOAT,
    channels=UINT32,
    word=UINT32,
    bits=UINT32,
    shift=UINT32,
    stride=UINT32,
    rail_margin=UINT32,
    skew_order=UINT32,
    channel=(CHANNEL, MAX_CHANNELS),
)


@dataclass(frozen=True, eq=False)
class AdcResult:
    """Arrays of shape (n, channels), with the voltages first.

    Attributes
    ----------
    samples : float32 array
        They trail the frames by `Adc.latency` rows. NaN where a sample is missing.
    clipped : bool array
        That frame's count is at a rail.
    """

    samples: np.ndarray
    clipped: np.ndarray


class Adc(Kernel):
    """Turns an ADC's raw counts into calibrated samples, corrected for gain, bias and phase.

    `Monitor`, `Meter` and `PowerMeter` do this by themselves if their `Config` has a calibration.
    Give these samples only to a kernel that has none.

    Parameters
    ----------
    config : Config
        Gives the rate, the nominal frequency and the `calibration`.

    Examples
    --------
    A 12-bit ADC with 0.2 V a count, which reads 2048 at no input:

    >>> import numpy as np
    >>> import pyembedpq as pq
    >>> volts = pq.Correction(gain=0.2, bias=2048)
    >>> calibration = pq.Calibration(voltages=[volts], word="uint16", bits=12)
    >>> adc = pq.Adc(pq.Config(rate=6400, calibration=calibration))
    >>> result = adc.process(np.array([[2048], [3048], [4095]], np.uint16))
    >>> result.samples[:, 0].round(1)
    array([  0. , 200. , 409.4], dtype=float32)
    >>> result.clipped[:, 0]
    array([False, False,  True])
    """

    _adapter_name = "adc"
    _outputs = (Output("samples", FLOAT, "value"), Output("clipped", np.dtype(bool), "value"))

    def __init__(self, config: Config) -> None:
        self.config = check_config("Adc", config)
        if config.calibration is None:
            raise ConfigError("the Config has no calibration; `pyembedpq calibrate` finds one")
        self.calibration = calibration = config.calibration
        self._sample_type = np.dtype(calibration.word)
        each = zip(calibration.channels, calibration._slots, calibration._skews_s, strict=True)
        struct = pack(
            CONFIG,
            rate_hz=config.rate,
            nominal_hz=config.nominal_hz,
            channels=len(calibration.channels),
            word=WORDS.index(calibration.word),
            bits=calibration.bits,
            shift=calibration.shift,
            stride=calibration._stride,
            rail_margin=calibration.rail_margin,
            skew_order=calibration.skew_order,
            channel=[
                (slot, one.gain, one.bias, skew_s, one.lead_deg) for one, slot, skew_s in each
            ],
        )
        self._start(struct, calibration._stride)
        self._row_shapes["value"] = (len(calibration.channels),)

    @property
    def latency(self) -> int:
        """By how many rows the samples trail the frames."""
        return _core.adc.latency(self._memory)

    @property
    def _latency_ns(self) -> int:
        return round(1e9 * self.latency / self.config.rate)

    def process(self, frames: ArrayLike) -> AdcResult:
        """Take the buffer's words, of shape (n, stride). The state carries over."""
        result = AdcResult(**self._process(frames))
        result.samples[result.samples == ADC_MISSING] = np.nan
        return result

    def _operations(self) -> int:
        return 40 * len(self.calibration.channels)

    def _skip(self, count: int) -> None:
        """Float frames that were never recorded. As in the monitor, over a cycle is a new start."""
        if count > self.config.rate / self.config.nominal_hz:
            self._begin()
        elif count:
            self.process(np.full((count, self.calibration._stride), np.nan))

    def _frames_of(self, counts: np.ndarray) -> np.ndarray:
        """The buffer that holds these counts, as near as its words can."""
        calibration = self.calibration
        frames = np.zeros((len(counts), calibration._stride), self._sample_type)
        if frames.dtype != FLOAT:
            whole = np.nan_to_num(counts).round().clip(*calibration._rails).astype(np.int64)
            counts = whole << calibration.shift
        frames[:, calibration._slots] = counts
        return frames

    def _frames_for(self, values: np.ndarray) -> np.ndarray:
        """The buffer for a test signal in the corrected units. Its phases are left as they are."""
        gain, bias = np.transpose([(one.gain, one.bias) for one in self.calibration.channels])
        return self._frames_of(values / gain + bias)


def for_columns(
    rate: float, nominal_hz: float, calibration: Calibration, chosen: Sequence[Correction]
) -> Config:
    """The settings of an `Adc` that takes these channels side by side, as numbers of any type."""
    first, *others = (dataclasses.replace(one, name=None, slot=None) for one in chosen)
    # The C knows no difference between the two lists, and a Config takes any number of currents.
    columns = Calibration(voltages=[first], currents=others, skew_order=calibration.skew_order)
    return Config(rate, nominal_hz, calibration=columns)


def check_calibrated(calibration: Calibration, currents: int) -> None:
    if len(calibration.currents) < currents:
        raise ConfigError(
            f"the calibration has {len(calibration.currents)} currents, and {currents} are to be"
            " measured; calibrate them too, with --currents, --amps and --power-factor"
        )


def front_end_for(kernel: Kernel, config: Config, channels: int, currents: int) -> Adc | None:
    """What corrects a float kernel's rows: so many of its own `channels`, and then `currents`."""
    if config.calibration is None:
        return None
    check_calibrated(config.calibration, currents)
    given = config.calibration.currents
    own = given if config.quantity == "current" else config.calibration.voltages
    chosen = [*own[:channels], *given[:currents]]
    columns = for_columns(config.rate, config.nominal_hz, config.calibration, chosen)
    return kernel._peer(Adc)(columns)


def add_front_end(kernel: Kernel, config: Config, currents: int = 0) -> None:
    """For a kernel that has started, whose rows end with so many `currents`."""
    channels = kernel._row_shapes["channel"][0] - currents
    kernel._front_end = front_end_for(kernel, config, channels, currents)


def for_buffer(kernel: Kernel, config: Config) -> Adc:
    """The front end that takes a kernel's channels from the ADC's own buffer, as firmware does."""
    calibration, width = config.calibration, kernel._row_shapes["channel"][0]
    assert calibration
    voltages = calibration.voltages[:width] if config.quantity == "voltage" else ()
    used = calibration._only(voltages, calibration.currents[: width - len(voltages)])
    return Adc(dataclasses.replace(config, calibration=used))


@preset("adc")
def _for_config(config: Config) -> Adc:
    """With no calibration, a typical one that keeps the samples' unit, so that there is work."""
    if config.calibration is None:
        step_s = _TYPICAL_SKEW_CYCLES / config.nominal_hz
        ones = [
            Correction(skew_s=(c + 1) * step_s, lead_deg=_TYPICAL_LEAD_DEG)
            for c in range(config.channels)
        ]
        calibration = Calibration(voltages=ones)
        config = dataclasses.replace(config, quantity="voltage", calibration=calibration)
    return Adc(config)
