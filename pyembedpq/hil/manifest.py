"""Tells the files that an earlier export wrote in ``pq/`` and ``board/`` from the user's own.

Each export leaves a manifest of paths and SHA-256 digests. Version 0.1.0 left none, so the package
carries one for it. A manifest travels with the user's project, and so is not trusted.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pyembedpq.errors import InputError
from pyembedpq.io.files import is_read_only

NAME = "pq_manifest.json"
FORMAT = 1
_FIRST_RELEASE = Path(__file__).with_name("templates") / "manifest-0.1.0.json"
_FOLDERS = ("pq/", "board/")
_LARGEST_BYTES = 1 << 20
# No part of a path starts or ends with a dot, or holds a drive or a backslash.
_PLAIN_PATH = re.compile(r"\w+(/[\w-]+(\.[\w-]+)*)+", re.ASCII)


def digest(content: bytes) -> str:
    """The same for either line ending, as git may convert them."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def is_tracked(name: str) -> bool:
    """Whether a manifest may speak for this path."""
    return name.startswith(_FOLDERS) and bool(_PLAIN_PATH.fullmatch(name))


def encode(digests: Mapping[str, str]) -> bytes:
    document = {"format": FORMAT, "files": dict(sorted(digests.items()))}
    return f"{json.dumps(document, indent=1)}\n".encode()


def _load(path: Path) -> dict[str, str]:
    document = None
    if path.is_file():
        with path.open("rb") as file, suppress(ValueError, RecursionError):
            document = json.loads(file.read(_LARGEST_BYTES))
    match document:
        case {"format": int(version)} if version > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this pyembedpq reads only up to {FORMAT};"
                " upgrade pyembedpq"
            )
        case {"format": int(), "files": dict(files)}:
            return {name: str(value) for name, value in files.items() if is_tracked(name)}
    raise InputError(f"{path} is damaged, or was not made by export; restore it, or move it away")


class EarlierExport:
    """What earlier exports left in a folder, which may be nothing.

    Attributes
    ----------
    digests : dict
        For each of their files that is still there, its digest as it was written.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        if self.is_linked(NAME):
            raise InputError(f"{root / NAME} is a link; put the file itself there, or remove it")
        has_manifest = os.path.exists(root / NAME)
        listed = _load(root / NAME) if has_manifest else {}
        first = _load(_FIRST_RELEASE)
        intact = {name: value for name, value in first.items() if self.digest_now(name) == value}
        if not has_manifest:
            # A folder with no file of ours intact is the user's own, whatever the names in it.
            ours = tuple(top for top in _FOLDERS if any(name.startswith(top) for name in intact))
            listed = {name: value for name, value in first.items() if name.startswith(ours)}
        self.digests = {
            name: value for name, value in (listed | intact).items() if os.path.isfile(root / name)
        }

    def digest_now(self, name: str) -> str | None:
        """None where there is no plain file."""
        path = self.root / name
        return digest(path.read_bytes()) if os.path.isfile(path) else None

    def is_intact(self, name: str) -> bool:
        """Whether an export wrote this file, and nobody has edited it."""
        return name in self.digests and self.digests[name] == self.digest_now(name)

    def is_linked(self, name: str) -> bool:
        """Whether the file, or a folder on the way to it, is a symbolic link."""
        return Path(os.path.realpath(self.root / name)) != Path(os.path.realpath(self.root), name)

    def reason_to_keep(self, name: str) -> str | None:
        """Why one of the files in `digests` must not be removed."""
        if self.is_linked(name):
            return "lies behind a link"
        if not self.is_intact(name):
            return "has been edited"
        return "is read-only" if is_read_only(self.root / name) else None

    def remove(self, name: str) -> None:
        """Remove a file, and the folders that this leaves empty."""
        try:
            (self.root / name).unlink()
        except OSError as cause:
            raise InputError(
                f"cannot remove {self.root / name}: {cause.strerror}; it is no longer part of an"
                " export, so delete it yourself"
            ) from None
        with suppress(OSError):
            for folder in Path(name).parents[:-1]:
                (self.root / folder).rmdir()
