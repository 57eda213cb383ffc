"""Which of a recording's channels a calibration belongs to."""

import dataclasses
import os
from contextlib import suppress
from typing import Any

from pyembedpq.calibration import Calibration, Correction
from pyembedpq.config import Config
from pyembedpq.errors import InputError
from pyembedpq.io import read
from pyembedpq.io.formats.copies import LocalCopy
from pyembedpq.io.recording import Recording, first_set
from pyembedpq.io.timing.time_column import NoRateError
from pyembedpq.io.wording import listed


def no_rate_warning(config: Config) -> str:
    return (
        f"the recording gives no sample rate, so the calibration's {config.rate:g} Hz is used;"
        " give --rate if that is wrong"
    )


def read_for(config: Config | None, source: Any, **reading: Any) -> Recording:
    """`read`, where a calibration supplies the channels and the rate that nothing else gives."""
    if not (config and config.calibration):
        return read(source, **reading)
    if isinstance(source, str | os.PathLike):  # a pipe could not be read a second time
        source = LocalCopy.of(source)
    try:
        return _read_named(config.calibration, source, reading)
    except NoRateError:
        recording = _read_named(config.calibration, source, reading | {"rate": config.rate})
    warnings = (*recording.warnings, no_rate_warning(config))
    return dataclasses.replace(recording, warnings=warnings)


def _read_named(calibration: Calibration, source: Any, reading: dict[str, Any]) -> Recording:
    """Channels that the caller leaves open are those that the calibration names."""
    is_chosen = isinstance(source, Recording) or reading.get("channels") is not None
    if calibration.channels[0].name and not is_chosen:
        voltages, currents = (
            [one.name for one in own] for own in (calibration.voltages, calibration.currents)
        )
        takes_any = reading.get("every_set") or reading.get("currents") is True
        choices: list[dict[str, Any]] = [{"channels": voltages or currents}]
        if voltages and currents and takes_any and reading.get("currents") in (None, True):
            choices.insert(0, {"channels": voltages, "currents": currents})
        for choice in choices:
            with suppress(InputError):  # `corrections_for` says what is wrong with the usual choice
                return read(source, **reading | choice)
    return read(source, **reading)


def _by_position(recording: Recording, calibration: Calibration) -> dict[int, Correction]:
    currents = [c for c, one in enumerate(recording.channels) if one.quantity == "current"]
    others = [c for c in first_set(recording) if c not in currents]
    if not calibration.voltages and not currents:
        others, currents = [], others
    found: dict[int, Correction] = {}
    for name, places in (("voltages", others), ("currents", currents)):
        if places and (own := getattr(calibration, name)):
            if len(own) != len(places):
                raise InputError(
                    f"the calibration has {len(own)} {name} with no names, and {len(places)} were"
                    " chosen; choose as many with --channels and --currents, or name them"
                )
            found.update(zip(places, own, strict=True))
    return found


def corrections_for(recording: Recording, calibration: Calibration) -> dict[int, Correction]:
    """By the channel's place. The first set must have them, and any other whole or not at all."""
    channels = recording.channels
    if named := {one.name: one for one in calibration.channels if one.name is not None}:
        found = {c: named[one.name] for c, one in enumerate(channels) if one.name in named}
    else:
        found = _by_position(recording, calibration)
    for number, members in enumerate(recording.sets or [range(len(channels))]):
        lacking = [channels[c].name for c in members if c not in found]
        if lacking and (not number or len(lacking) < len(members)):
            raise InputError(
                f"the calibration is for {listed(list(named), shown=8) or 'other channels'}, and"
                f" not for {listed(lacking)}; calibrate these or, if they are the same inputs,"
                " change the names in the configuration"
            )
    for c, one in found.items():
        if channels[c].correction not in (None, one):
            raise InputError(f"{channels[c].name} has had another calibration; read the file again")
        if not channels[c].correction and one.unit not in (None, channels[c].unit):
            raise InputError(
                f"{channels[c].name} was calibrated {_in_unit(one.unit)} and is recorded"
                f" {_in_unit(channels[c].unit)}; if it is already corrected, leave the calibration"
                " out, else change its unit in the configuration"
            )
    return found


def _in_unit(unit: str | None) -> str:
    return f"in {unit}" if unit else "with no unit"


def is_current(one: Correction, calibration: Calibration) -> bool:
    return any(one is other for other in calibration.currents)


def with_calibration_of(config: Config, recording: Recording, calibration: Calibration) -> Config:
    """`config`, which is for this recording's first set, with the corrections of that set."""
    found = corrections_for(recording, calibration)
    first = [found[c] for c in (recording.sets[0] if recording.sets else sorted(found))]
    if any(recording.channels[c].correction for c in found):
        return config
    if all(is_current(one, calibration) for one in first):
        narrowed = calibration._only(voltages=(), currents=first)
        return dataclasses.replace(config, quantity="current", calibration=narrowed)
    currents = [one for one in calibration.currents if not any(one is own for own in first)]
    narrowed = calibration._only(voltages=first, currents=currents)
    return dataclasses.replace(config, quantity="voltage", calibration=narrowed)
