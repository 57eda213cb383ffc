"""Which cycles give a set its reference RMS, offset and frequency: the first steady ones."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyembedpq._arguments import DEFAULT_ORDERS
from pyembedpq.analysis import start_up
from pyembedpq.analysis.cycle_fit import LOW_ORDERS, WHOLE_ORDERS, fit_cycles
from pyembedpq.analysis.cycle_levels import STRETCH_WINDOWS, CycleLevels, cycle_levels
from pyembedpq.analysis.fundamental import CAPTURE_CYCLES, WINDOW_CYCLES

_WINDOWS = 2 * WINDOW_CYCLES - 1
_EVENT_RATIO = 1 / 0.9  # between two levels, if one is a sag or a swell of the other
_SAME_LEVEL = 0.05  # a supply wanders this much
_CLEAN_RESIDUAL = 0.04  # what a fit leaves of a cycle with no step in it, over the fundamental
_PURE_FUNDAMENTAL = 0.975  # of the RMS: 95 % of the power, which hum does not reach
_SAME_HZ = 0.01  # two clean cycles give the frequency if they are this near to the next eight
_STANDING_OFFSET = 0.02  # of the RMS; a current's first mean may be so far from its usual one

# The highest phase over the lowest. A supply stays under the first; gains may differ by the second.
_UNBALANCED, _MOST_BALANCED = 1.08, 1.1
_BALANCE_GAIN = 2.5  # a level is the normal one if its unbalance is this much less
# No swell goes higher: of one phase, at 1.1 pu before an earth fault, and of three alike.
_HIGHEST_SWELL, _HIGHEST_BALANCED_SWELL = 1.9, 1.4
_LONGER_THAN_SHALLOW_SAG = 3  # a rise that could well be a swell must last this much longer

# The monitor's model gains the strongest other orders, or they would pass for transients. The
# second is the one that disturbs the frequency most. Shares are of the fundamental.
_MOST_ADDED_ORDERS, _ADDED_SHARE, _ADDED_SECOND_SHARE, _ABOVE_NOISE = 6, 0.01, 0.003, 5


@dataclass(frozen=True, eq=False)
class Reference:
    """What some channels' steady cycles show. Arrays go by channel, and rows count in the samples.

    Attributes
    ----------
    hz : float
    rms, offset : array
    rows : array
        Where each channel's cycles begin.
    first_pu : array
        The level of the samples' first cycle.
    orders : tuple of float
        Those beyond the default ones that the monitor should model.
    steady, steady_row, steady_channels : array, int, tuple of int
        Up to ten steady cycles of those channels that share them.
    start_row : int
        Before it the source or the recorder was starting up.
    ramps : bool
    settling : dict of int to Settling
    """

    hz: float
    rms: np.ndarray
    offset: np.ndarray
    rows: np.ndarray
    first_pu: np.ndarray
    orders: tuple[float, ...]
    steady: np.ndarray
    steady_row: int
    steady_channels: tuple[int, ...]
    start_row: int
    ramps: bool
    settling: dict[int, start_up.Settling]


class Contest:
    """A later level that may be the normal one, if the record starts inside an event.

    It must last `lead` times as long as the first level, and the record must not come back to the
    first to stay. A level that needs no lead also wins by lasting longer.
    """

    def __init__(self, first: Reference, later: Reference, lead: float) -> None:
        self.first, self.later, self._lead = first, later, lead
        self._windows, self.ends_later = np.zeros(2), True

    def count(self, levels: CycleLevels) -> None:
        at = np.array([_at_level(levels.rms, one.rms) for one in (self.first, self.later)])
        held = at[:, 1:] & at[:, :-1]  # and not just passed on the way to another
        self._windows += held.sum(axis=1)
        if len(either := np.flatnonzero(held.any(axis=0))):
            self.ends_later = bool(held[1, either[-1]])

    @property
    def later_wins(self) -> bool:
        first, later = self._windows.tolist()
        if not self._lead:
            return self.ends_later or later > first
        return self.ends_later and later > self._lead * first


def highest_swell(phases: int) -> float:
    """Per unit, of so many phases alike."""
    return _HIGHEST_BALANCED_SWELL if phases == 3 else _HIGHEST_SWELL


def _at_level(rms: np.ndarray, level: np.ndarray) -> np.ndarray:
    return (np.abs(rms / level - 1) < _SAME_LEVEL).all(axis=1)


def _differ(rms: np.ndarray, level: np.ndarray) -> np.ndarray:
    """As an event does from the level before it."""
    return (rms > _EVENT_RATIO * level) | (_EVENT_RATIO * rms < level)


def _first_steady(levels: CycleLevels, live_row: int) -> np.ndarray:
    """By channel. Before the row from which it is known to be live, only a pure wave counts."""
    early = np.arange(len(levels.rms))[:, None] < 2 * live_row / levels.cycle_rows
    pure = np.abs(levels.phasors) > _PURE_FUNDAMENTAL * levels.rms
    steady = levels.steady & (pure | ~early)
    # A wave that never settles, such as a short fault current, gives its calmest loud cycles.
    loud = levels.rms >= levels.rms.max(axis=0) / 2
    change = np.where(loud, levels.change, np.inf)
    calmest = np.where(np.isfinite(change).any(axis=0), change.argmin(axis=0), loud.argmax(axis=0))
    return np.where(steady.any(axis=0), steady.argmax(axis=0), calmest)


def _has_clean_first_cycle(samples: np.ndarray, rate: float, levels: CycleLevels) -> np.ndarray:
    clean = levels.waving[0].copy()
    for c in np.flatnonzero(clean):
        fit = fit_cycles(samples[:, c : c + 1], rate, levels.hz, 1, refine=False)
        clean[c] = fit.residual_rms[0] < _CLEAN_RESIDUAL * abs(fit.phasors[0, 0])
    return clean


class _Stretches(NamedTuple):
    """By channel: the window at which its reference begins, and how many cycles that takes."""

    windows: np.ndarray
    cycles: np.ndarray


def _orders_to_add(phasors: np.ndarray, orders: tuple[float, ...], noise: np.ndarray) -> dict:
    """Their shares of the fundamental. `noise` is what one order would hold by chance."""
    sizes = np.abs(phasors)
    shares = (sizes * (sizes > _ABOVE_NOISE * noise) / np.maximum(sizes[0], 1e-100)).max(axis=1)
    return {
        order: share
        for order, share in zip(orders, shares.tolist(), strict=True)
        if order not in DEFAULT_ORDERS
        and share > (_ADDED_SECOND_SHARE if order == 2 else _ADDED_SHARE)
    }


def _reference(samples: np.ndarray, rate: float, levels: CycleLevels, at: _Stretches) -> Reference:
    """Only those cycles count, so that what follows them changes nothing before it."""
    count, hz = samples.shape[1], levels.hz
    anchor = int(np.sort(at.windows)[(count - 1) // 2])
    own = levels.rms[at.windows, np.arange(count)]
    shared = np.flatnonzero(np.abs(levels.rms[anchor] - own) <= _SAME_LEVEL * own)
    moved = np.abs(levels.rms[anchor : anchor + _WINDOWS] - levels.rms[anchor])
    held = (moved <= 2 * levels.tolerance * own)[:, shared].all(axis=1)
    jumps = (levels.change[anchor:][: len(held)] > 2 * levels.tolerance)[:, shared].any(axis=1)
    held[STRETCH_WINDOWS - 1 :] &= ~jumps[: 1 - STRETCH_WINDOWS]
    held_windows = int(np.logical_and.accumulate(held).sum())
    to_end = anchor + held_windows == len(levels.rms)
    rows = slice(levels.row(anchor), None if to_end else levels.row(anchor + held_windows + 1))
    steady = samples[rows, shared]
    if held_windows >= STRETCH_WINDOWS and len(levels.rms) > STRETCH_WINDOWS:
        fit = fit_cycles(steady, rate, hz, 2, LOW_ORDERS)
        clean = (fit.residual_rms < _CLEAN_RESIDUAL * fit.rms).all()
        hz = fit.hz if clean and abs(fit.hz / hz - 1) < _SAME_HZ else hz
    hz = round(hz, 3)
    rms, offset = np.zeros(count), np.zeros(count)
    added: dict[float, float] = {}
    for window, cycles in dict.fromkeys(zip(*at, strict=True)):
        alike = (at.windows == window) & (at.cycles == cycles)
        part = samples[levels.row(window) :][: round(cycles * rate / hz)]
        whole = np.isfinite(part[:, alike]).all()
        # Each channel has its own missing rows, and high orders could swing freely in them.
        for cs in [np.flatnonzero(alike)] if whole else np.flatnonzero(alike)[:, None]:
            fit = fit_cycles(part[:, cs], rate, hz, cycles, WHOLE_ORDERS, refine=False)
            rms[cs], offset[cs] = fit.rms, fit.offset
            if levels.steady[window, cs].all() or len(levels.rms) <= STRETCH_WINDOWS:
                added |= _orders_to_add(fit.phasors, fit.orders, fit.phasor_noise)
    strongest = sorted(added, key=lambda order: -added[order])[:_MOST_ADDED_ORDERS]
    return Reference(
        hz=hz,
        rms=rms,
        offset=offset,
        rows=np.array([levels.row(window) for window in at.windows]),
        first_pu=levels.rms[0] / np.maximum(rms, 1e-100),
        orders=tuple(sorted(strongest)),
        steady=steady.copy(),
        steady_row=rows.start,
        steady_channels=tuple(shared.tolist()),
        start_row=0,
        ramps=False,
        settling={},
    )


def _unbalance(rms: np.ndarray) -> np.ndarray:
    return rms.max(axis=-1) / np.maximum(rms.min(axis=-1), 1e-100) - 1


def _later_level(
    levels: CycleLevels, first: np.ndarray, at_start: bool
) -> tuple[int, float] | None:
    """A window whose level may be the normal one, and the `lead` that it needs to be so."""
    ratio, count = levels.rms / first, len(first)
    settled = np.all(levels.steady, axis=1)
    if len(settled) > STRETCH_WINDOWS and levels.waving[-2:].all():  # a record may end too soon
        settled[-2] = (np.abs(ratio[-1] / ratio[-2] - 1) <= levels.tolerance).all()
    differs = settled & _differ(levels.rms, first).any(axis=1)
    balanced = _unbalance(levels.rms) < min(_MOST_BALANCED - 1, _unbalance(first) / _BALANCE_GAIN)
    balanced &= _unbalance(first) > _UNBALANCED - 1
    # Phases that fell to the level of the lowest are in a sag that has spread, unless just one did.
    fell = levels.rms.min(axis=1) <= (1 + _SAME_LEVEL) * first.min()
    one_was_high = count == 3 and _unbalance(np.sort(first)[:2]) < _SAME_LEVEL
    balanced &= ~fell | (one_was_high and _unbalance(first) < _HIGHEST_BALANCED_SWELL - 1)
    risen = (ratio.min(axis=1) > 1 + _SAME_LEVEL) & (_unbalance(ratio) < _MOST_BALANCED - 1)
    found = np.flatnonzero(differs & balanced)
    is_balanced = bool(len(found))
    if not is_balanced and not len(found := np.flatnonzero(differs & risen)):
        return None
    total = levels.rms[found].sum(axis=1)
    usual = np.sort(total)[len(total) // 2]
    window = int(found[np.argmax(np.abs(total / usual - 1) <= levels.tolerance.max() / 2)])
    if is_balanced and fell[window]:
        return window, 1
    rise = ratio[window].min()
    was_higher = at_start and (ratio[0] > _EVENT_RATIO).all()  # the sag began in the first cycle
    if is_balanced or was_higher or rise > highest_swell(count):
        return window, 0
    return window, 1 if rise > _HIGHEST_BALANCED_SWELL else _LONGER_THAN_SHALLOW_SAG


def _levels_at_true_hz(samples: np.ndarray, rate: float, hz: float, live_row: int) -> CycleLevels:
    head = samples[live_row:][: round(1.5 * WINDOW_CYCLES * rate / hz)]
    is_capture = len(head) * hz < CAPTURE_CYCLES * rate  # and so was fitted whole
    for _ in range(0 if is_capture else 2):
        hz = cycle_levels(head, rate, hz).turning_hz(_WINDOWS - 2)
    return cycle_levels(samples, rate, hz)


def _chosen(
    samples: np.ndarray, rate: float, levels: CycleLevels, steady: np.ndarray
) -> tuple[_Stretches, bool]:
    """The reference's cycles at a record's start, and whether a ramp leads to them."""
    at, last = _Stretches(steady.copy(), np.full(len(steady), 2)), int(steady.max())
    if levels.steady[0].all():
        return at, False
    clean = _has_clean_first_cycle(samples, rate, levels)
    if (clean & _differ(levels.rms[: last + STRETCH_WINDOWS], levels.rms[0])).any():
        at.windows[clean], at.cycles[clean] = 0, 1  # an event follows the first cycle
        return at, False
    if not start_up.rises_from_nothing(samples, levels, last):
        return at, False
    if (top := start_up.top_before_fault(levels, last)) is None:
        at.windows[:] = start_up.top_of_ramp(levels, last)
    else:
        at.windows[:], at.cycles[:] = top, 1
    return at, True


def _bad_first_rows(samples: np.ndarray, rate: float, levels: CycleLevels, window: int) -> int:
    window = max(window, 1)
    if window >= min(_WINDOWS, len(levels.rms)) or not levels.steady[window].all():
        return 0
    fit = fit_cycles(samples[levels.row(window) :], rate, levels.hz, 2, LOW_ORDERS, refine=False)
    return start_up.bad_first_rows(samples, rate, fit, levels.row(window))


def find_reference(
    samples: np.ndarray, rate: float, rough_hz: float, live_row: int, at_start: bool, current: bool
) -> Reference | Contest:
    """From some seconds of channels that have a wave in the ten cycles or so from `live_row`.

    They are `at_start` if they begin where the record does. A `current` may rise and fall by any
    amount, so its first level is always its reference.
    """
    levels, count = _levels_at_true_hz(samples, rate, rough_hz, live_row), samples.shape[1]
    may_settle = range(count) if at_start and not current else ()
    if settling := {c: one for c in may_settle if (one := start_up.find_settling(levels, c))}:
        samples = samples.copy()
        for c, one in settling.items():
            samples[:, c] -= one.at(np.arange(len(samples)))
        levels = _levels_at_true_hz(samples, rate, levels.hz, live_row)
    steady = _first_steady(levels, live_row)
    at, ramps, bad_rows = _Stretches(steady, np.full(count, 2)), False, 0
    if at_start:
        at, ramps = _chosen(samples, rate, levels, steady)
        if not ramps and (bad_rows := _bad_first_rows(samples, rate, levels, at.windows.max())):
            at.windows[:] = max(at.windows.max(), 1)

    def reference(at: _Stretches) -> Reference:
        one = _reference(samples, rate, levels, at)
        if current:  # a fault's decaying DC is no offset
            usual = np.median(levels.mean, axis=0)
            stands = np.abs(one.offset - usual) < _STANDING_OFFSET * one.rms
            one = replace(one, offset=np.where(stands, one.offset, usual))
        row = levels.row(start_up.end_of_ramp(levels, one.rms)) if ramps else bad_rows
        return replace(one, start_row=row, ramps=ramps, settling=settling)

    first = reference(at)
    if current or not first.rms.all() or not (later := _later_level(levels, first.rms, at_start)):
        return first
    window, lead = later
    contest = Contest(first, reference(_Stretches(np.full(count, window), np.full(count, 2))), lead)
    contest.count(levels)
    return contest
