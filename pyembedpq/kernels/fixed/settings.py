"""From a `Config` to ``pq_fixed_config``, whose levels are counts and whose numbers are whole."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pyembedpq._arguments import MAX_ORDERS
from pyembedpq.calibration import Calibration, Correction
from pyembedpq.config import MAX_CURRENTS, MAX_PHASES, Config
from pyembedpq.errors import ConfigError
from pyembedpq.kernels.adc import check_calibrated
from pyembedpq.kernels.layout import INT32, UINT16, UINT32, layout, pack

ONE_PU, ONE_POWER_PU, ONE_COUNT = 2**16, 2**24, 2**8
WORD_BITS = 16
NOMINAL_COUNTS = (16, 32767)
CYCLE_SAMPLES = (7, 4096)
MEMORY_CYCLES = (1, 16)
MOST_RATE = 2e6
SCALED_COUNTS = 5792  # an RMS that fills 16 bits at four times its peak, where levels saturate
_UNRATED_AMPS = 100.0  # the current that a preset's ADC is scaled for, with no rating
_LEAST_KEPT_COUNTS = 256  # a preset takes a smaller nominal RMS for volts or for per unit

WORDS = layout(
    "pq_fixed_words",
    **dict.fromkeys(("is_unsigned", "bits", "shift", "rail_margin", "stride"), UINT32),
)
CALIBRATION = layout(
    "pq_fixed_calibration",
    nominal_rms=INT32,
    offset=INT32,
    slot=UINT32,
    is_inverted=UINT32,
    skew_ns=INT32,
    lead_millideg=INT32,
)
THRESHOLDS = layout(
    "pq_fixed_thresholds", sag_pu=INT32, swell_pu=INT32, interruption_pu=INT32, hysteresis_pu=INT32
)
ENERGY_UNIT = layout("pq_energy_unit", multiplier=UINT32, exponent=INT32)
CONFIG = layout(
    "pq_fixed_config",
    rate_millihz=UINT32,
    nominal_millihz=UINT32,
    start_millihz=UINT32,
    channels=UINT32,
    voltage=(CALIBRATION, MAX_PHASES),
    find_offset=UINT32,
    events=THRESHOLDS,
    dc=UINT32,
    memory_256ths=UINT32,
    order_count=UINT32,
    orders=(UINT16, MAX_ORDERS),
    words=WORDS,
    currents=UINT32,
    current=(CALIBRATION, MAX_CURRENTS),
    keeps_current_dc=UINT32,
    nominal_va=ENERGY_UNIT,
    no_load=INT32,
)


class Input(NamedTuple):
    """One channel. `unit` is its 1 pu and `offset` its offset, in the corrected samples' unit."""

    correction: Correction
    slot: int
    unit: float
    offset: float


class Inputs:
    """The channels of a configuration, and the words that hold their counts."""

    def __init__(self, config: Config) -> None:
        currents = config.currents or 0
        self.calibration = calibration = config.calibration or Calibration(
            voltages=[Correction()] * config.channels, currents=[Correction()] * currents
        )
        if calibration.word in ("int32", "uint32"):
            raise ConfigError(
                f"the fixed-point monitor takes 16-bit words, not {calibration.word}; have the ADC"
                " write int16 or uint16, or use Monitor"
            )
        check_calibrated(calibration, currents)
        self.is_unsigned = calibration.word == "uint16"
        self.bits = calibration.bits or WORD_BITS - calibration.shift
        self.middle = 2 ** (self.bits - 1) * self.is_unsigned
        self.word = np.dtype("<u2" if self.is_unsigned else "<i2")
        self.stride = calibration._stride
        volts = config._by_channel("nominal_rms")
        # With no rating, 1 pu is a quarter of the first current's range.
        gain = calibration.currents[0].gain if currents else 1.0
        default_amps = abs(gain) * max(2 ** (self.bits - 3), NOMINAL_COUNTS[0])
        self.rated_amps = config.rated_amps or default_amps
        self.nominal_va = volts[0] * self.rated_amps
        # The phases share one unit of power, even if their nominal voltages differ.
        amps = [self.nominal_va / one for one in (*volts, volts[0])][:currents]
        offsets = config._by_channel("offset") + config._current_offsets[:currents]
        each = zip(calibration.channels, calibration._skews_s, strict=True)
        corrections = [dataclasses.replace(one, skew_s=skew_s) for one, skew_s in each]
        self.all = list(map(Input, corrections, calibration._slots, [*volts, *amps], offsets))
        self.voltages, self.currents = self.all[: config.channels], self.all[config.channels :]

    def frames_for(self, values: np.ndarray) -> np.ndarray:
        """The words nearest to samples in the corrected units. A missing one is the offset."""
        frames, half = np.zeros((len(values), self.stride), self.word), 2 ** (self.bits - 1)
        for column, one in zip(np.asarray(values, float).T, self.all, strict=True):
            counts = np.where(np.isnan(column), one.offset, column) / one.correction.gain
            counts = np.round(counts + one.correction.bias)
            counts = counts.clip(self.middle - half, self.middle + half - 1)
            frames[:, one.slot] = counts * 2**self.calibration.shift
        return frames

    def _pack(self, one: Input, level: str) -> tuple[int, ...]:
        correction, half = one.correction, 2 ** (self.bits - 1)
        nominal = round(one.unit / abs(correction.gain) * ONE_COUNT) / ONE_COUNT
        offset = correction.bias + one.offset / correction.gain
        if not NOMINAL_COUNTS[0] <= nominal <= NOMINAL_COUNTS[1]:
            raise ConfigError(
                f"{level} comes to {nominal:.6g} counts, and the fixed-point monitor takes"
                f" {NOMINAL_COUNTS[0]} to {NOMINAL_COUNTS[1]}; give it in the ADC's counts, or give"
                " a calibration whose gains are the units in a count"
            )
        is_untyped = correction.bias > 0 and self.calibration.word == "float32"
        if is_untyped and offset + math.sqrt(2) * nominal > half:  # firmware would see it wrap
            raise ConfigError(
                f"about a bias of {offset:.6g}, {level} does not fit in signed 16-bit words; give"
                ' the calibration word = "uint16", as `calibrate --word` does'
            )
        if not -half <= offset - self.middle <= half - 1:
            raise ConfigError(
                f"an offset comes to {offset:.6g} counts; the ADC's range is"
                f" {self.middle - half} to {self.middle + half - 1}"
            )
        return (
            round(nominal * ONE_COUNT),
            round((offset - self.middle) * ONE_COUNT),
            one.slot,
            correction.gain < 0,
            round(correction.skew_s * 1e9),
            round(correction.lead_deg * 1e3),
        )


