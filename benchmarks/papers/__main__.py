"""``python -m benchmarks.papers [NAME ...]`` remakes its tables and plots in docs/validation.md."""

import argparse
import importlib
import os
import re
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every contender gets one core

DOCS = Path(__file__).resolve().parents[2] / "docs"
PLOT_HEIGHTS = {"choice": None, "xi": 5.0, "ray": 3.0, "zhang": 3.4, "adjei": 3.2}  # inches


def save_plot(draw: Callable[..., None], height: float, path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    style = {"font.size": 9, "lines.linewidth": 1.1, "axes.grid": True, "grid.color": "0.92"}
    with matplotlib.rc_context(style):
        figure = Figure((10, height), layout="constrained")
        draw(figure)
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=100, metadata={"Software": None})


def put_table(page: Path, key: str, table: str) -> None:
    """Replace the table that follows the page's ``<!-- key -->``."""
    text, found = re.subn(
        rf"(<!-- {key} -->\n)(\|.*\n)*",
        lambda match: f"{match[1]}{table}\n",
        page.read_text("utf-8"),
    )
    if found != 1:
        raise SystemExit(f"{page} must have the line <!-- {key} --> once")
    page.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PLOT_HEIGHTS))
    parser.add_argument("--print-only", action="store_true", help="leave the docs as they are")
    args = parser.parse_args()
    if unknown := set(args.names) - set(PLOT_HEIGHTS):
        parser.error(f"no experiment {min(unknown)!r}; choose from {', '.join(PLOT_HEIGHTS)}")
    for name in args.names or PLOT_HEIGHTS:
        module = importlib.import_module(f"benchmarks.papers.{name}")
        for key, table in module.tables().items():
            print(f"{key}\n{table}\n", flush=True)
            if not args.print_only:
                put_table(DOCS / "validation.md", key, table)
        if PLOT_HEIGHTS[name] and not args.print_only:
            save_plot(module.plot, PLOT_HEIGHTS[name], DOCS / "images" / f"methods-{name}.png")


if __name__ == "__main__":
    main()
