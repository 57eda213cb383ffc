"""``pyembedpq conformance``: the standards' test points, on the host or a board."""

import argparse
import contextlib
import math
from collections.abc import Sequence
from typing import Any

from pyembedpq.cli.board_options import add_board_options, connect_from
from pyembedpq.cli.output import print_json, print_table, progress, say
from pyembedpq.errors import LinkError
from pyembedpq.hil.conformance.bench import BOARD_LONG_CYCLE, RATE, SLOW_CYCLE
from pyembedpq.hil.conformance.points import Point
from pyembedpq.hil.conformance.suite import GROUPS
from pyembedpq.hil.conformance.suite import run as run_points

TITLES = {
    "class-a": "IEC 61000-4-30, Class A",
    "class-i": "IEC 61000-4-7, Class I",
    "flicker": "IEC 61000-4-15, flicker",
    "p-class": "IEC/IEEE 60255-118-1, P class",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_board_options(parser)
    parser.add_argument(
        "--only", choices=GROUPS, action="append", help="run one group; may be given again"
    )
    parser.add_argument("--all", action="store_true", help="list each point, not each test's worst")
    parser.add_argument("--json", action="store_true", help="print every point as JSON")


def _notes(args: argparse.Namespace, on_board: bool) -> list[str]:
    notes = [
        f"Signals are simulated at {RATE} Hz. The 10 min, 2 h and category points use"
        f" {SLOW_CYCLE} samples a cycle."
    ]
    if on_board:
        notes.append(
            "On a board, the frequency, rapid change, 3 s and flicker points use"
            f" {BOARD_LONG_CYCLE} samples a cycle, and the board itself makes the signals of 10 min"
            " and 2 h."
        )
    if left_out := [group for group in GROUPS if group not in (args.only or GROUPS)]:
        notes.append(f"Not run: {', '.join(left_out)}.")
    return notes


def _entry(group: str, point: Point) -> dict[str, Any]:
    error = point.error if math.isfinite(point.error) else None
    return {"group": group, **vars(point), "error": error, "passed": point.passed}


def _error(points: Sequence[Point]) -> str:
    error = max((point.error for point in points), default=None)
    return "-" if error is None else f"{error:.2g}" if math.isfinite(error) else "no reading"


def _verdict(points: Sequence[Point]) -> list[str]:
    passed = all(point.passed for point in points)
    return [f"{points[0].limit:g}", points[0].unit, "pass" if passed else "FAIL"]


def _print_points(title: str, points: Sequence[Point]) -> None:
    rows = [
        [
            point.test,
            f"{point.nominal_hz} Hz",
            point.conditions,
            _error([point]),
            *_verdict([point]),
        ]
        for point in points
    ]
    header = ["Test", "System", "Conditions", "Error", "Limit", "Unit", "Verdict"]
    print_table(title, header, rows, text_columns=3)


def _print_worst(title: str, points: Sequence[Point]) -> None:
    rows = []
    for test in dict.fromkeys(point.test for point in points):
        own = [point for point in points if point.test == test]
        errors = [_error([p for p in own if p.nominal_hz == hertz]) for hertz in (50, 60)]
        rows.append([test, str(len(own)), *errors, *_verdict(own)])
    header = ["Test", "Points", "Worst at 50 Hz", "Worst at 60 Hz", "Limit", "Unit", "Verdict"]
    print_table(title, header, rows)


def _report(
    args: argparse.Namespace, board: str | None, found: list[tuple[str, Point]], complete: bool
) -> bool:
    failed = [point for _, point in found if not point.passed]
    notes, passed = _notes(args, board is not None), complete and not failed
    if args.json:
        head = {"schema": 1, "board": board, "complete": complete, "passed": passed, "notes": notes}
        print_json({**head, "points": [_entry(*pair) for pair in found]})
        return passed
    for group in dict.fromkeys(group for group, _ in found):
        points = [point for own, point in found if own == group]
        (_print_points if args.all else _print_worst)(TITLES[group], points)
    if failed and not args.all:
        _print_points("Failed points", failed)
    say()
    for note in notes:
        say(note)
    ending = "." if complete else ", but the run was cut short."
    say(f"{len(found) - len(failed)} of {len(found)} points pass on {board or 'the host'}{ending}")
    return passed


def run(args: argparse.Namespace) -> int:
    found: list[tuple[str, Point]] = []
    with contextlib.ExitStack() as stack:
        board = name = None
        if args.port is not None or args.target is not None or args.cflags:
            board = stack.enter_context(connect_from(args))
            name = board.info.name
        try:
            with progress("testing") as update:
                for pair in run_points(board, args.only or GROUPS, update):
                    found.append(pair)
        except LinkError:
            _report(args, name, found, complete=False)
            raise
    return 0 if _report(args, name, found, complete=True) else 1
