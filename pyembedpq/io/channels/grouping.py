"""Which columns are the phases of one bus or line, by their names."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence

from pyembedpq.io.channels import names
from pyembedpq.io.source import Column

# How three phases are lettered, in Latin, Cyrillic and Greek. ABV is Brazil's colours.
_LETTERINGS = ("abc", "rst", "ryb", "rwb", "uvw", "abv", "авс", "абв", "жзк", "αβγ")


def _gathered(labelled: Iterable[tuple[int, Hashable, int]]) -> Iterator[list[int]]:
    """Columns, each given as (place, key, phase), as sets of one key in the order of the phases.

    A column goes to the first set that it continues, so that a feeder with only A and C does not
    take the B of the next. Failing that, it goes to the first set that lacks its phase.
    """
    sets: dict[Hashable, list[dict[int, int]]] = {}
    for place, key, phase in labelled:
        namesakes = sets.setdefault(key, [])
        lacking = [members for members in namesakes if phase not in members]
        continued = [members for members in lacking if max(members) < phase]
        if not lacking:
            namesakes.append({})
        (continued or lacking or namesakes[-1:])[0][phase] = place
    for namesakes in sets.values():
        yield from ([members[phase] for phase in sorted(members)] for members in namesakes)


def _by_phase(columns: Sequence[Column], places: list[int], numbered: bool) -> Iterator[list[int]]:
    """If `numbered`, the numbers in the names must agree too; they may only count the channels."""
    spelt = {place: names.as_voltage(columns[place]) for place in places}
    colours, labelled = names.are_colours(spelt.values()), []
    for place, column in spelt.items():
        phase, stem = names.phase_and_stem(column, colours)
        if phase is not None:
            stem = stem if numbered else re.sub(r"\d", "", stem)
            labelled.append((place, (stem, column.unit.lower(), phase // 3), phase))
    return _gathered(labelled)


def _lettered(columns: Sequence[Column], trio: Sequence[int]) -> list[int] | None:
    """In the order of the phases, if their names or their phase fields are lettered as phases."""
    texts = [re.sub(r"^\d+ ", "", names.words(columns[place].name)) for place in trio]
    differing = {at for at in zip(*texts, strict=False) if len(set(at)) > 1}
    by_name = differing if len(set(map(len, texts))) == len(differing) == 1 else ()
    for letters in (*by_name, tuple(columns[place].phase.lower() for place in trio)):
        for lettering in _LETTERINGS:
            if set(letters) == set(lettering):
                return [trio[letters.index(letter)] for letter in lettering]
    return None


def _by_letter(columns: Sequence[Column], places: list[int], in_order: bool) -> Iterator[list[int]]:
    """In any language: three neighbours that are lettered as phases."""
    start = 0
    while len(trio := places[start : start + 3]) == 3:
        members = len({columns[place].unit for place in trio}) == 1 and _lettered(columns, trio)
        if members and (members == trio or not in_order):
            yield members
            start += 2
        start += 1


def named_sets(columns: Sequence[Column], places: list[int]) -> list[list[int]]:
    """Columns whose names differ only in the phase, each set in the order of its phases."""
    sets: list[list[int]] = []

    def rest() -> list[int]:
        taken = {place for members in sets for place in members}
        return [place for place in places if place not in taken]

    sets += [members for members in _by_phase(columns, places, True) if len(members) == 3]
    for in_order in (True, False):
        sets += _by_letter(columns, rest(), in_order)
    for numbered in (True, False):
        sets += [members for members in _by_phase(columns, rest(), numbered) if len(members) > 1]
    return sorted(sets, key=min)
