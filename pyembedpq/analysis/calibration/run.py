"""`calibrate`: a board's corrections, from its recording of a known supply and load."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyembedpq._arguments import check_keywords, check_rate, keywords_of, number, switch
from pyembedpq.analysis.calibration.inputs import chosen_inputs, opened_inputs
from pyembedpq.analysis.calibration.phase_errors import PhaseErrors, find_supply, split
from pyembedpq.analysis.calibration.settings import with_corrections
from pyembedpq.analysis.calibration.steady_phasors import FEWEST_CYCLES, Readings, read_steady
from pyembedpq.analysis.cycle_fit import without_outliers
from pyembedpq.analysis.damage import Damage
from pyembedpq.analysis.fundamental import BETWEEN_SYSTEMS_HZ
from pyembedpq.analysis.single_pass import SinglePass, Stretch
from pyembedpq.calibration import MAX_SKEW_CYCLES, Calibration, Correction
from pyembedpq.config import MAX_PHASES, Config, check_config
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.io import Block, Recording, read
from pyembedpq.io.config_file import settings_of, write_document
from pyembedpq.io.files import check_outputs
from pyembedpq.io.formats import files_of
from pyembedpq.io.recording import Channel
from pyembedpq.io.wording import listed

__all__ = ["Calibrated", "calibrate"]

_LONGEST_S, _MOST_ROWS = 10, 1 << 19
_FAR_FROM_NOMINAL = 0.15
_NOTABLE_DISTORTION = 0.03  # the true power factor is then 0.05 % under the fundamental's
_NOTABLE_MISMATCH = 0.1  # between the gains of like channels; resistors are far closer


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What `calibrate` found.

    Attributes
    ----------
    config : Config
        With the corrections as its `calibration`.
    supply : str
        What the voltages were taken for, such as "three phases".
    skew_basis : str
        How the currents' skews were told from their transformers' leads. Empty with no currents.
    frequency_hz, seconds : float
        Of the stretch that was used.
    warnings : tuple of str
    """

    config: Config
    supply: str
    skew_basis: str
    frequency_hz: float
    seconds: float
    warnings: tuple[str, ...]
    _inputs: tuple[str, ...] = dataclasses.field(default=(), repr=False)  # `save` spares these

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the TOML file that `load_config` and ``--config`` take."""
        self._save(path, {})

    def _save(self, path: str | os.PathLike[str], fit: Mapping[str, Any]) -> None:
        check_outputs(path, inputs=self._inputs)
        write_document(path, settings_of(self.config) | ({"fit": fit} if fit else {}))


def _load_deg(amps: float | None, power_factor: float | None, leading: bool) -> float:
    """By how much the load's current lags."""
    if (amps is None) != (power_factor is None) or (switch("leading", leading) and amps is None):
        raise ConfigError("a known load takes both --amps and --power-factor; a heater's is 1")
    if power_factor is None:
        return 0.0
    if isinstance(power_factor, int | float) and power_factor < 0:
        raise ConfigError("give the power factor with no sign, and --leading if the current leads")
    angle = np.degrees(np.arccos(number("power_factor", power_factor, 0, 1)))
    return float(-angle if leading else angle)


def _check_range(
    samples: np.ndarray, recording: Recording, near_hz: float, form: Calibration
) -> None:
    damage = Damage(samples.shape[1], recording.rate, near_hz)
    damage.add(Block(0, samples))
    means = np.nan_to_num(samples).mean(axis=0).tolist()
    for fault in damage.range_warnings(recording.channels, range(len(means)), means):
        raise InputError(fault)
    if form.word == "float32":
        return
    low, high = form._rails
    for channel, values in zip(recording.channels, samples.T, strict=True):
        least, most = np.fmin.reduce(values), np.fmax.reduce(values)
        found = f"{channel.name} runs from {least:g} to {most:g}"
        if least < low or most > high or (values % 1 > 0).any():
            raise InputError(
                f"{found}, and {form._bits} bits of {form.word} hold whole counts from {low} to"
                f" {high}; if the recording holds whole words, leave --bits and --shift out"
            )
        if least <= low + form.rail_margin or most >= high - form.rail_margin:
            raise InputError(f"{found}, which is clipped at a rail; record it with a wider range")


