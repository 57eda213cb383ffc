"""Writes the C sources, a configuration and an example into a folder that builds on its own."""

import dataclasses
import itertools
import os
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np

from pyembedpq import __version__
from pyembedpq.config import Config
from pyembedpq.errors import InputError, MissingToolError
from pyembedpq.hil import manifest
from pyembedpq.hil.manifest import EarlierExport
from pyembedpq.hil.sources import source_folder
from pyembedpq.hil.targets import CROSS_TARGETS
from pyembedpq.io.files import FileName, check_outputs, replacing
from pyembedpq.io.wording import listed
from pyembedpq.kernels.monitor import Monitor

__all__ = ["export"]

_MARKER = "Written by pyembedpq export"
_TEMPLATES = Path(__file__).with_name("templates")
_GENERATED = ("pq_config.h", "pq_config.c")
_STARTERS = ("CMakeLists.txt", "main.c", "examples/interrupt.c")  # the user's to edit
_IMAGES = {f"board/{target}.{kind}": target for target in CROSS_TARGETS for kind in ("elf", "bin")}


class Outcome(NamedTuple):
    written: list[Path]
    removed: list[Path]
    warnings: list[str]


def _word_lines(words: np.ndarray) -> Iterator[str]:
    for index in np.flatnonzero(words):
        word = words[index]
        meaning = word if word < 1 << 23 else word.view(np.float32)  # no setting is subnormal
        yield f"    [{index}] = 0x{word:08X}u, /* {meaning!s} */"


def _generated(config: Config) -> Iterator[tuple[str, bytes]]:
    monitor = Monitor(config)
    words = np.frombuffer(monitor._config, "<u4")
    settings = (f"{name}={value}" for name, value in dataclasses.asdict(config).items())
    values = {
        "marker": _MARKER,
        "version": __version__,
        "channels": config.channels,
        "cycle": int(np.float32(config.rate) / np.float32(config.nominal_hz)),
        "state_bytes": len(monitor.snapshot()),
        "settings": textwrap.indent(textwrap.fill(", ".join(settings), 97), " * "),
        "word_count": len(words),
        "words": "\n".join(_word_lines(words)),
    }
    for name in _GENERATED:
        template = Template((_TEMPLATES / f"{name}.in").read_text("utf-8"))
        yield name, template.substitute(values).encode()


def _copies(source: str, into: str, flat: bool = False) -> Iterator[tuple[str, bytes]]:
    folder = source_folder(source)
    for path in sorted(folder.rglob("*")):
        if path.suffix in (".c", ".h", ".ld", ".txt"):
            name = path.name if flat else path.relative_to(folder).as_posix()
            yield f"{into}/{name}", path.read_bytes()


def _images(target: str) -> Iterator[tuple[str, bytes]]:
    from pyembedpq.hil.images import build_image, raw_image

    image = build_image(target)
    yield f"board/{target}.elf", image.read_bytes()
    yield f"board/{target}.bin", raw_image(target, image)


def _requested(root: Path, config: Config, board_app: bool, image: str | None) -> dict[str, bytes]:
    files = dict([*_copies("csrc", "pq", flat=True), *_generated(config)])
    files["pq/LICENSE"] = source_folder("csrc").with_name("LICENSE").read_bytes()
    for name in _STARTERS:
        if not os.path.lexists(root / name):
            files[name] = (_TEMPLATES / f"{Path(name).name}.in").read_bytes()
    if board_app:
        files.update(_copies("firmware_sim", "board"))
    if image is not None:
        files.update(_images(image))
    return files


def _is_replaceable(earlier: EarlierExport, name: str, content: bytes) -> bool:
    """Whether a requested file may take the place of what is there."""
    path = earlier.root / name
    if not os.path.lexists(path) or earlier.digest_now(name) == manifest.digest(content):
        return True
    if name in _GENERATED:
        return path.is_file() and _MARKER.encode() in path.read_bytes()
    if earlier.is_linked(name):
        return earlier.is_intact(name)
    return name in earlier.digests or name in _IMAGES  # version 0.1.0 kept no record of images


def _earlier_board(earlier: EarlierExport, image: str | None) -> dict[str, bytes]:
    """New versions of what an earlier export put in ``board/``, which must match ``pq/``."""
    names = [n for n in earlier.digests if n.startswith("board/") and not earlier.is_linked(n)]
    files: dict[str, bytes] = {}
    if any(not name.endswith((".elf", ".bin")) for name in names):
        files.update(_copies("firmware_sim", "board"))
    for target in {_IMAGES[name] for name in names if name in _IMAGES} - {image}:
        with suppress(MissingToolError):
            files.update(_images(target))
    return files


