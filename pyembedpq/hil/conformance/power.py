"""IEEE 1459 power and energy, within a tenth of what a class 0.2S meter is allowed."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyembedpq.hil.conformance.bench import BOARD_BLOCK, RATE, RATED_AMPS, Bench, clock
from pyembedpq.hil.conformance.points import DISTORTION, THIRDS, Point, cosine, distorted, worst
from pyembedpq.kernels.energy import Energy
from pyembedpq.kernels.power import PowerMeter
from pyembedpq.results import PowerResult

LIMIT_PERCENT = 0.02
ONE_WINDOW_S = 0.43  # with the search before it, at the lowest frequency; not whole cycles
LAGS_DEG = {"1": 0.0, "0.5 lagging": 60.0, "0.8 leading": -math.degrees(math.acos(0.8))}
RECTIFIER = {3: 0.75, 5: 0.5, 7: 0.35, 9: 0.2, 11: 0.125, 13: 0.1, 25: 0.015}  # 100 % THD


@dataclass(frozen=True)
class Load:
    """A current in each phase of a `distorted` voltage, and its true powers, all in per unit."""

    amps: float
    lag_deg: float
    is_rectifier: bool

    def _orders(self) -> dict[int, float]:
        return {1: 1.0, **(RECTIFIER if self.is_rectifier else {})}

    def wave(self, turns: np.ndarray) -> np.ndarray:
        late = turns - self.lag_deg / 360
        return self.amps * np.sum(
            [size * cosine(h * late) for h, size in self._orders().items()], 0
        )

    def powers(self) -> tuple[float, float, float]:
        """Active, reactive and apparent."""
        lag, orders = math.radians(self.lag_deg), self._orders()
        active = math.cos(lag) + sum(
            share * orders.get(h, 0) * math.cos(h * (lag + 2 * math.pi / 7))
            for h, share in DISTORTION.items()
        )
        apparent = math.hypot(1, *DISTORTION.values()) * math.hypot(*orders.values())
        return self.amps * active, self.amps * math.sin(lag), self.amps * apparent


def _measure(
    bench: Bench, volts: np.ndarray, amps: np.ndarray, wiring: str | None = None
) -> tuple[PowerResult, Energy]:
    """Run signals in per unit through a new meter."""
    bench.heartbeat()
    meter = PowerMeter(bench.config(RATE, volts.shape[1], wiring=wiring, rated_amps=RATED_AMPS))
    frames = np.hstack([bench.volts * volts, RATED_AMPS * amps])
    if bench.board is None:
        return meter.process(frames), meter.energy
    bench.board.start(meter, block=BOARD_BLOCK)
    result = meter._result(bench.board.process(frames).outputs["readings"])
    meter._memory[:] = np.frombuffer(bench.board.snapshot(), np.uint8)  # for the board's energy
    return result, meter.energy


def _energy_points(
    bench: Bench, conditions: str, energy: Energy, samples_pu: np.ndarray, load: Load
) -> Iterator[Point]:
    """`samples_pu` is the power of each phase at each sample."""
    wh_per_pu = bench.volts * RATED_AMPS / RATE / 3600
    active = samples_pu.sum() * wh_per_pu
    _, reactive, apparent = np.multiply(load.powers(), samples_pu.size * wh_per_pu)
    errors = [energy.imported_wh - max(active, 0), energy.exported_wh - max(-active, 0)]
    error = 100 * worst(errors) / abs(active)
    yield bench.point("Active energy", conditions, error, LIMIT_PERCENT, "% of reading")
    errors = [energy.imported_varh - max(reactive, 0), energy.exported_varh - max(-reactive, 0)]
    error = 100 * worst(errors) / apparent if any(energy.counts) else math.inf
    yield bench.point("Reactive energy", conditions, error, LIMIT_PERCENT, "% of apparent")


def loads(bench: Bench) -> Iterator[Point]:
    """Each power factor, both ways, meets each frequency, each current and each waveform."""
    kinds = list(itertools.product((0.01, 1.2), (False, True)))
    for turn, (factor, is_export) in enumerate(itertools.product(LAGS_DEG, (False, True))):
        for place, hertz in enumerate(bench.frequencies()):
            amps, is_rectifier = kinds[(turn + place) % len(kinds)]
            load = Load(amps, LAGS_DEG[factor] + 180 * is_export, is_rectifier)
            turns = hertz * clock(ONE_WINDOW_S) + THIRDS + turn / 10
            volts, currents = distorted(turns), load.wave(turns)
            result, energy = _measure(bench, volts, currents)
            conditions = (
                f"{hertz:g} Hz, {100 * amps:g} % current, {100 * is_rectifier} % THD,"
                f" PF {factor}, {'export' if is_export else 'import'}"
            )
            true = np.multiply(load.powers(), bench.volts * RATED_AMPS)
            readings = result.active_w, result.reactive_var, result.apparent_va
            for name, read, power in zip(
                ("Active", "Reactive", "Apparent"), readings, true, strict=True
            ):
                error = 100 * worst(read - power) / true[-1]
                yield bench.point(
                    f"{name} power", conditions, error, LIMIT_PERCENT, "% of apparent"
                )
            yield from _energy_points(bench, conditions, energy, volts * currents, load)


def two_wattmeters(bench: Bench) -> Iterator[Point]:
    for hertz, (factor, lag_deg) in zip(bench.frequencies()[::-1], LAGS_DEG.items(), strict=False):
        turns, load = hertz * clock(ONE_WINDOW_S) + THIRDS, Load(1.0, lag_deg, False)
        volts = cosine(turns)
        result, _ = _measure(
            bench, volts[:, ::2] - volts[:, 1:2], load.wave(turns)[:, ::2], "three-wire"
        )
        total, lag = result.total, math.radians(lag_deg)
        read = np.transpose([total.active_w, total.reactive_var, total.apparent_va])
        errors = read / (3 * bench.volts * RATED_AMPS) - (math.cos(lag), math.sin(lag), 1)
        conditions = f"{hertz:g} Hz, PF {factor}"
        yield bench.point(
            "Three-wire totals", conditions, 100 * worst(errors), LIMIT_PERCENT, "% of apparent"
        )
