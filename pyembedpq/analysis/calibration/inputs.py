"""Which of a recording's channels are the voltages and the currents to calibrate."""

import dataclasses
import os
from typing import Any

from pyembedpq.config import MAX_PHASES
from pyembedpq.errors import InputError
from pyembedpq.io import Recording, read
from pyembedpq.io.channels.names import is_named_voltage
from pyembedpq.io.formats.copies import LocalCopy
from pyembedpq.io.recording import first_set, with_channels
from pyembedpq.io.source import Column
from pyembedpq.io.wording import counted, listed

# The usual layouts of an ADC's frame, V V V I I I and V I V I V I: by the voltages' numbers, the
# currents'.
_THREE_PHASE_CURRENTS = {(1, 2, 3): (4, 5, 6), (1, 3, 5): (2, 4, 6)}


def _if_readable(source: Any, **reading: Any) -> Recording | None:
    try:
        return read(source, **reading)
    except InputError:
        return None


def _by_layout(source: Any, opened: Recording, reading: dict[str, Any]) -> Recording | None:
    """Where no name marks a current: those that the voltages' places imply, with a warning."""
    numbers = tuple((opened.channels[c].column or 0) + 1 for c in first_set(opened))
    choice: dict[str, Any]
    if numbers in _THREE_PHASE_CURRENTS:
        choice = {"channels": numbers, "currents": _THREE_PHASE_CURRENTS[numbers]}
    elif numbers[0] == 1 and not _if_readable(source, **reading | {"channels": 3}):
        choice = {"channels": (1,), "currents": (2,)}  # there are no others
    else:
        return None
    if not (found := _if_readable(source, **reading | choice)):
        return None
    voltages, currents = ([found.channels[c] for c in members] for members in found.sets)
    if any(is_named_voltage(Column(one.name, one.unit)) for one in currents):
        return None
    warning = (
        f"no channel is named as a current; took {listed([one.name for one in currents])} as the"
        f" current of {listed([one.name for one in voltages])}; if that is wrong, choose with"
        " --channels and --currents"
    )
    return dataclasses.replace(found, warnings=(*found.warnings, warning))


def opened_inputs(source: Any, with_currents: bool, reading: dict[str, Any]) -> Recording:
    is_left_open = reading.get("channels") is None and reading.get("currents") is None
    if not with_currents or not is_left_open or isinstance(source, Recording):
        return read(source, **{"every_set": with_currents, **reading})
    if isinstance(source, str | os.PathLike):  # a pipe could not be read a second time
        source = LocalCopy.of(source)
    opened = read(source, **{"every_set": True, **reading})
    if any(one.quantity == "current" for one in opened.channels):
        return opened
    return _by_layout(source, opened, reading) or opened


def chosen_inputs(recording: Recording, with_currents: bool) -> tuple[Recording, int]:
    """The voltages, then the currents and any neutral; and how many are voltages."""
    first, others, channels = first_set(recording), recording.sets[1:], recording.channels
    if done := [one.name for one in channels if one.correction]:
        raise InputError(f"{listed(done)} have been corrected already; read the file again")
    names = listed([channels[c].name for c in first])
    if len(first) > MAX_PHASES or any(channels[c].quantity == "current" for c in first):
        raise InputError(f"{names} are not one to three voltages; choose those with --channels")
    sets = [one for one in others if channels[one[0]].quantity == "current"] * with_currents
    if with_currents and (not sets or len(sets[0]) != len(first)):
        found = counted(len(sets[0]), "current") if sets else "no live current"
        raise InputError(f"found {found} for {names}; name one for each with --currents")
    neutral = sets[1] if sets[1:] and len(sets[1]) == 1 and len(first) == MAX_PHASES else ()
    return with_channels(recording, [*first, *(sets[0] if sets else ()), *neutral]), len(first)
