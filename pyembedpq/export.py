"""Writes the C sources, a configuration and an example into a folder that builds on its own."""

import dataclasses
import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from string import Template

import numpy as np

from pyembedpq import __version__
from pyembedpq._files import replacing, source_folder
from pyembedpq.config import Config
from pyembedpq.errors import InputError
from pyembedpq.monitor import Monitor

__all__ = ["export"]

_MARKER = "Written by pyembedpq export"
_TEMPLATES = Path(__file__).with_name("templates")
_GENERATED = ("pq_config.h", "pq_config.c")
_STARTERS = ("CMakeLists.txt", "main.c")  # the user's to edit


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
        yield name, Template((_TEMPLATES / f"{name}.in").read_text()).substitute(values).encode()


def _copies(source: str, into: str) -> Iterator[tuple[str, bytes]]:
    folder = source_folder(source)
    for path in sorted(folder.rglob("*")):
        if path.suffix in (".c", ".h", ".ld", ".txt"):
            yield f"{into}/{path.relative_to(folder).as_posix()}", path.read_bytes()


def _images(target: str) -> Iterator[tuple[str, bytes]]:
    from pyembedpq.hil.images import build_image, raw_image

    image = build_image(target)
    yield f"board/{target}.elf", image.read_bytes()
    yield f"board/{target}.bin", raw_image(target, image)


def export(
    folder: str | os.PathLike[str],
    config: Config,
    *,
    board_app: bool = False,
    image: str | None = None,
) -> list[Path]:
    """Write all that firmware needs to run the monitor with this configuration.

    ``pq/``, ``board/`` and ``pq_config.*`` are replaced each time. ``main.c`` and
    ``CMakeLists.txt`` are written only where there are none.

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
    root = Path(folder)
    files = dict([*_copies("csrc", "pq"), *_generated(config)])
    files["pq/LICENSE"] = source_folder("csrc").with_name("LICENSE").read_bytes()
    for name in _GENERATED:
        if (root / name).is_file() and _MARKER.encode() not in (root / name).read_bytes():
            raise InputError(
                f"{root / name} was not made by export; move it, or use another folder"
            )
    for name in _STARTERS:
        if not (root / name).exists():
            files[name] = (_TEMPLATES / f"{name}.in").read_bytes()
    if board_app:
        files.update(_copies("firmware_sim", "board"))
    if image is not None:
        files.update(_images(image))
    for name, content in files.items():
        try:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
        except OSError as cause:
            raise InputError(
                f"cannot make the folder {(root / name).parent}: {cause.strerror}; give a folder"
                " that you can write to"
            ) from None
        with replacing(root / name) as scratch:
            scratch.write_bytes(content)
    return [root / name for name in files]
