"""Whether some cycles of a channel hold a power-frequency waveform, and at what frequency."""

import numpy as np

from pyembedpq.analysis.cycle_fit import WHOLE_ORDERS, CycleFit, averaged, fit_cycles, spectrum
from pyembedpq.config import FREQUENCY_SPAN

WINDOW_CYCLES = 10
LOWEST_HZ, HIGHEST_HZ = 10, 1000  # the kernels' range of nominal frequencies
BETWEEN_SYSTEMS_HZ = 55  # where a search starts if the grid may be of 50 or of 60 Hz

# Shares of a channel's AC power that one sinusoid explains.
_LEAST_SHARE_NEAR_NOMINAL = 0.1
_LEAST_SHARE_ELSEWHERE = 0.7
_CLEANER_THAN_HUM = 0.95
_CHANCE_SAMPLES = 40  # the highest peak of white noise explains under this many samples' power
_DRIFT_SHARE = 2  # a mere drift explains under this, over the square of the number of cycles

_MOST_HUM_STEPS = 32  # of the converter, from peak to peak
_FEWEST_HUM_LEVELS = 6  # fewer make a square wave, or a very coarse signal
_CLEAN_START_RESIDUAL = 0.1  # what a fit may leave over, as a share of the signal
_CLEAN_START_SPAN = 0.2  # either side of the expected frequency
_NEAR_SPAN = 1.2 * FREQUENCY_SPAN
_FEWEST_CYCLES = 1.5  # that show as a peak in a spectrum
_ACTIVE_SHARE = 0.1  # of the peak, above which a burst stands out

# A capture of a few cycles is fitted whole.
CAPTURE_CYCLES = 3
_LEAST_CAPTURE_CYCLES = 0.97  # a screen of 20 ms holds this much of a slow 50 Hz grid
_REPEATING_CYCLES = 1.1  # from here on the wave's repeat shows its period
_FEWEST_CAPTURE_ROWS, _COARSE_ROWS, _CAPTURE_ROWS = 12, 128, 1024
_FREQUENCIES_TRIED = 21  # 3 % apart, which is one step of the fit
_CAPTURE_ORDERS, _CAPTURE_EVEN_ORDERS = 25, (2, 6, 24)  # even ones are added up to each in turn
_CAPTURE_RESIDUAL = 0.2  # of the signal
_BETTER_FIT = 8  # even orders must explain this many times what they would of noise (an F-test)


def is_near(hz: float, near_hz: float) -> bool:
    return abs(hz - near_hz) <= _NEAR_SPAN * near_hz


def _is_hum(samples: np.ndarray, share: np.ndarray) -> np.ndarray:
    """An open input picks up a few converter steps of noisy mains; that is no signal."""
    hum = share < _CLEANER_THAN_HUM
    for c in np.flatnonzero(hum):
        levels = np.unique(samples[np.isfinite(samples[:, c]), c])
        steps = np.diff(levels)
        hum[c] = (
            _FEWEST_HUM_LEVELS <= len(levels) < len(samples) / 4
            and np.ptp(levels) < _MOST_HUM_STEPS * np.median(steps)
            # A steady waveform in step with the sampling has few levels too, but uneven ones.
            and np.median(steps) < 1.01 * np.quantile(steps, 0.25)
        )
    return hum


def find_fundamental(samples: np.ndarray, rate: float, near_hz: float) -> tuple[float, np.ndarray]:
    """The fundamental's rough frequency, and which channels have one well above their noise."""
    hz, shares = spectrum(samples, rate, HIGHEST_HZ)
    # The kernels take no fewer than six samples a cycle.
    possible = (hz >= max(LOWEST_HZ, _FEWEST_CYCLES * rate / len(samples))) & (hz < rate / 6)
    possible &= hz <= HIGHEST_HZ
    peaks = np.r_[False, np.diff(np.sign(np.diff(shares.sum(axis=1)))) < 0, False]
    by_drift = _DRIFT_SHARE / (len(samples) * near_hz / rate) ** 2
    by_chance = min(max(_CHANCE_SAMPLES / len(samples), by_drift), _LEAST_SHARE_ELSEWHERE)
    # A strong harmonic must not pass for the fundamental, so look near the nominal first.
    near = np.abs(hz - near_hz) <= _NEAR_SPAN * near_hz
    for band, enough in (
        (near, max(by_chance, _LEAST_SHARE_NEAR_NOMINAL)),
        (possible, _LEAST_SHARE_ELSEWHERE),
    ):
        best = int(np.argmax(shares.sum(axis=1) * (band & peaks)))
        if best and shares[best].max() > enough:
            return float(hz[best]), (shares[best] > enough) & ~_is_hum(samples, shares[best])
    return near_hz, np.zeros(samples.shape[1], bool)


def clean_start_hz(samples: np.ndarray, rate: float, near_hz: float) -> float | None:
    """The frequency of one channel's first two cycles, if they are a clean waveform."""
    two = samples[: round(2 * rate / near_hz)]
    if not np.isfinite(two).all() or not np.ptp(two):
        return None
    fit = fit_cycles(two[:, None], rate, near_hz, 2, orders=(1, 3, 5))
    clean = fit.residual_rms[0] < _CLEAN_START_RESIDUAL * abs(fit.phasors[0, 0])
    return fit.hz if clean and abs(fit.hz / near_hz - 1) < _CLEAN_START_SPAN else None


def _active_part(samples: np.ndarray) -> np.ndarray:
    """One channel's rows from the first to the last that stand out from a quiet rest."""
    size = np.abs(samples - np.nanmedian(samples))
    active = np.flatnonzero(size > _ACTIVE_SHARE * np.nanmax(size))
    return samples[active[0] : active[-1] + 1] if len(active) else samples


