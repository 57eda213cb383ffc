"""The power-quality monitor: ``pq_monitor``."""

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq._arguments import whole
from pyembedpq.config import MAX_PHASES, QUANTITIES, Config, check_config
from pyembedpq.kernels.adc import add_front_end
from pyembedpq.kernels.events import EVENT_RECORD, THRESHOLDS, pack_thresholds, to_events
from pyembedpq.kernels.kernel import Kernel, Output, check_phasor_step
from pyembedpq.kernels.layout import COMPLEX, FLOAT, UINT8, UINT32, layout, pack
from pyembedpq.kernels.model import MODEL, model_operations, pack_model
from pyembedpq.kernels.registry import preset
from pyembedpq.results import Event, MonitorResult

CONFIG = layout(
    "pq_monitor_config",
    model=MODEL,
    channels=UINT32,
    nominal_rms=(FLOAT, MAX_PHASES),
    offset=(FLOAT, MAX_PHASES),
    find_offset=UINT32,
    events=THRESHOLDS,
    transient_pu=FLOAT,
    quantity=UINT32,
)


class Monitor(Kernel):
    """Harmonics, frequency, half-cycle RMS, events and the sag alarm, for 1 to 3 phases.

    This is ``pq_monitor``, the kernel that firmware runs.

    Parameters
    ----------
    config : Config
        If it has a calibration, give the monitor raw counts. The results are then `Adc.latency`
        samples late.

    Examples
    --------
    The fault in this test signal starts at 0.403 s.

    >>> import pyembedpq as pq
    >>> monitor = pq.Monitor(pq.Config(rate=6400, nominal_rms=230, channels=3))
    >>> result = monitor.process(pq.signals.fault())
    >>> sag = result.events[0]
    >>> print(f"{sag.type} to {sag.extreme_pu:.2f} pu, alarm at {sag.alarm_s:.4f} s")
    sag to 0.45 pu, alarm at 0.4037 s
    >>> print(f"{result.frequency_hz[-1]:.2f} Hz")
    49.98 Hz
    """

    _adapter_name = "monitor"
    _outputs = (
        Output("fitted", FLOAT, "channel"),
        Output("fundamental_rms", FLOAT, "channel"),
        Output("rms", FLOAT, "channel"),
        Output("flags", UINT8, "channel"),
        Output("frequency_hz", FLOAT, "sample"),
        Output("rocof_hz_s", FLOAT, "sample"),
        Output("phase_rad", FLOAT, "channel", costly=True),
        Output("phasors", COMPLEX, "order", costly=True),
        Output("events", EVENT_RECORD, "record"),
        Output("confirmed", np.dtype(bool), "channel"),
    )
    _added_outputs = ("confirmed",)

    def __init__(self, config: Config) -> None:
        self.config = check_config("Monitor", config)
        struct = pack(
            CONFIG,
            model=pack_model(config),
            channels=config.channels,
            nominal_rms=config._by_channel("nominal_rms"),
            offset=config._by_channel("offset"),
            find_offset=config.offset is None,
            events=pack_thresholds(config),
            transient_pu=config.transient_pu,
            quantity=QUANTITIES.index(config.quantity),
        )
        self._start(struct, config.channels, len(config._orders))
        add_front_end(self, config)

    @property
    def samples(self) -> int:
        """The samples of each channel so far, those skipped included."""
        return _core.monitor.samples(self._memory)

    def process(
        self, block: ArrayLike, *, phase: bool = False, phasors: bool | int = False
    ) -> MonitorResult:
        """Analyse a block of shape (n,) or (n, channels). The state carries over.

        Parameters
        ----------
        phase : bool
            Also give the fundamental's phase at each sample.
        phasors : bool or int
            Also give every order's phasor: at each sample, or with a number, at the samples whose
            count from the start is a multiple of it.
        """
        step = check_phasor_step(phasors)
        wanted = ["phase_rad"] * bool(phase) + ["phasors"] * bool(step)
        outputs = self._process(block, wanted, step or 1)
        outputs["events"] = to_events(outputs["events"], self.config)
        return MonitorResult(**outputs)

    def skip(self, count: int) -> None:
        """Pass over samples that were never recorded. Open events stay open across the gap.

        The estimate stands in for up to a cycle of them, as it does for rows of NaN. After a longer
        gap the estimators start again. They also do if they are still starting up, and the gap is
        over half as long as what they have had.
        """
        with self._lock:
            self._skip(whole("count", count, 0, 2**62))
            if self._front_end:
                self._front_end._skip(count)

    def open_events(self) -> tuple[Event, ...]:
        """The events that have not been reported yet. Call it at the end of a record."""
        with self._lock:
            return to_events(self._open_records(), self.config)

    def _operations(self) -> int:
        return model_operations(self.config, self.config.channels)

    def _skip(self, count: int) -> None:
        _core.monitor.skip(self._memory, count)

    def _open_records(self) -> np.ndarray:
        return np.frombuffer(_core.monitor.open_events(self._memory), EVENT_RECORD)


preset("monitor")(Monitor)