def _level_warnings(
    readings: Readings, gains: np.ndarray, channels: Sequence[Channel], count: int, load_deg: float
) -> Iterator[str]:
    names = [channel.name for channel in channels]
    for own in (slice(count), slice(count, len(gains))):
        if len(sizes := np.abs(gains[own])) and np.ptp(sizes) > _NOTABLE_MISMATCH * sizes.min():
            percent = 100 * np.ptp(sizes) / sizes.min()
            yield (
                f"the gains of {listed(names[own])} differ by {percent:.0f} %;"
                " check that each input really had the level that you gave"
            )
    if load_deg and (most := readings.distortion[count:].max()) > _NOTABLE_DISTORTION:
        yield (
            f"the currents have {100 * most:.2g} % distortion; give the power factor of the"
            " fundamental (cos phi), which is then not watts over volt-amperes"
        )
    if skewed := [channel.name for channel in channels if channel.skew_s]:
        yield (
            f"the file's own skews of {listed(skewed)} are taken out as it is read, so the"
            " calibration lacks them; for firmware, add them to skew_s"
        )


def _measured(
    recording: Recording, judged: int, declared_hz: float | None, form: Calibration
) -> tuple[Readings, float]:
    """What the recording's start reads, and its nominal frequency."""
    rate, near_hz = recording.rate, declared_hz or BETWEEN_SYSTEMS_HZ
    check_rate(rate, declared_hz or 50)
    rows = max(min(_LONGEST_S * rate, _MOST_ROWS), 2 * FEWEST_CYCLES * rate / near_hz)
    with SinglePass(recording) as blocks:
        ((samples, _),) = blocks.run(Stretch(0, round(rows)))
    samples, names = without_outliers(samples), [channel.name for channel in recording.channels]
    _check_range(samples, recording, near_hz, form)
    readings = read_steady(samples, rate, near_hz, names, judged)
    nominal_hz = declared_hz or (60 if readings.hz > near_hz else 50)
    if abs(readings.hz / nominal_hz - 1) > _FAR_FROM_NOMINAL:
        raise InputError(
            f"the frequency is {readings.hz:.1f} Hz, far from the nominal {nominal_hz:g} Hz; give"
            " --nominal-hz if it is right, or --rate if the time base is wrong"
        )
    return readings, nominal_hz


def _corrections(
    channels: Sequence[Channel],
    columns: Sequence[int],
    readings: Readings,
    gains: np.ndarray,
    errors: PhaseErrors,
    nominal_hz: float,
) -> Iterator[Correction]:
    """A neutral, which has no gain of its own, is taken to be like the three currents."""
    skews_s = errors.skew_deg / (360 * readings.hz)
    # A transformer's lead is stated at the nominal frequency; its tangent falls as 1 / f.
    leads = np.degrees(np.arctan(np.tan(np.radians(errors.lead_deg)) * readings.hz / nominal_hz))
    for c, channel in enumerate(channels):
        is_neutral = c == len(gains)
        yield Correction(
            name=channel.name,
            unit=channel.unit,
            gain=np.abs(gains[-MAX_PHASES:]).mean() if is_neutral else gains[c],
            bias=readings.bias[c],
            skew_s=skews_s[-1 if is_neutral else c],
            lead_deg=leads[-MAX_PHASES:].mean() if is_neutral else leads[c],
            slot=columns[c] - min(columns),
        )


