"""Settings of the Kalman model and of the monitor."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from pyembedpq._arguments import check_orders, check_rate, each, number, switch, whole
from pyembedpq.errors import ConfigError

FREQUENCY_SPAN = 0.25
MAX_PHASES = 3
QUANTITIES = ("voltage", "current")  # in the order of the C's PQ_QUANTITY_*

PerState = float | Sequence[float] | None


@dataclass(frozen=True)
class Model:
    """The signal model. Levels are per unit of the nominal peak.

    Parameters
    ----------
    rate : float
        Samples a second.
    nominal_hz : float
    orders : sequence of float, optional
        Up to 50 real orders, 1 among them. By default the odd orders to 13 that the rate carries.
    settle : bool
        Use the converged gain, and reopen it on a change. False runs the full recursion always.
    dc : bool
        Estimate a DC term, whose slope dies away at `dc_decay_per_s`.
    start_hz : float, optional
        The frequency to begin at, if not the nominal one.
    noise_pu : float
        Deviation of the measurement noise: the root of R.
    memory_cycles : float
        The filter's time constant, which sets Q. Longer is quieter and slower.
    process_pu : float or sequence, optional
        Deviation of the process noise a sample, in place of `memory_cycles`.
    initial_pu, initial_deviation_pu : float or sequence, optional
        The state at the first sample (0), and its deviation (1). These and `process_pu` take one
        number, or two for each order: the real and the imaginary part of its phasor.
    dc_process_pu : (float, float), optional
        Process noise of the DC level, and of its slope a cycle.
    """

    rate: float
    nominal_hz: float = 50.0
    _: KW_ONLY
    orders: Sequence[float] | None = None
    settle: bool = True
    dc: bool = True
    dc_decay_per_s: float = 10.0
    start_hz: float | None = None
    noise_pu: float = 0.01
    memory_cycles: float = 1.5
    process_pu: PerState = None
    initial_pu: PerState = None
    initial_deviation_pu: PerState = None
    dc_process_pu: PerState = None

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_number(self, name: str, low: float, high: float) -> None:
        self._set(name, number(name, getattr(self, name), low, high))

    def _check_each(self, name: str, count: int, low: float, high: float) -> None:
        if getattr(self, name) is not None:
            self._set(name, each(name, getattr(self, name), count, low, high))

    def __post_init__(self) -> None:
        rate, nominal_hz = check_rate(self.rate, self.nominal_hz)
        given: Iterable[float] | None = self.orders
        if isinstance(given, Iterable) and not isinstance(given, str):
            given = tuple(given)
        orders = check_orders(given, rate, nominal_hz)
        self._set("rate", rate)
        self._set("nominal_hz", nominal_hz)
        self._set("orders", orders)
        for name in ("settle", "dc"):
            self._set(name, switch(name, getattr(self, name)))
        self._check_number("dc_decay_per_s", 0, 10 * nominal_hz)
        self._check_number("noise_pu", 1e-7, 1000)
        self._check_number("memory_cycles", 0.1, 100)
        if self.start_hz is not None:
            span = FREQUENCY_SPAN * nominal_hz
            self._check_number("start_hz", nominal_hz - span, nominal_hz + span)
        for name, low in (("process_pu", 0), ("initial_pu", -1000), ("initial_deviation_pu", 0)):
            if given is not None and given != orders and isinstance(getattr(self, name), Iterable):
                raise ConfigError(f"{name} goes by order, so the orders must start with 1")
            self._check_each(name, 2 * len(orders), low, 1000)
        self._check_each("dc_process_pu", 2, 0, 1000)

    @property
    def _orders(self) -> tuple[float, ...]:
        return tuple(self.orders or ())


@dataclass(frozen=True, kw_only=True)
class Config(Model):
    """The monitor's settings: those of the signal model, and these.

    Parameters
    ----------
    nominal_rms : float, or one for each channel
        1 per unit, in the samples' own unit.
    channels : int
        One to three phases.
    offset : float, or one for each channel, optional
        The standing offset, such as an ADC's bias. By default it is found in the first cycle.
    sag_pu, swell_pu, interruption_pu, hysteresis_pu : float
        Thresholds on the half-cycle RMS.
    transient_pu : float
        The least amplitude, within one wavelet band, that counts as a transient.
    quantity : {"voltage", "current"}
        A change in a current may bring a decaying DC term. Currents have no sags, swells,
        interruptions or alarm.
    """

    nominal_rms: float | Sequence[float] = 1.0
    channels: int = 1
    offset: float | Sequence[float] | None = None
    sag_pu: float = 0.9
    swell_pu: float = 1.1
    interruption_pu: float = 0.1
    hysteresis_pu: float = 0.02
    transient_pu: float = 0.05
    quantity: str = "voltage"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("channels", whole("channels", self.channels, 1, MAX_PHASES))
        self._check_by_channel("nominal_rms", 1e-12, 1e12)
        if self.offset is not None:
            self._check_by_channel("offset", -1e15, 1e15)
        self._check_number("sag_pu", 0.01, 0.9999)
        self._check_number("swell_pu", 1.0001, 100)
        self._check_number("interruption_pu", 0, self.sag_pu - 0.001)
        self._check_number("hysteresis_pu", 0, 0.5)
        self._check_number("transient_pu", 1e-4, 1e4)
        self._set("quantity", check_quantity(self.quantity))

    def _check_by_channel(self, name: str, low: float, high: float) -> None:
        """One number stays one number, so that `channels` can be replaced later."""
        if isinstance(getattr(self, name), Iterable):
            self._check_each(name, self.channels, low, high)
        else:
            self._check_number(name, low, high)

    def _by_channel(self, name: str) -> tuple[float, ...]:
        value = getattr(self, name) or 0.0
        return value if isinstance(value, tuple) else (value,) * self.channels


def check_quantity(quantity: object) -> str:
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise ConfigError(f'quantity must be "voltage" or "current", not {quantity!r}')
    return str(quantity)


def check_config(user: str, config: object) -> Config:
    if not isinstance(config, Config):
        raise ConfigError(f"{user} takes a Config, not {type(config).__name__}")
    return config