def _backups(earlier: EarlierExport, files: dict[str, bytes]) -> Iterator[tuple[str, str]]:
    """Each file that the user has edited and that will be replaced, and a free name for a copy."""
    for name, content in files.items():
        known = earlier.digests.get(name), manifest.digest(content)
        if (
            name in earlier.digests
            and name not in _IMAGES
            and earlier.digest_now(name) not in known
        ):
            names = (f"{name}.orig{number or ''}" for number in itertools.count())
            yield name, next(free for free in names if not os.path.lexists(earlier.root / free))


def _write(earlier: EarlierExport, files: dict[str, bytes], dropped: Iterable[str]) -> None:
    """Nothing is removed or replaced until every new file is safely on the disk."""
    with ExitStack() as stack:
        for name, content in reversed(files.items()):  # the stack unwinds in the files' order
            path = earlier.root / name
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as cause:
                raise InputError(
                    f"cannot make the folder {path.parent}: {cause.strerror}; give a folder that"
                    " you can write to"
                ) from None
            stack.enter_context(replacing(path)).write_bytes(content)
        for name in dropped:
            earlier.remove(name)


def update_folder(
    root: Path,
    config: Config,
    board_app: bool,
    image: str | None,
    inputs: Iterable[FileName | None] = (),
) -> Outcome:
    """`export`, with all that the command reports. `inputs` are the files that the caller read."""
    earlier = EarlierExport(root)
    files = _requested(root, config, board_app, image)
    if foreign := [root / n for n, new in files.items() if not _is_replaceable(earlier, n, new)]:
        raise InputError(
            f"{listed(foreign)} {'was' if len(foreign) == 1 else 'were'} not made by export;"
            " move what is yours away, or use another folder"
        )
    outdated = {name for name in _IMAGES if os.path.isfile(root / name)}
    board = _earlier_board(earlier, image)
    for name, content in board.items():
        has_edits = os.path.lexists(root / name) and not earlier.is_intact(name)
        if not has_edits and not earlier.is_linked(name):
            files.setdefault(name, content)
        elif manifest.digest(content) not in (earlier.digests.get(name), earlier.digest_now(name)):
            outdated.add(name)  # the user's version of a file that has changed since

    notes, dropped = [], []
    for name in sorted(outdated - set(files)):
        option = f"--image {_IMAGES[name]}" if name in _IMAGES else "--board-app"
        notes.append(f"kept {root / name}, which may not match the new pq/; {option} replaces it")
    for name in sorted(set(earlier.digests) - {*files, *board, *outdated}):
        if reason := earlier.reason_to_keep(name):
            notes.append(
                f"kept {root / name}, which is no longer part of an export but {reason}; it may"
                " break the build, so delete it, or move it out of this folder"
            )
        else:
            dropped.append(name)

    digests = {name: value for name, value in earlier.digests.items() if name not in dropped}
    digests |= {n: manifest.digest(new) for n, new in files.items() if manifest.is_tracked(n)}
    for name, backup in list(_backups(earlier, files)):
        files = {backup: (root / name).read_bytes()} | files
        notes.append(f"replaced {root / name}, which you had edited; yours is now {root / backup}")
    files[manifest.NAME] = manifest.encode(digests)
    written = [root / name for name in files]
    sources = [path for top in ("csrc", "firmware_sim") for path in source_folder(top).rglob("*")]
    check_outputs(*written, inputs=[*inputs, *sources], new_folders=True)
    _write(earlier, files, dropped)
    return Outcome(written, [root / name for name in dropped], notes)


def export(
    folder: str | os.PathLike[str],
    config: Config,
    *,
    board_app: bool = False,
    image: str | None = None,
) -> list[Path]:
    """Write all that firmware needs to run the monitor with this configuration.

    A second export replaces its own files in ``pq/`` and ``pq_config.*``, brings an earlier
    ``board/`` up to date, and removes the files that it no longer ships. It leaves your own files
    alone, and warns of one that it would remove had you not edited it. ``main.c``,
    ``examples/interrupt.c`` and ``CMakeLists.txt`` are written only where there are none.

    Parameters
    ----------
    board_app : bool
        Add the sources of the board application in ``board/``, to port to a new board.
    image : str, optional
        Add that application built for a target such as ``"stm32f4"``, ready to flash.

    Returns
    -------
    list of Path
        The files written.
    """
    outcome = update_folder(Path(folder), config, board_app, image)
    for warning in outcome.warnings:
        warnings.warn(warning, stacklevel=2)
    return outcome.written
