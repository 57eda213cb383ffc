"""What the cells above and beside a table say of its rate and its units."""

import re
import unicodedata
from collections.abc import Iterator

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.formats.text.cells import PREFIXES, quantity

_INTERVAL = re.compile(
    r"((sampl\w*|time|x|t|horizontal) ?)?(interval|inc(r|rement)?)|(sampl\w*|time) ?(period|step)"
    r"|sampl\w* time|delta ?[tx]|d[tx]|ts|h ?resolution|abtastintervall|采样间隔"
)
_RATE = re.compile(
    r"(sampl\w* ?)?rate|sampl\w* ?freq\w*|f ?s|samples (per )?s(ec(ond)?)?|abtastrate|采样频?率"
)
_VALUE = re.compile(r"([-+]?[\d.,][\d., ]*(?:[eE][-+]?\d+)?)\s*(\S*)")
_PER_SECOND = re.compile(r"([kKMG]?)(?i:hz|sa?/s(ec)?|sps|samples/s(ec)?)?")


def _pairs(rows: list[list[str]]) -> Iterator[tuple[str, str, str]]:
    """Each label's words, the unit in it, and its value: after a colon, to the right, or below."""
    for index, row in enumerate(rows):
        for place, cell in enumerate(row[:64]):
            label, value = (*re.split("[:=：]", cell[:200], maxsplit=1), "")[:2]
            if not re.search(r"[^\W\deE]", label):
                continue
            right = [cell for cell in row[place + 1 : place + 4] if cell.strip(":= ")]
            below = rows[index + 1][place : place + 1] if index + 1 < len(rows) else []
            if not value.strip() and right:
                value = right[0]
                if len(right) > 1 and (
                    names.time_unit(right[1]) or _PER_SECOND.fullmatch(right[1])
                ):
                    value += " " + right[1]
            if not _VALUE.match(value.strip()) and below and _VALUE.match(below[0]):
                value = below[0]
            unit = re.search(r"[(\[](.*?)[)\]]|(?<=[_ ])(k?Hz|hz|[mun]?s)\s*$", label)
            if unit:
                label = label[: unit.start()]
            yield (
                names.words(label.lstrip("# ")),
                (unit[1] or unit[2] or "") if unit else "",
                value.strip(),
            )


def _hertz(label: str, unit: str, value: str, decimal: str) -> float | None:
    match = _VALUE.fullmatch(unicodedata.normalize("NFKC", value))
    if not match:
        return None
    numbers = (quantity(match[1].strip(), mark)[0] for mark in decimal + ".,")
    number = next((number for number in numbers if 1e-13 < number < 1e13), None)
    unit = match[2] or unit
    if number and _INTERVAL.fullmatch(label) and (key := names.time_unit(unit or "s")):
        return 1 / (number * names.SECONDS[key])
    if number and _RATE.fullmatch(label) and (per_second := _PER_SECOND.fullmatch(unit)):
        return number * PREFIXES[per_second[1]]
    return None


def stated_rate(rows: list[list[str]], decimal: str, name: str) -> float | None:
    found = {
        f"{label} {value}": hertz
        for label, unit, value in _pairs(rows)
        if (hertz := _hertz(label, unit, value, decimal))
    }
    if found and max(found.values()) > 1.01 * min(found.values()):
        low, high = (pick(found, key=found.__getitem__) for pick in (min, max))
        raise InputError(f"in {name}, {low!r} and {high!r} disagree; give the rate with --rate")
    return next(iter(found.values()), None)


def stated_units(rows: list[list[str]]) -> tuple[str, str]:
    """The unit of time and the unit of the samples, each empty unless there is just one."""
    units = {
        value
        for label, _, value in _pairs(rows)
        if re.fullmatch(r"(horizontal|vertical|time|[xyhv])? ?units?", label)
        and names.is_unit(value)
    }
    times = {unit for unit in units if names.time_unit(unit)}
    time, sample = (next(iter(some)) if len(some) == 1 else "" for some in (times, units - times))
    return time, sample
