"""Writing a user's file whole or not at all, and finding the C sources that ship with us."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyembedpq.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block succeeds."""
    if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
        yield Path(path)  # a device or a pipe is written to, never replaced
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{os.urandom(4).hex()}.partial{target.suffix}")
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    try:
        scratch.touch()
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror}") from None
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def refuse_overwriting(
    source: str | os.PathLike[str] | None, *outputs: str | os.PathLike[str] | None
) -> None:
    """Stop a slip of the keyboard from putting a result in place of the recording."""
    for output in outputs:
        both = source and output and os.path.exists(source) and os.path.exists(output)
        if both and os.path.samefile(str(source), str(output)):
            raise InputError(f"{output} is the input file; give another name for the output")


def source_folder(name: str) -> Path:
    """`csrc` or `firmware_sim`, in an installed package or in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_sources" / name
    return installed if installed.is_dir() else package.parent / name
