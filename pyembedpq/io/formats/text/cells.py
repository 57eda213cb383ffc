"""Lines of text to numbers: NumPy's parser for clean chunks, cell by cell for the others."""

import csv
import math
import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from pyembedpq.io.overloads import OVERLOAD

PREFIXES = {"": 1, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3}
PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?) ?({_DIGITS})(-?) ?([pnuμmkKM]?[VAs])?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+(]?[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+(?:[{mark}]\d*)?(?!\d)\D*")
    for mark, other in (".,", ",.")
}


def split_cells(line: str, separator: str | None) -> list[str]:
    """A separator of None means runs of white space."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    if separator is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def quantity(cell: str, decimal: str = ".") -> tuple[float, str]:
    """A cell's number, or NaN, and the unit typed beside it."""
    if len(cell) > 64:
        return math.nan, ""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"(?<=\d)[{other} '’](?=\d)", "", cell)
    if cell[:1] == "(" and cell[-1:] == ")":
        cell = "-" + cell[1:-1]
    match = _NUMBER.fullmatch(cell.replace(decimal, "."))
    if not match or (match[1] and match[3]):
        return math.nan, ""
    value = float(match[2].lower().replace("d", "e"))
    return -value if "-" in (match[1], match[3]) else value, match[4] or ""


def _number(cell: str, decimal: str, unit: str) -> float:
    value, typed = quantity(cell, decimal)
    if not typed or typed == unit:
        return value
    if unit[-1:] != typed[-1] or unit[:-1] not in PREFIXES:
        return math.nan
    return value * PREFIXES[typed[:-1]] / PREFIXES[unit[:-1]]


def load_clean(
    lines: Sequence[str], separator: str | None, columns: Sequence[int], dtype: str = "f8"
) -> np.ndarray | None:
    """One row for each line, or None if any line needs a closer look."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            table = np.loadtxt(
                lines, dtype, None, separator, usecols=columns, ndmin=2, quotechar='"'
            )
    except ValueError:
        return None
    return table if len(table) == len(lines) else None


def parse_numbers(
    lines: Sequence[str],
    separator: str | None,
    columns: Sequence[int],
    decimal: str = ".",
    units: Sequence[str] | None = None,
    overload: float = math.nan,
) -> np.ndarray:
    """Float64 of shape (lines, columns): NaN for no number, and `overload` for such a marker."""
    table = None
    if not lines or not columns:
        return np.empty((len(lines), len(columns)))
    if decimal == ".":
        table = load_clean(lines, separator, columns)
    elif separator != ",":  # a point may group thousands here, so it must not pass as a decimal
        swapped = "\n".join(lines).replace(".", "'").replace(",", ".")
        table = load_clean(swapped.split("\n"), separator, columns)
    if table is None:
        rows = [split_cells(line, separator) for line in lines]
        if separator is None:  # nothing shows which cell a short row lacks
            rows = [row if len(row) > max(columns) else [] for row in rows]
        table = np.empty((len(rows), len(columns)))
        for place, column in enumerate(columns):
            cells = [row[column] if column < len(row) else "" for row in rows]
            table[:, place] = _column(cells, decimal, units[place] if units else "")
    table[np.abs(table) >= OVERLOAD] = overload
    return table


def _column(cells: list[str], decimal: str, unit: str) -> list[float]:
    values = []
    for cell in cells:
        try:
            plain = cell if decimal == "." else cell.replace(".", "'").replace(",", ".")
            values.append(float(plain.replace("_", "'").replace("∞", "inf")))
        except ValueError:
            values.append(_number(cell, decimal, unit))
    return values
