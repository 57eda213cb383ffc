"""Fits the Kalman filter's noise levels and start to a recording (Xi et al. 2017)."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyembedpq._arguments import check_keywords, keywords_of, number
from pyembedpq.analysis import likelihood as _likelihood
from pyembedpq.analysis.calibration.correcting import calibrated
from pyembedpq.analysis.calibration.matching import read_for, with_calibration_of
from pyembedpq.analysis.opening import survey
from pyembedpq.analysis.single_pass import SinglePass, Stretch
from pyembedpq.config import FREQUENCY_SPAN, Config
from pyembedpq.errors import InputError
from pyembedpq.io import read
from pyembedpq.io.config_file import settings_of, write_document
from pyembedpq.io.files import check_outputs
from pyembedpq.io.formats import files_of
from pyembedpq.io.recording import with_channels
from pyembedpq.kernels.baselines import SlidingDft
from pyembedpq.kernels.monitor import Monitor
from pyembedpq.results import Flag

__all__ = ["Tuning", "tune"]

_USUAL_CYCLES = 100
_USUAL_ROWS = 20_000
_FEWEST_USUAL_CYCLES = 4
_LEAST_WHITE_SHARE = 0.5  # of a steady cycle's misfit; if the fitted noise is less, it is coloured
_MOST_ROWS = 1_000_000
_LARGEST_PU = 1e8  # beyond it the kernels drop a sample too
_SLOWEST_USEFUL_CYCLES = 3


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` found.

    Attributes
    ----------
    config : Config
        The settings to use, on this recording and others like it. They have the fitted noise
        levels, within two bounds. The filter's time constant is at most 3 cycles, so that it can
        follow a harmonic that happened to be steady here. It is at least the default, as a quicker
        filter is noisier. If the stretch holds an abrupt change, the default is kept.
    fitted : Config
        The filter exactly as fitted, with no bounds and with this recording's initial state.
    noise_rms : float
        The measurement noise, in the recording's unit.
    neg2_log_likelihood : float
        -2 times the log-likelihood of the samples under `fitted`. Lower is a better fit.
    converged : bool
        Whether the search reached an optimum.
    start_s : float
    samples : int
        The stretch that was fitted: where it begins, and its rows.
    warnings : tuple of str
        They say, for example, that the fit failed or rests on a bound.
    """

    config: Config
    fitted: Config
    noise_rms: float
    neg2_log_likelihood: float
    converged: bool
    start_s: float
    samples: int
    warnings: tuple[str, ...]
    _inputs: tuple[str, ...] = dataclasses.field(default=(), repr=False)  # `save` spares these

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the TOML file that `load_config` and ``--config`` take."""
        check_outputs(path, inputs=self._inputs)
        settings = settings_of(self.config)
        record = ("neg2_log_likelihood", "converged", "start_s", "samples", "warnings")
        fit = {name: getattr(self, name) for name in record}
        for name, value in settings_of(self.fitted).items():
            if settings.get(name) != value:
                fit[name] = value
        write_document(path, settings | {"fit": fit})


def _read_stretch(
    blocks: SinglePass, config: Config, start_s: float, seconds: float | None
) -> tuple[int, np.ndarray, bool]:
    """The stretch's first row, its samples, and whether it is less than was asked for."""
    rate, cycle = config.rate, config.rate / config.nominal_hz
    first = round(number("start_s", start_s, 0, 1e12) * rate)
    if seconds is None:
        rows = round(max(min(_USUAL_CYCLES * cycle, _USUAL_ROWS), _FEWEST_USUAL_CYCLES * cycle))
    else:
        rows = round(number("seconds", seconds, 0, _MOST_ROWS / rate) * rate)
    ((samples, more_follow),) = blocks.run(Stretch(first, rows))
    return first, samples, more_follow if seconds is None else len(samples) < rows


def _check_enough(per_unit: np.ndarray, config: Config, start_s: float) -> None:
    good = int(np.isfinite(per_unit).all(axis=1).sum())
    states = 2 * (len(config._orders) + config.dc)
    fewest = int(max(1.9 * config.rate / config.nominal_hz, 6 * states))
    if good < fewest:
        raise InputError(
            f"there are {good} good samples from {start_s:g} s on; a fit of this model needs"
            f" {fewest}, so give a longer stretch or fewer orders"
        )


