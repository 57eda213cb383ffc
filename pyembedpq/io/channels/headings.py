"""A heading's last letter may be a unit or a phase. The headings beside it tell which."""

import re
from collections.abc import Sequence

from pyembedpq.io.channels import names
from pyembedpq.io.source import Column

_LAST_LETTER = re.compile(r"(.*[\W_]|)([ASVs])([)\]]?)")
_OTHER_PHASES = {"A": "BC", "S": "RT", "s": "rt", "V": "UW"}


def among_neighbours(columns: Sequence[Column]) -> list[Column]:
    """``I (A)`` beside ``I (B)`` and ``I (C)`` is a phase. ``I2_A`` beside ``U2_V`` is amperes."""
    by_heading = {one.heading or one.name: one for one in columns}
    has_unit_suffixes = any(one.name.endswith(("_V", "_kV")) for one in columns)

    def settled(column: Column) -> Column:
        heading = column.heading or column.name
        if not (found := _LAST_LETTER.fullmatch(heading)):
            return column
        stem, letter, bracket = found.groups()
        others = [by_heading.get(stem + phase + bracket) for phase in _OTHER_PHASES[letter]]
        if others[0] and others[1]:
            unit = others[0].unit if column.unit == letter else column.unit
            return column._replace(name=heading if column.heading else column.name, unit=unit)
        may_be_amperes = heading.endswith("_A") and not (column.unit or any(others))
        if may_be_amperes and has_unit_suffixes and names.kind(column) != "voltage":
            (phase,) = names.phases_of([Column(stem, "A")], [0])
            return column._replace(unit="A", phase=phase or "")
        return column

    return list(map(settled, columns))