def calibrate(
    source: Any,
    rms: float,
    amps: float | None = None,
    power_factor: float | None = None,
    *,
    leading: bool = False,
    skew_s: float | None = None,
    config: Config | None = None,
    word: str | None = None,
    bits: int | None = None,
    shift: int | None = None,
    **reading: Any,
) -> Calibrated:
    """Find each channel's gain, bias and phase errors, from a recording of a known supply and load.

    It uses the first 10 s, which must be steady. `Correction` describes what is found.

    Parameters
    ----------
    source : Recording, path or array
        In counts or in any unit. The supply is balanced, or every input has the same phase.
    rms, amps : float
        The true RMS of each voltage and of each current, in volts and amperes.
    power_factor : float
        The load's cos phi. Its current lags, unless `leading` is true.
    skew_s : float, optional
        How long after its voltage each current is sampled. By default that is judged from the
        voltages' skews, or is 0.
    config : Config, optional
        Settings to keep. Any corrections in it are replaced.
    word, bits, shift : optional
        How the ADC stores a count, as in `Calibration`.
    **reading
        For `read`: `rate`, `channels`, `currents` and the rest.

    Returns
    -------
    Calibrated
        Its `config` holds the corrections, and its `save` writes them.

    Raises
    ------
    InputError
        If the recording is short, unsteady, clipped, dead or miswired.

    Examples
    --------
    An ADC reads an RMS of 1,150 counts on a supply of 230 V:

    >>> import pyembedpq as pq
    >>> counts = (2051 + pq.signals.waveform(6400, 1.0, rms=1150)).round()
    >>> found = pq.calibrate(counts, rms=230, rate=6400)
    >>> correction = found.config.calibration.voltages[0]
    >>> print(f"{correction.gain:.4f} V a count, bias {correction.bias:.0f}")
    0.2000 V a count, bias 2051
    """
    check_keywords("calibrate", reading, keywords_of(calibrate, read))
    rms, load_deg = number("rms", rms, 1e-9, 1e9), _load_deg(amps, power_factor, leading)
    amps = None if amps is None else number("amps", amps, 1e-9, 1e9)
    if amps is None and (reading.get("currents") is not None or skew_s is not None):
        raise ConfigError("currents are calibrated on a known load; give --amps and --power-factor")
    config = None if config is None else check_config("calibrate", config)
    given = {"word": word, "bits": bits, "shift": shift}
    form = dataclasses.replace(
        (config and config.calibration) or Calibration(voltages=[Correction()]),
        **{name: value for name, value in given.items() if value is not None},  # type: ignore[arg-type]
    )
    opened = opened_inputs(source, amps is not None, reading)
    recording, count = chosen_inputs(opened, amps is not None)
    rate, names = recording.rate, [channel.name for channel in recording.channels]
    declared_hz = recording.nominal_hz or (config.nominal_hz if config else None)
    judged = min(len(names), 2 * count)
    readings, nominal_hz = _measured(recording, judged, declared_hz, form)
    hz = readings.hz

    is_line = all(len(one.phase or "") == 2 for one in recording.channels[:count])
    is_line |= config is not None and config.wiring == "three-wire"
    angles = np.degrees(readings.angle_rad)
    supply = find_supply(angles[:count], names[:count], is_line)
    columns = [c if one.column is None else one.column for c, one in enumerate(recording.channels)]
    most_s = MAX_SKEW_CYCLES / nominal_hz
    after_deg = None if skew_s is None else 360 * hz * number("skew_s", skew_s, -most_s, most_s)
    errors = split(angles, supply, load_deg, after_deg, columns[:judged], names[:judged])
    gains = errors.sign * np.array([rms] * count + [amps] * (judged - count)) / readings.rms
    warnings = [
        *recording.warnings,
        *readings.warnings,
        *errors.warnings,
        *_level_warnings(readings, gains, recording.channels, count, load_deg),
    ]
    if len(names) > judged:
        warnings.append(
            f"a balanced load tells only the bias of {names[-1]}; it gets the other currents' mean"
            f" gain and lead, and the skew of {names[-2]}, so mend those if its input differs"
        )
    corrections = list(
        _corrections(recording.channels, columns, readings, gains, errors, nominal_hz)
    )
    settings, notes = with_corrections(
        config, form, corrections[:count], corrections[count:], rate, nominal_hz, rms, supply
    )
    inputs = files_of(recording)
    return Calibrated(
        settings, supply.name, errors.basis, hz, readings.seconds, (*warnings, *notes), inputs
    )
