"""What each channel of a calibration's recording reads, and whether it is steady enough."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyembedpq.analysis.cycle_fit import LOW_ORDERS, WHOLE_ORDERS, CycleFit, averaged, fit_cycles
from pyembedpq.analysis.fundamental import find_fundamental
from pyembedpq.errors import InputError
from pyembedpq.io.wording import listed

FEWEST_CYCLES = 8
_FEWEST_WINDOWS, _LONGEST_WINDOW_CYCLES = 4, 10
_SPARE = 1.01  # so that a slightly slow supply does not cost a cycle
_MOST_CYCLE_ROWS = 1024  # the means of more keep the fundamental within 2 parts in a million
_LEAST_PRESENT = 0.9  # of a window's rows
_LEAST_FUNDAMENTAL = 0.7  # of the RMS, which is a THD of 100 %
# Between the highest and the lowest window, as a share of the level or in radians.
_NOTABLE_SPREAD, _LARGEST_SPREAD = 0.002, 0.01
_NOISE_SPREADS = 5  # the range that noise alone gives, in its deviations
_NOTABLE_UNCERTAINTY = 3e-4  # in radians, this is 0.05 % of the power at a power factor of 0.5


class Readings(NamedTuple):
    """Means over the windows, by channel, in the recording's own unit."""

    hz: float
    seconds: float
    rms: np.ndarray  # of the orders to 50, which leaves the converter's noise out
    distortion: np.ndarray  # over the fundamental
    angle_rad: np.ndarray  # of the fundamental, from the first channel's
    bias: np.ndarray
    warnings: list[str]


def _windows(samples: np.ndarray, rate: float, hz: float) -> list[np.ndarray]:
    cycles = len(samples) * hz / rate
    each = min(int(_SPARE * cycles / _FEWEST_WINDOWS), _LONGEST_WINDOW_CYCLES)
    windows = np.array_split(samples, int(_SPARE * cycles / each)) if each else []
    whole = [one for one in windows if np.isfinite(one).all(axis=1).mean() > _LEAST_PRESENT]
    if _SPARE * cycles < FEWEST_CYCLES or len(whole) < _FEWEST_WINDOWS:
        found = "too many missing samples" if len(whole) < len(windows) else f"{cycles:.3g} cycles"
        raise InputError(
            f"the recording has {found} before its end or its first gap, and a calibration takes"
            f" {FEWEST_CYCLES} whole cycles; record a second or more"
        )
    return whole


def _fitted(window: np.ndarray, rate: float, hz: float) -> tuple[CycleFit, np.ndarray]:
    """The window's orders at the first channel's frequency, and each channel's mean less them."""
    window, rate = averaged(window, rate, round(_MOST_CYCLE_ROWS * len(window) * hz / rate))
    hz = fit_cycles(window[:, :1], rate, hz, np.inf, LOW_ORDERS).hz
    fit = fit_cycles(window, rate, hz, np.inf, WHOLE_ORDERS, refine=False)
    waves = fit.wave(np.arange(len(window)) / rate) - fit.offset
    return fit, np.nanmean(window - waves, axis=0)


def _steadiness(
    what: str, values: np.ndarray, noise: np.ndarray, names: Sequence[str]
) -> Iterator[str]:
    """`values` are by window and channel, and `noise` is the deviation that they get from noise."""
    spread = np.ptp(values, axis=0)
    worst = int(np.argmax(excess := spread - _NOISE_SPREADS * noise))
    size = f"{100 * spread[worst]:.3g} %"
    if what == "phase":
        size = f"{np.degrees(spread[worst]):.2g} degrees"
    message = f"the {what} of {names[worst]} moves by {size} during the recording"
    if excess[worst] > _LARGEST_SPREAD:
        raise InputError(f"{message}; record a steady supply and load")
    if excess[worst] > _NOTABLE_SPREAD:
        yield (
            f"{message}; give the means over that time as the true values, or record a steadier"
            " supply and load"
        )


def read_steady(
    samples: np.ndarray, rate: float, near_hz: float, names: Sequence[str], judged: int
) -> Readings:
    """The first `judged` channels must carry a steady wave. Of any others only the bias counts."""
    _windows(samples, rate, near_hz * 1.25)  # a short recording shows no fundamental either
    start = samples[: round(5 * _LONGEST_WINDOW_CYCLES * rate / near_hz), :judged]
    hz, is_live = find_fundamental(start, rate, near_hz)
    if is_live.all():
        windows = _windows(samples, rate, hz)
        fits, biases = zip(*(_fitted(one, rate, hz) for one in windows), strict=True)
        first = np.array([fit.phasors[0, :judged] for fit in fits])
        rms = np.array([np.linalg.norm(fit.phasors[:, :judged], axis=0) for fit in fits])
        is_live = np.abs(first).mean(axis=0) > _LEAST_FUNDAMENTAL * rms.mean(axis=0)
    if dead := [name for name, live in zip(names, is_live, strict=False) if not live]:
        raise InputError(
            f"there is no clean mains wave on {listed(dead)}; connect every input to the supply or"
            " to a linear load, or choose others with --channels and --currents"
        )
    # What a window's fit leaves over is noise only if nothing changed in it.
    noise = np.min([fit.phasor_noise[:judged] for fit in fits], axis=0) / rms.mean(axis=0)
    turned = np.exp(1j * (np.angle(first) - np.angle(first[:, :1])))
    mean = turned.mean(axis=0)
    warnings = [
        *_steadiness("RMS", rms / rms.mean(axis=0), noise, names),
        *_steadiness("phase", np.angle(turned * mean.conj()), np.hypot(noise, noise[0]), names),
    ]
    if (uncertainty := noise.max() / np.sqrt(2 * len(fits))) > _NOTABLE_UNCERTAINTY:
        warnings.append(
            f"noise leaves the gain of {names[int(noise.argmax())]} uncertain by"
            f" {100 * uncertainty:.2g} % and its phase by {np.degrees(uncertainty):.2g} degrees;"
            " record for longer, or use more of the converter's range"
        )
    return Readings(
        hz=float(np.mean([fit.hz for fit in fits])),
        seconds=sum(map(len, windows)) / rate,
        rms=np.sqrt((rms**2).mean(axis=0)),
        distortion=np.sqrt(np.maximum((rms / np.abs(first)) ** 2 - 1, 0)).mean(axis=0),
        angle_rad=np.angle(mean),
        bias=np.mean(biases, axis=0),
        warnings=warnings,
    )
