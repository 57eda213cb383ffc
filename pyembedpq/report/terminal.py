"""Lays a table out as lines of text. A user's text is never markup."""

import unicodedata
from collections.abc import Iterator

from pyembedpq.io.table import Table


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would otherwise obey."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs") else letter
        for letter in text
    )


def table_lines(table: Table) -> Iterator[str]:
    """Text is set left, and numbers right. No cell is ever cut."""
    # Laying the table out with rich would add a fifth to the time that a small file takes.
    from rich.cells import cell_len

    rows = [[printable(cell) for cell in row] for row in (table.header, *table.text_rows())]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    yield table.title
    for row in rows:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        cells = (
            cell + gap if field.spec is None else gap + cell
            for field, cell, gap in zip(table.fields, row, gaps, strict=True)
        )
        yield " " + "  ".join(cells).rstrip()