def _check_model(config: Config) -> None:
    cycle, problem = config.rate / config.nominal_hz, None
    if not CYCLE_SAMPLES[0] <= cycle <= CYCLE_SAMPLES[1] or config.rate > MOST_RATE:
        problem = (
            f"{CYCLE_SAMPLES[0]} to {CYCLE_SAMPLES[1]} samples a cycle, up to {MOST_RATE:,.0f} a"
            f" second, not {cycle:.5g} at {config.rate:g} Hz; use another rate"
        )
    elif parts := [order for order in config._orders if order % 1]:
        problem = f"whole orders, not {parts[0]:g}; leave it out"
    elif config.process_pu is not None:
        problem = "one time constant for all orders; give memory_cycles in place of process_pu"
    elif not MEMORY_CYCLES[0] <= config.memory_cycles <= MEMORY_CYCLES[1]:
        least, most = MEMORY_CYCLES
        problem = f"a memory_cycles of {least} to {most}, not {config.memory_cycles:g}; change it"
    elif config.quantity != "voltage":
        problem = "voltages as its channels; give the currents beside them, with `currents`"
    if problem:
        raise ConfigError(f"the fixed-point monitor takes {problem}, or use Monitor")


def pack_config(config: Config, inputs: Inputs) -> np.ndarray:
    _check_model(config)
    calibration, names = inputs.calibration, THRESHOLDS.names or ()
    mantissa, exponent = math.frexp(inputs.nominal_va)
    no_load = min(round(config._no_load_w / inputs.nominal_va * ONE_POWER_PU), 2**31 - 1)
    power = {
        "currents": len(inputs.currents),
        "current": [inputs._pack(one, "rated_amps") for one in inputs.currents],
        "keeps_current_dc": config.current_offset is not None,
        "nominal_va": (int(mantissa * 2**32), exponent - 32),
        "no_load": no_load,
    }
    return pack(
        CONFIG,
        rate_millihz=round(1000 * config.rate),
        nominal_millihz=round(1000 * config.nominal_hz),
        start_millihz=round(1000 * (config.start_hz or 0)),
        channels=config.channels,
        voltage=[inputs._pack(one, "nominal_rms") for one in inputs.voltages],
        find_offset=config.offset is None,
        events=tuple(round(getattr(config, name) * ONE_PU) for name in names),
        dc=config.dc,
        memory_256ths=round(256 * config.memory_cycles),
        order_count=len(config._orders),
        orders=config._orders,
        words=pack(
            WORDS,
            is_unsigned=inputs.is_unsigned,
            bits=calibration.bits,
            shift=calibration.shift,
            rail_margin=calibration.rail_margin,
            stride=inputs.stride if config.calibration else 0,
        ),
        **(power if inputs.currents else {}),
    )


def _is_in_counts(config: Config) -> bool:
    if config.calibration:
        return config.calibration.word in ("int16", "uint16")
    levels = zip(config._by_channel("nominal_rms"), config._by_channel("offset"), strict=True)
    rated = config.rated_amps or _LEAST_KEPT_COUNTS
    return all(
        rms >= _LEAST_KEPT_COUNTS and abs(offset) + math.sqrt(2) * rms <= NOMINAL_COUNTS[1]
        for rms, offset in [*levels, *((rated, one) for one in config._current_offsets)]
    )


def usable_part(config: Config) -> Config:
    """As much of any `Config` as the kernel can take. Levels that are not in counts get an ADC."""
    config = dataclasses.replace(
        config,
        orders=[order for order in config._orders if not order % 1],
        memory_cycles=min(max(config.memory_cycles, MEMORY_CYCLES[0]), MEMORY_CYCLES[1]),
        quantity="voltage",
        process_pu=None,
        initial_pu=None,
        initial_deviation_pu=None,
    )
    if _is_in_counts(config):
        return config
    amps = [config.rated_amps or _UNRATED_AMPS] * (config.currents or 0)
    levels = [*config._by_channel("nominal_rms"), *amps]
    offsets = config._by_channel("offset") + config._current_offsets
    given = config.calibration.channels if config.calibration else [Correction()] * len(levels)
    corrections = [
        dataclasses.replace(
            one, gain=rms / SCALED_COUNTS, bias=-offset / rms * SCALED_COUNTS, slot=None
        )
        for one, rms, offset in zip(given, levels, offsets, strict=False)
    ]
    calibration = Calibration(
        voltages=corrections[: config.channels],
        currents=corrections[config.channels :],
        word="int16",
    )
    return dataclasses.replace(config, calibration=calibration)
