"""The class of ``pq_fixed``."""

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq._arguments import as_block, whole
from pyembedpq.config import Config, check_config
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.kernels.energy import Energy, check_energy
from pyembedpq.kernels.fixed.results import CYCLE, EVENT, ONE_TURN, FixedResult, events_of, power_of
from pyembedpq.kernels.fixed.settings import ONE_PU, Inputs, pack_config, usable_part
from pyembedpq.kernels.kernel import Kernel, Output, check_phasor_step, side_by_side
from pyembedpq.kernels.layout import INT32, UINT8, UINT64
from pyembedpq.kernels.registry import preset
from pyembedpq.results import Event

_NO_CURRENTS = "the Config has no currents; set `currents` to their number"


class FixedMonitor(Kernel):
    """The monitor in integers alone, on an ADC's 16-bit counts. With currents it gives power too.

    This is ``pq_fixed``, the kernel for cores with no FPU. It finds no transients.

    Parameters
    ----------
    config : Config
        Its levels are in counts, and so are the results. With a calibration, both are in the
        corrected units.
    energy : Energy, optional
        The registers to go on from.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> counts = (2048 + pq.signals.waveform(6400, 1.0, rms=724)).round().astype("int16")
    >>> result = pq.FixedMonitor(pq.Config(rate=6400, nominal_rms=724)).process(counts)
    >>> print(f"{result.fundamental_rms[-1]:.0f} counts, {result.frequency_hz[-1]:.3f} Hz")
    724 counts, 50.000 Hz
    """

    _adapter_name = "fixed"
    _outputs = (
        Output("fitted_pu", INT32, "value"),
        Output("fundamental_pu", INT32, "value"),
        Output("rms_pu", INT32, "value"),
        Output("flags", UINT8, "value"),
        Output("confirmed", np.dtype(bool), "value"),
        Output("frequency_uhz", INT32, "sample"),
        Output("rocof_uhz_s", INT32, "sample"),
        Output("phase_turns", INT32, "value", costly=True),
        Output("phasors_pu", UINT64, "order", costly=True),  # each is two int32
        Output("events", EVENT, "record"),
        Output("cycles", CYCLE, "record"),
    )

    def __init__(self, config: Config, *, energy: Energy | None = None) -> None:
        self.config = check_config("FixedMonitor", config)
        self._inputs = inputs = Inputs(config)
        check_energy(energy)
        if energy is not None and not inputs.currents:
            raise ConfigError(f"energy was given, and {_NO_CURRENTS}")
        self._sample_type = inputs.word
        self._start(pack_config(config, inputs), inputs.stride)
        self._row_shapes["value"] = (config.channels,)
        self._row_shapes["order"] = (config.channels, len(config._orders))
        if energy is not None:
            self._set_registers(energy)

    @property
    def samples(self) -> int:
        """The samples of each channel so far, those skipped included."""
        return _core.fixed.samples(self._memory)

    @property
    def energy(self) -> Energy:
        """The energy so far. The last cycle or two count at the power of the one before them."""
        if not self._inputs.currents:
            raise ConfigError(f"there is no energy, as {_NO_CURRENTS}")
        with self._lock:
            return self._energy()

    def process(
        self,
        counts: ArrayLike,
        amps: ArrayLike | None = None,
        *,
        phase: bool = False,
        phasors: bool | int = False,
    ) -> FixedResult:
        """Analyse a block of whole numbers. The state carries over.

        Parameters
        ----------
        counts : array of shape (n,) or (n, words)
            The ADC's frames: the voltages and then the currents, or as the calibration's slots say.
        amps : array of shape (n,) or (n, currents), optional
            The currents apart. `counts` then holds only the voltages.
        phase, phasors
            As for `Monitor.process`.
        """
        step = check_phasor_step(phasors)
        wanted = ["phase_turns"] * bool(phase) + ["phasors_pu"] * bool(step)
        frames, shape = self._frames(counts, amps)
        out = self._process(frames, wanted, step or 1)
        voltages, flat = self._inputs.voltages, len(shape) == 1
        unit = np.array([one.unit / ONE_PU for one in voltages])
        arrays = {
            "fitted": (out["fitted_pu"] * unit + self._fitted_zero()).astype(np.float32),
            "fundamental_rms": (out["fundamental_pu"] * unit).astype(np.float32),
            "rms": (out["rms_pu"] * unit).astype(np.float32),
            "flags": out["flags"],
            "confirmed": out["confirmed"],
        }
        if phase:
            arrays["phase_rad"] = (out["phase_turns"] * (2 * np.pi / ONE_TURN)).astype(np.float32)
        if step:
            parts = out["phasors_pu"].view(INT32) * unit[:, None]
            arrays["phasors"] = parts.astype(np.float32).view(np.complex64)
        has_power = bool(self._inputs.currents)
        return FixedResult(
            **{name: array[:, 0] if flat else array for name, array in arrays.items()},
            frequency_hz=(out["frequency_uhz"] * 1e-6).astype(np.float32),
            rocof_hz_s=(out["rocof_uhz_s"] * 1e-6).astype(np.float32),
            events=events_of(out["events"], self.config),
            power=power_of(out["cycles"], self.config, self._inputs, flat) if has_power else None,
        )

    def skip(self, count: int) -> None:
        """Pass over samples that were never recorded. Open events stay open across the gap.

        The estimators start again from the same frequency and offsets. The gap counts no energy.
        """
        with self._lock:
            self._skip(whole("count", count, 0, 2**62))

    def open_events(self) -> tuple[Event, ...]:
        """The events that have not been reported yet. Call it at the end of a record."""
        with self._lock:
            return events_of(self._open_records(), self.config)

    def _frames(
        self, counts: ArrayLike, amps: ArrayLike | None
    ) -> tuple[np.ndarray, tuple[int, ...]]:
        """The ADC's frames, and the shape that `counts` came in."""
        inputs = self._inputs
        if amps is None:
            try:
                return self._words(counts, inputs.stride)
            except InputError as cause:
                if inputs.stride == self.config.channels or "shape" not in str(cause):
                    raise
                raise InputError(
                    f"the block has shape {np.shape(counts)}, and a frame has {inputs.stride}"
                    " words; give whole frames, or the voltages and then the currents apart"
                ) from None
        if not inputs.currents:
            raise InputError(f"amps were given, and {_NO_CURRENTS}")
        volts, shape = self._words(counts, len(inputs.voltages))
        currents, _ = self._words(amps, len(inputs.currents))
        frames = np.zeros((len(volts), inputs.stride), inputs.word)
        frames[:, [one.slot for one in inputs.all]] = side_by_side(volts, currents)
        return frames, shape

    def _words(self, block: ArrayLike, width: int) -> tuple[np.ndarray, tuple[int, ...]]:
        is_unsigned = isinstance(block, np.ndarray) and block.dtype == np.uint16
        if is_unsigned and not self._inputs.is_unsigned and np.any(np.asarray(block) >= 2**15):
            raise InputError(
                "the block has unsigned counts over 32767, and the words are set to be signed;"
                ' subtract 32768, or give a Calibration with word="uint16"'
            )
        return as_block(block, width, self._inputs.word)

    def _fitted_zero(self) -> list[float]:
        """The corrected value of the count from which the C measures `fitted`."""
        corrections = (one.correction for one in self._inputs.voltages)
        middle = self._inputs.middle
        # The C turns a channel round by flipping its bits, which also moves it by a count.
        return [one.gain * (middle - (one.gain < 0) - one.bias) for one in corrections]

    def _operations(self) -> int:
        return 300 + 20 * len(self.config._orders) * self.config.channels

    def _skip(self, count: int) -> None:
        _core.fixed.skip(self._memory, count)

    def _open_records(self) -> np.ndarray:
        return np.frombuffer(_core.fixed.open_events(self._memory), EVENT)

    def _energy(self) -> Energy:
        return Energy._of(_core.fixed.energy(self._memory))

    def _set_registers(self, energy: Energy) -> None:
        _core.fixed.set_registers(self._memory, energy._record())


@preset("fixed")
def _for_config(config: Config) -> FixedMonitor:
    return FixedMonitor(usable_part(config))
