"""Print the costs on a microcontroller that plain ``pyembedpq footprint`` does not."""

import argparse

from benchmarks.budgets import footprints, full_meter


def main() -> None:
    parts = {
        "calls": lambda: footprints.print_single_calls(args.signals),
        "adc": footprints.print_front_end,
        "fixed": footprints.print_fixed,
        "meter": footprints.print_meter,
        "full-meter": full_meter.main,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.budgets", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (default: all)")
    add("--signals", type=int, default=40, help="to search for each worst call (default: 40)")
    args = parser.parse_args()
    for name in args.parts:
        if name not in parts:
            parser.error(f"there is no part {name!r}; choose from {', '.join(parts)}")
    for name in args.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
