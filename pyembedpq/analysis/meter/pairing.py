"""Which of a recording's currents go with its voltages."""

from collections.abc import Sequence
from typing import NamedTuple

from pyembedpq.analysis.meter.wiring import Wiring, names_of, wiring_of
from pyembedpq.errors import InputError
from pyembedpq.io.channels.names import quantity_of, words
from pyembedpq.io.recording import Channel, Recording, first_set
from pyembedpq.io.source import Column

_QUANTITY_WORDS = {*"uvil", "volt", "volts", "voltage", "current", "amp", "amps", "phase"}


class Pairing(NamedTuple):
    """Channels count in the recording. With no `wiring` there are no currents either.

    `unpaired` says why currents that the recording has were not taken.
    """

    voltages: tuple[int, ...]
    currents: tuple[int, ...] = ()
    neutral: tuple[int, ...] = ()
    wiring: Wiring | None = None
    unpaired: str = ""
    warnings: tuple[str, ...] = ()


def _circuit_words(channels: Sequence[Channel]) -> set[str]:
    """What the names have in common, such as a feeder's name or number."""
    return set.intersection(*(set(words(one.name).split()) for one in channels)) - _QUANTITY_WORDS


def _current_sets(recording: Recording) -> tuple[list[tuple[int, ...]], list[int]]:
    """The sets of phase currents, and the neutrals."""
    channels, (voltages, *others) = recording.channels, recording.sets
    sets = [one for one in others if channels[one[0]].quantity == "current"]
    if recording.currents_named:
        named = [at for one in sets for at in one]
        last = channels[named[-1]]
        has_neutral = len(named) == 4 or (len(named) > 1 and last.phase == "N")
        is_to_neutral = all(len(channels[at].phase or "") < 2 for at in voltages)
        has_neutral |= len(named) == 2 and len(voltages) == 1 and is_to_neutral and not last.phase
        return [tuple(named[: -1 if has_neutral else None])], named[-1:] * has_neutral
    neutrals = [one[0] for one in sets if len(one) == 1 and channels[one[0]].phase == "N"]
    sets = [one for one in sets if one[0] not in neutrals]
    return sets, neutrals


def _neutral_of(
    channels: Sequence[Channel], currents: Sequence[int], neutrals: Sequence[int], is_alone: bool
) -> tuple[int, ...]:
    """The first that is named for the same circuit, or the only one of the only circuit."""
    circuit = _circuit_words([channels[at] for at in currents])
    own = [at for at in neutrals if circuit <= _circuit_words([channels[at]])]
    if is_alone and len(neutrals) == 1:
        return tuple(neutrals)
    return tuple(own[:1]) if circuit or is_alone else ()


def _mixed_sides(channels: Sequence[Channel]) -> list[str]:
    secondary = [one for one in channels if one.side == "secondary"]
    if not secondary or not any(one.side == "primary" for one in channels):
        return []
    return [
        f"the values of {names_of(secondary)} are secondary and the others primary, so the power is"
        " neither; give --primary"
    ]


def pair(recording: Recording, wiring: str | None = None) -> Pairing:
    """Of the sets that fit the first, take the most complete, and then the one named most like it.

    Raises `InputError` if the user named currents, or a `wiring`, that cannot be used.
    """
    channels, voltages = recording.channels, first_set(recording)
    volts = [channels[at] for at in voltages]
    sets, neutrals = _current_sets(recording) if recording.sets else ([], [])
    if not sets or all(one.quantity == "current" for one in volts):
        return Pairing(voltages)
    is_in_order = recording.currents_named
    if len(sets) == len(volts) > 1 and all(len(one) == 1 for one in sets):
        sets = [tuple(one[0] for one in sets)]
    fitting, refusal = {}, ""
    for one in sets:
        try:
            fitting[one] = wiring_of(volts, [channels[at] for at in one], wiring, is_in_order)
        except InputError as error:
            refusal = refusal or str(error)
    if not fitting:
        if is_in_order or wiring:
            raise InputError(refusal)
        return Pairing(voltages, unpaired=refusal, warnings=(f"there is no power: {refusal}",))

    def merit(members: tuple[int, ...]) -> tuple[int, ...]:
        amps = [channels[at] for at in members]
        is_in_amperes = quantity_of(Column("", amps[0].unit)) == "current"
        shared = _circuit_words(volts) & _circuit_words(amps)
        return len(shared), len(fitting[members].phases), is_in_amperes

    best = max(fitting, key=merit)
    found = fitting[best]
    currents = tuple(best[at] for at in found.currents)
    amps = [channels[at] for at in currents]
    warnings = [*found.warnings, *_mixed_sides(volts + amps)]
    if others := [channels[at] for one in sets for at in one if at not in currents]:
        taken, left = names_of(amps), names_of(others)
        warnings.insert(
            0, f"took {taken} as the current and left out {left}; choose others with --currents"
        )
    neutral = _neutral_of(channels, currents, neutrals, len(sets) == 1)
    return Pairing(voltages, currents, neutral, found, warnings=tuple(warnings))