def live_channels(
    samples: np.ndarray, rate: float, near_hz: float, at_start: bool
) -> tuple[float, np.ndarray]:
    """As `find_fundamental`, where the wave may also fill just a few of the cycles."""
    hz, live = find_fundamental(samples, rate, near_hz)
    for c in np.flatnonzero(~live & np.isfinite(samples).any(axis=0)):
        own_hz = clean_start_hz(samples[:, c], rate, near_hz) if at_start else None
        part = _active_part(samples[:, c])
        if not own_hz and _FEWEST_CYCLES * rate / near_hz < len(part) < len(samples) / 2:
            burst_hz, (is_live,) = find_fundamental(part[:, None], rate, near_hz)
            own_hz = burst_hz if is_live and is_near(burst_hz, near_hz) else None
        if own_hz:
            hz, live[c] = hz if live.any() else own_hz, True
    return hz, live


def _capture_fit(samples: np.ndarray, rate: float, near_hz: float) -> CycleFit:
    """With every order, any period as long as the record fits; so even orders come in last."""

    def misfit(fit: CycleFit) -> float:
        return float(((fit.phasor_noise / samples_rms) ** 2).sum())

    samples_rms = np.maximum(np.nanstd(samples, axis=0), 1e-100)
    tried = near_hz * np.linspace(1 - _NEAR_SPAN, 1 + _NEAR_SPAN, _FREQUENCIES_TRIED)
    coarse = averaged(samples, rate, _COARSE_ROWS)
    # Half-wave symmetry gives the period only if well over half of it is there.
    tried = tried[tried * len(samples) / rate >= min(0.8, tried[-1] * len(samples) / rate)]

    def rough_hz(orders: tuple[int, ...], tried: np.ndarray) -> float:
        return min((fit_cycles(*coarse, hz, np.inf, orders, False) for hz in tried), key=misfit).hz

    odd_orders = WHOLE_ORDERS[:_CAPTURE_ORDERS:2]
    best = fit_cycles(samples, rate, rough_hz((1, 3, 5), tried), np.inf, odd_orders)
    # A strong second harmonic leads the odd orders far astray, so it gets a search of its own.
    whole = tried[tried * len(samples) / rate >= _LEAST_CAPTURE_CYCLES]
    searches = [(2, rough_hz((1, 2, 3, 4), whole))] if len(whole) else []
    for highest_even, from_hz in [*searches, *((even, None) for even in _CAPTURE_EVEN_ORDERS)]:
        orders = [o for o in WHOLE_ORDERS[:_CAPTURE_ORDERS] if o % 2 or o <= highest_even]
        fit = fit_cycles(samples, rate, from_hz or best.hz, np.inf, orders)
        fit = fit_cycles(samples, rate, fit.hz, np.inf, orders)
        has_free_order = max(fit.orders) > highest_even + 1
        pinned = has_free_order or fit.hz * len(samples) / rate >= _REPEATING_CYCLES
        added = max(best.spare_rows - fit.spare_rows, 1)
        explained = misfit(best) * best.spare_rows - misfit(fit) * fit.spare_rows
        if pinned and fit.spare_rows > 3 and explained > _BETTER_FIT * added * misfit(fit):
            best = fit
    return best


def capture_hz(samples: np.ndarray, rate: float, near_hz: float) -> tuple[float, np.ndarray]:
    """As `find_fundamental`, but exact, for a record of one to three cycles."""
    live = np.isfinite(samples).mean(axis=0) > 0.5
    live[live] = np.nanmax(samples[:, live], axis=0) > np.nanmin(samples[:, live], axis=0)
    while live.any() and np.isfinite(samples[:, live]).all(axis=1).sum() >= _FEWEST_CAPTURE_ROWS:
        part, part_rate = averaged(samples[:, live], rate, _CAPTURE_ROWS)
        fit = _capture_fit(part, part_rate, near_hz)
        share = (np.abs(fit.phasors[0]) / np.maximum(fit.rms, 1e-100)) ** 2
        noise = fit.phasor_noise * np.sqrt(len(part) / 2)
        clean = (noise < _CAPTURE_RESIDUAL * fit.rms) & (share > _LEAST_SHARE_NEAR_NOMINAL)
        clean &= ~_is_hum(samples[:, live], share)
        if clean.all():
            whole = fit.hz * len(samples) / rate >= _LEAST_CAPTURE_CYCLES and fit.spare_rows > 1
            return fit.hz, live & (whole and is_near(fit.hz, near_hz))
        worst = np.argmax(noise / np.maximum(fit.rms, 1e-100) + ~clean)
        live[np.flatnonzero(live)[worst]] = False  # it may have spoilt the others' fit
    return near_hz, np.zeros(len(live), bool)


def clean_wave_hz(samples: np.ndarray, rate: float) -> float | None:
    """The frequency of one channel, whatever that is, if it holds a clean wave and little else."""
    hz, shares = spectrum(samples[:, None], rate)
    best = int(np.argmax(shares[:, 0]))
    cycles = hz[best] * len(samples) / rate
    if shares[best, 0] < _LEAST_SHARE_ELSEWHERE or cycles < _FEWEST_CYCLES or hz[best] > rate / 3:
        return None
    if _is_hum(samples[:, None], shares[best])[0] or len(samples) < _CHANCE_SAMPLES:
        return None
    return fit_cycles(samples[:, None], rate, float(hz[best]), WINDOW_CYCLES, (1, 3, 5)).hz
