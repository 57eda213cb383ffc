"""The twin of ``pq_window_values``: a window's values, of voltages, currents and power.

They lie in one array, by rows. Until it is sent it holds what aggregates average, in per unit: the
square of each RMS and percentage, and each power with its sign.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pyembedpq.kernels.meter import records as layout
from pyembedpq.reference.base.maths import F32, ZERO, clamp, flush, flush_all, maximum, sqrt, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter import figures
from pyembedpq.reference.meter.packed_spectrum import METER_ALL_CHANNELS
from pyembedpq.reference.meter.struct_fields import by_channel

CROSS_PRODUCTS = 2  # with three wires: where the two voltages' product is, and then the currents'
WINDOW_PRODUCTS = 4


class WindowSums:
    """Integrals over a window, or their means: each channel's square, and each phase's power."""

    def __init__(self) -> None:
        self.square = np.zeros(METER_ALL_CHANNELS, F32)
        self.product = np.zeros(WINDOW_PRODUCTS, F32)

    def fields(self) -> Iterator[Field]:
        return scalars(self, F32, "square product")


class Row(NamedTuple):
    """`fill` takes all the values, and works out what the row holds beside subgroups."""

    of_currents: bool
    start: int
    length: int
    fill: Callable[[np.ndarray], None] | None


def _power_factor(active: F32, apparent: F32) -> F32:
    return clamp(active / apparent, -1, 1) if apparent > 0 else ZERO


def _rms_of_sum(square: np.ndarray, cross: F32, a: F32, b: F32) -> F32:
    """The RMS of a x + b y, from the means of x x, y y and x y."""
    return sqrt(flush(maximum(a * a * square[0] + b * b * square[1] + 2 * a * b * cross, 0)))


class WindowValues:
    """`rated_amps` and `demand_amps` are not read unless there are currents."""

    def __init__(
        self,
        orders: int,
        nominal_rms: np.ndarray,
        currents: int,
        is_three_wire: bool,
        rated_amps: F32,
        demand_amps: F32,
    ) -> None:
        self.orders, self.channels, self.currents = orders, len(nominal_rms), currents
        self.wiring, self.nominal_rms, self.base_rms = is_three_wire, nominal_rms, nominal_rms.max()
        self.rated_amps = rated_amps if currents else ZERO
        self.demand_pu = demand_amps / rated_amps if currents else ZERO
        self.frequency_hz, self.mean = ZERO, WindowSums()
        self.fundamental = np.zeros((METER_ALL_CHANNELS, 2), F32)
        self._weight = flush_all(nominal_rms / self.base_rms)  # to the sequences' and total's unit
        self.first_current = layout.window_values(orders, self.channels)
        self.first_power = self.first_current + layout.current_values(orders, currents)
        self.row = list(self._rows())
        self.rows, self.count = len(self.row), self.row[-1].start + self.row[-1].length
        self._units = np.ones(self.count, F32)
        for first, base in ((0, self.base_rms), (self.first_current, rated_amps)):
            self._units[first:][layout.WINDOW_POSITIVE_RMS : layout.WINDOW_COMMON_VALUES] = base
        for c, unit in enumerate([*nominal_rms, *[rated_amps] * currents]):
            self.own(self._units, c)[layout.WINDOW_RMS :] = unit

    def _channel_start(self, c: int) -> int:
        """Channels are counted through the voltages and the currents."""
        currents_common = layout.WINDOW_COMMON_VALUES if c >= self.channels else 0
        return layout.window_values(self.orders, c) + currents_common

    def own(self, values: np.ndarray, c: int) -> np.ndarray:
        return values[self._channel_start(c) :][: layout.window_channel_values(self.orders)]

    def _rows(self) -> Iterator[Row]:
        width = layout.window_channel_values(self.orders)
        for c in range(self.channels + self.currents):
            of_currents, start = c >= self.channels, self._channel_start(c)
            if c in (0, self.channels):
                common = layout.WINDOW_COMMON_VALUES
                yield Row(
                    of_currents, start - common, common, partial(self._fill_common, of_currents)
                )
            yield Row(of_currents, start, width, partial(self._fill_channel, c))
        if self.currents:
            yield Row(True, self.first_power - self.currents, self.currents, None)  # TDD
            yield Row(True, self.first_power, layout.power_values(self.channels), self._fill_power)

    def _fill_common(self, of_currents: bool, values: np.ndarray) -> None:
        phasors, first = np.zeros((3, 2), F32), self.channels * of_currents
        if self.channels == 3 or self.wiring:
            own = self.fundamental[first:][: self.channels]
            phasors[: self.channels] = own if of_currents else self._weight[:, None] * own
        if self.wiring:  # the lines carry A, -(A + C) and C; between them are AB, -CB and CB - AB
            a, c, _ = phasors
            phasors = np.array([a, -(a + c), c] if of_currents else [a, -c, c - a])
        dead_pu = layout.CURRENT_DEAD_PU if of_currents else layout.WINDOW_DEAD_PU
        out = values[self.first_current * of_currents :][: layout.WINDOW_COMMON_VALUES]
        out[:] = figures.common_squares(self.frequency_hz, phasors, dead_pu)

    def _fill_channel(self, c: int, values: np.ndarray) -> None:
        out, of_currents = self.own(values, c), c >= self.channels
        subgroups = out[layout.WINDOW_SUBGROUPS :]
        distortion = figures.distortion(subgroups, self.orders)
        dead_pu = layout.CURRENT_DEAD_PU if of_currents else layout.WINDOW_DEAD_PU
        out[layout.WINDOW_THD_PERCENT] = figures.percent_squared(distortion, subgroups[1], dead_pu)
        out[layout.WINDOW_RMS] = self.mean.square[c]
        if of_currents:
            tdd = values[self.first_power - self.currents :]
            tdd[c - self.channels] = figures.percent_squared(
                distortion, self.demand_pu * self.demand_pu, 0
            )

    def _three_wire_apparent(self) -> F32:
        """The sum over the three lines, each with its voltage to an artificial neutral.

        Those voltages are a third of 2 AB - CB, of -(AB + CB) and of 2 CB - AB.
        """
        volts, amps = self.mean.square[:2], self.mean.square[2:4]
        (ab, cb), (volts_cross, amps_cross) = self._weight, self.mean.product[CROSS_PRODUCTS:]
        mixes = (2 * ab, -cb), (ab, cb), (-ab, 2 * cb)
        lines = sqrt(amps[0]), _rms_of_sum(amps, amps_cross, F32(1), F32(1)), sqrt(amps[1])
        to_neutral = np.array([_rms_of_sum(volts, volts_cross, *mix) for mix in mixes])
        return total(to_neutral * lines) / 3

    def _fill_power(self, values: np.ndarray) -> None:
        """The displacement factor's place holds the fundamental's active power until it is sent."""
        phases, out = self.channels, values[self.first_power :].reshape(self.channels + 1, -1)
        v_real, v_imag = self.fundamental[:phases].T
        i_real, i_imag = self.fundamental[phases:][:phases].T
        rms = np.sqrt(self.mean.square)
        out[:-1, layout.POWER_ACTIVE] = self.mean.product[:phases]
        out[:-1, layout.POWER_REACTIVE] = flush_all(v_imag * i_real - v_real * i_imag)
        out[:-1, layout.POWER_APPARENT] = rms[:phases] * rms[phases:][:phases]
        out[:-1, layout.POWER_FACTOR] = 0
        out[:-1, layout.POWER_DISPLACEMENT_FACTOR] = flush_all(v_real * i_real + v_imag * i_imag)
        out[-1] = total(self._weight[:, None] * out[:-1])
        if self.wiring:
            out[-1, layout.POWER_APPARENT] = self._three_wire_apparent()

    def _finish_power(self, values: np.ndarray) -> None:
        rows = values[self.first_power :].reshape(self.channels + 1, -1)
        for out, volts in zip(rows, [*self.nominal_rms, self.base_rms], strict=True):
            active, reactive, apparent, _, fundamental = flush_all(out)
            out[layout.POWER_FACTOR] = _power_factor(active, apparent)
            out[layout.POWER_DISPLACEMENT_FACTOR] = _power_factor(
                fundamental, sqrt(fundamental * fundamental + reactive * reactive)
            )
            powers = out[: layout.POWER_FACTOR]
            powers[:] = flush_all(flush_all(powers) * volts) * self.rated_amps

    def finish(self, part: slice, values: np.ndarray) -> None:
        """Turn part of a row into a record's values, in the input's own units."""
        if part.start < self.first_power:
            figures.take_roots(values[part], self._units[part])
        elif part.stop == self.count:
            self._finish_power(values)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "orders channels currents wiring count rows")
        yield from by_channel(self, "nominal_rms")
        yield from scalars(self, F32, "base_rms rated_amps demand_pu frequency_hz")
        yield from nested("mean", self.mean.fields())
        yield "fundamental", self.fundamental