def _frequency(per_unit: np.ndarray, config: Config) -> float:
    """The median over the cycles, or the nominal frequency if that is within its scatter."""
    rate, nominal_hz = config.rate, config.nominal_hz
    dft = SlidingDft(rate, nominal_hz, [1], per_unit.shape[1], np.sqrt(0.5))
    cycle, readings = round(rate / nominal_hz), []
    for first in range(0, len(per_unit) - cycle + 1, cycle):
        dft.process(per_unit[first : first + cycle])
        readings.append(dft.frequency_hz)
    readings = readings[2:] or [nominal_hz]
    hz = float(np.median(readings))
    scatter = np.median(np.abs(np.subtract(readings, hz))) / np.sqrt(len(readings))
    span = FREQUENCY_SPAN * nominal_hz
    return hz if 4 * scatter < abs(hz - nominal_hz) <= span else nominal_hz


def _steady_misfit(per_unit: np.ndarray, config: Config) -> float:
    """What least squares leaves of a typical cycle."""
    states = 2 * len(config._orders) + 1
    rows = max(round(config.rate / config.nominal_hz), 3 * states)
    turns = np.outer(np.arange(rows), config._orders) * (config.start_hz or 0) / config.rate
    design = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns), np.ones(rows)])
    span = np.linalg.qr(design)[0]
    windows = per_unit[: len(per_unit) // rows * rows].T.reshape(-1, rows)
    powers = np.sum((windows - windows @ span @ span.T) ** 2, axis=1) / (rows - states)
    powers = powers[np.isfinite(powers)]
    return float(np.sqrt(np.median(powers)).clip(max=1)) if powers.size else 0.0


def _first_change(per_unit: np.ndarray, config: Config) -> int | None:
    """The row at which the monitor first finds an abrupt change."""
    monitor = Monitor(
        dataclasses.replace(config, settle=True, nominal_rms=np.sqrt(0.5), offset=None)
    )
    rows = np.flatnonzero((monitor.process(per_unit).flags & Flag.CHANGE).any(axis=1))
    return int(rows[0]) if rows.size else None


def _fit_warnings(fit: _likelihood.Fit, config: Config) -> Iterator[str]:
    if fit.failure:
        yield f"the fit did not converge ({fit.failure}); try fewer orders or another stretch"
    if fit.bound[0] > 0:
        yield (
            "the noise rests on its upper bound: it is as large as the signal; check --channels,"
            " --rate and --nominal-hz"
        )
    elif fit.bound[0] < 0:
        yield (
            "the noise rests on its lower bound: the recording shows next to none; tune on a"
            " recording from the real sensor"
        )
    names = [f"order {order:g}" for order in config._orders] + ["DC"] * config.dc
    pairs = fit.bound[1:].reshape(-1, 2)
    if fast := ", ".join(itertools.compress(names, pairs.max(axis=1) > 0)):
        yield (
            f"the process noise of {fast} rests on its upper bound: the signal changes far more"
            " than it is noisy; add the orders that it has, or fit a quieter stretch"
        )
    if still := ", ".join(itertools.compress(names, pairs.max(axis=1) < 0)):
        yield (
            f"the process noise of {still} rests on its lower bound: no drift shows; unless the"
            " supply is that steady, fit a longer stretch with --seconds"
        )


def _stretch_warnings(
    coloured_pu: float | None, change_s: float | None, cut_to_s: float | None
) -> Iterator[str]:
    if coloured_pu is not None:
        yield (
            f"a steady cycle leaves {coloured_pu:.2g} pu that the model lacks and that is not white"
            " noise; the settings take that as their noise, and only the [fit] table has the fit;"
            " if the signal has more harmonics, add them with --orders"
        )
    if change_s is not None:
        yield (
            f"the signal changes abruptly at {change_s:.4g} s, so the settings keep the default"
            " speeds, and only the [fit] table has the fitted ones; choose a healthy stretch with"
            " --start-s and --seconds"
        )
    if cut_to_s is not None:
        yield f"only {cut_to_s:.4g} s were fitted; choose a stretch with --start-s and --seconds"


def _with_noise(config: Config, noise: float, process: np.ndarray) -> Config:
    phasor_states = 2 * len(config._orders)
    return dataclasses.replace(
        config,
        noise_pu=noise,
        process_pu=process[:phasor_states].tolist(),
        dc_process_pu=process[phasor_states:].tolist() if config.dc else None,
    )


def tune(
    source: Any,
    *,
    orders: Sequence[float] | None = None,
    dc: bool = True,
    nominal_rms: float | None = None,
    start_s: float = 0.0,
    seconds: float | None = None,
    config: Config | None = None,
    progress: Callable[[int, float], None] | None = None,
    **reading: Any,
) -> Tuning:
    """Fit the Kalman filter's noise levels to a recording, by maximum likelihood.

    It fits the process noise Q, the measurement noise R, the initial state and its covariance.

    Parameters
    ----------
    source : Recording, path or array
        One to three channels, which share the fitted levels. Dead ones are left out.
    orders : list of float, optional
        By default the odd orders to 13 that the rate can carry.
    dc : bool
        Have a DC term in the model.
    nominal_rms : float, optional
        1 per unit. By default each channel's RMS over its first steady cycles.
    start_s, seconds : float, optional
        The stretch to fit. By default 100 cycles from the start, or fewer at a high rate.
    config : Config, optional
        Its calibration is applied first, and goes into the new settings. The rest is not used.
    progress : callable, optional
        Called after each step of the search with its number and -2 log-likelihood, per unit.
    **reading
        For `read`: `rate`, `nominal_hz`, `channels` and the rest.

    Returns
    -------
    Tuning

    Examples
    --------
    The noise in this signal is 40 dB under 230 V, which is 2.3 V.

    >>> import pyembedpq as pq
    >>> samples = pq.signals.waveform(1600, 0.5, rms=230, snr_db=40)
    >>> tuning = pq.tune(samples, rate=1600, orders=[1], dc=False)
    >>> print(f"noise {tuning.noise_rms:.1f} V, converged: {tuning.converged}")
    noise 2.3 V, converged: True
    >>> tuning.save("tuned.toml")
    """
    check_keywords("tune", reading, keywords_of(tune, read))
    recorded, calibration = read_for(config, source, **reading), config and config.calibration
    recording, _ = calibrated(recorded, config)
    with SinglePass(recording) as blocks:
        opening = survey(blocks, nominal_rms=nominal_rms, orders=orders)
        if not opening.referenced:
            raise InputError(f"there is nothing to fit: {opening.warnings[0]}")
        first, samples, cut_short = _read_stretch(blocks, opening.config, start_s, seconds)
    seen = dataclasses.replace(opening.referenced_config(), orders=orders, dc=dc)
    rms, offset = (np.array(seen._by_channel(name)) for name in ("nominal_rms", "offset"))
    offset[np.abs(offset) < rms] = 0  # the DC term takes in a small one
    config = dataclasses.replace(
        seen, nominal_rms=rms.tolist() if np.ptp(rms) else rms[0], offset=None, start_hz=None
    )
    peak = np.sqrt(2) * rms
    per_unit = (samples[:, opening.referenced] - offset) / peak
    per_unit[~(np.abs(per_unit) <= _LARGEST_PU)] = np.nan
    _check_enough(per_unit, config, start_s)
    exact = dataclasses.replace(
        config, settle=False, start_hz=_frequency(per_unit, config), offset=offset.tolist()
    )

    likelihood, steps = _likelihood.Likelihood(per_unit, exact), itertools.count(1)
    fit = _likelihood.fit(likelihood, lambda value: progress and progress(next(steps), value))
    found, phasor_states = fit.parameters, likelihood.phasor_states
    steady = _steady_misfit(per_unit, exact)
    coloured = found.noise < _LEAST_WHITE_SHARE * steady
    # A state that stood still here must be followed in the next recording. One that is quicker than
    # by default would be noisier, and gains nothing: the filter reopens for a change. The fit takes
    # such a change for steady drift, so its speeds then say nothing of the healthy part.
    change, ratios = _first_change(per_unit, exact), likelihood.process_ratios(config.memory_cycles)
    if change is None:
        slowest = likelihood.process_ratios(_SLOWEST_USEFUL_CYCLES)
        ratios = (found.process / found.noise).clip(slowest, ratios)
    noise = steady if coloured else found.noise

    warnings = (
        *blocks.recording.warnings,
        *opening.warnings,
        *_fit_warnings(fit, config),
        *_stretch_warnings(
            coloured_pu=steady if coloured else None,
            change_s=None if change is None else (first + change) / config.rate,
            cut_to_s=len(samples) / config.rate if cut_short else None,
        ),
    )
    if calibration:
        live = with_channels(recorded, opening.referenced)
        config, exact = (with_calibration_of(one, live, calibration) for one in (config, exact))
    return Tuning(
        config=_with_noise(config, noise, noise * ratios),
        fitted=dataclasses.replace(
            _with_noise(exact, found.noise, found.process),
            initial_pu=found.initial[:phasor_states].tolist(),
            initial_deviation_pu=found.initial_deviation[:phasor_states].tolist(),
        ),
        noise_rms=float(found.noise * peak.mean()),
        neg2_log_likelihood=float(
            fit.neg2_log_likelihood + 2 * likelihood.count * np.log(peak).mean()
        ),
        converged=fit.failure is None,
        start_s=first / config.rate,
        samples=len(samples),
        warnings=warnings,
        _inputs=files_of(recording),
    )
