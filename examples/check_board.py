"""Check a board against the host: python check_board.py [PORT]. With no port it uses `sim`."""

import sys

import pyembedpq as pq

monitor = pq.Monitor(pq.Config(rate=6400, nominal_hz=50, nominal_rms=230, channels=3))
with pq.hil.connect(sys.argv[1] if len(sys.argv) > 1 else None) as board:
    report = pq.hil.check(board, monitor, pq.signals.fault())

print(f"{report.board.name}: {report.mismatches} mismatches in {report.samples} samples")
for mismatch in report.first_mismatches:
    print(f"{mismatch}: {mismatch.cause}")
sys.exit(0 if report.passed else 1)
