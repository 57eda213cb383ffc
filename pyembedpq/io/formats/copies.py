"""A plain file for the readers, from standard input, a pipe, a gzip file or a zip.

Readers go over their file more than once, so what is not one is copied to a temporary folder.
"""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from pyembedpq.errors import InputError
from pyembedpq.io import archives, formats
from pyembedpq.io.archives import CutShortError, Member
from pyembedpq.io.formats import marks
from pyembedpq.io.source import Source
from pyembedpq.io.wording import listed

if TYPE_CHECKING:
    from pyembedpq.io.scratch import ScratchFolder

_GZIP, _ZIP = b"\x1f\x8b\x08", (b"PK\x03\x04", b"PK\x05\x06")
_AT_ONCE = 1 << 20
_MOST_OF_FREE_SPACE = 0.5  # so that a pipe that never ends leaves the disk usable
_LONGEST_NAME = 60  # characters; in any script, a file system takes this many
_LEAST_DIGITS = 0.2  # of a table's characters; a note has fewer
_SHOWN_MEMBERS = 20


def starts_as_archive(content: bytes) -> bool:
    return content.startswith((_GZIP, *_ZIP))


def is_gzip(path: Path) -> bool:
    return path.is_file() and formats.head_of(path).content.startswith(_GZIP)


def is_zip(path: Path, may_be_npz: bool = False) -> bool:
    """A workbook and an ``.npz`` file are zipped too, but are formats of their own."""
    if not path.is_file() or not (head := formats.head_of(path)).content.startswith(_ZIP):
        return False
    return not marks.is_workbook(head) and (may_be_npz or not marks.is_npz(head))


def _chunks(path: Path | None) -> Iterator[bytes]:
    """Of standard input, if there is no `path`."""
    if path is None:
        yield from iter(partial(sys.stdin.buffer.read, _AT_ONCE), b"")
        return
    with path.open("rb") as file:
        yield from iter(partial(file.read, _AT_ONCE), b"")


def _is_note(path: Path, member: Member) -> bool:
    """Such as the README beside a recording."""
    if not member.name.lower().endswith(".txt"):
        return False
    with suppress(CutShortError, InputError), closing(archives.zip_bytes(path, member)) as parts:
        text = next(parts, b"").replace(b"\0", b"").replace(b" ", b"")
        return sum(map(text.count, b"0123456789")) <= _LEAST_DIGITS * len(text)
    return False


def recordings_in_zip(path: Path) -> list[list[Member]]:
    """The files of each recording, with the one that names it first."""
    folders: dict[PurePosixPath, dict[Path, Member]] = {}
    for member in archives.zip_contents(path).members:
        inner = PurePosixPath(member.name)
        folders.setdefault(inner.parent, {})[Path(inner.name)] = member
    return [
        [members[name] for name in names]
        for members in folders.values()
        for names in formats.named_recordings(members)
    ]


def recordings_beside_arrays(path: Path) -> list[str]:
    """Those of a zip that reading it as an ``.npz`` file leaves out."""
    firsts = (files[0] for files in recordings_in_zip(path))
    return [one.name for one in firsts if not (one.name.endswith(".npy") or _is_note(path, one))]


def _chosen(path: Path, wanted: str | None, is_piped: bool) -> list[Member]:
    recordings, members = recordings_in_zip(path), archives.zip_contents(path).members
    if wanted is not None:
        for files in [*recordings, *([member] for member in members)]:
            if any(member.name == wanted for member in files):
                return sorted(files, key=lambda member: member.name != wanted)
    elif len(recordings) > 1:
        recordings = [one for one in recordings if not _is_note(path, one[0])] or recordings
    if wanted is None and (len(recordings) == 1 or len(members) == 1):
        return recordings[0] if recordings else [members[0]]
    names = [one[0].name for one in recordings] or [member.name for member in members]
    if not names:
        raise InputError(f"{path.name} holds no file; pack the recording again")
    found = f"{len(recordings) or 'no'} recordings" if wanted is None else f"no {wanted}"
    archive = "saved.zip" if is_piped else path.name
    raise InputError(
        f"{path.name} holds {found}; {'save it and ' * is_piped}name one of its files, as in"
        f" {archive}/{names[0]}, or use 'pyembedpq batch'. It has"
        f" {listed(names, shown=_SHOWN_MEMBERS)}"
    )


