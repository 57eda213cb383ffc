"""Print the scorecard: `python -m benchmarks.grid [PART...]`.

Each part is a module `score_PART.py` of this package, with a function `main`.
"""

import argparse
import importlib
from pathlib import Path

PARTS = sorted(
    path.stem.removeprefix("score_") for path in Path(__file__).parent.glob("score_*.py")
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grid")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    for part in parts:
        if part not in PARTS:
            parser.error(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
    for part in parts:
        importlib.import_module(f"benchmarks.grid.score_{part}").main()


if __name__ == "__main__":
    main()
