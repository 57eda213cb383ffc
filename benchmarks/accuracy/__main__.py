"""Print the errors of the meter, the power kernel and calibration, beyond the conformance run."""

import argparse
from pathlib import Path

from benchmarks.accuracy import calibration, meter, power, recordings


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parts = parser.add_subparsers(required=True)
    for module in (meter, power, calibration, recordings):
        part = parts.add_parser(module.__name__.split(".")[-1], help=module.__doc__)
        part.set_defaults(run=module.main)
        if module is recordings:
            part.add_argument("folder", type=Path, help="which holds the public recordings")
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)


if __name__ == "__main__":
    main()