class LocalCopy:
    """`path` is a plain file for as long as this object lives.

    It stands for `given` as a path, so that a pipe can be read more than once.
    `piped` are the bytes of a stream whose start has been read already.
    """

    def __init__(self, given: str, piped: Iterable[bytes] | None = None) -> None:
        self._given = given
        self.warnings: list[str] = []
        self._folder: ScratchFolder | None = None
        self._steps = 0
        try:
            self.path = self._plain_file(given, piped)
        except BaseException as cause:
            self.discard(cause)
            raise

    @classmethod
    def of(cls, source: str | os.PathLike[str]) -> "LocalCopy":
        try:
            return source if isinstance(source, cls) else cls(os.fsdecode(source))
        except OSError as cause:
            raise InputError(f"cannot read {os.fsdecode(source)}: {cause.strerror}") from None

    def __fspath__(self) -> str:
        return self._given

    def discard(self, cause: BaseException | None = None) -> None:
        """An error that ends the reading gains the warnings, as they may be its reason."""
        if self._folder:
            self._folder.remove()
        if isinstance(cause, InputError) and self.warnings:
            cause.args = (f"{cause} ({'; '.join(self.warnings)})",)

    def whole_path(self) -> Path:
        """`path`, for a reader that has no way to warn."""
        if self.warnings:
            raise InputError(f"{self.warnings[0].partition(';')[0]}; copy it again")
        return self.path

    def kept_by(self, source: Source) -> Source:
        """`source`, which was opened from `path`, with the warnings and a hold on the copy."""
        if self._folder is None:
            return source
        warnings = [*self.warnings, *source.warnings]
        kept = replace(source, warnings=warnings, holds=(self, source.holds))
        if other := source.other:
            kept.other = lambda number: self.kept_by(other(number))
        return kept

    def _saved(self, files: Iterable[tuple[str, Iterable[bytes]]]) -> Path:
        """Copies these into a new folder, by name. Returns the first."""
        from pyembedpq.io.scratch import ScratchFolder  # which a plain file never needs

        paths: list[Path] = []
        for name, chunks in files:
            try:
                self._folder = self._folder or ScratchFolder()
                folder = self._folder.path / str(self._steps)
                folder.mkdir(exist_ok=True)
                stem, suffix = Path(name).stem, Path(name).suffix
                paths.append(folder / (stem[:_LONGEST_NAME] + suffix[:10]))
                self._write(paths[-1], chunks)
            except OSError as cause:
                raise InputError(
                    f"cannot make a temporary copy of {name}: {cause.strerror}; save it as a plain"
                    " file, or set TMPDIR to a folder with more room"
                ) from None
        self._steps += 1
        return paths[0]

    def _write(self, path: Path, chunks: Iterable[bytes]) -> None:
        room = _MOST_OF_FREE_SPACE * shutil.disk_usage(path.parent).free
        with path.open("wb") as file:
            try:
                for chunk in chunks:
                    if (room := room - len(chunk)) < 0:
                        raise InputError(
                            f"{path.name} would take over half of the free space for temporary"
                            " files; set TMPDIR to a folder with more room, or follow a stream"
                            " that never ends with 'pyembedpq watch'"
                        )
                    file.write(chunk)
            except CutShortError:
                self.warnings.append(
                    f"the archive of {path.name} is cut short; only {file.tell():,} bytes of it"
                    " were read, so copy it again"
                )

    def _from_zip(self, path: Path, wanted: str | None) -> Path:
        is_cut = archives.zip_contents(path).is_cut
        if is_cut:
            self.warnings.append(
                f"{path.name} is cut short, and may have lost whole files; copy it again"
            )
        members = _chosen(path, wanted, is_piped=self._folder is not None)
        return self._saved(
            (PurePosixPath(one.name).name, archives.zip_bytes(path, one)) for one in members
        )

    def _readable_twice(self, given: str, piped: Iterable[bytes] | None) -> tuple[Path, str | None]:
        """A file on disk, and the name that is asked for inside it."""
        if formats.is_standard_input(given):
            if piped is None and (sys.stdin is None or sys.stdin.isatty()):
                raise InputError(
                    "nothing is piped to standard input; pipe a recording, or name one"
                )
            return self._saved([("standard input", piped or _chunks(None))]), None
        path, inner = formats.outer_file(Path(given).absolute())
        if not path.exists() or (inner and not is_zip(path, may_be_npz=True)):
            raise InputError(f"{given} does not exist; check the name")
        if path.is_dir():
            raise InputError(f"{given} is a folder; name a file in it, or use 'pyembedpq batch'")
        if not (path.is_file() or path.is_fifo()):
            raise InputError(f"{given} is a device; follow a live stream with 'pyembedpq watch'")
        first, *others = map(Path, formats.files_of(path))
        if first.is_fifo() or any(other.is_fifo() for other in others):
            name = "the pipe" if first.name.isdecimal() else first.name  # as /dev/fd/63
            rest = ((other.name, _chunks(other)) for other in others)
            path = self._saved([(name, piped or _chunks(first)), *rest])
        return path, inner

    def _plain_file(self, given: str, piped: Iterable[bytes] | None) -> Path:
        path, inner = self._readable_twice(given, piped)
        halves = list(map(Path, formats.files_of(path)))
        if is_zip(path, may_be_npz=inner is not None):
            plain = self._from_zip(path, inner)
        elif any(map(is_gzip, halves)):
            plain = self._saved(
                (
                    formats.unpacked_name(half).name,
                    archives.gzip_bytes(half) if is_gzip(half) else _chunks(half),
                )
                for half in halves
            )
        else:
            return path
        if is_zip(plain) or is_gzip(plain):
            raise InputError(f"{path.name} holds another archive; unpack the outer one first")
        return plain
