"""Text for CSV files that a spreadsheet will open."""


def csv_cell(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula.

    For names and messages, not numbers. Quoting is left to the `csv` module.
    """
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
