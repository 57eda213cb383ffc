"""Excel and OpenDocument workbooks. Each sheet with a table is one observation, read as text."""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

from pyembedpq.errors import InputError
from pyembedpq.io.arrays import LONGEST_SETTING
from pyembedpq.io.formats import workbook_sheets
from pyembedpq.io.formats.libraries import reporting_damage, require
from pyembedpq.io.formats.text.reader import open_text
from pyembedpq.io.observations import Observations, chosen_source
from pyembedpq.io.recording import Observation
from pyembedpq.io.scratch import ScratchFolder
from pyembedpq.io.source import Options, Source

_MOST_EXPANSION = 100  # sheets of samples unpack to between 4 and 30 times their size
_FREE_BYTES = 1 << 24
_SECONDS, _SECONDS_A_MEGABYTE = 30, 10  # allowed to the library, many times what it needs


def _check_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with reporting_damage(path.name, "workbook"), zipfile.ZipFile(path) as archive:
        claimed = sum(member.file_size for member in archive.infolist())
    if claimed > max(_FREE_BYTES, _MOST_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path.name} unpacks to {claimed} bytes, over the limit of {_MOST_EXPANSION} times its"
            " size; save the sheet as CSV"
        )


class _Sheets:
    """As text in a temporary folder, which lasts as long as this does."""

    def __init__(self, path: Path) -> None:
        self._name, self._scratch = path.name, ScratchFolder()
        self._folder = self._scratch.path
        command = [sys.executable, "-P", workbook_sheets.__file__, str(path), str(self._folder)]
        seconds = _SECONDS + _SECONDS_A_MEGABYTE * path.stat().st_size / 1e6
        try:
            done = subprocess.run(
                command, capture_output=True, timeout=seconds, stdin=subprocess.DEVNULL
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{path.name} takes too long to read; save the sheet as CSV") from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip()
            reason = said.rpartition("\n")[2].rpartition("Error: ")[2][:200]
            if "memory" in said.lower():
                reason = f"a sheet needs over {workbook_sheets.MAX_MEMORY_BYTES >> 20} MB"
            raise InputError(
                f"{path.name} is not a readable workbook ({reason}); save the sheet as CSV"
            )
        self.found: list[tuple[str, int, bool]] = json.loads(done.stdout)

    def source(self, place: int, options: Options) -> Source:
        decimal = "." if self.found[place][2] else options.decimal
        text = self._folder / str(place) / self._name
        source = open_text(text, replace(options, encoding="utf-8", decimal=decimal))
        return replace(source, holds=self)


def open_workbook(path: Path, options: Options) -> Source:
    require("python_calamine", path.name)
    _check_size(path)
    sheets = _Sheets(path)
    longest = max((rows for _, rows, _ in sheets.found), default=0)
    if not longest:
        raise InputError(f"{path.name} has no sheet with numbers; export the waveform again")
    fewest = min(longest, LONGEST_SETTING)  # a shorter sheet holds settings or a summary
    places = [place for place, (_, rows, _) in enumerate(sheets.found) if rows >= fewest]
    if len(places) == 1:
        return sheets.source(places[0], options)
    observations = Observations(
        tuple(Observation(n, sheets.found[place][0]) for n, place in enumerate(places, 1)),
        lambda number: sheets.source(places[number - 1], options),
        [sheets.found[place][1] for place in places].index(longest) + 1,
        "the longest sheet",
    )
    return chosen_source(observations, options.observation, path.name)
