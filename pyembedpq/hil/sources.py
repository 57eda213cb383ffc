"""The C sources that ship with the package, in an installed copy or in a checkout."""

from pathlib import Path


def source_folder(name: str) -> Path:
    """`csrc` or `firmware_sim`."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_sources" / name
    return installed if installed.is_dir() else package.parent / name


def kernel_files(suffix: str) -> list[Path]:
    """The ``.c`` or ``.h`` files of every folder of `csrc`. No two have one name."""
    return sorted(source_folder("csrc").rglob(f"pq*{suffix}"), key=lambda path: path.name)


def include_flags() -> list[str]:
    """Includes name no folder, as an export is flat. So each folder goes on the path."""
    folders = {*(header.parent for header in kernel_files(".h")), source_folder("firmware_sim")}
    return [f"-I{folder}" for folder in sorted(folders)]
